import mpmath
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import epipy as ep
from oracles.outbreaks import triangular_system
from support import assert_distribution, assert_keeps_promises, assert_mean, assert_stoppable


def endings(left):
    """Yield every way for an outbreak to go on among `left` susceptibles."""
    yield [0]
    for cases in range(1, left + 1):
        for rest in endings(left - cases):
            yield [cases, *rest]


def test_known_distribution():
    pmf = ep.ReedFrost(3, 1, 0.23).final_size_law()
    np.testing.assert_allclose(pmf, [0.4565330, 0.2425560, 0.1840275, 0.1168835], atol=5e-8)


def test_distribution_matches_high_precision():
    exact = triangular_system(100, 2, 100, lambda s: (1 - mpmath.mpf(0.02)) ** s)
    np.testing.assert_allclose(ep.ReedFrost(100, 2, 0.02).final_size_law(), exact, rtol=1e-11)


def test_chain_probabilities_match_closed_forms():
    p, q = 0.23, 0.77
    model = ep.ReedFrost(3, 1, p)
    assert model.chain_probability([1]) == 1
    assert model.chain_probability([1, 1]) == pytest.approx(3 * p * q**2)
    assert model.chain_probability([1, 1, 1, 0]) == pytest.approx(6 * p**2 * q**4)
    assert model.chain_probability([1, 2, 1, 0, 0]) == pytest.approx(3 * p**2 * q * (1 - q**2))
    assert model.chain_probability([1, 0, 1]) == model.chain_probability([1, 3, 1]) == 0
    assert ep.ReedFrost(1, 100, 0.5).chain_probability([100, 0]) * 2.0**100 == pytest.approx(1)


@given(st.integers(0, 4), st.integers(0, 3), st.floats(0, 1) | st.sampled_from([0, 1]))
def test_chains_add_up_to_the_distribution(n, m, p):
    model, pmf = ep.ReedFrost(n, m, p), np.zeros(n + 1)
    for chain in endings(n):
        pmf[sum(chain)] += model.chain_probability([m, *chain])
    np.testing.assert_allclose(model.final_size_law(), pmf, atol=1e-14)
    assert pmf[n - model.simulate([2**62], runs=20, rng=1)["S"][:, 0]].min() > 0


def test_runs_follow_the_chains_and_the_distribution():
    model = ep.ReedFrost(40, 2, 0.04)
    runs = model.simulate(41, runs=40_000, rng=1)
    assert runs.dims == ("run", "generation")
    assert_distribution(40 - runs["S"][:, -1], model.final_size_law())
    assert_mean((runs["I"][:, :3] == [2, 3, 4]).all(axis=1), model.chain_probability([2, 3, 4]))
    np.testing.assert_array_equal(runs.incidence("infection"), runs["I"][:, 1:])
    np.testing.assert_array_equal(runs.incidence("recovery"), runs["I"][:, :-1])
    few = model.simulate([2, 5], runs=50, rng=1)
    np.testing.assert_array_equal(few["I"], runs["I"][:50, [2, 5]])


def test_a_tiny_probability_is_not_rounded_away():
    model = ep.ReedFrost(10**15, 1000, 2e-18)
    assert_mean(model.simulate([1], runs=50_000, rng=1)["I"], 1000 * model.r0())


def test_promises():
    assert_keeps_promises(ep.ReedFrost(100, 2, 0.02), range(20))
    endless = ep.ReedFrost(10**15, 10**5, 1e-15)
    assert_stoppable(lambda: endless.simulate([2**62], runs=10**5), after=0.1)


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: ep.ReedFrost(3, 1, 1.5), "p must be at most 1"),
        (lambda: ep.ReedFrost(2**52, 1, 0.5), r"n \+ m must be at most"),
        (lambda: ep.ReedFrost(3, 1, 0.5).chain_probability([2, 1]), "begin with the m = 1"),
        (lambda: ep.ReedFrost(3, 1, 0.5).chain_probability([]), "begin with the m = 1"),
        (lambda: ep.ReedFrost(3, 1, 0.5).chain_probability([1, np.nan]), "whole number"),
        (lambda: ep.ReedFrost(3, 1, 0.5).simulate([2, 1]), "generations must increase"),
        (lambda: ep.ReedFrost(10_001, 1, 0.5).final_size_law(), "at most 10,000"),
    ],
)
def test_bad_input_is_refused(call, words):
    with pytest.raises(ValueError, match=words):
        call()
