"""The thresholds that both models read."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from surrogatemodels.base.options import listing, plural
from surrogatemodels.base.types import Array


def as_thresholds(threshold: Any, names: list[str]) -> Array:
    """Return a finite number for each endpoint, from one number, one each, or a dict by name."""
    if isinstance(threshold, Mapping | pd.Series):
        if set(threshold.keys()) != set(names):
            raise ValueError(f"A labelled threshold must have the keys {listing(names)}.")
        threshold = [threshold[name] for name in names]
    values = np.asarray(threshold)
    valid = values.dtype.kind in "iuf" and values.shape in ((), (1,), (len(names),))
    if not valid or not np.isfinite(values).all():
        each = f", or one for each of the {len(names)} endpoints" if len(names) > 1 else ""
        shown = repr(threshold) if values.size <= 6 else plural(values.size, "value")
        raise ValueError(
            f"threshold must be a finite number{each}, not {shown}. "
            "If it differs by row, add it to the stress."
        )
    return np.broadcast_to(values, len(names)).astype(float)
