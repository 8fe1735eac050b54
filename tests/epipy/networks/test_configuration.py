import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import epipy as ep
from oracles.networks import configuration_distribution, numbered
from support import assert_distribution, assert_keeps_promises, assert_mean, assert_stoppable

HEAVY = stats.zipfian(2.2, 60)


@pytest.mark.parametrize(
    ("distribution", "size"), [([0.1, 0.3, 0, 0.6], 3), ([0, 0, 1], 4), ([0, 0, 0, 0, 1], 3)]
)
def test_runs_follow_the_exact_distribution_over_all_small_graphs(distribution, size):
    runs = ep.ConfigurationSIR(distribution, 0.8, 0.6).simulate(
        size, 1, [0, 1], runs=120_000, rng=1
    )
    states = zip(
        *(runs[name][:, 1].tolist() for name in ("S", "I", "N_S", "N_IS", "N_RS")), strict=True
    )
    assert_distribution(
        *numbered(configuration_distribution(distribution, size, 0.8, 0.6, 1), states)
    )


def test_runs_agree_with_runs_on_explicit_graphs():
    distribution, times = HEAVY.pmf(range(61)), [0, 0.5, 1.5, 30]
    rng, period = np.random.default_rng(1), stats.expon()
    explicit = [
        ep.NetworkSIR(
            ep.Network.configuration(distribution, n=3000, rng=rng), 1.5, period
        ).simulate(150, times, rng=rng)
        for _ in range(200)
    ]
    revealed = ep.ConfigurationSIR(distribution, 1.5, 1).simulate(3000, 150, times, runs=200, rng=2)
    for name in "SIR":
        stored = np.concatenate([runs[name] for runs in explicit])
        assert_mean(stored - revealed[name], 0)
    assert stats.ks_2samp(stored[:, -1], revealed["R"][:, -1], method="asymp").pvalue > 1e-4


@pytest.mark.parametrize("distribution", [stats.poisson(5), HEAVY])
def test_large_runs_approach_the_limit_with_its_measures(distribution):
    model, times = ep.ConfigurationSIR(distribution, 0.7, 1), [0, 0.7, 2, 40]
    runs = model.simulate(20_000, 1000, times, measures=True, runs=60, rng=1)
    limit = model.solve(0.05, times, measures=True)
    for name in ("S", "I", "R", "N_S", "N_IS", "N_RS"):
        assert_mean(runs[name] / 20_000, limit[name], sigmas=5)
    for name in ("mu_S", "mu_IS", "mu_RS"):
        assert_mean(runs[name][..., :4] / 20_000, limit[name][:, :4], sigmas=5)
    for name in runs.transitions:
        assert_mean(runs.incidence(name) / 20_000, limit.incidence(name), sigmas=5)


def test_the_share_of_major_outbreaks_agrees_with_the_extinction_probability():
    model = ep.ConfigurationSIR([0.1, 0.2, 0, 0, 0.3, 0, 0, 0, 0.4], 1, 1)
    major = model.simulate(500, 2, [0, 99], runs=8000, rng=1)["R"][:, -1] > 100
    assert_mean(major, 1 - model.extinction_probability(2))


@given(
    st.lists(st.integers(0, 3), min_size=1, max_size=40).filter(any),
    st.sampled_from([0, 5e-324, 0.5, 1e100]),
    st.sampled_from([0, 5e-324, 1, 1e100]),
    st.integers(0, 200),
    st.floats(0, 1),
)
def test_measures_add_up_to_the_counts_and_edges(weights, rate, gamma, size, share):
    model = ep.ConfigurationSIR(np.divide(weights, sum(weights)), rate, gamma)
    runs = model.simulate(size, int(share * size), [0, 0.5, 1e300], measures=True, runs=3, rng=1)
    assert (runs["S"] + runs["I"] + runs["R"] == size).all()
    assert (runs["I"][:, 0] == int(share * size)).all()
    for compartment, name in zip("SIR", ("S", "IS", "RS"), strict=True):
        measure = runs[f"mu_{name}"]
        assert measure.min() >= 0
        np.testing.assert_array_equal(measure.sum(axis=-1), runs[compartment])
        np.testing.assert_array_equal(measure @ np.arange(measure.shape[-1]), runs[f"N_{name}"])
    among_susceptibles = runs["N_S"] - runs["N_IS"] - runs["N_RS"]
    assert (among_susceptibles >= 0).all()
    assert not (among_susceptibles % 2).any()


def test_promises():
    model = ep.ConfigurationSIR(HEAVY, 1.5, 1)
    assert_keeps_promises(model, 300, 5, np.linspace(0, 4, 5))
    coarse, fine = (model.simulate(300, 5, np.linspace(0, 4, k), runs=9, rng=1) for k in (5, 41))
    np.testing.assert_array_equal(coarse["N_IS"], fine["N_IS"][:, ::10])
    assert_stoppable(lambda: model.simulate(10**12, 1000, [0, 99]), after=0.1)
    assert_stoppable(lambda: model.simulate(10**12, 10**11, [0, 99]), after=0.1)
    assert repr(ep.ConfigurationSIR([0, 0.5, 0.5], 2, 1)) == (
        "ConfigurationSIR(<degrees of mean 1.5>, rate=2.0, gamma=1.0)"
    )


@pytest.mark.parametrize(
    ("distribution", "error", "message"),
    [
        ([], ValueError, "sums to 0"),
        ([3, 4, 3], ValueError, "bincount"),
        ([np.nan, 1], ValueError, "finite"),
        ([-0.5, 1.5], ValueError, "at least 0"),
        ([[1.0]], ValueError, "1-dimensional"),
        (np.eye(1, 10**6 + 2, 10**6 + 1)[0], ValueError, "above the limit"),
        (stats.expon(), TypeError, "discrete"),
        (stats.poisson, TypeError, "with its parameters"),
        (stats.poisson(-1), ValueError, "valid"),
        (stats.poisson([1, 2]), ValueError, "single numbers"),
        (stats.poisson(3, loc=-1), ValueError, "at least 0"),
        (stats.poisson(3, loc=0.5), ValueError, "whole"),
        (stats.zipf(2.2), ValueError, "zipfian"),
    ],
)
def test_bad_distributions_are_refused(distribution, error, message):
    with pytest.raises(error, match=message):
        ep.ConfigurationSIR(distribution, 1, 1)


def test_bad_arguments_are_refused():
    model = ep.ConfigurationSIR(stats.randint(1, 2000), 1, 1)
    with pytest.raises(ValueError, match="come to 11 of 10 nodes"):
        model.simulate(10, 11, [0, 1])
    with pytest.raises(ValueError, match="size must be at most"):
        model.simulate(10**13, 1, [0, 1])
    with pytest.raises(ValueError, match="at least 1e-15"):
        model.solve(1e-20, [0, 1])
    with pytest.raises(ValueError, match="degrees up to 1,000"):
        model.solve(0.1, [0, 1], measures=True)
