import io

import numpy as np
import pandas as pd
import pytest

import epipy as ep
from families import FAMILIES

SIR, START, TIMES = ep.sir(2, 1), {"S": 200, "I": 5}, [0, 1.5, 3, 6]
RUNS = SIR.simulate(START, TIMES, runs=30, rng=1)


def test_statistics_match_numpy():
    np.testing.assert_array_equal(RUNS.mean()["I"], RUNS["I"].mean(axis=0))
    np.testing.assert_array_equal(RUNS.quantile(0.5)["I"], np.median(RUNS["I"], axis=0))
    both = RUNS.quantile([0, 1])
    np.testing.assert_array_equal(both.incidence("recovery")[1], np.diff(RUNS["R"]).max(axis=0))
    assert both.to_pandas().loc[(1.0, 3.0), "S"] == RUNS["S"][:, 2].max()
    with pytest.raises(ValueError, match="no runs"):
        RUNS.mean().mean()
    with pytest.raises(ValueError, match="at most 1"):
        RUNS.quantile(95)


def test_tables_keep_each_value_at_its_labels():
    table, dataset = RUNS.to_pandas(), RUNS.to_xarray()
    assert (table.index.names, list(table)) == (["run", "time"], ["S", "I", "R"])
    assert table.loc[(7, 1.5), "I"] == dataset["I"].sel(run=7, time=1.5) == RUNS["I"][7, 1]
    assert RUNS.to_pandas("I").equals(table["I"])
    fired = dataset["incidence"].sel(transition="infection", run=7, interval=3)
    assert fired == RUNS["S"][7, 1] - RUNS["S"][7, 2]
    assert SIR.solve(START, TIMES).to_pandas().index.tolist() == TIMES


def test_unknown_names_get_a_suggestion():
    assert "I" in RUNS
    with pytest.raises(KeyError, match="did you mean 'I'"):
        RUNS["i"]
    with pytest.raises(ValueError, match="did you mean 'recovery'"):
        RUNS.incidence("recover")


@pytest.mark.parametrize(
    "data", [[5, 9, np.nan, 2], (TIMES, [5, 9, np.nan, 2]), pd.Series([5, 9, np.nan, 2], TIMES)]
)
def test_a_plot_lays_bands_solution_and_data_over_each_other(data):
    solution = SIR.solve(START, TIMES)
    ax = RUNS.plot("I", bands=[0.8], solution=solution, observed={"I": data})
    median, limit, _, points = ax.lines
    np.testing.assert_array_equal(median.get_ydata(), np.median(RUNS["I"], axis=0))
    np.testing.assert_array_equal(limit.get_ydata(), solution["I"])
    np.testing.assert_array_equal(points.get_xydata().T, [TIMES, [5, 9, np.nan, 2]])
    x, y = ax.collections[0].get_paths()[0].vertices.T
    np.testing.assert_allclose(np.unique(y[x == 3]), np.quantile(RUNS["I"][:, 2], [0.1, 0.9]))
    assert median.get_color() == limit.get_color() == points.get_color()


def test_labels_stay_text_in_a_plot():
    model = ep.Metapopulation(ep.Model({"a": ("_X ->", "_X")}), places=[r"$\oops$"])
    ax = model.solve({"_X": 1}, [0, 1]).plot()
    ax.figure.savefig(io.BytesIO())
    assert len(ax.get_legend().get_texts()) == 1


@pytest.mark.parametrize("family", FAMILIES)
def test_runs_record_the_parameters_of_their_model(family):
    model, *arguments = FAMILIES[family]
    assert model.simulate(*arguments).parameters


def test_the_peak_of_an_incidence_over_uneven_intervals_gives_a_warning():
    solution = SIR.solve(START, [0, 1, 2, 30])
    assert solution.peak_time("I") == 2
    for statistic in (solution.peak, solution.peak_time):
        with pytest.warns(ep.ModelWarning, match="intervals of different lengths"):
            statistic("infection")
