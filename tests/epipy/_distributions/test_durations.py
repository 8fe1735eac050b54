import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import special, stats

from epipy._distributions import as_duration
from support import assert_mean

KEY = (1, 2, 3, 4)
NATIVE = [
    stats.expon(0.5, 2),
    stats.gamma(0.3, loc=1, scale=2),
    stats.gamma(a=2.5, scale=0.4),
    stats.erlang(3, 0, 2),
    stats.lognorm(0.6, 1, scale=3),
    stats.weibull_min(c=1.7, loc=0.2, scale=3),
    stats.uniform(1, 3),
]
TABULATED = [
    stats.beta(0.5, 0.7, scale=4),
    stats.triang(0.3, 1, 5),
    stats.truncnorm(-0.7 / 0.3, np.inf, loc=0.7, scale=0.3),
    stats.truncnorm(-1e4, np.inf, loc=1e4),
    stats.invgauss(0.5),
    stats.fisk(3),
    stats.pareto(1.5, loc=-1),
    stats.levy(),
    stats.rv_histogram(([1, 0, 3, 2], [0.0, 1, 2.2, 3, 7]), density=False)(),
]
DISCRETE = [
    stats.poisson(4),
    stats.poisson(1e7),
    stats.nbinom(3, 0.2, loc=1),
    stats.binom(10, 0.3, 2),
    stats.geom(1e-6),
    stats.logser(0.6),
    stats.yulesimon(1.5),
    stats.rv_discrete(values=([0.5, 2, 7.25], [0.2, 0.5, 0.3]))(),
]


def over(laws):
    return pytest.mark.parametrize("law", laws, ids=lambda law: law.dist.name)


def duration(law):
    return as_duration("infectious", law)


@over(NATIVE + TABULATED + DISCRETE)
def test_draws_follow_the_law(law):
    ours = pickle.loads(pickle.dumps(duration(law)))
    draws = np.sort(ours.sampler.sample(KEY, 200_000))
    points = draws[500::1000]
    seen = np.searchsorted(draws, points, side="right") / len(draws)
    assert np.abs(seen - law.cdf(points)).max() < 2.2 / np.sqrt(len(draws))
    np.testing.assert_allclose(ours.cdf(points), law.cdf(points), atol=1e-8)
    np.testing.assert_allclose(ours.sf(points), law.sf(points), atol=1e-8)
    with np.errstate(invalid="ignore"):
        assert ours.mean == pytest.approx(law.mean(), rel=1e-9)
    s = 1 / np.median(draws)
    assert_mean(np.exp(-s * draws), ours.laplace(s))


@over(TABULATED)
def test_the_inverse_is_accurate_into_both_tails(law):
    u = special.expit(np.linspace(-25, 25, 5001))
    t = duration(law).sampler.quantiles(u)
    assert np.abs(law.cdf(t) - u).max() < 5e-12
    inner = t < law.support()[1] - 1e-9
    np.testing.assert_allclose(law.sf(t[inner]), 1 - u[inner], rtol=1e-3)


@over(DISCRETE)
def test_discrete_quantiles_are_exact(law):
    u = np.random.default_rng(1).random(200)
    np.testing.assert_array_equal(duration(law).ppf(u), law.ppf(u))


def test_a_discrete_law_with_an_infinite_mean():
    law = duration(stats.zipf(1.5, loc=0.25))
    assert law.mean == np.inf
    draws = law.sampler.sample(KEY, 400_000) - 0.25
    assert (draws[draws < 1e15] % 1 == 0).all()
    for k in (1, 10, 1e5, 1e7):
        assert_mean(draws > k, special.zeta(1.5, k + 1) / special.zeta(1.5))


@pytest.mark.parametrize(
    "law", [stats.pareto(1), stats.halfcauchy(), stats.fisk(0.7), stats.invweibull(0.4)]
)
def test_infinite_means(law):
    assert duration(law).mean == np.inf


@pytest.mark.parametrize(
    ("law", "log_laplace"),
    [
        (2.5, lambda s: -2.5 * s),
        (stats.gamma(2.5, 1, 0.4), lambda s: -s - 2.5 * np.log1p(0.4 * s)),
        (stats.chi2(0.4), lambda s: -0.2 * np.log1p(2 * s)),
        (stats.chi2(5), lambda s: -2.5 * np.log1p(2 * s)),
        (stats.levy(), lambda s: -np.sqrt(2 * s)),
        (stats.invgauss(0.5), lambda s: -s / (1 + np.sqrt(1 + s / 2))),
        (stats.poisson(3, loc=0.5), lambda s: 3 * np.expm1(-s) - s / 2),
        (stats.geom(1e-5), lambda s: -np.log1p(np.expm1(np.minimum(s, 600)) / 1e-5)),
    ],
)
def test_laplace_transforms_match_closed_forms(law, log_laplace):
    s = np.append(0, np.logspace(-14, 6, 41))
    law = duration(law)
    np.testing.assert_allclose(law.laplace(s), np.exp(log_laplace(s)), rtol=0, atol=1e-11)
    np.testing.assert_allclose(law.laplace_complement(s), -np.expm1(log_laplace(s)), rtol=1e-9)
    assert np.ndim(law.laplace(1.0)) == 0


@over(NATIVE)
@pytest.mark.parametrize("refine", [1, 3])
def test_quadrature_gives_the_moments(law, refine):
    nodes, weights = duration(law).quadrature(refine)
    assert weights.min() > 0
    moments = [weights.sum(), weights @ nodes, weights @ nodes**2]
    np.testing.assert_allclose(moments, [1, law.mean(), law.var() + law.mean() ** 2], rtol=1e-10)


def test_special_laws_are_recognised():
    assert duration(2).constant == duration(stats.randint(2, 3)).constant == 2
    assert duration(stats.expon()).constant is duration(stats.expon()).atoms is None
    for law in (stats.expon(scale=4), stats.gamma(1, 0, 4), stats.weibull_min(1, scale=4)):
        assert duration(law).exponential_rate == 0.25
    assert duration(stats.expon(4)).exponential_rate is None  # The first argument is loc.
    np.testing.assert_allclose(duration(stats.bernoulli(0.3, 1)).atoms, [[1, 2], [0.7, 0.3]])


def test_a_law_is_not_known_by_its_name_alone():
    class Ramp(stats.rv_continuous):
        def _cdf(self, x):
            return x**2

    assert duration(Ramp(a=0, b=1, name="expon")()).mean == pytest.approx(2 / 3, rel=1e-11)


@pytest.mark.parametrize(
    "twin",
    [
        stats.levy(),
        stats.gamma(0.5),
        stats.fisk(3),
        stats.rv_histogram(([1, 0, 3], [0.0, 1, 2, 3]))(),
    ],
)
def test_a_law_may_be_given_by_its_density_alone(twin):
    class Density(stats.rv_continuous):
        def _pdf(self, x):
            return twin.pdf(x)

    law, u = duration(Density(a=0)(scale=2)), np.linspace(0, 1, 1001)
    assert np.abs(twin.cdf(law.sampler.quantiles(u) / 2) - u).max() < 1e-10
    assert law.mean == pytest.approx(2 * twin.mean(), rel=1e-10)
    times = np.append([-1, 0], np.geomspace(1e-9, 1e9, 200))
    assert np.abs(law.cdf(times) - twin.cdf(times / 2)).max() < 1e-10
    assert law.cdf(law.ppf(0.3)) == pytest.approx(0.3, abs=1e-10)


def test_a_long_discrete_tail_is_never_summed_term_by_term():
    law = stats.logser(0.999999)  # It has a formula for sf, but none for cdf.
    assert duration(law).mean == pytest.approx(law.mean(), rel=1e-9)
    with pytest.raises(ValueError, match="no formula for its tail"):
        duration(stats.betanbinom(5, 2, 3))


def test_laws_print_readably_and_cannot_change():
    assert repr(duration(stats.gamma(a=3, scale=0.5))) == "gamma(3, scale=0.5)"
    assert repr(duration(stats.expon(1, 2))) == "expon(loc=1, scale=2)"
    assert repr(duration(2)) == "2"
    with pytest.raises(AttributeError, match="immutable"):
        duration(2).mean = 3


@pytest.mark.parametrize(
    ("value", "error", "words"),
    [
        (-1, ValueError, "at least 0"),
        (np.inf, ValueError, "finite"),
        ("3", TypeError, "frozen"),
        ([1, 2], TypeError, "frozen"),
        (stats.gamma, TypeError, "with its parameters"),
        (stats.multivariate_normal([0, 0]), TypeError, "frozen"),
        (stats.gamma([1, 2]), TypeError, "a number"),
        (stats.gamma(-1), ValueError, "not valid"),
        (stats.gamma(np.inf), ValueError, "shape"),
        (stats.expon(scale=0), ValueError, "positive"),
        (stats.norm(5, 0.1), ValueError, "cannot be negative"),
        (stats.poisson(3, loc=-1), ValueError, "cannot be negative"),
    ],
)
def test_bad_laws_are_refused(value, error, words):
    with pytest.raises(error, match=f"infectious.*{words}"):
        duration(value)


@pytest.mark.skipif(not hasattr(stats, "Uniform"), reason="needs SciPy 1.15")
def test_newer_random_variables_are_refused():
    with pytest.raises(TypeError, match="newer random variables"):
        duration(stats.Uniform(a=1, b=2))


@given(
    st.sampled_from([stats.gamma, stats.lognorm, stats.weibull_min]),
    st.floats() | st.floats(0.01, 100),
    st.floats() | st.just(0),
    st.floats() | st.floats(0.01, 100),
)
def test_any_parameters_give_finite_draws_or_a_clear_error(family, shape, loc, scale):
    with np.errstate(all="ignore"):
        frozen = family(shape, loc, scale)
    try:
        law = duration(frozen)
    except ValueError as error:
        assert "infectious" in str(error)  # noqa: PT017
        return
    draws = law.sampler.sample(KEY, 100)
    assert ((draws >= 0) & (draws <= 1e300)).all()
    assert law.laplace(1.0) + law.laplace_complement(1.0) == pytest.approx(1)
