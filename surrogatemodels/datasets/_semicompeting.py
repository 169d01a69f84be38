"""Data and simulators for the semicompeting family."""

from numbers import Real

import numpy as np
import pandas as pd
from scipy import special

from surrogatemodels.base.options import check_count
from surrogatemodels.base.types import Array, Seed
from surrogatemodels.datasets._files import read_bundled

__all__ = ["load_colon", "load_myeloid", "simulate_semicompeting"]


def load_colon() -> pd.DataFrame:
    """Load a trial of adjuvant chemotherapy for colon cancer: 929 patients in three arms.

    The data are ``colon`` of R's survival package (LGPL 2 or later), from the trial of Moertel and
    others (1990), with each patient's two records joined into one row.

    Returns
    -------
    DataFrame
        ``id``; ``rx``, the arm, a category with the levels ``"Obs"`` (observation), ``"Lev"``
        (levamisole) and ``"Lev+5FU"`` (with fluorouracil); ``recurrence_time`` and ``death_time``
        in days, with their 0/1 statuses ``recurrence`` and ``death``; and the baseline covariates
        ``sex`` (1 is male), ``age``, ``obstruct``, ``perfor``, ``adhere``, ``nodes``, ``differ``,
        ``extent``, ``surg`` and ``node4`` (more than four positive nodes).
    """
    data = read_bundled("colon.csv")
    return data.assign(rx=pd.Categorical(data["rx"], ["Obs", "Lev", "Lev+5FU"]))


def load_myeloid() -> pd.DataFrame:
    """Load 646 simulated patients that mimic a trial in acute myeloid leukaemia.

    The data are ``myeloid`` of R's survival package (LGPL 2 or later). Its authors simulated them
    to resemble the trial in Le-Rademacher and others (2018); no value is a real patient's.

    Returns
    -------
    DataFrame
        ``id``; ``trt``, the arm, ``"A"`` or ``"B"``; ``sex``; ``futime``, the time to death or
        last follow-up, and ``death``; and the times to transplant (``txtime``), complete response
        (``crtime``) and relapse (``rltime``), which are missing if the event was never seen.
    """
    return read_bundled("myeloid.csv")


def simulate_semicompeting(
    n: int = 200,
    *,
    true_effect: float = 0.8,
    surrogate_effect: float = 1.0,
    theta: float | tuple[float, float] = 1.6,
    covariate_effects: tuple[float, float] | None = None,
    follow_up: float = 3.0,
    rng: Seed = None,
) -> pd.DataFrame:
    """Simulate a two-arm trial in the design of Ghosh (2009, section 5.2).

    Both log times are standard normal in the control arm, and are joined by a Clayton-Oakes
    survival copula. Each patient is treated with probability one half.

    Parameters
    ----------
    n : int, default 200
        The number of patients.
    true_effect, surrogate_effect : float, default 0.8 and 1
        The log time ratios of treatment. The relative effect is the first over the second.
    theta : float or pair of float, default 1.6
        The cross-ratio, or those of the control and treated arms; 1 is independence.
    covariate_effects : pair of float, optional
        Add a standard normal covariate ``x`` with these effects on the true and surrogate times.
    follow_up : float, default 3
        Censoring times are uniform from 0 to this.
    rng : int or numpy.random.Generator, optional
        The seed.

    Returns
    -------
    DataFrame
        ``arm`` (0/1), ``time``, ``status``, ``surrogate_time``, ``surrogate_status``, and ``x`` if
        it was asked for.
    """
    n, generator = check_count("n", n), np.random.default_rng(rng)
    thetas = np.asarray(theta, dtype=float)
    if thetas.shape not in ((), (2,)) or not (np.isfinite(thetas) & (thetas > 0)).all():
        raise ValueError(f"theta must be a positive number, or one for each arm, not {theta!r}.")
    if not isinstance(follow_up, Real) or not 0 < follow_up < np.inf:
        raise ValueError(f"follow_up must be a positive, finite time, not {follow_up!r}.")
    if covariate_effects is not None and np.shape(covariate_effects) != (2,):
        raise ValueError("covariate_effects must be two numbers: (true, surrogate).")

    arm = generator.integers(2, size=n)
    errors = -special.ndtri_exp(_log_clayton(np.broadcast_to(thetas, 2)[arm], generator))
    logs = errors + np.outer([true_effect, surrogate_effect], arm)
    censoring = follow_up * (1 - generator.random(n))
    covariate = {}
    if covariate_effects is not None:
        covariate["x"] = generator.standard_normal(n)
        logs += np.outer(covariate_effects, covariate["x"])
    true, surrogate = np.exp(logs)
    time = np.minimum(true, censoring)
    columns = {
        "arm": arm,
        "time": time,
        "status": (true <= censoring).astype(int),
        "surrogate_time": np.minimum(surrogate, time),
        "surrogate_status": (surrogate <= time).astype(int),
    }
    return pd.DataFrame(columns | covariate)


def _log_clayton(theta: Array, generator: np.random.Generator) -> Array:
    """Draw the logs of two uniforms with cross-ratio ``theta``, by conditional inversion."""
    first, free = -generator.standard_exponential((2, len(theta)))
    power = np.where(theta == 1, 1e-6, theta - 1)
    inner = np.log(np.exp(power * first) + np.expm1(-free * power / (1 + power)))
    return np.array([first, np.where(theta == 1, free, first - inner / power)])
