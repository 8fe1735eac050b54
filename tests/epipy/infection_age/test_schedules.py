import numpy as np
import pandas as pd
import pytest
from scipy import integrate, stats

import epipy as ep
from support import assert_mean, assert_same_runs

START, DATES = {"S": 190, "I": 10}, pd.date_range("2020-03-01", periods=9)


@pytest.mark.parametrize("kind", ["step", "linear"])
def test_a_periodic_beta_repeats_before_and_after_its_times(kind):
    beta = ep.Schedule([20.2, 21], [3, 0.5], kind=kind, period=2.5)
    times, model = np.linspace(-3, 6, 10), ep.InfectionAge(beta, stats.expon(), immune=0)
    expected = integrate.solve_ivp(
        lambda t, i: beta(t) * i * (1 - i) - i,
        (-3, 6),
        [0.1],
        t_eval=times,
        rtol=1e-9,
        atol=1e-12,
        max_step=0.2,
    ).y[0]
    np.testing.assert_allclose(model.solve({"S": 0.9, "I": 0.1}, times)["I"], expected, rtol=1e-4)
    runs = model.simulate({"S": 18_000, "I": 2000}, times, runs=10, rng=1)
    assert_mean(runs["I"] / 20_000, expected)
    assert model.r0(time=-4.8) == pytest.approx(3)


@pytest.mark.parametrize("period", [None, 4])
def test_dates_count_days(period):
    dated = ep.InfectionAge(ep.Schedule(["2020-02-29", "2020-03-03"], [2, 0.5], period=period), 1.5)
    plain = ep.InfectionAge(ep.Schedule([-1, 2], [2, 0.5], period=period), 1.5)
    runs = dated.simulate(START, DATES, individuals=True, runs=3, rng=1)
    expected = plain.simulate(START, range(9), individuals=True, runs=3, rng=1)
    assert_same_runs(runs, expected)
    days = (runs["last_infection"] - runs.times[0]) / np.timedelta64(1, "D")
    np.testing.assert_allclose(days, expected["last_infection"], atol=1e-10)
    solution = dated.solve(START, DATES)
    np.testing.assert_array_equal(solution["I"], plain.solve(START, range(9))["I"])
    for result in (runs, solution):
        np.testing.assert_array_equal(result.times, DATES)
        assert result.parameters == {"beta": dated.beta, "infectious": 1.5}
    assert dated.r0(time="2020-03-03") == 0.75
    with pytest.raises(ValueError, match=r"r0\(time='2020-02-29'\)"):
        dated.r0()

    for model, times in [(dated, range(9)), (plain, DATES)]:
        for call in (model.simulate, model.solve):
            with pytest.raises(TypeError, match="dates everywhere or nowhere"):
                call(START, times)
        with pytest.raises(TypeError, match="dates everywhere or nowhere"):
            model.r0(time=times[0])
