import datetime
import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import epipy as ep

MAIN = "donnees-hospitalieres-covid19-2021-01-21-19h03.csv"


def table_of(occupancy, exits):
    counts = {"hospitalized": occupancy, "discharged": exits, "deaths": 0}
    return pd.DataFrame(counts, pd.date_range("2020-03-01", periods=len(exits)), dtype=float)


def growing(days=12):
    """Counts for which beta is 0.3 and gamma 0.1 on every day."""
    occupancy = 100 * 1.2 ** np.arange(days)
    return table_of(occupancy, occupancy / 2)


def noisy(rng, days):
    occupancy, exits = [500], [0]
    for _ in range(days):
        admitted, left = rng.poisson(0.15 * occupancy[-1]), rng.binomial(occupancy[-1], 0.1)
        occupancy.append(occupancy[-1] + admitted - left)
        exits.append(exits[-1] + left)
    return table_of(occupancy, exits)


@pytest.mark.filterwarnings("ignore:.*without a department")
@pytest.mark.parametrize(
    ("file", "start", "end", "beta", "gamma"),
    [
        (MAIN, "2020-03-19", "2020-03-29", 0.2566228870, 0.0869598159),
        (MAIN, "2020-10-10", "2020-10-30", 0.1221890098, 0.0696876433),
        ("covid_hospit_2020-06-30.csv", "2020-06-20", "2020-06-29", 0.0082111901, 0.0219440880),
    ],
)
def test_france(reference_data, file, start, end, beta, gamma):
    rates = ep.estimate_rates(ep.read_hospital(reference_data / "hospital" / file), start, end)
    assert (rates.beta, rates.gamma) == pytest.approx((beta, gamma), abs=1e-10)
    assert rates.r0 == rates.beta / rates.gamma


def test_intervals_are_students():
    table = noisy(np.random.default_rng(1), 9)
    daily = (table["discharged"].diff().shift(-1) / table["hospitalized"]).dropna()
    expected = stats.ttest_1samp(daily, 0).confidence_interval(0.9)
    assert ep.estimate_rates(table, level=0.9).intervals["gamma"] == pytest.approx(expected)


def test_intervals_cover():
    rng = np.random.default_rng(2)
    admitted, left = rng.normal([[0.1], [0.1]], [[0.02], [0.01]], (2, 10_000))
    occupancy = 1e6 * np.cumprod([1, *(1 + admitted - left)])
    table = table_of(occupancy, np.cumsum([0, *(left * occupancy[:-1])]))
    intervals = ep.estimate_rates(table, window=10).intervals
    for name, truth in {"beta": 0.1, "gamma": 0.1, "r0": 1}.items():
        low, high = intervals[name]
        assert ((low < truth) & (truth < high)).mean() == pytest.approx(0.95, abs=0.015)


def test_a_rolling_window_is_the_single_window_that_ends_there():
    table = noisy(np.random.default_rng(3), 20)
    rolling = ep.estimate_rates(table, "2020-03-03", window=7)
    assert [*rolling.beta.index] == [*table.index[9:]]
    single = ep.estimate_rates(table, datetime.date(2020, 3, 5), np.datetime64("2020-03-12"))
    pd.testing.assert_frame_equal(
        rolling.to_pandas().iloc[[2]], single.to_pandas(), check_freq=False
    )
    line = rolling.plot("r0").lines[0]
    np.testing.assert_array_equal(line.get_ydata(), rolling.r0)
    assert [*single.plot().lines[1].get_ydata()] == [single.gamma] * 2


def test_bad_days_are_left_out_and_reported():
    table = growing(14)
    table.loc["2020-03-01", "hospitalized"] = 0
    table.loc["2020-03-11":, "discharged"] -= 200
    table = table.drop(pd.Timestamp("2020-03-05")).iloc[::-1]
    with pytest.warns(UserWarning, match="fall in cumulative .* missing counts .* zero occupancy"):
        rates = ep.estimate_rates(table)
    assert (rates.beta, rates.gamma, rates.r0) == pytest.approx((0.3, 0.1, 3))
    assert [*rates.skipped.index.day] == [1, 4, 5, 10]
    assert "13 days before 2020-03-14, 4 left out" in repr(pickle.loads(pickle.dumps(rates)))
    with pytest.warns(UserWarning, match="6 windows"):
        assert ep.estimate_rates(table, window=2).r0.to_numpy() == pytest.approx(3)


counts = st.sampled_from([0, 0, 1, 5, 1e-300, 1e-40, 1e15, np.nan])


@pytest.mark.filterwarnings("ignore::UserWarning")
@given(st.lists(st.tuples(counts, counts), min_size=4, max_size=12), st.sampled_from([None, 2, 3]))
def test_estimates_are_always_finite(rows, window):
    try:
        frame = ep.estimate_rates(table_of(*np.transpose(rows)), window=window).to_pandas()
    except ValueError as error:
        assert "no estimate" in str(error)  # noqa: PT017
    else:
        assert np.isfinite(frame.to_numpy()).all()
        assert (frame.to_numpy() >= 0).all()


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"start": "03/04/2020"}, "start must be a date"),
        ({"end": "2020-02-30"}, "end must be a date"),
        ({"end": pd.NaT}, "end must be a date"),
        ({"start": "2020-03-05", "end": "2020-03-02"}, "after start"),
        ({"start": "2021-03-01", "end": "2021-04-01"}, "runs from 2020-03-01 to 2020-03-12"),
        ({"window": 12}, "window must be at most 11"),
        ({"level": 95}, "level"),
        ({"table": growing().drop(columns="deaths")}, "lacks the columns 'deaths'"),
        ({"table": growing().iloc[[0, 1, 1, 2]]}, "several rows for 2020-03-02"),
        ({"table": -growing()}, "at least 0"),
        ({"table": growing() * np.inf}, "finite"),
        ({"table": table_of([5, 6, 7], [0, 0, 0])}, "some exits"),
    ],
)
def test_bad_input(options, cause):
    with pytest.raises(ValueError, match=cause):
        ep.estimate_rates(**{"table": growing()} | options)
