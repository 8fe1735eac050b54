import functools
import math
import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import epipy as ep
from support import assert_stoppable


def final_size(susceptible, primary, p, community):
    """The final size, by following every chain of generations."""

    @functools.cache
    def further(s, i):
        if i == 0:
            return np.eye(susceptible + 1)[susceptible - s]
        return spread(s, 1 - (1 - p) ** i, 0)

    def spread(s, risk, others):
        chances = [math.comb(s, k) * risk**k * (1 - risk) ** (s - k) for k in range(s + 1)]
        return sum(chance * further(s - k, k + others) for k, chance in enumerate(chances))

    return spread(susceptible, community, primary)


def test_common_cold_brought_home_by_fathers(reference_data):
    path = reference_data / "households/heasman_reid_1961_intro_case_status.txt"
    # The interval published as 95% is where the deviance reaches its quantile of 97.5%.
    fit = ep.fit_households({5: pd.read_csv(path, sep=" ", index_col=0)["Father"]}, level=0.975)
    assert fit.parameters == {"p": pytest.approx(0.0841265, abs=2e-6)}
    assert fit.intervals["p"] == pytest.approx((0.05822, 0.11602), abs=5e-6)


def test_longini_and_koopman(reference_data):
    table = pd.read_csv(reference_data / "households/ajk_Longini_table1.csv", index_col=0)
    fit = ep.fit_households(table, community=True)
    assert 1 - fit.parameters["community"] == pytest.approx(0.886, abs=5e-4)
    assert 1 - fit.parameters["p"] == pytest.approx(0.834, abs=5e-4)


@pytest.mark.parametrize(("primary", "community"), [(1, 0), (2, 0), (0, 0.15), (1, 0.15)])
@pytest.mark.parametrize("truncated", [False, True])
def test_exact_frequencies_give_back_the_parameters(primary, community, truncated):
    table = {
        size: np.round(1e9 * final_size(size - primary, primary, 0.23, community))
        for size in (3, 6)
    }
    if truncated:
        table[6][0] = np.nan
    fit = ep.fit_households(table, primary=primary, community=bool(community))
    assert fit.parameters["p"] == pytest.approx(0.23, abs=1e-6)
    assert fit.parameters.get("community", 0) == pytest.approx(community, abs=1e-6)
    np.testing.assert_allclose(fit.expected, fit.observed, rtol=1e-4)


def test_couples_are_binomial():
    fit = pickle.loads(pickle.dumps(ep.fit_households({2: [80, 20]}, level=0.9)))
    assert fit.aic == pytest.approx(2 - 2 * (80 * np.log(0.8) + 20 * np.log(0.2)))
    drops = stats.binom.logpmf(20, 100, 0.2) - stats.binom.logpmf(20, 100, fit.intervals["p"])
    np.testing.assert_allclose(2 * drops, stats.chi2.ppf(0.9, 1), rtol=1e-6)
    assert "100 households" in repr(fit)
    assert [bar.get_height() for bar in fit.plot().patches] == [80, 20]


def test_estimates_on_the_boundary():
    none, everyone = ep.fit_households({2: [10, 0]}), ep.fit_households({4: [0, 0, 0, 9]})
    assert none.parameters["p"] == none.intervals["p"][0] == 0
    assert none.intervals["p"][1] == pytest.approx(1 - np.exp(-stats.chi2.ppf(0.95, 1) / 20))
    assert everyone.parameters["p"] == everyone.intervals["p"][1] == 1


def test_intervals_cover():
    samples = np.random.default_rng(1).multinomial(60, final_size(3, 1, 0.2, 0), 200)
    low, high = np.transpose([ep.fit_households({4: s}).intervals["p"] for s in samples])
    assert np.mean((low < 0.2) & (high > 0.2)) == pytest.approx(0.95, abs=0.035)


@pytest.mark.parametrize(
    ("table", "primary", "names"),
    [({1: [7, 3]}, 0, ["p"]), ({3: [9, 0, 0, 0]}, 0, ["p"]), ({2: [7, 3]}, 1, ["p", "community"])],
)
def test_what_cannot_be_identified_is_said(table, primary, names):
    with pytest.warns(UserWarning, match="cannot be identified"):
        fit = ep.fit_households(table, community=True, primary=primary)
    assert [problem.split()[0] for problem in fit.problems] == names


@pytest.mark.parametrize(
    ("table", "cause"),
    [
        ({}, "no households"),
        ({3: [0, 0, 0]}, "no households"),
        ({3: [29, 9, 2, 2]}, "0 to 2 cases, as they have 3 members and primary=1"),
        ({3: [1, 2]}, "0 to 2 cases"),
        ({3: pd.Series({0: 1, 3: 1})}, "0 to 2 cases"),
        ({3: [1, np.nan, 1]}, "missing count"),
        ({3: [1, -1, 1]}, "at least 0"),
        ({3: [1, 0.5, 1]}, "whole"),
        ({3: [1, np.inf, 1]}, "finite"),
        ({10**9: [1]}, "at most 50"),
        ({2: [1, 1], "size 2": [1, 1]}, "twice"),
        ({"Father": [1, 1]}, "household size"),
    ],
)
def test_bad_tables(table, cause):
    with pytest.raises((ValueError, TypeError), match=cause):
        ep.fit_households(table)


@pytest.mark.filterwarnings("ignore:.*cannot be identified")
@settings(max_examples=25)
@given(st.lists(st.sampled_from([0, 1, 7, 10**15]), min_size=2, max_size=12).filter(any))
def test_any_table_gives_an_ordered_interval(counts):
    fit = ep.fit_households({len(counts): counts})
    assert 0 <= fit.intervals["p"][0] <= fit.parameters["p"] <= fit.intervals["p"][1] <= 1
    assert -np.inf < fit.log_likelihood <= 0


def test_ctrl_c():
    table = {size: np.ones(size + 1) for size in range(1, 51)}
    assert_stoppable(lambda: ep.fit_households(table, community=True), after=0.1)


@pytest.mark.parametrize("community", [False, True])
def test_an_absent_row_for_no_cases_is_not_taken_for_zero(community):
    with pytest.raises(ValueError, match=r"no row for 0 .*cases"):
        ep.fit_households({4: pd.Series({1: 9, 2: 2, 3: 2})}, community=community)


def test_chains_and_final_sizes_of_the_common_cold(reference_data):
    counts = pd.read_csv(reference_data / "inference/heasman_reid_chains.csv", index_col=0)["n"]
    single = ep.fit_households({5: counts[counts.index.str.startswith("1")]})
    assert single.parameters["p"] == pytest.approx(0.1161669, abs=2e-6)
    assert "664 households" in repr(single)

    table = {(5, 1): np.zeros(5), (5, 2): np.zeros(4)}
    for chain, count in counts.items():
        primary, *later = map(int, chain.split("-"))
        table[5, primary][sum(later)] += count
    sizes = ep.fit_households(table)
    assert sizes.parameters["p"] == pytest.approx(0.1113308, abs=2e-6)
    assert "756 households" in repr(sizes)


def test_each_group_has_its_own_primary_cases():
    groups = [(3, 1), (5, 1), (5, 3), (4, 0)]
    table = {(n, m): np.round(1e9 * final_size(n - m, m, 0.23, 0.1)) for n, m in groups}
    fit = ep.fit_households(table, community=True)
    assert fit.parameters == pytest.approx({"p": 0.23, "community": 0.1}, abs=1e-6)
    np.testing.assert_allclose(fit.expected, fit.observed, rtol=1e-4)
    assert "households of 5, 3 primary" in fit.plot().get_legend_handles_labels()[1]


def test_chains_in_households_of_three_have_a_closed_form():
    chains = {"1-0": 34, (1, 1, 0): 25, "1-1-1": 36, "1-2-0": 239, "2-1": 5, "2-0": 0}
    fit = pickle.loads(pickle.dumps(ep.fit_households({3: chains})))
    p = fit.parameters["p"]

    def chances(p):
        q = 1 - p
        return np.array([q**2, 2 * p * q**2, 2 * p**2 * q, p**2, 1 - q**2, q**2])

    heights = [[*chains.values()] @ np.log(chances(x)) for x in (p, p - 1e-5, p + 1e-5)]
    assert fit.log_likelihood == pytest.approx(heights[0])
    assert np.argmax(heights) == 0
    np.testing.assert_allclose(fit.expected[3], chances(p) * [334, 334, 334, 334, 5, 5])
    assert fit.plot().get_xticklabels()[3].get_text() == "1-2"


@pytest.mark.parametrize(
    ("table", "options", "cause"),
    [
        ({4: {"1-1": 3}}, {}, "close it with a 0"),
        ({3: {"1-3": 3}}, {}, "more cases than"),
        ({4: {"1-0-1": 3}}, {}, "none after a 0"),
        ({4: {"1-x": 3}}, {}, "cannot read"),
        ({3: {"1-2": 3, "1-2-0": 1}}, {}, "twice"),
        ({3: {"1-2": 3}, 2: [1, 1]}, {}, "labelled by chains"),
        ({3: {"1-2": 3}}, {"community": True}, "drop primary= and community="),
        ({(3, 0): [1, 1, 1, 1]}, {}, "at least 1"),
    ],
)
def test_bad_chains(table, options, cause):
    with pytest.raises(ValueError, match=cause):
        ep.fit_households(table, **options)
