"""Fits, chains and forecasts with particles, against likelihoods that are known exactly."""

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

import epipy as ep
from support import assert_mean

DEATHS = ep.Model({"death": ("X ->", "mu * X")}, parameters={"mu": 1, "rho": 0.2})
COUNTS = np.array([12, 7, 8, 3, 2])
REPORTS = {"y": ep.Observed(COUNTS, mean="rho * death", noise="binomial", trials="death")}
ARGUMENTS = DEATHS, {"X": 60}, range(6), REPORTS


def multinomial(mu, rho):
    """Each of 60 people is reported in one of the intervals, or never."""
    chances = -rho * np.diff(np.exp(-mu * np.arange(6)))
    return stats.multinomial.logpmf([*COUNTS, 60 - COUNTS.sum()], 60, [*chances, 1 - chances.sum()])


def test_a_fit_finds_the_maximum_and_the_profile_interval():
    fit = ep.fit(*ARGUMENTS, ["mu", "rho"], likelihood="particles", rng=1, workers=1)
    best = optimize.minimize(lambda x: -multinomial(*x), [0.4, 0.6], method="Nelder-Mead")
    assert multinomial(*fit.parameters.values()) > -best.fun - 0.3
    assert fit.log_likelihood == pytest.approx(
        multinomial(*fit.parameters.values()), abs=4 * fit.monte_carlo_error
    )
    assert "Monte Carlo error" in repr(fit)
    profile = max(multinomial(fit.intervals["mu"][1], rho) for rho in np.linspace(0.3, 1, 70))
    assert -best.fun - profile == pytest.approx(1.92, abs=0.7)


def test_a_precise_fit_and_its_stochastic_forecast():
    """Poisson reports of Poisson arrivals have twice the variance, and fix the rate to 0.4%."""
    model = ep.Model({"arrival": ("-> X", "rate")}, parameters={"rate": 50_000})
    options = {"likelihood": "particles", "method": "leap", "step": 1, "intervals": "wald"}
    counts = {"arrival": [40_100, 39_700, 40_200]}
    fit = ep.fit(model, {}, range(4), counts, "rate", particles=300, rng=1, **options)
    assert fit.parameters["rate"] == pytest.approx(40_000, rel=0.002)
    assert fit.covariance.loc["rate", "rate"] == pytest.approx(2 * 40_000 / 3, rel=0.3)
    ahead = fit.forecast([3, 4], runs=30, rng=1)["arrival"][:, 1]
    assert ahead.mean() == pytest.approx(40_000, rel=0.006)


@pytest.mark.filterwarnings("ignore:.*(effective sample size|have not converged)")
def test_a_chain_is_exact_even_with_few_particles():
    model, prior, grid = (
        DEATHS.with_parameters(rho=0.6),
        stats.expon(),
        np.linspace(0.005, 1.5, 300),
    )
    options = {"likelihood": "particles", "particles": 10, "chains": 1, "thin": 2, "rng": 1}
    posterior = ep.sample(model, *ARGUMENTS[1:], {"mu": prior}, draws=600, warmup=100, **options)
    weights = np.exp([multinomial(mu, 0.6) for mu in grid]) * prior.pdf(grid)
    row, mean = posterior.summary().loc["mu"], np.average(grid, weights=weights)
    assert row["mean"] == pytest.approx(mean, abs=4 * row["mcse"])
    assert row["std"] ** 2 == pytest.approx(
        np.average((grid - mean) ** 2, weights=weights), rel=0.25
    )

    # Given mu, each of those never reported is still alive, or died unseen.
    alive = np.exp(-5 * posterior.draws["mu"])
    expected = np.mean((60 - COUNTS.sum()) * alive / (alive + 0.4 * (1 - alive)))
    assert_mean(posterior.forecast([5, 6], runs=60, rng=1)["X"][:, 0], expected)


def test_consett(reference_data):
    cases = pd.read_csv(reference_data / "inference/consett_1948.csv", index_col="week")["cases"]
    model = ep.Model(ep.sir(1, 1).transitions, parameters={"beta": 5, "gamma": 2, "rho": 0.2})
    observed = {"y": ep.Observed(cases, mean="rho * recovery", noise="negative_binomial", size=10)}
    options = {"likelihood": "particles", "method": "leap", "step": 1 / 7, "intervals": "wald"}
    first = {"S": 23_277, "I": 1, "R": 14_722}
    fit = ep.fit(
        model, first, range(43), observed, ["beta", "rho"], particles=600, rng=1, **options
    )
    assert fit.log_likelihood == pytest.approx(-104.36, abs=0.4)
    assert fit.parameters == pytest.approx({"beta": 3.629251, "rho": 0.0556942}, rel=0.12)


def test_data_that_no_particle_meets_are_named():
    observed = {"X": ep.Observed([5, 6], noise="exact")}
    with pytest.raises(ep.SimulationError, match=r"the filter fails at mu=.*'X' at time 1"):
        ep.fit(DEATHS, {"X": 5}, range(2), observed, "mu", likelihood="particles", particles=50)
