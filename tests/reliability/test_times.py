"""Time as numbers, dates and periods: sorted, continued, and never closed up."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import surrogatemodels as sg

N = 30
DATA = sg.datasets.simulate_dynamic_stress_strength(N, rng=0).drop(columns="time")


def dates(start, freq, **options):
    return pd.date_range(start, periods=N + 3, freq=freq, **options)


TIMES = {
    "integers": pd.Index(1990 + 5 * np.arange(N + 3)),
    "tenths": pd.Index((0.1 * np.arange(N + 3)).round(1)),
    "days": dates("2021-02-20", "D"),
    "weeks": dates("2021-01-03", "W"),
    "quarter hours": dates("2021-01-01 22:00", "15min"),
    "business days": dates("2021-01-04", "B"),
    "last business days": dates("2021-01-29", pd.offsets.BusinessMonthEnd()),
    "month starts": dates("2019-09-01", "MS"),
    "month ends": dates("2021-08-31", pd.offsets.MonthEnd()),
    "mid-month at noon": dates("2019-09-15 12:00", pd.DateOffset(months=1)),
    "quarter ends": dates("2019-03-31", pd.offsets.QuarterEnd()),
    "years": dates("1950-01-01", "YS"),
    "days over a clock change": dates("2021-02-26", "D", tz="Europe/Paris"),
    "hours over a clock change": dates("2021-10-30 12:00", "60min", tz="Europe/Paris"),
    "monthly periods": pd.period_range("2019-09", periods=N + 3, freq="M"),
    "quarterly periods": pd.period_range("2019Q1", periods=N + 3, freq="Q"),
}


def build(data, **options):
    return sg.DynamicStressStrength.from_formula("strength ~ 1", data, stress="stress", **options)


@pytest.mark.parametrize("kind", TIMES)
def test_times_are_sorted_continued_and_checked(kind):
    times = TIMES[kind]
    data = DATA.assign(when=times[:N]).sample(frac=1, random_state=0)
    results = pickle.loads(pickle.dumps(build(data, time="when").fit()))
    frame = results.forecast(3)
    assert_allclose(frame, build(DATA).fit().forecast(3))
    assert frame.index.name == "when"
    assert list(frame.index) == list(times[N:])
    assert list(results.resid.index) == list(times[1:N])
    with pytest.raises(ValueError, match=r"'when' has a gap .*unbroken stretch"):
        build(data.drop(index=11), time="when")


def test_a_gap_is_located():
    data = DATA.assign(when=TIMES["month ends"][:N]).drop(index=11)
    with pytest.raises(ValueError, match=r"in 1 row \(for example row 12: .*2022-08-31"):
        build(data, time="when")


@pytest.mark.parametrize(
    "convert",
    [
        lambda t: t.date,
        lambda t: pd.Categorical(t, categories=t[::-1]),
        lambda t: t - t[0],
        lambda t: np.round(t.year + (t.day_of_year - 1) / 365, 5),
    ],
)
def test_other_ways_to_hold_time(convert):
    data = DATA.assign(when=convert(TIMES["days"][:N])).iloc[::-1]
    assert_allclose(build(data, time="when").fit().params, build(DATA).fit().params)


def test_repeated_missing_and_text_times_are_refused():
    with pytest.raises(ValueError, match=r"'when' repeats an earlier time in 15 rows"):
        build(DATA.assign(when=np.arange(N) // 2), time="when")
    with pytest.raises(ValueError, match=r"'when' is missing in 1 row"):
        build(DATA.assign(when=TIMES["days"][:N].where(np.arange(N) != 4)), time="when")
    with pytest.raises(ValueError, match=r"'when' must be numbers, dates.*to_datetime"):
        build(DATA.assign(when=TIMES["days"][:N].astype(str)), time="when")


def test_without_time_the_index_serves():
    for kind in ("integers", "month starts", "monthly periods"):
        data = DATA.set_axis(TIMES[kind][:N])
        assert build(data).fit().forecast().index[0] == TIMES[kind][N]
        with pytest.raises(ValueError, match=r"'index' has a gap.*pass time="):
            build(data.drop(index=data.index[7]))


def test_a_subset_may_not_cut_a_hole():
    data = DATA.set_axis([f"visit {at}" for at in range(N)])
    assert build(data, subset=np.arange(N) >= 5).nobs == N - 5
    with pytest.raises(ValueError, match=r"has a gap.*'visit 6'"):
        build(data, subset=np.arange(N) != 5)


def test_an_index_of_durations_has_its_gaps_found():
    data = DATA.set_axis(pd.to_timedelta(np.arange(N), unit="h"))
    assert_allclose(build(data.iloc[::-1]).fit().params, build(DATA).fit().params)
    with pytest.raises(ValueError, match="'index' has a gap"):
        build(data.drop(index=data.index[7]))


def test_positions_do_not_take_the_name_of_an_index_of_text():
    data = DATA.set_axis(pd.Index([f"visit {at}" for at in range(N)], name="visit"))
    assert build(data).fit().forecast().index.name is None


@pytest.mark.parametrize("kind", TIMES)
def test_future_regressors_must_be_those_of_the_coming_times(kind):
    rows = pd.DataFrame({"when": TIMES[kind], "dose": np.cos(np.arange(N + 3))})
    results = sg.DynamicStressStrength.from_formula(
        "strength ~ dose", DATA.join(rows), stress="stress ~ 1", time="when"
    ).fit()
    expected = results.forecast(3, rows[["dose"]].tail(3))
    for future in (rows, rows.set_index("when")):
        assert_allclose(results.forecast(3, future.tail(3)), expected)
        for wrong in (future.tail(3).iloc[::-1], future.iloc[-4:-1]):
            with pytest.raises(ValueError, match="'when' is not the time being forecast"):
                results.forecast(3, wrong)
