import numpy as np
import pytest
from scipy import stats

import epipy as ep
from epipy._ensemble import Streams
from epipy.inference._filtering import BootstrapFilter
from epipy.inference._problem import Problem

STREAMS = Streams.from_seed(1)
METHODS = [{}, {"method": "leap", "step": 0.25}]
DEATH = ep.Model({"death": ("I -> R", "gamma * I")}, parameters={"gamma": 0.3})


def make(model, initial, times, observed, estimate, **options):
    problem = Problem(model, initial, times, observed, estimate, whole=True)
    return BootstrapFilter(problem, **options)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("places", [False, True])
def test_other_values_give_what_a_new_filter_gives(method, places):
    def arguments(period, rho, day, beta, infected):
        model = ep.Model(
            {
                "infection": ("S -> I", "beta * (1 - 0.7 * (t > day)) * S * contact(I / N)"),
                "recovery": ("I -> R", "I / period"),
            },
            parameters={"unused": 5, "period": period, "beta": beta, "day": day},
        )
        initial = {"S": 40 - infected, "I": infected}
        if places:
            model = ep.Metapopulation(model, contacts=[[0.9, 0.1], [0.3, 0.7]])
            initial = {"S": [initial["S"], 20], "I": [infected, 0]}
        cases = ep.Observed([2, 4, 1], mean="rho * infection + 0.1", parameters={"rho": rho})
        return model, initial, range(4), {"cases": cases}

    names, first = ["period", "rho", "day", "beta", "I"], [2, 0.5, 1.5, 1.5, 3]
    reused = make(*arguments(*first), names, particles=600, workers=2, **method)
    for values in ([3, 0.7, 1.5, 1.1, 5], [1, 0.4, 2.25, 2, 2], [1, 0.4, 2.25, 0, 2], first):
        fresh = ep.particle_filter(*arguments(*values), particles=600, rng=STREAMS, **method)
        assert reused.log_likelihood(np.array(values, float), STREAMS) == pytest.approx(
            fresh.log_likelihood, abs=1e-9
        )


@pytest.mark.parametrize("method", METHODS)
def test_a_pass_of_iterated_filtering_applies_bayes_rule_to_each_particles_parameters(method):
    observed = ep.Observed([3, 1], mean="rho * death + 0.2", parameters={"rho": 1})
    bootstrap = make(
        DEATH, {"I": 8}, range(3), {"y": observed}, ["rho", "gamma"], particles=90_000, **method
    )
    candidates = np.array([[0.5, 0.2], [0.5, 0.9], [1.0, 0.2]])
    swarm = np.tile(candidates, (30_000, 1))
    swarm, estimate = bootstrap.iterate(swarm, np.zeros(2), lambda x: x, STREAMS)

    first, second = np.ogrid[:9, :9]
    likelihoods = []
    for rho, gamma in candidates:
        p = -np.expm1(-gamma)
        paths = stats.binom.pmf(first, 8, p) * stats.binom.pmf(second, 8 - first, p)
        data = stats.poisson.pmf(3, rho * first + 0.2) * stats.poisson.pmf(1, rho * second + 0.2)
        likelihoods.append((paths * data).sum())
    shares = [(swarm == candidate).all(axis=1).mean() for candidate in candidates]
    np.testing.assert_allclose(shares, likelihoods / np.sum(likelihoods), atol=0.006)
    assert estimate == pytest.approx(np.log(np.mean(likelihoods)), abs=0.015)


def test_parameters_walk_through_a_pass_and_first_counts_only_at_its_start():
    observed = {"all": ep.Observed([50] * 5, mean="N", noise="exact")}
    model = ep.sir(0.1, 0.1)
    bootstrap = make(model, {"S": 45, "I": 5}, range(5), observed, ["beta", "I"], particles=20_000)
    start = np.tile(np.log([0.1, 5]), (20_000, 1))
    swarm, _ = bootstrap.iterate(start, np.array([0.2, 0.2]), np.exp, STREAMS)
    np.testing.assert_allclose(swarm.std(axis=0), [0.2 * np.sqrt(2), 0.2], rtol=0.02)


def test_impossible_first_states_have_no_weight():
    observed = {"all": ep.Observed([50, 50], mean="N", noise="exact")}
    bootstrap = make(ep.sir(1, 1), {"S": 45, "I": 5}, [0, 1], observed, ["I"], particles=100)
    swarm = np.repeat([[10.0], [60.0]], [25, 75], axis=0)
    swarm, estimate = bootstrap.iterate(swarm, np.zeros(1), lambda x: x, STREAMS)
    assert (swarm == 10).all()
    assert estimate == pytest.approx(np.log(0.25))
    assert bootstrap.log_likelihood(np.array([60.0]), STREAMS) == -np.inf
    with pytest.raises(ep.SimulationError, match="more people"):
        bootstrap.final_states(np.array([60.0]), STREAMS)


def test_iterated_filtering_goes_on_past_a_time_that_no_particle_survives():
    observed = {"I": ep.Observed([8, 9, 0], noise="exact")}
    bootstrap = make(DEATH, {"I": 8}, range(3), observed, ["gamma"], particles=600, workers=2)
    swarm = np.tile([[0.01], [3.0]], (300, 1))
    swarm, estimate = bootstrap.iterate(swarm, np.zeros(1), lambda x: x, STREAMS)
    assert estimate == -np.inf
    assert (swarm == 3).all()


def test_a_parameter_that_times_a_jump_cannot_walk():
    model = ep.Model({"death": ("I -> R", "(t > day) * I")}, parameters={"day": 0.5})
    bootstrap = make(model, {"I": 8}, [0, 1], {"I": [8, 4]}, ["day"], particles=10)
    with pytest.raises(ValueError, match="'day' shapes a function of time"):
        bootstrap.iterate(np.zeros((10, 1)), np.ones(1), np.exp, STREAMS)


def test_final_states_are_conditioned_on_the_last_value():
    observed = {"I": ep.Observed([8, 6, 3], noise="exact")}
    bootstrap = make(DEATH, {"I": 8}, range(3), observed, ["gamma"], particles=300)
    assert (bootstrap.final_states(np.array([0.4]), STREAMS)[..., 0] == [3, 5]).all()
