"""The two models of tables whose true effects differ."""

from __future__ import annotations

from numbers import Real
from typing import Any

import numpy as np

from surrogatemodels.base.options import check_flag, choose, plural
from surrogatemodels.base.types import Array
from surrogatemodels.base.warnings import AssumptionWarning, BoundaryWarning, warn
from surrogatemodels.tables import mantel_haenszel, perturbed
from surrogatemodels.tables.counts import Pooled, Tables
from surrogatemodels.tables.inverse_variance import Effects, table_effects
from surrogatemodels.tables.model import TablesModel
from surrogatemodels.tables.random_results import (
    MetaDetails,
    PerturbationDetails,
    RandomEffectsMetaResults,
    RandomMantelHaenszelResults,
)

_PERTURBED_VARIANCES = {
    "jackknife": "jackknife, leaving out one table at a time",
    "model": "model-based",
    "empirical": "empirical, from the spread between tables",
    "combined": "large-case and sparse-case model-based, combined",
    "combined-empirical": "large-case model-based and empirical, combined",
}
_META_VARIANCES = {"hksj": "Hartung-Knapp-Sidik-Jonkman", "wald": "inverse of the summed weights"}
_MOST_JACKKNIFE_TABLES = 3000
_FEW_TABLES = 5


def _heterogeneity_notes(tau2: float, k: int) -> list[str]:
    notes = []
    if tau2 == 0:
        notes.append("tau2 is 0, its least value: the tables differ no more than chance explains.")
    if k < _FEW_TABLES:
        notes.append(f"Only {k} tables inform tau2, so it and the intervals are very uncertain.")
    return notes


class RandomMantelHaenszel(TablesModel):
    """Bo's Mantel-Haenszel odds ratio for tables that disagree.

    Each table's estimating function gets a random perturbation with variance ``tau2``, which
    evens out the tables' weights. With ``tau2 = 0`` the estimate is Mantel and Haenszel's.
    `from_formula`, `from_tables` and `from_counts` are the other constructors.

    Parameters
    ----------
    endog, exog, strata, surrogate, freq_weights, imputation, missing
        As in `MantelHaenszel`; each stratum is a trial.
    measure : {"or"}, default "or"
        The method is for the odds ratio, which is estimated on the log scale.

    Examples
    --------
    >>> import surrogatemodels as sg
    >>> trials = sg.datasets.load_diabetes_trials()
    >>> res = sg.RandomMantelHaenszel.from_formula(
    ...     "events + nonevents ~ arm", trials, strata="trial"
    ... ).fit()
    >>> print(f"{res.params.iloc[0]:.4f} {res.bse.iloc[0]:.4f} {res.tau2:.4f}")
    -0.8187 0.0953 0.4064
    """

    _measures = ("or",)
    _fewest_tables = 2

    def fit(
        self, case: str = "large", *, cov_type: str | None = "jackknife", symmetric: bool = False
    ) -> RandomMantelHaenszelResults:
        """Estimate the odds ratio and the variance of the perturbations.

        Parameters
        ----------
        case : {"large", "sparse"}, default "large"
            Whether each table's own rates give its variance and weight, or rates shrunken
            towards those of the other tables.
        cov_type : {"jackknife", "model", "empirical", "combined", "combined-empirical"}
            The default leaves out one table at a time and refers to Student's t. The others are
            Bo's; their intervals are too short when a few trials disagree.
        symmetric : bool, default False
            Perturb the estimating function over the root of the odds ratio, so that swapping
            the arms negates the estimate exactly and leaves ``tau2`` as it is.

        Returns
        -------
        RandomMantelHaenszelResults
        """
        cov_type = "jackknife" if cov_type is None else cov_type
        options: dict[str, Any] = {
            "case": choose("case", case, ("large", "sparse")),
            "cov_type": choose("cov_type", cov_type, _PERTURBED_VARIANCES),
            "symmetric": check_flag("symmetric", symmetric),
        }
        informative = self._data.tables.informative("or")
        self._check_enough(informative)
        used, tables = self._used_tables(**options)
        tables = tables.distinct()[0]
        if cov_type == "jackknife" and len(tables) > _MOST_JACKKNIFE_TABLES:
            raise ValueError(
                f"The jackknife is limited to {_MOST_JACKKNIFE_TABLES:,} distinct tables, and "
                f"there are {len(tables):,}. With so many, cov_type='empirical' does as well."
            )
        pooled = self._pool(tables, **options)
        tau2 = float(np.asarray(pooled.tau2))
        notes = [*self._input_notes(used), *self._zero_notes(case, used, informative)]
        doubt = (
            f"cov_type={cov_type!r} gives intervals that are too short when a few trials "
            "disagree; the default, 'jackknife', covers better."
        )
        fit = self._checked_fit(
            pooled,
            method=case,
            variance=_PERTURBED_VARIANCES[cov_type],
            options=options,
            notes=[*notes, *_heterogeneity_notes(tau2, int(informative.sum()))],
            variance_notes=[] if cov_type == "jackknife" else [doubt],
        )
        factor = float(perturbed.tau2_per_log_odds(tables, pooled.estimate, symmetric))
        return RandomMantelHaenszelResults(self, fit, PerturbationDetails(tau2, factor))

    def _zero_notes(self, case: str, used: Array, informative: Array) -> list[str]:
        strata = self._data
        zeros = (strata.tables.cells == 0).any(axis=(1, 2)) & used
        if case == "large" and zeros.any() and not strata.imputed:
            return [
                f"A zero cell leaves {plural(zeros.sum(), 'table')} ({strata.named(zeros)}) "
                "without sampling variance in the large case, which inflates tau2. "
                "case='sparse' is made for such tables."
            ]
        if (idle := used & ~informative).any():
            return [
                f"With no events or only events, {plural(idle.sum(), 'table')} "
                f"({strata.named(idle)}) can inform only the shrunken rates and tau2."
            ]
        return []

    def _used(self, **options: Any) -> Array:
        tables = self._data.tables
        return tables.informative("or") if options["case"] == "large" else tables.balance > 0

    def _pool(self, tables: Tables, **options: Any) -> Pooled:
        return perturbed.pool(tables, **options)


class RandomEffectsMeta(TablesModel):
    """Random-effects meta-analysis of 2x2 tables, by inverse-variance weights.

    The trials' true effects vary about a mean with variance ``tau2``. `from_formula`,
    `from_tables` and `from_counts` are the other constructors.

    Parameters
    ----------
    endog, exog, strata, surrogate, freq_weights, measure, imputation, missing
        As in `MantelHaenszel`; each stratum is a trial.

    Examples
    --------
    >>> import surrogatemodels as sg
    >>> trials = sg.datasets.load_diabetes_trials()
    >>> res = sg.RandomEffectsMeta.from_formula(
    ...     "events + nonevents ~ arm", trials, strata="trial"
    ... ).fit("dl", cov_type="wald")
    >>> print(f"{res.params.iloc[0]:.4f} {res.bse.iloc[0]:.4f} {res.tau2:.4f}")
    -0.7949 0.0976 0.0077
    """

    _fewest_tables = 2

    def fit(
        self, method: str = "reml", *, cov_type: str | None = "hksj", zero_correction: float = 0.5
    ) -> RandomEffectsMetaResults:
        """Estimate the mean effect and the variance between trials.

        Parameters
        ----------
        method : {"reml", "dl", "pm"}, default "reml"
            How ``tau2`` is estimated: restricted maximum likelihood, DerSimonian and Laird's
            moments, or Paule and Mandel's.
        cov_type : {"hksj", "wald"}, default "hksj"
            Hartung and Knapp's variance with Student's t, or the inverse of the summed weights
            with the normal.
        zero_correction : float, default 0.5
            Added to the four cells of each table that has a zero. With 0, tables that then have
            no finite effect are left out.

        Returns
        -------
        RandomEffectsMetaResults
        """
        number = isinstance(zero_correction, Real) and not isinstance(zero_correction, bool)
        if not number or not 0 <= zero_correction < np.inf:
            raise ValueError(f"zero_correction must be a number from 0, not {zero_correction!r}.")
        cov_type = "hksj" if cov_type is None else cov_type
        options: dict[str, Any] = {
            "method": choose("method", method, ("reml", "dl", "pm")),
            "cov_type": choose("cov_type", cov_type, _META_VARIANCES),
            "zero_correction": float(zero_correction),
        }
        used, tables = self._used_tables(**options)
        effects = Effects.of(tables.distinct()[0], self.measure, zero_correction)
        pooled = effects.pool(method, cov_type)
        tau2, variance_notes = float(np.asarray(pooled.tau2)), []
        if pooled.variance * (effects.copies @ pooled.weights) < 0.5:
            variance_notes.append(
                "The trials agree so closely that Hartung and Knapp's variance is under half the "
                "usual one. Compare cov_type='wald', and report the wider interval."
            )
        notes = [*self._input_notes(used), *self._zero_notes(used, tables, zero_correction)]
        if self._data.small(used):
            message = (
                "The trials have so few known outcomes that their own effects and variances are "
                "unreliable. RandomMantelHaenszel with case='sparse' is made for such tables."
            )
            notes.append(warn(AssumptionWarning, message))
        fit = self._checked_fit(
            pooled,
            method=method,
            variance=_META_VARIANCES[cov_type],
            options=options,
            notes=[*notes, *_heterogeneity_notes(tau2, len(tables))],
            variance_notes=variance_notes,
        )
        return RandomEffectsMetaResults(self, fit, MetaDetails(tau2, effects))

    def _zero_notes(self, used: Array, tables: Tables, correction: float) -> list[str]:
        strata = self._data
        zeros = (strata.tables.clipped().cells == 0).any(axis=(1, 2)) & used
        if not zeros.any() or not correction:
            return []
        notes = [
            f"{correction:g} was added to the cells of {plural(zeros.sum(), 'table')} with a zero "
            f"({strata.named(zeros)})."
        ]
        if (double := used & ~strata.tables.informative(self.measure)).any():
            notes.append(
                f"With no events or only events, {plural(double.sum(), 'table')} "
                f"({strata.named(double)}) would say nothing about the effect but for that; "
                "zero_correction=0 leaves out every table without a finite effect."
            )
        uncorrected = mantel_haenszel.pool(tables, self.measure, None).estimate
        if np.isnan(uncorrected):
            message = (
                "Every table has no events or only events, so the estimate comes from the "
                "correction alone and says nothing about the effect."
            )
            notes.append(warn(BoundaryWarning, message))
        elif np.isinf(uncorrected):
            message = (
                "Every table has a zero cell on the same side, so only the correction keeps the "
                "estimate finite. For the odds ratio of observed counts, MantelHaenszel's "
                "method='conditional' gives an exact limit."
            )
            notes.append(warn(BoundaryWarning, message))
        elif 2 * zeros.sum() > len(tables):
            message = (
                "Most tables have a zero cell. With events this rare, inverse-variance weights "
                "pull the estimate towards no effect; MantelHaenszel and RandomMantelHaenszel "
                "need no correction."
            )
            notes.append(warn(AssumptionWarning, message))
        return notes

    def _used(self, **options: Any) -> Array:
        tables = self._data.tables
        if options["zero_correction"]:  # every table with two arms then has a finite effect
            return tables.balance > 0
        return ~np.isnan(table_effects(tables, self.measure, 0.0)[0])

    def _pool(self, tables: Tables, **options: Any) -> Pooled:
        effects = Effects.of(tables, self.measure, options["zero_correction"])
        return effects.pool(options["method"], options["cov_type"])
