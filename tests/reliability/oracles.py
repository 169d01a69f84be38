"""Reliabilities worked out by other routes than the package's."""

import json
from pathlib import Path

import numpy as np
from scipy import special

REFERENCE = Path(__file__).parent.parent / "reference"


def reference(name):
    return json.loads((REFERENCE / f"reliability_{name}.json").read_text())


def equicorrelated_orthant(means, correlation):
    """P(all > 0) at unit variances, by conditioning on the factor that the endpoints share."""
    if correlation < 0:  # two endpoints only: flip the second
        flipped = equicorrelated_orthant(np.multiply(means, [1, -1]), -correlation)
        return special.ndtr(np.asarray(means)[..., 0]) - flipped
    factor = np.linspace(-12, 12, 961)
    shifted = np.asarray(means, dtype=float)[..., None] + np.sqrt(correlation) * factor
    weights = np.exp(-(factor**2) / 2)
    return special.ndtr(shifted / np.sqrt(1 - correlation)).prod(axis=-2) @ weights / weights.sum()


def conditional_law(values, effects, lags, sigma, dynamics):
    """The mean and variance at each time that ``effects`` (x'b) has beyond ``values``."""
    n, order = values.shape[-1], len(lags)
    companion = np.eye(order, k=-1)
    companion[0] = lags
    level = effects * (dynamics == "errors")
    state, cov = (values - level[:n])[..., ::-1][..., :order], np.zeros((order, order))
    means, variances = [], []
    for at in range(n, len(effects)):
        state, cov = state @ companion.T, companion @ cov @ companion.T
        state[..., 0] += effects[at] - level[at]
        cov[0, 0] += sigma**2
        means.append(state[..., 0] + level[at])
        variances.append(cov[0, 0])
    return np.stack(means, axis=-1), np.array(variances)
