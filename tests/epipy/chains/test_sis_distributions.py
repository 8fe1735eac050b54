import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import epipy as ep
from oracles.chains import sis_individual_matrix, sis_matrix
from support import assert_stoppable

probabilities = st.floats(0, 1) | st.sampled_from([0, 1, 0.3, 0.7])


@given(st.integers(1, 6), probabilities, probabilities)
def test_matrices_match_their_definitions_and_lump(size, p, q):
    chain = ep.SISChain(size, p, q)
    counts = chain.transition_matrix().toarray()
    people = chain.transition_matrix(individuals=True).toarray()
    np.testing.assert_allclose(counts, sis_matrix(size, p, q), atol=1e-15)
    np.testing.assert_allclose(people, sis_individual_matrix(size, p, q), atol=1e-15)
    lump = np.eye(size + 1)[np.bitwise_count(np.arange(2**size))]
    np.testing.assert_allclose(people @ lump, lump @ counts, atol=1e-15)
    assert min(counts.min(), people.min()) >= 0


@given(st.integers(1, 40), probabilities, probabilities, st.integers(0, 60) | st.integers(0, 9000))
def test_the_distribution_is_a_row_of_a_power(size, p, q, step):
    pmf = ep.SISChain(size, p, q).law(size // 2, step)
    power = np.linalg.matrix_power(sis_matrix(size, p, q), step)
    np.testing.assert_allclose(pmf, power[size // 2], atol=1e-11)
    assert pmf.min() >= 0


def test_the_distribution_of_a_large_chain_has_the_right_mean():
    pmfs = ep.SISChain(10**4, 0.6, 0).law(5000, [0, 3000, 10**4])
    expected = 5000 * (1 - 0.6e-4) ** np.array([0, 3000, 10**4])
    np.testing.assert_allclose(pmfs @ np.arange(10**4 + 1), expected, rtol=1e-11)


def test_the_distribution_keeps_a_leak_far_below_rounding():
    # From its plateau, a chain dies out at a constant rate: here 1e-18 a step.
    chain = ep.SISChain(130, 0.3, 0.7)
    mean = chain.mean_extinction_time(75)
    assert mean > 1e17
    pmfs = chain.law(75, [10**17, 10**18])
    np.testing.assert_allclose(pmfs[:, 0], stats.expon.cdf([1e17, 1e18], scale=mean), rtol=1e-9)
    survivors = pmfs[1, 1:] / pmfs[1, 1:].sum()
    np.testing.assert_allclose(survivors, chain.quasi_stationary()[1:], rtol=1e-9)


@pytest.mark.parametrize(("p", "q"), [(0.3, 0.6), (0.5, 0.5), (0.7, 0.3), (0.4, 0)])
def test_quasi_stationary_distribution_is_the_leading_eigenvector(p, q):
    values, vectors = np.linalg.eig(sis_matrix(20, p, q)[1:, 1:].T)
    leading = vectors[:, values.argmax()]
    pmf = ep.SISChain(20, p, q).quasi_stationary()
    np.testing.assert_allclose(pmf, np.append(0, leading / leading.sum()), atol=1e-11)


@given(st.integers(1, 20_000), probabilities, probabilities)
def test_quasi_stationary_distribution_keeps_its_shape(size, p, q):
    chain = ep.SISChain(size, p, q)
    if p == q == 0:
        with pytest.raises(ValueError, match="never changes"):
            chain.quasi_stationary()
        return
    pmf = chain.quasi_stationary()
    assert pmf.sum() == pytest.approx(1)
    after = (pmf @ chain.transition_matrix())[1:]
    np.testing.assert_allclose(after, pmf[1:] * after.sum(), rtol=0, atol=1e-14)


@given(st.integers(1, 3000), probabilities, probabilities)
def test_extinction_takes_at_least_a_step_for_each_infective(size, p, q):
    chain = ep.SISChain(size, p, q)
    assert chain.mean_extinction_time(size) >= max(size, chain.mean_extinction_time(1))
    assert chain.extinction_times(size, runs=3, rng=1).min() >= size


@given(st.floats() | st.integers(), st.floats(), st.floats())
def test_any_numbers_give_a_chain_or_a_clear_error(size, p, q):
    if 1 <= size <= 2**52 and size % 1 == 0 and 0 <= p <= 1 and 0 <= q <= 1:
        assert repr(ep.SISChain(size, p, q)) == f"SISChain(size={int(size)}, p={p}, q={q})"
    else:
        with pytest.raises(ValueError, match=r"^(size|p|q) "):
            ep.SISChain(size, p, q)


@pytest.mark.parametrize(
    "call",
    [
        lambda: ep.SISChain(19, 0.3, 0.7).transition_matrix(individuals=True),
        lambda: ep.SISChain(10**8, 0.3, 0.7).transition_matrix(),
        lambda: ep.SISChain(10**8, 0.3, 0.7).quasi_stationary(),
        lambda: ep.SISChain(10**8, 0.3, 0.7).law(1, 1),
        lambda: ep.SISChain(10**4, 0.3, 0.7).law(1, 10**9),
        lambda: ep.SISChain(10**7, 0.3, 0.7).simulate(1, [0], individuals=True),
        lambda: ep.SISChain(10**10, 0.3, 0.7).mean_extinction_time(1),
        lambda: ep.SISChain(10**10, 0.3, 0.7).extinction_times(1),
    ],
)
def test_limits_are_stated(call):
    with pytest.raises(ValueError, match="must be at most"):
        call()


@pytest.mark.parametrize(
    "endless",
    [
        lambda: ep.SISChain(10**4, 0.3, 0.7).law(5000, 10**6),
        lambda: ep.SISChain(2000, 0.3, 0.7).law(500, 10**18),
        lambda: ep.SISChain(10**9, 0.7, 0.3).mean_extinction_time(1),
        lambda: ep.SISChain(3 * 10**6, 0.5, 0.5).quasi_stationary(),
    ],
)
def test_stoppable(endless):
    assert_stoppable(endless, after=0.1)
