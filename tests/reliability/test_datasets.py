"""The saline table and the simulators."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import surrogatemodels as sg

pairs = sg.datasets.simulate_stress_strength
series = sg.datasets.simulate_dynamic_stress_strength


def test_only_ventilatory_rates_are_lost():
    data = sg.datasets.load_saline()
    assert data.shape == (10, 11)
    assert data.filter(like="vent").isna().sum().sum() == data.isna().sum().sum() == 13
    assert data.head(6).notna().all().all()


def test_pairs_have_the_stated_law():
    data = pairs(50_000, delta=[0.5, -1], slope=[0.3, 0], correlation=-0.4, rng=0)
    d = data.filter(like="strength").to_numpy() - data.filter(like="stress").to_numpy()
    d = d - np.outer(data.covariate, [0.3, 0])
    assert_allclose(d.mean(axis=0), [0.5, -1], atol=0.02)
    assert_allclose(np.cov(d.T), [[1, -0.4], [-0.4, 1]], atol=0.03)


@pytest.mark.parametrize("dynamics", ["lags", "errors"])
def test_series_have_the_stated_law(dynamics):
    data = series(
        20_000,
        dynamics=dynamics,
        strength_ar=(0.5, 0.2),
        slope=(0.8, -0.3),
        sigma=(1, 2),
        rng=0,
    )
    results = sg.DynamicStressStrength.from_formula(
        "strength ~ covariate", data, stress="stress", order=2, dynamics=dynamics, time="time"
    ).fit()
    truth = [1, 0.8, 0.5, 0.2, 1, 0, -0.3, 0.4, 0, 2]
    assert (np.abs(results.params - truth) < 4 * results.bse).all()


@pytest.mark.parametrize("simulate", [pairs, series])
def test_a_seed_repeats_the_data(simulate):
    pd.testing.assert_frame_equal(simulate(rng=1), simulate(rng=1))
    assert not simulate(rng=1).equals(simulate(rng=2))


@pytest.mark.parametrize(
    ("simulate", "options", "message"),
    [
        (pairs, {"n": 0}, "n must be"),
        (pairs, {"delta": np.nan}, "delta must be a finite number"),
        (pairs, {"delta": [1, 1, 1], "correlation": -0.6}, "between -0.5 and 1"),
        (pairs, {"delta": [1, 1], "slope": [1, 2, 3]}, "slope must be"),
        (series, {"stress_ar": (0.7, 0.4)}, "stress_ar.* not stationary"),
        (series, {"sigma": 0}, "sigma must be positive"),
        (series, {"dynamics": "arma"}, "'lags', 'errors'"),
    ],
)
def test_impossible_designs_are_refused(simulate, options, message):
    with pytest.raises(ValueError, match=message):
        simulate(**options)
