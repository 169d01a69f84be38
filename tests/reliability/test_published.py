"""The saline study of Kushary and Kulkarni, and R's StressStrength 1.0.2."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special

import surrogatemodels as sg

pytestmark = pytest.mark.filterwarnings("ignore:The arcsinh interval")


def lower_bound(results, method):
    return results.reliability_conf_int(0.05, method, "larger", "probit")[0]


def test_secretions():
    data = sg.datasets.load_saline()
    model = sg.StressStrength.from_formula("secretions_with ~ 1", data, stress="secretions_without")
    results = model.fit()
    assert round(results.reliability, 5) == 0.99686
    assert round(model.fit("umvue").reliability, 5) == 0.99988
    # The paper prints 1.43813 for the exact bound, and 0.37364 from its misprinted (8).
    bounds = {"exact": 1.43810, "normal": 1.40315, "arcsinh": 0.96930, "laubscher": 1.38199}
    assert {method: round(lower_bound(results, method), 5) for method in bounds} == bounds
    assert lower_bound(results, None) == lower_bound(results, "exact")


def with_mle(reliability):
    scores = np.arange(10.0)
    return sg.StressStrength((scores - 4.5) / scores.std() + special.ndtri(reliability), stress=0)


def test_the_second_row_of_table_5_follows_from_its_mle():
    model = with_mle(0.62184)
    assert round(model.fit("umvue").reliability, 5) == 0.61193
    bounds = {"exact": -0.24560, "normal": -0.24582, "arcsinh": -0.23242}
    assert {method: round(lower_bound(model.fit(), method), 5) for method in bounds} == bounds


def test_the_third_row_of_table_5_follows_from_its_mle():
    model = with_mle(0.57866)
    assert model.fit("umvue").reliability == pytest.approx(0.57204, abs=1e-5)
    # The MLE is rounded, and the paper's exact bounds are all 3e-5 too high.
    assert lower_bound(model.fit(), "exact") == pytest.approx(-0.34189, abs=5e-5)
    assert lower_bound(model.fit(), "normal") == pytest.approx(-0.34197, abs=2e-5)
    assert lower_bound(model.fit(), "arcsinh") == pytest.approx(-0.33368, abs=2e-5)


def test_heart_rate_alone_and_with_secretions():
    data = sg.datasets.load_saline()
    rise, usual = (f"I(heart_post_{arm} - heart_pre_{arm})" for arm in ("with", "without"))
    alone = sg.StressStrength.from_formula(f"{rise} ~ 1", data, stress=usual).fit()
    assert round(alone.reliability, 5) == 0.63900  # in no row of Table 5
    both = sg.StressStrength.from_formula(
        f"{rise} + secretions_with ~ 1",
        data,
        stress=f"{usual} + secretions_without",
        threshold=(0, 2),
    )
    assert round(both.fit().reliability, 5) == 0.46612
    assert round(both.fit("umvue").reliability, 5) == 0.44338
    assert both.fit("umvue").integration_error == 0


def test_independent_samples_agree_with_r():
    results = sg.StressStrength.from_samples(
        [12.1, 14.3, 13.8, 15.2, 11.9, 14.9, 13.1, 16.0],
        [10.2, 12.8, 11.1, 13.9, 9.7, 12.0, 10.8, 11.5, 13.3, 12.4],
    ).fit()
    assert round(results.reliability, 6) == 0.872133
    assert_allclose(results.reliability_conf_int(), (0.621327, 0.966466), atol=5e-7, rtol=0)
    assert_allclose(special.ndtr(results.conf_int().iloc[0]), results.reliability_conf_int())
    assert results.conf_int(results.pvalues.iloc[0]).iloc[0, 0] == pytest.approx(0, abs=1e-12)
