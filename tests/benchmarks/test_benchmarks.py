"""The work that the benchmarks time must keep running. Nothing is timed here."""

import pytest

from tests.commands import collect

(GROWTH,) = collect("tests.benchmarks", ["GROWTH"])


@pytest.mark.filterwarnings("ignore::surrogatemodels.SurrogateModelsWarning")
@pytest.mark.parametrize("name", GROWTH)
def test_growth_work_runs_at_a_small_size(name):
    growth = GROWTH[name]
    work = growth.prepare(max(growth.size // 5, 10))
    assert work() is not None
