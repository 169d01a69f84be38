"""The Clayton-Oakes cross-ratio on the wedge, from pairs (Fine, Jiang and Chappell 2001)."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from surrogatemodels.base.types import Array
from surrogatemodels.semicompeting.sample import Sample


@dataclass(frozen=True)
class CrossRatios:
    """Each arm's counts of usable pairs, and the variance of its log cross-ratio (or NaN)."""

    concordant: Array
    discordant: Array
    log_variance: Array

    @property
    def log_theta(self) -> Array:
        """Each arm's log cross-ratio."""
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.log(self.concordant / self.discordant)


def pool(values: Array, variances: Array) -> tuple[float, float, float]:
    """Return the inverse-variance mean, its variance, and Cochran's Q; NaN if any input is."""
    if not (np.isfinite(values).all() and (variances > 0).all()):
        return np.nan, np.nan, np.nan
    weights = 1 / variances
    mean = weights @ values / weights.sum()
    return float(mean), float(1 / weights.sum()), float(weights @ (values - mean) ** 2)


def weight_below(x: Array, y: Array, weight: Array) -> Array:
    """Sum, for each point, the weights of the points that are strictly lower in both x and y.

    The coordinates are ranks from 0. In order of x, a point is credited with the earlier points
    whose y first differs from its own at some bit, and has a 0 there. One pass for each bit, from
    the highest, keeps the points that agree so far together and in order: n log n in all.
    """
    top = int(y.max())
    place = np.argsort(x * (top + 1) - y)  # ties in x run down in y, so they never count
    y, weight = y[place], weight[place].astype(np.intp)
    total = np.zeros(len(y), dtype=np.intp)
    for bit in reversed(range(top.bit_length())):
        high = (y >> bit & 1).astype(bool)
        low_weight = weight * ~high
        before = np.cumsum(low_weight) - low_weight
        opens = np.append(True, (y[1:] ^ y[:-1]) >> (bit + 1) != 0)
        total += high * (before - np.maximum.accumulate(before * opens))
        order = np.argsort(high, kind="stable")
        y, weight, total, place = y[order], weight[order], total[order], place[order]
    sums = np.empty_like(total)
    sums[place] = total
    return sums


def pair_counts(sample: Sample) -> tuple[Array, Array]:
    """Return how many concordant and how many discordant usable pairs each patient is in."""
    x, y = (np.unique(times, return_inverse=True)[1] for times in (sample.x, sample.y))
    x_down, y_down = x.max() - x, y.max() - y
    leads = sample.x_event & sample.y_event & (sample.x < sample.y)
    concordant = weight_below(x, y, leads) + leads * weight_below(x_down, y_down, np.ones_like(x))
    # In a discordant pair the earlier x is before the later x, and so before both y.
    discordant = sample.x_event * weight_below(x_down, y, sample.y_event)
    return concordant, discordant + sample.y_event * weight_below(x, y_down, sample.x_event)


def cross_ratios(sample: Sample, n_arms: int) -> CrossRatios:
    """Estimate the cross-ratio within each arm."""
    arms = np.array([_one_arm(sample.take(sample.arm == arm)) for arm in range(n_arms)])
    return CrossRatios(*arms.T)


def _one_arm(sample: Sample) -> tuple[float, float, float]:
    if not len(sample.x):
        return 0.0, 0.0, np.nan
    concordant, discordant = pair_counts(sample)
    agree, differ = concordant.sum() / 2, discordant.sum() / 2
    if not (agree and differ):
        return agree, differ, np.nan
    share = agree / (agree + differ)
    information = differ * share  # the sum of Q^2 over pairs, and the slope in log theta
    sums = concordant * (1 - share) - discordant * share
    variance = (sums @ sums - 2 * information) / information**2
    return agree, differ, variance if variance > 0 else np.nan
