"""From a file of cases to a fit."""

import io

import pandas as pd
import pytest

import epipy as ep


@pytest.mark.parametrize(("before", "after"), [(0, 1), (0, 4), (3, 1), (3, 0), (3, 4)])
def test_weeks_from_a_file_are_taken_by_their_start(before, after):
    mondays = pd.date_range("2021-03-01", periods=6, freq="7D")
    rate = ep.Schedule([mondays[0], mondays[3]], [10, 30])
    rows = [f"2021-W{9 + k:02},{7 * rate(day):.0f}" for k, day in enumerate(mondays)]
    cases = ep.read_cases(io.StringIO("\n".join(["week,cases", *rows])))
    model = ep.Model({"case": ("-> I", "k")}, parameters={"k": rate})
    times = pd.date_range(
        mondays[0] - 7 * pd.Timedelta(days=before), periods=6 + before + after, freq="7D"
    )
    fit = ep.fit(model, {}, times, {"case": cases}, "k")
    assert list(fit.parameters.values()) == pytest.approx([10, 30], rel=1e-5)
