import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import epipy as ep

SERIAL = [0, 0.2, 0.5, 0.3]
CASES = [20, 25, 31, 30, 44, 52, 60, 58, 71, 90, 85, 99]
DAYS = pd.date_range("2021-03-01", periods=len(CASES))


def by_loops(local, weights, window, imported=None):
    """The posterior means, by the formula of Cori et al."""
    cases = np.add(local, 0 if imported is None else imported)
    force = [
        sum(w * cases[t - s] for s, w in enumerate(weights) if s <= t) for t in range(len(cases))
    ]
    spans = [slice(end - window + 1, end + 1) for end in range(window, len(cases))]
    return [(1 + sum(local[span])) / (0.2 + sum(force[span])) for span in spans]


def test_school_influenza_equals_epiestim(reference_data):
    folder = reference_data / "inference"
    cases = pd.read_csv(folder / "flu2009_incidence.csv", index_col=0, parse_dates=True)["I"]
    serial = pd.read_csv(folder / "flu2009_si.csv", index_col=0)["p"]
    known = pd.read_csv(folder / "flu2009_rt_epiestim.csv")
    rt = ep.estimate_rt(cases, serial)
    assert (rt.mean.iloc[0], rt.std.iloc[0]) == pytest.approx((1.73560891, 0.40908694), abs=1e-8)
    assert rt.mean.index.equals(cases.index[known["t_end"] - 1])
    columns = ["Mean(R)", "Std(R)", "Quantile.0.025(R)", "Quantile.0.975(R)"]
    np.testing.assert_allclose(rt.to_pandas(), known[columns], rtol=1e-9)
    np.testing.assert_allclose(rt.quantile(0.5), known["Median(R)"], rtol=1e-9)


@settings(max_examples=20)
@given(st.lists(st.tuples(st.integers(10, 500), st.integers(0, 9)), min_size=6, max_size=20))
def test_any_series_follows_the_formula(days):
    local, imported = np.transpose(days)
    rt = ep.estimate_rt(local, SERIAL, window=3, imported=imported)
    np.testing.assert_allclose(rt.mean, by_loops(local, SERIAL, 3, imported))


def test_a_distribution_is_shared_between_days_as_epiestim_does():
    # The closed form for a gamma distribution shifted by one day: Cori et al., web appendix 11.
    a, b, k = 2.5, 1.4, np.arange(40)

    def partial_mean(x):
        return x * stats.gamma.cdf(x, a, scale=b) - a * b * stats.gamma.cdf(x, a + 1, scale=b)

    weights = partial_mean(k) + partial_mean(k - 2) - 2 * partial_mean(k - 1)
    rt = ep.estimate_rt(CASES, stats.gamma(a, loc=1, scale=b))
    np.testing.assert_allclose(rt.mean, by_loops(CASES, weights, 7), rtol=1e-8)


def test_discrete_and_newer_distributions():
    weights = [0, *stats.poisson.pmf(range(20), 2)]
    rt = ep.estimate_rt(CASES, stats.poisson(2, loc=1))
    np.testing.assert_allclose(rt.mean, by_loops(CASES, weights, 7))
    rt = ep.estimate_rt(CASES, stats.Uniform(a=0, b=2))  # A quarter would fall on day 0.
    np.testing.assert_allclose(rt.mean, by_loops(CASES, [0, 0.75, 0.25], 7))


def test_no_estimate_where_cases_are_too_few_or_missing():
    cases = [*CASES, *[0] * 14, 1, 0, 1]
    rt = ep.estimate_rt(cases, SERIAL)
    assert rt.mean.dropna().index.tolist() == list(range(7, 21))
    assert ep.estimate_rt(cases, SERIAL, min_cases=0).mean[25] == pytest.approx(5)  # The prior.
    assert "no estimates" in repr(ep.estimate_rt([0] * 9, SERIAL))
    gappy = ep.estimate_rt([None, *CASES[:5], None, *CASES[6:]], SERIAL, window=2)
    assert gappy.mean.dropna().index.tolist() == [3, 4, 5, 11, 12]
    assert ep.estimate_rt(CASES, [0, *[0.125] * 8], window=2).mean.first_valid_index() == 4


def test_dates_are_sorted_pickled_and_drawn():
    rt = pickle.loads(pickle.dumps(ep.estimate_rt(pd.Series(CASES, DAYS)[::-1], SERIAL)))
    np.testing.assert_allclose(rt.mean[DAYS[7:]], by_loops(CASES, SERIAL, 7))
    np.testing.assert_allclose(rt.plot().lines[0].get_ydata(), rt.mean)
    assert "5 estimates" in repr(rt)


@pytest.mark.parametrize(
    ("cases", "serial", "cause"),
    [
        (CASES, [0.2, 0.5, 0.3], "put a 0 in front"),
        (CASES, [0, 2, 5, 3], "add up to 1"),
        (CASES, 4.5, "or a SciPy distribution"),
        (CASES, stats.gamma, "valid parameters"),
        (CASES, stats.norm(4, 4.7), "negative with probability 0.2"),
        (CASES[:7], SERIAL, "at least 8"),
        ([-1, *CASES], SERIAL, "at least 0"),
        (pd.Series(CASES, DAYS).drop(DAYS[3]), SERIAL, "2021-03-05 follows 2021-03-03.*asfreq"),
        (pd.DataFrame({"a": CASES}), SERIAL, "one column"),
    ],
)
def test_bad_input(cases, serial, cause):
    with pytest.raises((ValueError, TypeError), match=cause):
        ep.estimate_rt(cases, serial)
