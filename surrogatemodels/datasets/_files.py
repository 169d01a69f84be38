"""Read the files that ship with the package."""

from importlib import resources
from typing import Any

import pandas as pd


def read_bundled(name: str, **options: Any) -> pd.DataFrame:
    """Return ``data/<name>`` as a new frame; ``options`` go to `pandas.read_csv`."""
    with (resources.files("surrogatemodels.datasets") / "data" / name).open("rb") as file:
        return pd.read_csv(file, **options)
