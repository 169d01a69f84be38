"""Type aliases."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

#: Any NumPy array. Shapes and meanings are given in the docstrings.
Array: TypeAlias = NDArray[Any]
#: What ``rng=`` accepts.
Seed: TypeAlias = int | np.random.Generator | np.random.SeedSequence | None
