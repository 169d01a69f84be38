"""What the commands for studies and benchmarks share: finding the work, and writing its tables."""

import importlib
import pkgutil
from pathlib import Path

DOCS = Path(__file__).parent.parent / "docs"


def collect(package, attributes, wanted=()):
    """Merge each of the modules' dicts ``attributes``, keeping the ``wanted`` names or modules."""
    found, known = [{} for _ in attributes], set()
    for module in pkgutil.iter_modules(importlib.import_module(package).__path__):
        if module.name.startswith(("_", "test_")):
            continue
        members = vars(importlib.import_module(f"{package}.{module.name}"))
        for entries, attribute in zip(found, attributes, strict=True):
            for name, entry in members.get(attribute, {}).items():
                known |= {name, module.name}
                if not wanted or {name, module.name} & set(wanted):
                    entries[name] = entry
    if unknown := set(wanted) - known:
        raise SystemExit(f"Unknown: {sorted(unknown)}. Choose from {sorted(known)}.")
    return found


def markdown(frame):
    rows = [list(frame.columns), ["---"] * frame.shape[1], *frame.to_numpy(object).tolist()]
    return "".join("| " + " | ".join(str(c).replace("|", r"\|") for c in r) + " |\n" for r in rows)
