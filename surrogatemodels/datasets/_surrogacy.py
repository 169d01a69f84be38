"""Data and simulators for the surrogacy family."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from surrogatemodels.base.options import check_count, check_range, choose
from surrogatemodels.base.types import Array, Seed

__all__ = ["simulate_multi_trial"]


def simulate_multi_trial(
    n_trials: int = 30,
    n_patients: Any = 200,
    *,
    true_effect: float = 0.3,
    surrogate_effect: float = 0.5,
    true_sd: float = 0.3,
    surrogate_sd: float = 0.4,
    r2_trial: float = 0.8,
    correlation: float = 0.6,
    family: str = "gaussian",
    surrogate_family: str | None = None,
    rng: Seed = None,
) -> pd.DataFrame:
    """Simulate the patients of several two-arm trials, each with a true and a surrogate endpoint.

    Each trial draws its two effects from a bivariate normal distribution. A patient's endpoint is
    the trial's effect, if treated, plus an error; the two errors are joined by a normal copula.

    Parameters
    ----------
    n_trials : int, default 30
        The number of trials.
    n_patients : int or sequence of int, default 200
        The size of every trial, or of each. Half of the patients are treated.
    true_effect, surrogate_effect : float, default 0.3 and 0.5
        The mean effects across trials.
    true_sd, surrogate_sd : float, default 0.3 and 0.4
        Their standard deviations across trials.
    r2_trial : float, default 0.8
        The square of their correlation across trials, which is positive.
    correlation : float, default 0.6
        The correlation of the copula, within patients.
    family : {"gaussian", "binomial", "semicompeting"}, default "gaussian"
        The true endpoint. Gaussian errors are standard normal. Binomial effects are log odds
        ratios, with a risk of one half in controls. Semi-competing times are log-normal, with
        medians of 2 (true) and 1 (surrogate) in controls and censoring uniform on (2, 10); their
        effects are log time ratios.
    surrogate_family : {"gaussian", "binomial"}, optional
        The surrogate, where it differs from a gaussian or binomial true endpoint.
    rng : int or numpy.random.Generator, optional
        The seed.

    Returns
    -------
    DataFrame
        A row per patient: ``trial``, ``arm`` (0 or 1), ``true`` and ``surrogate``; for times also
        ``status`` and ``surrogate_status``; and the real effects in the patient's trial,
        ``true_effect`` and ``surrogate_effect``.

    Examples
    --------
    >>> import surrogatemodels as sg
    >>> sg.datasets.simulate_multi_trial(3, [20, 30, 50], family="binomial", rng=0).shape
    (100, 6)
    """
    n_trials = check_count("n_trials", n_trials)
    sizes = [n_patients] * n_trials if np.ndim(n_patients) == 0 else list(n_patients)
    if len(sizes) != n_trials:
        raise ValueError(f"n_patients has {len(sizes)} sizes, but n_trials is {n_trials}.")
    sizes = [check_count("n_patients", size, 2) for size in sizes]
    times = choose("family", family, ("gaussian", "binomial", "semicompeting")) == "semicompeting"
    if surrogate_family is not None:
        choose(
            "surrogate_family", surrogate_family, [family] if times else ["gaussian", "binomial"]
        )
    check_range("true_effect", true_effect, -np.inf, np.inf)
    check_range("surrogate_effect", surrogate_effect, -np.inf, np.inf)
    check_range("true_sd", true_sd, 0, np.inf)
    check_range("surrogate_sd", surrogate_sd, 0, np.inf)
    check_range("r2_trial", r2_trial, 0, 1)
    check_range("correlation", correlation, -1, 1)

    generator = np.random.default_rng(rng)
    effects = _normal_pairs(generator, n_trials, np.sqrt(r2_trial)) * [true_sd, surrogate_sd]
    trial = np.repeat(np.arange(n_trials), sizes)
    effects = (effects + np.array([true_effect, surrogate_effect]))[trial]
    arm = np.concatenate([np.arange(size) % 2 for size in sizes])
    errors = _normal_pairs(generator, len(arm), correlation)
    binary = np.array([family, surrogate_family or family]) == "binomial"
    errors[:, binary] = special.logit(special.ndtr(errors[:, binary]))
    latent = effects * arm[:, None] + errors

    columns = {"trial": trial + 1, "arm": arm}
    if times:
        death, relapse = (np.exp(latent) * [2.0, 1.0]).T
        end = np.minimum(death, generator.uniform(2, 10, len(arm)))
        columns |= {"true": end, "surrogate": np.minimum(relapse, end)}
        columns |= {"status": 1 * (death <= end), "surrogate_status": 1 * (relapse <= end)}
    else:
        for name, values, is_binary in zip(("true", "surrogate"), latent.T, binary, strict=True):
            columns[name] = 1 * (values > 0) if is_binary else values
    return pd.DataFrame(columns | {"true_effect": effects[:, 0], "surrogate_effect": effects[:, 1]})


def _normal_pairs(generator: np.random.Generator, size: int, correlation: float) -> Array:
    first, other = generator.standard_normal((2, size))
    return np.column_stack([first, correlation * first + np.sqrt(1 - correlation**2) * other])
