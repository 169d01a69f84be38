"""What every model must do. A model joins by adding a `Case` to a file in ``cases/``."""

import importlib
import pkgutil
import re
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property


@dataclass
class Case:
    """A small, clean analysis that raises no warning, and the role of each column in it."""

    name: str
    model: type
    #: Returns a new frame of plain floats (text for labels), with a RangeIndex.
    data: Callable
    formula: str
    #: Keywords of ``from_formula``.
    arguments: dict = field(default_factory=dict)
    #: Keywords of ``fit``; keep them cheap.
    fit: dict = field(default_factory=dict)
    #: Builds the same model from a frame through the array constructor.
    from_arrays: Callable | None = None
    #: A numeric column in which one NaN costs exactly that row, and inf is an error.
    required: str = ""
    #: 0/1 outcomes and statuses. With all of the first one zero there are no events.
    events: tuple = ()
    #: A 0/1 treatment.
    arm: str | None = None
    #: A continuous term of ``formula``.
    covariate: str | None = None
    #: Text identifiers: strata, studies, trials.
    labels: tuple = ()
    #: Durations, which must be positive.
    times: tuple = ()
    #: Rows are a series in time: a missing one is an error, and there is no jackknife.
    series: bool = False
    #: Relative tolerance of fits that should be equivalent.
    rtol: float = 1e-7

    def build(self, data=None, formula=None, **arguments):
        data = self.data() if data is None else data
        return self.model.from_formula(formula or self.formula, data, **self.arguments | arguments)

    def fitted(self, data=None, formula=None, **arguments):
        return self.build(data, formula, **arguments).fit(**self.fit)

    def respelled(self, column, expression):
        """Return keywords for `fitted` with ``expression`` wherever ``column`` stood."""
        pattern = re.compile(rf"\b{re.escape(column)}\b")
        texts = {"formula": self.formula} | self.arguments
        return {
            name: pattern.sub(lambda _: expression, text)
            for name, text in texts.items()
            if isinstance(text, str)
        }

    @cached_property
    def results(self):
        """The plain fit, shared between tests: do not call ``remove_data`` on it."""
        return self.fitted()

    @cached_property
    def bootstrapped(self):
        return self.results.bootstrap(40, rng=1)


def all_cases():
    package = importlib.import_module("tests.contract.cases")
    modules = [found.name for found in pkgutil.iter_modules(package.__path__)]
    return [c for m in modules for c in importlib.import_module(f"{package.__name__}.{m}").CASES]
