"""The plots show the numbers that the results report."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import special

import surrogatemodels as sg


def area(collection):
    x, y = collection.get_paths()[0].vertices.T
    return abs(x @ np.roll(y, 1) - y @ np.roll(x, 1)) / 2


@pytest.mark.parametrize("design", ["few", "covariate", "samples"])
def test_the_shaded_area_is_r(design):
    data = sg.datasets.simulate_stress_strength(10 if design == "few" else 1500, slope=1, rng=0)
    formula = "strength ~ covariate" if design == "covariate" else "strength ~ 1"
    model = sg.StressStrength.from_formula(formula, data, stress="stress", threshold=0.5)
    if design == "samples":
        model = sg.StressStrength.from_samples(data.strength, data.stress, threshold=0.5)
    results, (figure, ax) = model.fit(), plt.subplots()
    assert results.plot_differences(ax=ax) is figure
    assert area(ax.collections[0]) == pytest.approx(results.reliability, abs=1e-3)
    assert ax.collections[0].get_paths()[0].vertices[:, 0].min() == 0.5


def test_each_endpoint_has_a_panel_and_a_set_of_quantiles():
    values = np.random.default_rng(0).normal(size=(12, 2))
    results = sg.StressStrength(pd.DataFrame(values, columns=["$a_", "_b$"]), stress=0).fit()
    figure = results.plot_differences()
    figure.canvas.draw()
    areas = [area(ax.collections[0]) for ax in figure.axes]
    assert_allclose(areas, special.ndtr(results.params), atol=1e-3)
    points = results.plot_normality().axes[0].collections[1].get_offsets()
    assert_allclose(
        points[:, 1], np.sort(values[:, 1] - values[:, 1].mean()) / values[:, 1].std(ddof=1)
    )


@pytest.mark.parametrize("steps", [1, 6])
def test_the_forecast_continues_the_fitted_reliability(steps):
    data = sg.datasets.simulate_dynamic_stress_strength(50, rng=0)
    data["time"] = pd.period_range("2020-01", periods=50, freq="M")
    results = sg.DynamicStressStrength(data.strength, stress=data.stress, time=data.time).fit()
    past, future = results.plot_forecast(steps).axes[0].lines
    assert_allclose(future.get_ydata(), results.forecast(steps).reliability)
    a, b, first, c, d, second = results.params
    margin = a + b * data.strength[48] - c - d * data.stress[48]
    assert np.asarray(past.get_ydata())[-1] == pytest.approx(
        special.ndtr(margin / np.hypot(first, second))
    )
    assert len(results.plot_normality().axes[0].collections) == 2
