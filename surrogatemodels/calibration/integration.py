"""Rules that integrate a matched set's likelihood over its members' true levels."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy import special
from scipy.stats import qmc

from surrogatemodels.base.types import Array

#: Quadrature is refused past this many nodes for one set.
MOST_NODES = 5000
#: "auto" takes quadrature up to this many.
AUTO_NODES = 256
#: In larger sets a few draws carry all the weight, so exact calibration is refused.
LARGEST_SET = 100
_SOBOL_BITS = 30


@dataclass(frozen=True)
class Rule:
    """Points (dimensions, n) and log weights (n) that stand for the standard normal."""

    name: str
    points: Array
    log_weights: Array


@dataclass(frozen=True)
class Integration:
    """The user's choice of rule.

    Attributes
    ----------
    kind : {"auto", "quadrature", "monte-carlo"}
    n_nodes, n_draws : int or None
        Nodes in each dimension, and draws; None lets the dimension decide.
    seed : int
        Fixes the draws.
    rival : bool
        Use one node fewer, or other draws, to see whether the answer depends on the rule.
    """

    kind: str
    n_nodes: int | None
    n_draws: int | None
    seed: int
    rival: bool = False

    def rule(self, size: int, n_dimensions: int) -> Rule:
        """Return the rule for sets of ``size`` rows, or refuse work past the limits."""
        if size > LARGEST_SET:
            raise ValueError(
                f"method='exact' integrates over sets of at most {LARGEST_SET} rows, and one has "
                f"{size:,}. Use method='approximate'."
            )
        n_nodes = self.n_nodes or {1: 9, 2: 7, 3: 5}.get(n_dimensions, 4)
        total = n_nodes**n_dimensions
        limit = AUTO_NODES if self.kind == "auto" and self.n_nodes is None else MOST_NODES
        if self.kind != "monte-carlo" and total <= limit:
            return _gauss_hermite(n_dimensions, n_nodes - self.rival)
        if self.kind == "quadrature":
            raise ValueError(
                f"Quadrature over a set of {size} rows needs {n_nodes}^{n_dimensions} nodes, and "
                f"the limit is {MOST_NODES:,}. Use integration='monte-carlo', or "
                "method='approximate', which is cheaper still."
            )
        n_draws = self.n_draws or (256 if n_dimensions <= 16 else 1024)
        if n_draws < 8 * n_dimensions:
            raise ValueError(
                f"n_draws must be at least {8 * n_dimensions} for a set of {size} rows."
            )
        return _quasi_random(n_dimensions, n_draws, self.seed + self.rival)


@lru_cache(maxsize=32)
def _gauss_hermite(n_dimensions: int, n_nodes: int) -> Rule:
    nodes, weights = special.roots_hermitenorm(n_nodes)
    grid = np.indices((n_nodes,) * n_dimensions).reshape(n_dimensions, -1)
    with np.errstate(divide="ignore"):
        return Rule("quadrature", nodes[grid], np.log(weights / weights.sum())[grid].sum(axis=0))


@lru_cache(maxsize=32)
def _quasi_random(n_dimensions: int, n_draws: int, seed: int) -> Rule:
    """Take digitally shifted Sobol points and their mirror images, with exactly unit covariance.

    Every set uses the same points, so their error would not average out over sets. Matching the
    first three moments leaves an error of fourth order in the measurement error.
    """
    half = (n_draws + 1) // 2
    cube = qmc.Sobol(n_dimensions, scramble=False).random_base2((half - 1).bit_length())[:half]
    shift = np.random.default_rng(seed).integers(2**_SOBOL_BITS, size=n_dimensions)
    digits = (cube * 2**_SOBOL_BITS).astype(np.int64) ^ shift
    points = special.ndtri((digits.T + 0.5) / 2**_SOBOL_BITS)
    variances, axes = np.linalg.eigh(points @ points.T / half)
    points = (axes / np.sqrt(variances)) @ axes.T @ points
    return Rule("monte-carlo", np.hstack([points, -points]), np.full(2 * half, -np.log(2 * half)))


def differenced_errors(spreads: Array, points: Array) -> Array:
    """Map standard normal points to the errors of a set's later rows minus that of its first.

    ``spreads`` is (batch, size, sets) and ``points`` is (size - 1, n); the result is
    (batch, size - 1, n, sets). The differences share the first row's error, and the Cholesky
    factor of their covariance follows from conditioning on one of them at a time.
    """
    n_batch, size, n_sets = spreads.shape
    errors = np.empty((n_batch, size - 1, points.shape[1], n_sets))
    shared, known = spreads[:, :1] ** 2, np.zeros(1)
    for row, point in enumerate(points[:, :, None]):
        own = spreads[:, row + 1 : row + 2] ** 2
        total = np.maximum(own + shared, np.finfo(float).tiny)
        errors[:, row] = known + np.sqrt(total) * point
        if row + 2 < size:
            known = known + shared / np.sqrt(total) * point
            shared = shared * own / total
    return errors
