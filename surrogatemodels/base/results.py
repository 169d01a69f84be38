"""The base class of every model's results."""

from __future__ import annotations

import os
import pickle
from collections.abc import Callable
from dataclasses import replace
from typing import IO, Any, TypeVar

import numpy as np
import pandas as pd
import statsmodels.base.model

from surrogatemodels.base import storage
from surrogatemodels.base.inference import Fit, Inference
from surrogatemodels.base.model import Names, RemovedData
from surrogatemodels.base.options import check_alpha, choose, strict_methods
from surrogatemodels.base.replicates import Replicates
from surrogatemodels.base.resampling import Engine, Resampler
from surrogatemodels.base.statistic import FlatFunction, flatten, value_names
from surrogatemodels.base.summary import Summary
from surrogatemodels.base.table import Table, interval_header, number, pvalue
from surrogatemodels.base.types import Array, Seed
from surrogatemodels.base.warnings import ResamplingWarning, quiet, warn

_Results = TypeVar("_Results", bound="Results")
_Value = TypeVar("_Value")

#: A bootstrap of fewer units gets a note, and of very few a warning.
_FEW_UNITS, _VERY_FEW_UNITS = 20, 5


class Results(Inference, statsmodels.base.model.Results):
    """What the results of every model offer.

    Results are made by a model's ``fit`` and do not change afterwards: resampling returns new ones.

    Attributes
    ----------
    model : Model
        The model that was fitted.
    """

    # A subclass supplies `_title`, `_facts`, `_schemes` and `_resampler`, and may extend
    # `_tables`, `_remarks`, `_tracked` and `_own_intervals`.

    #: Output with one entry per patient, which ``remove_data`` takes out.
    _data: Any = RemovedData()
    #: The model's other output: a frozen dataclass.
    _details: Any
    #: The names that ``scheme=`` accepts; the first is the default.
    _schemes: tuple[str, ...] = ()

    def __init__(
        self,
        model: Any,
        fit: Fit,
        details: Any = None,
        data: Any = None,
        replicates: Replicates | None = None,
    ) -> None:
        self.__dict__.update(model=model, _fit=fit, _details=details, _data=data)
        self._replicates = replicates
        self._jackknife: Replicates | None = None
        self._statistic_names: tuple[str, ...] = ()
        self._statistic: FlatFunction | None = None
        self._kept: dict[str, Any] = {}

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        strict_methods(cls)

    def __setattr__(self, name: str, value: Any) -> None:
        if not name.startswith("_"):
            raise AttributeError(f"Results do not change once made, so {name!r} cannot be set.")
        super().__setattr__(name, value)

    def _with(self: _Results, **attributes: Any) -> _Results:
        results = object.__new__(type(self))
        results.__dict__.update(vars(self), **attributes)
        return results

    def _keep(self, name: str, compute: Callable[[], _Value]) -> _Value:
        """Compute something from the data once. It outlives ``remove_data``, so no patient rows."""
        if name not in self._kept:
            self._kept[name] = compute()
        return self._kept[name]

    @property
    def nobs(self) -> int:
        """The number of observations used."""
        return self.model.nobs

    @property
    def method(self) -> str:
        """The method of estimation that was used."""
        return self._fit.method

    @property
    def cov_type(self) -> str:
        """The variance that was used."""
        return self._fit.cov_type

    @property
    def converged(self) -> bool:
        """Whether the fit ended at a finite solution."""
        return bool(self._fit.converged)

    def predict(self, *args: Any, **kwargs: Any) -> Any:
        """Refuse: only some models predict, and they say how."""
        raise NotImplementedError(f"{type(self.model).__name__} estimates effects only.")

    # Resampling

    def _resampler(self, scheme: str) -> Resampler:
        """Return how to resample this fit under one of ``_schemes``."""
        raise NotImplementedError

    @property
    def _model_names(self) -> list[str]:
        """The model's own parameters, which come before any of a user's statistic."""
        return self._names[: len(self._names) - len(self._statistic_names)]

    @property
    def _params(self) -> Array:
        """The model's own estimates, without a user's statistic."""
        return self._fit.params[: len(self._model_names)]

    @property
    def _cov(self) -> Array:
        """The covariance of `_params`."""
        return self._fit.cov[: len(self._params), : len(self._params)]

    def _tracked(self) -> dict[str, float]:
        """Return what each replicate records: the parameters, then any further quantities."""
        return dict(zip(self._model_names, self._params, strict=True))

    @property
    def replicates(self) -> pd.DataFrame | None:
        """The estimates in each replicate that could be fitted, or None without resampling."""
        if self._replicates is None or self._replicates.stand_in:
            return None
        repeats = self._replicates.weights.astype(np.intp)
        values = np.repeat(self._replicates.columns(self._names), repeats, axis=0)
        index = self._replicates.numbers if (repeats == 1).all() else None
        return pd.DataFrame(values, index=index, columns=self._names).rename_axis("replicate")

    @property
    def n_failed(self) -> int:
        """The number of replicates that could not be fitted."""
        return 0 if self._replicates is None else self._replicates.n_failed

    def bootstrap(
        self: _Results,
        n_resamples: int = 1000,
        *,
        rng: Seed = None,
        scheme: str | Callable[[np.random.Generator], Any] | None = None,
        statistic: Callable[[Any], Any] | None = None,
        n_jobs: int | None = 1,
        progress: bool | None = None,
    ) -> _Results:
        """Refit the model to resamples of the data.

        Parameters
        ----------
        n_resamples : int, default 1000
            The number of resamples.
        rng : int or numpy.random.Generator, optional
            The seed. The same seed gives the same replicates for any ``n_jobs``.
        scheme : str or callable, optional
            The name of one of the model's schemes, or a function from a Generator to the
            positions of the units in one resample. The units are those of the default scheme.
        statistic : callable, optional
            A function of results that returns a number, an array, a Series or a dict. Its values
            follow the parameters in ``params``, ``replicates``, ``conf_int`` and the summary.
        n_jobs : int, default 1
            The number of joblib workers; -1 uses them all.
        progress : bool, optional
            Whether to show a progress bar. By default it appears after two seconds.

        Returns
        -------
        Results
            New results with the same estimates, whose standard errors and intervals come from
            ``replicates``. ``n_failed`` counts the resamples that could not be fitted.
        """
        name = self._scheme_name(None if callable(scheme) else scheme)
        engine, extra = self._engine(name, statistic, n_jobs, progress)
        values = engine.bootstrap(n_resamples, rng, scheme if callable(scheme) else None)
        unit = "units drawn by a custom scheme" if callable(scheme) else engine.resampler.unit
        notes = () if callable(scheme) else engine.resampler.notes
        if engine.resampler.n_units < _FEW_UNITS:
            message = (
                f"With only {engine.resampler.n_units} units to resample, bootstrap intervals "
                "tend to be too narrow."
            )
            severe = engine.resampler.n_units < _VERY_FEW_UNITS
            notes += (warn(ResamplingWarning, message) if severe else message,)
        replicates = self._collect("bootstrap", unit, values, None, list(extra), name)
        return self._resampled(replicates, engine, extra, notes)

    def jackknife(
        self: _Results,
        *,
        scheme: str | None = None,
        statistic: Callable[[Any], Any] | None = None,
        n_jobs: int | None = 1,
        progress: bool | None = None,
    ) -> _Results:
        """Refit the model leaving out one unit at a time.

        Parameters
        ----------
        scheme : str, optional
            The name of one of the model's schemes, which says what a unit is.
        statistic, n_jobs, progress
            As in `bootstrap`.

        Returns
        -------
        Results
            New results with the jackknife covariance and Wald intervals that refer to t with one
            degree of freedom fewer than there are units.
        """
        name = self._scheme_name(scheme)
        engine, extra = self._engine(name, statistic, n_jobs, progress)
        values, weights = engine.jackknife()
        unit = engine.resampler.unit.split(" within ")[0]
        replicates = self._collect("jackknife", unit, values, weights, list(extra), name)
        return self._resampled(replicates, engine, extra, ())

    def _scheme_name(self, scheme: str | None) -> str:
        return self._schemes[0] if scheme is None else choose("scheme", scheme, self._schemes)

    def _engine(
        self, scheme: str, statistic: Any, n_jobs: int | None, progress: bool | None
    ) -> tuple[Engine, dict[str, float]]:
        """Return the engine, and the user's statistic on these results by name."""
        self.model._data  # noqa: B018 - after remove_data this says so, before any refit fails
        plain = self._model_only()
        resampler = plain._resampler(scheme)
        if not (self.converged and np.isfinite(self._params).all()):
            raise ValueError("The fit has no finite estimate to resample: see its summary's notes.")
        extra: dict[str, float] = {}
        if statistic is not None:
            if not callable(statistic):
                raise TypeError("statistic= must be a function of results.")
            value = statistic(plain)
            names = value_names(value, "statistic")
            if set(names) & set(self._tracked()):
                names = [f"statistic[{name}]" for name in names]
            extra = dict(zip(names, flatten(value), strict=True))
        engine = Engine(
            resampler,
            statistic=None if statistic is None else FlatFunction(statistic),
            n_statistics=len(extra),
            n_jobs=n_jobs,
            progress=progress,
        )
        return engine, extra

    def _named(self, names: list[str]) -> Any:
        """Return the model, labelled with these parameters for statsmodels' tools."""
        if names == self._names:
            return self.model
        return self.model._with(data=Names(self.model.endog_names, names))

    def _model_only(self: _Results) -> _Results:
        """Return these results without a user's earlier statistic."""
        fit = replace(self._fit, params=self._params, cov=self._cov)
        return self._with(model=self._named(self._model_names), _fit=fit, _statistic_names=())

    def _collect(
        self,
        kind: str,
        unit: str,
        values: Array,
        weights: Array | None,
        extra: list[str],
        scheme: str | None,
    ) -> Replicates:
        names = [*self._tracked(), *extra]
        required = [names.index(name) for name in (*self._model_names, *extra)]
        return Replicates.collect(kind, unit, names, values, required, weights, scheme)

    def _resampled(
        self: _Results,
        replicates: Replicates,
        engine: Engine,
        extra: dict[str, float],
        notes: tuple[str, ...],
    ) -> _Results:
        names = [*self._model_names, *extra]
        jackknife = replicates.kind == "jackknife"
        fit = replace(
            self._fit,
            params=np.append(self._params, list(extra.values())),
            cov=replicates.cov(replicates.columns(names)),
            cov_type=replicates.kind,
            variance=replicates.describe(),
            df=replicates.size - 1 if jackknife else None,
            interval="wald" if jackknife else "percentile",
            pvalues=None,
            variance_notes=(*notes, *replicates.warn_of_failures()),
        )
        stuck = np.diag(fit.cov) <= 1e-24 * fit.params**2
        stuck[len(self._model_names) :] = False  # a user's statistic may well be constant
        if stuck.any():
            message = "The replicates do not vary, so they give no standard error or interval."
            fit = replace(
                fit,
                cov=np.where(stuck | stuck[:, None], np.nan, fit.cov),
                variance_notes=(*fit.variance_notes, warn(ResamplingWarning, message)),
            )
        return self._with(
            model=self._named(names),
            _fit=fit,
            _replicates=replicates,
            _statistic_names=tuple(extra),
            _statistic=engine.statistic,
            _jackknife=None,
            _kept=dict(self._kept),
        )

    def _leave_one_out_replicates(self) -> Replicates:
        assert self._replicates is not None
        if self._jackknife is None:
            if self._statistic_names and self._statistic is None:
                raise ValueError("BCa needs the statistic= function, which is not saved.")
            scheme = self._scheme_name(self._replicates.scheme)
            engine, extra = self._engine(scheme, self._statistic, 1, None)
            values, weights = engine.jackknife(engine.resampler.most_fits)
            extra_names = list(self._statistic_names[: len(extra)])
            self._jackknife = self._collect("jackknife", "", values, weights, extra_names, scheme)
        return self._jackknife

    # Summaries

    def _title(self) -> str:
        """Return the heading of the summary."""
        raise NotImplementedError

    def _facts(self) -> list[tuple[str, str]]:
        """Return the outcome and its event, who is compared with whom, counts and the method."""
        raise NotImplementedError

    def _tables(self, alpha: float) -> list[Table]:
        """Return the tables of the summary, the quantity that people report among them."""
        return [self._parameter_table(alpha)]

    def _remarks(self) -> list[str]:
        """Return sentences for the summary besides the fit's notes."""
        return []

    def _parameter_table(
        self, alpha: float, labels: dict[str, str] | None = None, *, title: str = ""
    ) -> Table:
        """Lay out the model's parameters, or those in ``labels`` under their new labels."""
        frame = self.summary_frame(alpha)
        rows = []
        for name, label in (labels or {name: name for name in self._model_names}).items():
            estimate, std_err, statistic, p, lower, upper = frame.loc[name]
            test = [number(statistic, 3), pvalue(p)]
            rows.append(
                [label, number(estimate), number(std_err), *test, number(lower), number(upper)]
            )
        header = ["", "estimate", "std err", "t" if self.use_t else "z", "p-value"]
        return Table(rows, header=header + interval_header(alpha), title=title)

    def _ratio_table(
        self, alpha: float, heading: str, labels: dict[str, str] | None = None, *, title: str = ""
    ) -> Table:
        """Lay out parameters as ratios under ``heading``, such as ``"odds ratio"``."""
        frame = self.summary_frame(alpha, exp=True)[["estimate", "ci_lower", "ci_upper"]]
        labels = labels or {name: name for name in self._model_names}
        rows = [[label, *map(number, frame.loc[name])] for name, label in labels.items()]
        return Table(rows, header=["", heading, *interval_header(alpha)], title=title)

    def summary(self, alpha: float = 0.05) -> Summary:
        """Summarise the fit.

        Parameters
        ----------
        alpha : float, default 0.05
            The intervals have level ``1 - alpha``.

        Returns
        -------
        statsmodels.iolib.summary.Summary
            Print it, or export it with ``as_text``, ``as_html``, ``as_latex`` or ``as_csv``.
        """
        alpha, fit = check_alpha(alpha), self._fit
        with quiet():
            facts, tables, remarks = self._facts(), self._tables(alpha), self._remarks()
        facts += [("Variance", fit.variance), ("Interval", self._interval_label(fit.interval))]
        if self.model._rows is not None:
            facts.append(("Rows", str(self.model._rows)))
        if not self.converged:
            facts.append(("Converged", "no: see the notes"))
        if self._statistic_names:
            labels = {name: name for name in self._statistic_names}
            tables.append(self._parameter_table(alpha, labels, title="Resampled statistic"))
        return Summary(self._title(), facts, tables, [*fit.notes, *fit.variance_notes, *remarks])

    def _caption(self) -> str:
        """Describe the fit in a line for `report_table`, with every note of the fit."""
        fit = self._fit
        with quiet():
            method = dict(self._facts())["Method"]
        text = (
            f"{self._title()}. Method: {method}. Variance: {fit.variance}. "
            f"Interval: {self._interval_label(fit.interval)}."
        )
        return " ".join([text, *fit.notes, *fit.variance_notes])

    def __repr__(self) -> str:
        return self.summary().as_text()

    def _repr_html_(self) -> str:
        return self.summary().as_html()

    # Saving

    def __reduce__(self) -> tuple[Any, ...]:
        return storage.reduce(self._with(_statistic=None))

    def _without_data(self: _Results) -> _Results:
        self.summary()  # fills `_kept` with what the summary needs from the data
        results = self._with(model=self.model._without_data(), _statistic=None, _jackknife=None)
        results.__dict__.pop("_data", None)
        if self._replicates is not None and self._replicates.kind == "jackknife":
            results._replicates = self._replicates.condensed()
        return results

    def remove_data(self) -> None:
        """Take every patient's row out of these results, in place, as statsmodels does.

        Estimates, intervals and the summary remain. Resampling, and whatever else needs rows,
        then raises an error. Other results of the same model keep their data.
        """
        state = vars(self._without_data())
        self.__dict__.clear()
        self.__dict__.update(state)

    def save(self, fname: str | os.PathLike[str] | IO[bytes], remove_data: bool = False) -> None:
        """Save the results in a form that later versions will open.

        Parameters
        ----------
        fname : path or binary file
            Where to write.
        remove_data : bool, default False
            Leave every patient's row out of the file. These results themselves keep theirs.
        """
        content = pickle.dumps(self._without_data() if remove_data else self, protocol=4)
        if isinstance(fname, str | os.PathLike):
            with open(fname, "wb") as file:
                file.write(content)
        else:
            fname.write(content)

    @classmethod
    def load(cls: type[_Results], fname: str | os.PathLike[str] | IO[bytes]) -> _Results:
        """Open saved results.

        The file is a pickle, which can run any code: open only files that you trust.

        Parameters
        ----------
        fname : path or binary file
            What `save` wrote.

        Returns
        -------
        Results
        """
        if isinstance(fname, str | os.PathLike):
            with open(fname, "rb") as file:
                return cls.load(file)
        try:
            results = pickle.load(fname)
        except (pickle.UnpicklingError, EOFError) as error:
            raise ValueError(f"The file does not hold saved results: {error}.") from error
        if not isinstance(results, cls):
            raise ValueError(f"The file holds {type(results).__name__}, not {cls.__name__}.")
        return results


strict_methods(Results)
