"""Simulators of pooled matched studies whose biomarker came from different laboratories."""

from collections.abc import Callable, Mapping

import numpy as np
import pandas as pd
from scipy.special import expit, logit

from surrogatemodels.base.options import check_count, listing, strict_keywords
from surrogatemodels.base.types import Array, Seed

__all__ = ["simulate_pooled_studies", "simulate_vitamin_d"]

_MOST_ROUNDS = 1000


def _normal_covariate(rng: np.random.Generator, size: int) -> dict[str, Array]:
    return {"w": rng.normal(0, np.sqrt(2), size)}


def _linear(covariates: Mapping[str, Array], coefficients: Mapping[str, float]) -> Array:
    if unknown := [name for name in coefficients if name not in covariates]:
        raise ValueError(f"{listing(unknown)} is not among the covariates ({listing(covariates)}).")
    return np.asarray(sum(value * covariates[name] for name, value in coefficients.items()))


@strict_keywords
def simulate_pooled_studies(
    n_studies: int = 10,
    n_sets: int = 50,
    *,
    odds_ratio: float = 1.25,
    n_cases: int = 1,
    n_controls: int = 1,
    n_calibration: int = 10,
    prevalence: float = 0.5,
    level_mean: float = 3.0,
    level_sd: float = 1.0,
    study_sd: float = 1.0,
    error_variance: tuple[float, float] = (0.15, 0.35),
    xi_sd: float = 0.5,
    gamma_sd: float = 0.1,
    covariates: Callable[[np.random.Generator, int], Mapping[str, Array]] | None = None,
    tau: Mapping[str, float] | None = None,
    covariate_effects: Mapping[str, float] | None = None,
    rng: Seed = None,
) -> pd.DataFrame:
    """Simulate matched case-control studies, each with its own laboratory.

    The true level is X = alpha_j + tau'W + e. Laboratory d reports xi_d + (1 + gamma_d) X plus
    an error. The defaults follow the design of Cheng, Sloan and Wang (2021).

    Parameters
    ----------
    n_studies, n_sets : int, default 10 and 50
        The number of studies, and of matched sets in each.
    odds_ratio : float, default 1.25
        The odds ratio for one unit of X.
    n_cases, n_controls : int, default 1
        The members of each set, who are drawn from their study's population.
    n_calibration : int, default 10
        How many controls of each study the reference laboratory measures again.
    prevalence : float, default 0.5
        The risk at X = alpha_j with the covariates at zero.
    level_mean, study_sd : float, default 3 and 1
        The mean and standard deviation of the normal alpha_j.
    level_sd : float, default 1
        The standard deviation of e.
    error_variance : (float, float), default (0.15, 0.35)
        Each laboratory's error variance is uniform on this range.
    xi_sd, gamma_sd : float, default 0.5 and 0.1
        The standard deviations of the laboratories' normal biases.
    covariates : callable, optional
        From a Generator and a size to a dict of arrays. The default is ``w``, normal with mean 0
        and variance 2.
    tau : dict, optional
        The covariates' effects on X, by name. The default is 0.5 for the default ``w``.
    covariate_effects : dict, optional
        Their log odds ratios, by name; none by default.
    rng : int or numpy.random.Generator, optional
        The seed.

    Returns
    -------
    DataFrame
        ``study``, ``set`` (which restarts in each study), ``case``, the local value ``h``, the
        reference value ``h_ref`` (NaN unless measured), the true level ``x``, and the covariates.
        ``attrs`` holds the true ``xi``, ``gamma`` and ``error_variance`` of each laboratory,
        the reference first.
    """
    n_labs, n_sets = check_count("n_studies", n_studies) + 1, check_count("n_sets", n_sets)
    members = np.repeat(
        [1, 0], [check_count("n_cases", n_cases), check_count("n_controls", n_controls)]
    )
    if check_count("n_calibration", n_calibration, 0) > n_sets * n_controls:
        raise ValueError(f"n_calibration cannot exceed a study's {n_sets * n_controls} controls.")
    if not (0 < odds_ratio < np.inf and 0 < prevalence < 1):
        raise ValueError("odds_ratio must be positive, and prevalence between 0 and 1.")
    low, high = error_variance
    if not all(value >= 0 for value in (level_sd, study_sd, xi_sd, gamma_sd, low, high - low)):
        raise ValueError(
            "Standard deviations must be zero or more, and error_variance a range (low, high) "
            "with 0 <= low <= high."
        )
    if tau is None:
        tau = {"w": 0.5} if covariates is None else {}
    rng, draw = np.random.default_rng(rng), covariates or _normal_covariate
    case = np.tile(members, n_studies * n_sets)
    study = np.repeat(np.arange(1, n_labs), n_sets * len(members))

    # The risk depends on X - alpha_j alone, so one population serves every study.
    rounds: list[dict[str, Array]] = []
    found = np.zeros(2)
    while (found < np.bincount(case)).any():
        if len(rounds) == _MOST_ROUNDS:
            raise ValueError("Cases or controls are too rare to sample. Change prevalence=.")
        size = 2 * len(case)
        people = {name: np.asarray(values) for name, values in draw(rng, size).items()}
        if taken := {"study", "set", "case", "h", "h_ref", "x"} & set(people):
            raise ValueError(f"A covariate cannot be named {listing(sorted(taken))}.")
        x = _linear(people, tau) + rng.normal(0, level_sd, size)
        odds = logit(prevalence) + np.log(odds_ratio) * x + _linear(people, covariate_effects or {})
        ill = rng.random(size) < expit(odds)
        rounds.append({"case": ill, "x": x, **people})
        found += size - ill.sum(), ill.sum()
    population = {name: np.concatenate([one[name] for one in rounds]) for name in rounds[0]}
    ill, chosen = population.pop("case"), np.empty(len(case), dtype=np.intp)
    for status in (0, 1):
        chosen[case == status] = np.flatnonzero(ill == status)[: np.sum(case == status)]
    columns = {name: values[chosen] for name, values in population.items()}
    x = columns["x"] = columns["x"] + rng.normal(level_mean, study_sd, n_studies)[study - 1]

    xi, gamma = rng.normal(0, xi_sd, n_labs), rng.normal(0, gamma_sd, n_labs)
    variance = rng.uniform(low, high, n_labs)
    local, reference = (
        xi[lab] + (1 + gamma[lab]) * x + np.sqrt(variance[lab]) * rng.normal(size=len(x))
        for lab in (study, 0)
    )
    controls = np.flatnonzero(case == 0).reshape(n_studies, -1)
    order = np.argsort(rng.random(controls.shape), axis=1)
    again = np.isin(np.arange(len(x)), np.take_along_axis(controls, order[:, :n_calibration], 1))
    sets = np.tile(np.repeat(np.arange(1, n_sets + 1), len(members)), n_studies)
    identifiers = {"study": study, "set": sets, "case": case}
    frame = pd.DataFrame(
        {**identifiers, "h": local, "h_ref": np.where(again, reference, np.nan), **columns}
    )
    truth = {"xi": xi, "gamma": gamma, "error_variance": variance}
    frame.attrs = {name: tuple(values.tolist()) for name, values in truth.items()}
    return frame


def _vitamin_d_covariates(rng: np.random.Generator, size: int) -> dict[str, Array]:
    week = np.floor(rng.uniform(1, 53, size)).astype(int)
    return {
        "week": week,
        "season": np.cos(2 * np.pi * (week - 33) / 52),
        "excess_bmi": np.round(26 * np.exp(rng.normal(0, 0.15, size)), 1) - 26,
        "smoker": (rng.random(size) < 0.2).astype(int),
    }


@strict_keywords
def simulate_vitamin_d(*, rng: Seed = 0) -> pd.DataFrame:
    """Simulate five cohorts' nested case-control studies of vitamin D and a cancer.

    No real person or study is in these data. Each cohort has 300 matched pairs, and sent the
    samples of 60 controls to a reference laboratory. The true odds ratios are 0.70 for 25 nmol/L
    of vitamin D, 1.5 for smoking and 1.03 for a unit of body mass index.

    Parameters
    ----------
    rng : int or numpy.random.Generator, default 0
        The seed. The default gives the data of the manual's examples.

    Returns
    -------
    DataFrame
        ``cohort``, ``set``, ``case``; 25-hydroxyvitamin D in nmol/L from the cohort's laboratory
        (``vitd``) and from the reference (``vitd_ref``), each reported as 5 if it is lower; the
        ``week`` of the blood draw and ``season``, its cosine, which is 1 in mid-August and -1 in
        mid-February; ``bmi``; and ``smoker``.
    """
    frame = simulate_pooled_studies(
        5,
        300,
        odds_ratio=0.7 ** (1 / 25),
        n_calibration=60,
        prevalence=0.05,
        level_mean=68,
        level_sd=17,
        study_sd=6,
        error_variance=(50, 200),
        xi_sd=5,
        gamma_sd=0.1,
        covariates=_vitamin_d_covariates,
        tau={"season": 11, "excess_bmi": -0.9, "smoker": -4},
        covariate_effects={"excess_bmi": np.log(1.03), "smoker": np.log(1.5)},
        rng=rng,
    )
    return pd.DataFrame(
        {
            "cohort": np.array(list("ABCDE"))[frame["study"] - 1],
            "set": frame["set"],
            "case": frame["case"],
            "vitd": frame["h"].clip(lower=5).round(1),
            "vitd_ref": frame["h_ref"].clip(lower=5).round(1),
            "week": frame["week"],
            "season": frame["season"].round(3),
            "bmi": (26 + frame["excess_bmi"]).round(1),
            "smoker": frame["smoker"],
        }
    )
