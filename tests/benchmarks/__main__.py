"""Run the benchmarks. A full run rewrites their tables in the manual."""

import argparse
import os
import platform
from importlib.metadata import version
from pathlib import Path

import pandas as pd

from tests.benchmarks import best_time, peak_memory
from tests.commands import DOCS, collect, markdown


def seconds(value):
    return f"{value:.3g} s" if value >= 1 else f"{1000 * value:.3g} ms"


def speed(ratio, digits=3):
    if ratio >= 1:
        return f"{float(f'{ratio:.{digits}g}'):,g}x faster"
    return f"{1 / ratio:.{digits}g}x the time"


def comparison_row(row):
    cells = {"Work": row.work, "Against": row.against, "Ours": seconds(row.ours)}
    if row.theirs is None:
        return cells | {
            "Theirs": "not installed",
            "Ratio": "",
            "Target": speed(row.target),
            "Met": "",
        }
    ratio = row.theirs / row.ours
    met = "yes" if ratio >= row.target else "**no**"
    return cells | {
        "Theirs": seconds(row.theirs),
        "Ratio": speed(ratio),
        "Target": speed(row.target),
        "Met": met,
    }


def growth_row(growth):
    works = [growth.prepare(size) for size in (growth.size, 10 * growth.size)]
    small, large = (best_time(work, 3)[0] for work in works)
    less, more = map(peak_memory, works)
    met = large / small <= growth.time_limit and more / less <= growth.memory_limit
    return {
        "Work": growth.work,
        "Size": f"{growth.size:,} to {10 * growth.size:,}",
        "Time": f"{large / small:.1f}x (to {seconds(large)})",
        "Memory": f"{more / less:.1f}x (to {more / 1e6:,.1f} MB)",
        "Limits": f"{growth.time_limit:g}x, {growth.memory_limit:g}x",
        "Met": "yes" if met else "**no**",
    }


def hardware():
    processor, info = platform.processor(), Path("/proc/cpuinfo")
    if info.exists():
        names = [line for line in info.read_text().splitlines() if line.startswith("model name")]
        processor = names[0].partition(":")[2].strip() if names else processor
    packages = ", ".join(f"{p} {version(p)}" for p in ("numpy", "scipy", "pandas", "statsmodels"))
    return (
        f"Measured on {os.cpu_count()} cores ({processor}), {platform.system()}, "
        f"Python {platform.python_version()}, {packages}.\n"
    )


def main():
    parser = argparse.ArgumentParser("python -m tests.benchmarks", description=__doc__)
    parser.add_argument("names", nargs="*", help="benchmarks or families; all by default")
    names = parser.parse_args().names
    comparisons, growths = collect("tests.benchmarks", ["COMPARISONS", "GROWTH"], names)
    tables = {
        "hardware": hardware(),
        "comparisons": markdown(
            pd.DataFrame([comparison_row(row) for run in comparisons.values() for row in run()])
        ),
        "growth": markdown(pd.DataFrame(map(growth_row, growths.values()))),
    }
    print(*tables.values(), sep="\n")
    if not names:
        (DOCS / "speed").mkdir(exist_ok=True)
        for name, text in tables.items():
            (DOCS / "speed" / f"{name}.md").write_text(text, encoding="utf-8")


if __name__ == "__main__":
    main()
