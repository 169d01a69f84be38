"""Maximise and profile the restricted likelihood, over covariance matrices that may be singular.

Each entry of the between-trial covariance is a quadratic form in unconstrained roots, so a
correlation of 1 or a variance of 0 is an ordinary maximum that Newton's method reaches exactly.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import special

from surrogatemodels.base.resampling import BATCH_NUMBERS
from surrogatemodels.base.types import Array
from surrogatemodels.surrogacy.bivariate import as_entries, as_matrix, restricted_likelihood

#: Roots (a, c, e) give the entries (c^2 + e^2, a c, a^2).
_CHOLESKY = np.array(
    [np.diag([0.0, 1, 1]), [[0, 0.5, 0], [0.5, 0, 0], [0, 0, 0]], np.diag([1.0, 0, 0])]
)
#: The likelihood of a few trials can have several maxima.
_STARTS = np.array(
    [[0.8, 0.7, 0.3], [0.8, -0.7, 0.3], [0.2, 0.2, 0.05], [0.2, -0.2, 0.05], [1.5, 0, 1.5]]
)
_PROFILE_STARTS = np.array([[0.8, 0.8], [0.8, -0.8], [0.1, 0.5], [0.5, -0.1]])
_MAX_STEPS = 300
_FLAT = 1e-12


@dataclass(frozen=True)
class Pooled:
    """Fits of the bivariate model; each attribute has a first axis for the batch.

    Attributes
    ----------
    mean, mean_cov : ndarray
        The mean effects (true, surrogate) and their covariance.
    between : ndarray
        The 2 x 2 covariance of the trials' real effects.
    between_error : ndarray
        The covariance of its three entries, from the expected information.
    converged, singular : ndarray
        Whether a maximum was reached, and whether it lies on the boundary.
    """

    mean: Array
    mean_cov: Array
    between: Array
    between_error: Array
    converged: Array
    singular: Array


def squared_correlation(cov: Array) -> Array:
    """Return the squared correlation of 2 x 2 covariances; NaN where a variance is zero."""
    product = cov[..., 0, 0] * cov[..., 1, 1]
    r2 = cov[..., 0, 1] ** 2 / np.where(product > 0, product, np.nan)
    return np.where(r2 > 1 - 1e-14, 1.0, r2)


class RandomEffects:
    """The trials' (true, surrogate) effects and covariances, scaled for the optimiser."""

    def __init__(self, effects: Array, cov: Array) -> None:
        variances = cov[:, [0, 1], [0, 1]]
        # Weighted, so that a wild estimate with a huge standard error does not set the scale.
        weights = 1 / (variances + np.median(variances, axis=0) + effects.var(axis=0) / len(cov))
        self._centre = np.average(effects, axis=0, weights=weights)
        spread = np.average((effects - self._centre) ** 2, axis=0, weights=weights)
        self._scale = np.sqrt(spread + variances.min(axis=0))
        self._units = np.outer(self._scale, self._scale)
        self._effects = np.ascontiguousarray(((effects - self._centre) / self._scale).T)
        self._within = np.ascontiguousarray(as_entries(cov / self._units).T)

    def fit(self, counts: Array | None = None, *, adjusted: bool = False) -> Pooled:
        """Fit once to each row of ``counts``, which says how often each trial is taken."""
        counts = np.ones((1, self._effects.shape[1])) if counts is None else counts
        forms = np.broadcast_to(_CHOLESKY, (len(counts), 3, 3, 3))
        roots, _, converged = self._best(_STARTS, forms, counts, adjusted)
        if not adjusted:
            negligible = 1e-5 * np.sqrt(self._within.min(axis=1)[[2, 0, 0]])
            roots = np.where(np.abs(roots) < negligible, 0.0, roots)
        between = np.einsum("ni,pij,nj->np", roots, _CHOLESKY, roots)
        at = restricted_likelihood(between, self._effects, self._within, counts)
        converged &= np.isfinite(at.expected).all(axis=(1, 2))
        information = np.where(converged[:, None, None], at.expected, np.eye(3))
        units = as_entries(self._units)
        estimates = [
            at.mean * self._scale + self._centre,
            at.mean_cov * self._units,
            as_matrix(between) * self._units,
            np.linalg.pinv(information, hermitian=True) * np.outer(units, units),
        ]
        for values in estimates:
            values[~converged] = np.nan
        mean, mean_cov, between, error = estimates
        return Pooled(mean, mean_cov, between, error, converged, roots[:, 0] * roots[:, 2] == 0)

    def profile(self, angles: Array) -> Array:
        """Return the greatest likelihood where the correlation is sin(angle) or its negative."""
        forms = np.zeros((len(angles), 3, 2, 2))
        forms[:, 0, 0, 0] = forms[:, 2, 1, 1] = 1.0
        forms[:, 1, 0, 1] = forms[:, 1, 1, 0] = np.sin(angles) / 2
        counts = np.ones((len(angles), self._effects.shape[1]))
        return self._best(_PROFILE_STARTS, forms, counts, False)[1]

    def r2_limits(self, r2: float, alpha: float) -> tuple[float, float]:
        """Return the least and greatest R² that a likelihood ratio test does not reject."""
        peak = 0.0 if np.isnan(r2) else np.arcsin(np.sqrt(r2))
        angles = np.append(np.linspace(0, np.pi / 2, 7), peak)
        values = self.profile(angles)
        top, critical = values.max(), -special.ndtri(alpha / 2)
        for round_ in range(12):
            angles, first = np.unique(angles, return_index=True)
            values = values[first]
            excess = np.sqrt(2 * np.maximum(top - values, 0.0)) - critical
            inside = np.flatnonzero(excess <= 0)
            limits, more = angles[inside[[0, -1]]], []
            for side, pair in enumerate([inside[0] - np.arange(2), inside[-1] + np.arange(2)]):
                if 0 <= pair[1] < len(angles):
                    limits[side] = np.interp(0.0, excess[pair], angles[pair])
                    if np.prod(np.abs(excess[pair])) > 1e-7:  # else interpolation is exact enough
                        ends = angles[pair]
                        more += [limits[side], *(limits[side] + (ends - limits[side]) / 8)]
                        more += [ends.mean()] * (round_ > 1)
            if not more:
                break
            angles, values = (
                np.append(angles, more),
                np.append(values, self.profile(np.array(more))),
            )
        lower, upper = np.sin(limits) ** 2
        return float(lower), float(upper)

    def _best(
        self, starts: Array, forms: Array, counts: Array, adjusted: bool
    ) -> tuple[Array, Array, Array]:
        """Climb from every start, and return each problem's best roots, value and convergence."""
        size = max(BATCH_NUMBERS // (16 * counts.shape[1]), 1)
        problem, start = np.divmod(np.arange(len(counts) * len(starts)), len(starts))
        chunks = [slice(at, at + size) for at in range(0, len(problem), size)]
        parts = [
            self._climb(starts[start[c]], forms[problem[c]], counts[problem[c]], adjusted)
            for c in chunks
        ]
        roots, value, converged = map(np.concatenate, zip(*parts, strict=True))
        merit = np.nan_to_num(value, nan=-np.inf) + 1e-8 * converged
        best = merit.reshape(len(counts), -1).argmax(axis=1) + len(starts) * np.arange(len(counts))
        return roots[best], value[best], converged[best]

    def _climb(
        self, roots: Array, forms: Array, counts: Array, adjusted: bool
    ) -> tuple[Array, Array, Array]:
        """Take Newton's steps in every problem together, shortening those that fail to rise."""
        roots, step = roots.copy(), np.zeros_like(roots)
        value, converged = np.full(len(roots), -np.inf), np.zeros(len(roots), dtype=bool)
        active, gain = np.arange(len(roots)), np.full(len(roots), np.inf)
        for _ in range(_MAX_STEPS):
            trial = roots[active] + step[active]
            slopes = 2 * (forms[active] @ trial[:, None, :, None])[..., 0]
            between = (slopes @ trial[:, :, None])[..., 0] / 2
            at = restricted_likelihood(
                between, self._effects, self._within, counts[active], adjusted
            )
            flat = _FLAT * (counts.shape[1] + np.abs(at.value))
            rose = at.value >= value[active] - flat
            step[active] /= 4
            moved, slopes, score = active[rose], slopes[rose], at.score[rose]
            roots[moved], value[moved] = trial[rose], at.value[rose]
            gradient = (score[:, None] @ slopes)[:, 0]
            curvature = slopes.transpose(0, 2, 1) @ at.observed[rose] @ slopes
            curvature -= 2 * np.einsum("np,npij->nij", score, forms[moved])
            step[moved], gain[moved] = _ascent(gradient, curvature)
            done = moved[gain[moved] < flat[rose]]
            roots[done] += step[done]
            converged[done] = True
            # Where rounding hides any further rise, the steps shrink to nothing.
            stalled = active[~rose & (np.abs(step[active]).max(axis=1) < 1e-11)]
            converged[stalled] = gain[stalled] < 1e-6
            active = np.setdiff1d(active, np.append(done, stalled), assume_unique=True)
            if not len(active):
                break
        return roots, value, converged


def _ascent(gradient: Array, curvature: Array) -> tuple[Array, Array]:
    """Return steps of bounded length that also leave saddle points, and the rise they promise."""
    values, axes = np.linalg.eigh(curvature)
    along = (gradient[:, None] @ axes)[:, 0]
    size = np.maximum(np.abs(values), 1e-9)
    length = np.abs(along) / size
    length = np.where(values < -1e-7, np.maximum(length, 0.1 / np.sqrt(size)), length)
    length = np.minimum(length, 0.5)
    gain = np.sum(np.abs(along) * length - np.minimum(values, 0.0) * length**2, axis=1)
    return (axes @ np.copysign(length, along)[:, :, None])[:, :, 0], gain
