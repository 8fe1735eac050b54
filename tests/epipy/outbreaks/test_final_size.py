import mpmath
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import epipy as ep
from oracles.outbreaks import gamma_laplace, triangular_system
from support import assert_stoppable

EXPONENTIAL, GAMMA = stats.expon(), stats.gamma(2.5, scale=0.4)


@pytest.mark.parametrize(
    ("period", "small", "mean", "at_120"),
    [
        (
            EXPONENTIAL,
            [0.4, 0.1239669421, 0.0889221979, 0.0920397645, 0.1212378692, 0.1738332262],
            37.4327792089,
            0.00507115584056,
        ),
        (
            1,
            [0.2231301601, 0.1175622027, 0.1120345543, 0.1414359277, 0.1944201122, 0.2114170429],
            65.3536283313,
            0.0125034978782,
        ),
        (
            GAMMA,
            [0.3088161778, 0.1246941873, 0.1014668072, 0.1153268007, 0.1558599231, 0.1938361039],
            50.1490071116,
            0.00816135448612,
        ),
    ],
)
def test_known_values(period, small, mean, at_120):
    np.testing.assert_allclose(ep.Outbreak(5, 1, 1.5, period).final_size_law(), small, atol=1e-10)
    pmf = ep.Outbreak(200, 1, 1.5, period).final_size_law()
    np.testing.assert_allclose([pmf @ np.arange(201), pmf[120]], [mean, at_120], rtol=1e-10)


def uniform_laplace(low, high):
    return lambda s: (
        (mpmath.exp(-low * s) - mpmath.exp(-high * s)) / ((high - low) * s) if s else 1 + s
    )


@pytest.mark.parametrize(
    ("n", "m", "rate", "period", "laplace"),
    [
        (200, 3, 0.9, stats.expon(scale=2), gamma_laplace(1, 2)),
        (200, 1, 1.5, GAMMA, gamma_laplace(2.5, 0.4)),
        (200, 2, 1.5, stats.gamma(0.2, 0.5, 4), gamma_laplace(0.2, 4, 0.5)),
        (200, 1, 1.5, 1, lambda s: mpmath.exp(-s)),
        (200, 1, 0.5, stats.levy(), lambda s: mpmath.exp(-mpmath.sqrt(2 * s))),
        (100, 1, 0.5, stats.poisson(3), lambda s: mpmath.exp(3 * mpmath.expm1(-s))),
        (100, 1, 60, stats.uniform(0, 2), uniform_laplace(0, 2)),
        (100, 30, 0.5, stats.expon(1), gamma_laplace(1, 1, 1)),
        (
            100,
            1,
            1,
            stats.rv_histogram(([1, 0, 1], [0.0, 1, 3, 4]), density=False),
            lambda s: (uniform_laplace(0, 1)(s) + uniform_laplace(3, 4)(s)) / 2,
        ),
    ],
)
def test_distribution_matches_high_precision(n, m, rate, period, laplace):
    pmf = ep.Outbreak(n, m, rate, period).final_size_law()
    np.testing.assert_allclose(pmf, triangular_system(n, m, rate, laplace), rtol=0, atol=1e-12)


def test_both_recursions_agree_on_a_large_outbreak():
    # A chi-squared distribution of two degrees is exponential, but is not recognised as such.
    general = ep.Outbreak(2000, 2, 1.5, stats.chi2(2, scale=0.5)).final_size_law()
    pmf = ep.Outbreak(2000, 2, 1.5, EXPONENTIAL).final_size_law()
    np.testing.assert_allclose(general, pmf, rtol=0, atol=1e-12)


def test_the_humps_of_a_large_outbreak_match_the_limits():
    outbreak = ep.Outbreak(50_000, 1, 2, EXPONENTIAL)
    pmf = outbreak.final_size_law()
    assert pmf[:10_000].sum() == pytest.approx(outbreak.extinction_probability(), rel=1e-3)
    assert (10_000 + pmf[10_000:].argmax()) / 50_000 == pytest.approx(0.7968121300, rel=1e-3)


@given(
    st.integers(0, 30) | st.integers(490, 520),
    st.integers(0, 20),
    st.floats(0, 1e300) | st.floats(0, 5),
    st.floats(0, 1e300) | st.sampled_from([EXPONENTIAL, GAMMA, stats.geom(0.3), stats.pareto(2)]),
)
def test_the_distribution_is_always_a_distribution_with_the_right_first_term(n, m, rate, period):
    outbreak = ep.Outbreak(n, m, rate, period)
    pmf = outbreak.final_size_law()
    assert pmf.shape == (n + 1,)
    assert pmf.min() >= 0
    assert abs(pmf.sum() - 1) < 1e-12
    assert pmf[0] == pytest.approx(outbreak._period.laplace(rate if n else 0) ** m, abs=1e-11)


@pytest.mark.parametrize(
    ("n", "m", "period"), [(10**6 + 1, 1, EXPONENTIAL), (10_001, 1, GAMMA), (5, 10**9, 1)]
)
def test_limits_are_stated(n, m, period):
    with pytest.raises(ValueError, match=r"at most .* simulated runs"):
        ep.Outbreak(n, m, 1.5, period).final_size_law()


@pytest.mark.parametrize(("n", "period"), [(10**6, EXPONENTIAL), (3000, stats.pareto(2))])
def test_stoppable(n, period):
    assert_stoppable(ep.Outbreak(n, 1, 1.5, period).final_size_law, after=0.2)
