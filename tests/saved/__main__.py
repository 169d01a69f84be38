"""Save results of each contract case that has none yet in the current format."""

import json
import warnings

from surrogatemodels.base.storage import FORMAT_VERSION
from tests.contract import all_cases
from tests.saved import FOLDER, numbers


def main():
    folder = FOLDER / f"format-{FORMAT_VERSION}"
    folder.mkdir(exist_ok=True)
    warnings.simplefilter("ignore")
    for case in all_cases():
        if not case.model.__module__.startswith("surrogatemodels."):
            continue
        for kind, results in (("whole", case.results), ("no-data", case.bootstrapped)):
            path = folder / f"{case.name}-{kind}.pickle"
            if not path.exists():
                results.save(path, remove_data=kind == "no-data")
                path.with_suffix(".json").write_text(json.dumps(numbers(results)) + "\n")
                print("saved", path.name)


if __name__ == "__main__":
    main()
