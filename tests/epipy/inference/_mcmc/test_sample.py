import pickle
from concurrent.futures import Executor, Future

import numpy as np
import pytest
from scipy import signal, stats

import epipy as ep
from epipy.inference._mcmc import diagnostics
from support import assert_stoppable

ARRIVALS = ep.Model({"arrival": ("-> X", "rate")}, parameters={"rate": 1})
COUNTS = {"arrival": [1, 0, 2]}
short = pytest.mark.filterwarnings("ignore:.*(effective sample size|have not converged)")


def arrivals(prior, **options):
    return ep.sample(ARRIVALS, {}, range(4), COUNTS, {"rate": prior}, **{"rng": 1} | options)


def assert_follows(posterior, name, distribution):
    """The mean and three quantiles are right, within four of their Monte Carlo errors."""
    row, draws = posterior.summary().loc[name], posterior.draws[name]
    assert abs(row["mean"] - distribution.mean()) < 4 * row["mcse"]
    for q in (0.05, 0.5, 0.95):
        error = np.sqrt(q * (1 - q) / min(row["ess"], row["ess_tail"]))
        assert np.mean(draws <= distribution.ppf(q)) == pytest.approx(q, abs=4 * error)


@short
def test_a_gamma_prior_is_conjugate_to_poisson_counts():
    posterior = arrivals(stats.gamma(2, scale=2), draws=500)
    assert posterior.draws["rate"].shape == (4, 500)
    assert_follows(posterior, "rate", stats.gamma(5, scale=1 / 3.5))
    first = posterior.draws["rate"][0, 0]
    assert posterior.log_likelihood[0, 0] == pytest.approx(
        stats.poisson.logpmf([1, 0, 2], first).sum()
    )


@short
def test_a_precise_posterior_and_its_forecast():
    """The prior and the data each fix the rate to 1%, so an error of 2% in either stands out."""
    priors = {"rate": stats.gamma(10_000, scale=1)}
    posterior = ep.sample(
        ARRIVALS, {}, [0, 1], {"arrival": [10_100]}, priors, chains=1, draws=200, rng=1
    )
    assert_follows(posterior, "rate", stats.gamma(20_100, scale=1 / 2))
    ahead = posterior.forecast([1, 2], runs=200, noise=False, rng=1)["arrival"][:, 1]
    assert ahead.mean() == pytest.approx(10_050, rel=0.004)


@short
def test_bounded_unbounded_and_discrete_priors_together():
    observed = {
        "tests": ep.Observed(
            [9], mean="p * trials", noise="binomial", trials=10, parameters={"p": 2}
        ),
        "level": ep.Observed([-3], mean="m", noise="normal", sd=2, parameters={"m": 0}),
        "seen": ep.Observed([2], mean="X / 2", noise="binomial", trials="X"),
    }
    priors = {"p": stats.beta(2, 3), "m": stats.Normal(mu=1, sigma=2), "X": stats.poisson(8)}
    posterior = ep.sample(ARRIVALS, {"X": 5}, [0], observed, priors, chains=2, draws=600, rng=1)
    assert_follows(posterior, "p", stats.beta(11, 4))
    assert_follows(posterior, "m", stats.norm(-1, np.sqrt(2)))
    row = posterior.summary().loc["X"]  # Those who were not seen are Poisson with mean 4.
    assert row["mean"] == pytest.approx(6, abs=4 * row["mcse"])
    assert not (posterior.draws["X"] % 1).any()


@short
def test_the_support_is_respected_when_the_data_and_the_model_lie_outside():
    draws = arrivals(stats.uniform(5, 1), chains=1, draws=100).draws["rate"]
    assert 5 < draws.min() < np.median(draws) < 5.5 < draws.max() < 6
    assert arrivals(stats.norm(0, 3), chains=1, draws=100).draws["rate"].min() > 0


@short
def test_eyam(eyam):
    priors = dict.fromkeys(["beta", "gamma"], stats.lognorm(100))
    posterior = ep.sample(*eyam, priors, likelihood="exact", chains=1, draws=250, warmup=0, rng=1)
    table = posterior.summary()[["low", "high"]]
    np.testing.assert_allclose(table, [[0.0165, 0.0233], [2.72, 3.81]], rtol=0.06)


class Pickling(Executor):
    """Runs each task at once, on a copy such as another process would get."""

    def submit(self, *task):
        function, *arguments = pickle.loads(pickle.dumps(task))
        future = Future()
        future.set_result(function(*arguments))
        return future


@short
def test_a_chain_is_the_same_wherever_it_runs(capsys):
    def first_two(**options):
        return arrivals(stats.expon(), draws=20, warmup=30, **options).draws["rate"][:2]

    alone = first_two(chains=2, workers=1, progress=True)
    assert "40/40 draws" in capsys.readouterr().err
    assert (alone[0] != alone[1]).all()
    np.testing.assert_array_equal(first_two(chains=3, workers=3), alone)
    np.testing.assert_array_equal(first_two(chains=2, executor=Pickling()), alone)


def test_poor_chains_warn_and_the_result_is_stored_drawn_and_exported():
    observed = {"arrival": ep.Observed([1, 0, 2], noise="negative_binomial")}
    priors = {"rate": stats.expon(), "size": stats.lognorm(1)}
    with pytest.warns(UserWarning, match="R-hat of 'rate'.*effective sample size") as caught:
        posterior = ep.sample(ARRIVALS, {}, range(4), observed, priors, draws=8, warmup=0, rng=1)
    assert caught[0].filename == __file__
    twin = pickle.loads(pickle.dumps(posterior))
    assert repr(twin) == repr(posterior)
    assert twin.to_pandas().loc[(1, 2), "size"] == posterior.draws["size"][1, 2]
    np.testing.assert_array_equal(twin.plot()[1, 0].lines[3].get_ydata(), twin.draws["size"][3])
    points = twin.plot(kind="pairs")[1, 0].lines[0]
    np.testing.assert_array_equal(points.get_xydata(), twin.to_pandas())


@pytest.mark.filterwarnings("ignore::FutureWarning")  # ArviZ announces its next release.
@short
def test_diagnostics_equal_those_of_arviz():
    arviz = pytest.importorskip("arviz")
    rng = np.random.default_rng(1)
    for memory, shape, shift in [
        (0, (4, 200), 0),
        (0.9, (3, 501), 0),
        (-0.5, (2, 99), 0),
        (0.5, (4, 60), 2),
    ]:
        draws = signal.lfilter([1], [1, -memory], rng.standard_t(3, shape))
        draws[0] += shift
        assert diagnostics.r_hat(draws) == pytest.approx(float(arviz.rhat(draws)))
        assert diagnostics.bulk_size(draws) == pytest.approx(float(arviz.ess(draws)))
        assert diagnostics.tail_size(draws) == pytest.approx(float(arviz.ess(draws, method="tail")))
        assert diagnostics.mean_error(draws) == pytest.approx(np.ravel(arviz.mcse(draws))[0])
    posterior = arrivals(stats.expon(), draws=30, warmup=0)
    exported = posterior.to_arviz()
    assert float(arviz.ess(exported)["rate"]) == pytest.approx(posterior.ess["rate"])


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"priors": {}}, "at least 1"),
        ({"priors": {"rat": stats.expon()}}, "unknown name 'rat' in priors"),
        ({"priors": {"rate": (0, 1)}}, "must be a SciPy distribution"),
        ({"priors": {"rate": stats.gamma}}, "with its parameters"),
        ({"priors": {"rate": stats.gamma(-1)}}, "not valid"),
        ({"priors": {"reporting": stats.uniform(2, 1)}}, "no weight"),
        ({"noise": "negative_binomial"}, "or name 'size' in priors"),
        ({"draws": 1}, "at least 4"),
        ({"draws": 10**14}, "memory"),
    ],
)
def test_bad_input(options, cause):
    with pytest.raises((ValueError, TypeError, MemoryError), match=cause):
        ep.sample(ARRIVALS, {}, range(4), COUNTS, **{"priors": {"rate": stats.expon()}} | options)


def test_ctrl_c():
    assert_stoppable(lambda: arrivals(stats.expon(), draws=10**6))
