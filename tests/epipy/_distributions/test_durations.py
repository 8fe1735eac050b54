import pickle
import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import special, stats

import epipy as ep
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


def over(distributions):
    return pytest.mark.parametrize(
        "distribution", distributions, ids=lambda distribution: distribution.dist.name
    )


def duration(distribution):
    return as_duration("infectious", distribution)


@over(NATIVE + TABULATED + DISCRETE)
def test_draws_follow_the_distribution(distribution):
    ours = pickle.loads(pickle.dumps(duration(distribution)))
    draws = np.sort(ours.sampler.sample(KEY, 200_000))
    points = draws[500::1000]
    seen = np.searchsorted(draws, points, side="right") / len(draws)
    assert np.abs(seen - distribution.cdf(points)).max() < 2.2 / np.sqrt(len(draws))
    np.testing.assert_allclose(ours.cdf(points), distribution.cdf(points), atol=1e-8)
    np.testing.assert_allclose(ours.sf(points), distribution.sf(points), atol=1e-8)
    with np.errstate(invalid="ignore"):
        assert ours.mean == pytest.approx(distribution.mean(), rel=1e-9)
    s = 1 / np.median(draws)
    assert_mean(np.exp(-s * draws), ours.laplace(s))


@over(TABULATED)
def test_the_inverse_is_accurate_into_both_tails(distribution):
    u = special.expit(np.linspace(-25, 25, 5001))
    t = duration(distribution).sampler.quantiles(u)
    assert np.abs(distribution.cdf(t) - u).max() < 5e-12
    inner = t < distribution.support()[1] - 1e-9
    np.testing.assert_allclose(distribution.sf(t[inner]), 1 - u[inner], rtol=1e-3)


@over(DISCRETE)
def test_discrete_quantiles_are_exact(distribution):
    u = np.random.default_rng(1).random(200)
    np.testing.assert_array_equal(duration(distribution).ppf(u), distribution.ppf(u))


def test_a_discrete_distribution_with_an_infinite_mean():
    distribution = duration(stats.zipf(1.5, loc=0.25))
    assert distribution.mean == np.inf
    draws = distribution.sampler.sample(KEY, 400_000) - 0.25
    assert (draws[draws < 1e15] % 1 == 0).all()
    for k in (1, 10, 1e5, 1e7):
        assert_mean(draws > k, special.zeta(1.5, k + 1) / special.zeta(1.5))


@pytest.mark.parametrize(
    "distribution", [stats.pareto(1), stats.halfcauchy(), stats.fisk(0.7), stats.invweibull(0.4)]
)
def test_infinite_means(distribution):
    assert duration(distribution).mean == np.inf


@pytest.mark.parametrize(
    ("distribution", "log_laplace"),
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
def test_laplace_transforms_match_closed_forms(distribution, log_laplace):
    s = np.append(0, np.logspace(-14, 6, 41))
    distribution = duration(distribution)
    np.testing.assert_allclose(distribution.laplace(s), np.exp(log_laplace(s)), rtol=0, atol=1e-11)
    np.testing.assert_allclose(
        distribution.laplace_complement(s), -np.expm1(log_laplace(s)), rtol=1e-9
    )
    assert np.ndim(distribution.laplace(1.0)) == 0


@over(NATIVE)
@pytest.mark.parametrize("refine", [1, 3])
def test_quadrature_gives_the_moments(distribution, refine):
    nodes, weights = duration(distribution).quadrature(refine)
    assert weights.min() > 0
    moments = [weights.sum(), weights @ nodes, weights @ nodes**2]
    np.testing.assert_allclose(
        moments, [1, distribution.mean(), distribution.var() + distribution.mean() ** 2], rtol=1e-10
    )


def test_special_distributions_are_recognised():
    assert duration(2).constant == duration(stats.randint(2, 3)).constant == 2
    assert duration(stats.expon()).constant is duration(stats.expon()).atoms is None
    for distribution in (stats.expon(scale=4), stats.gamma(1, 0, 4), stats.weibull_min(1, scale=4)):
        assert duration(distribution).exponential_rate == 0.25
    assert duration(stats.expon(4)).exponential_rate is None  # The first argument is loc.
    np.testing.assert_allclose(duration(stats.bernoulli(0.3, 1)).atoms, [[1, 2], [0.7, 0.3]])


def test_a_distribution_is_not_known_by_its_name_alone():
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
def test_a_distribution_may_be_given_by_its_density_alone(twin):
    class Density(stats.rv_continuous):
        def _pdf(self, x):
            return twin.pdf(x)

    distribution, u = duration(Density(a=0)(scale=2)), np.linspace(0, 1, 1001)
    assert np.abs(twin.cdf(distribution.sampler.quantiles(u) / 2) - u).max() < 1e-10
    assert distribution.mean == pytest.approx(2 * twin.mean(), rel=1e-10)
    times = np.append([-1, 0], np.geomspace(1e-9, 1e9, 200))
    assert np.abs(distribution.cdf(times) - twin.cdf(times / 2)).max() < 1e-10
    assert distribution.cdf(distribution.ppf(0.3)) == pytest.approx(0.3, abs=1e-10)


def test_a_long_discrete_tail_is_never_summed_term_by_term():
    distribution = stats.logser(0.999999)  # It has a formula for sf, but none for cdf.
    assert duration(distribution).mean == pytest.approx(distribution.mean(), rel=1e-9)
    with pytest.raises(ValueError, match="no formula for its tail"):
        duration(stats.betanbinom(5, 2, 3))


def test_distributions_print_readably_and_cannot_change():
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
        (stats.Uniform, TypeError, "with its parameters"),
        (stats.Uniform(a=[1, 2], b=3), TypeError, "single numbers"),
        (stats.Uniform(a=2, b=1), ValueError, "not valid"),
        (stats.Normal(mu=5), ValueError, "cannot be negative.*truncate"),
        (stats.norm(5, 0.1), ValueError, "cannot be negative"),
        (stats.poisson(3, loc=-1), ValueError, "cannot be negative"),
    ],
)
def test_bad_distributions_are_refused(value, error, words):
    with pytest.raises(error, match=f"infectious.*{words}"):
        duration(value)


class Ramp:
    """A distribution of one's own, of which SciPy knows only the density."""

    __make_distribution_version__ = "1.16.0"
    parameters = {"top": (0, np.inf)}  # noqa: RUF012
    support = (0, "top")

    def pdf(self, x, top):
        return 2 * x / top**2


GAMMA, PARETO = stats.make_distribution(stats.gamma), stats.make_distribution(stats.pareto)


class TwoGammas(stats.rv_continuous):
    def _cdf(self, x):
        return 0.3 * stats.gamma.cdf(x, 2) + 0.7 * stats.gamma.cdf(x, 90, scale=0.5)

    def _stats(self):
        return 0.3 * 2 + 0.7 * 45, None, None, None


@pytest.mark.parametrize(
    ("variable", "twin"),
    [
        (GAMMA(a=3) * 0.5 + 1, stats.gamma(3, 1, 0.5)),
        (stats.Uniform(a=1, b=2), stats.uniform(1, 1)),
        (stats.exp(stats.Normal()), stats.lognorm(1)),
        (stats.abs(stats.Normal()), stats.halfnorm()),
        (stats.truncate(stats.Normal(mu=2), lb=0), stats.truncnorm(-2, np.inf, 2)),
        (stats.truncate(stats.Normal(mu=900, sigma=0.1), lb=0), stats.norm(900, 0.1)),
        (stats.truncate(PARETO(b=2), ub=9), stats.truncpareto(2, 9)),
        (stats.Mixture([GAMMA(a=2), GAMMA(a=90) / 2], weights=[0.3, 0.7]), TwoGammas(a=0)()),
        (stats.make_distribution(Ramp())(top=3), stats.triang(1, 0, 3)),
        (PARETO(b=1.1), stats.pareto(1.1)),
        (PARETO(b=0.9) * 2, stats.pareto(0.9, scale=2)),
        (stats.Binomial(n=9, p=0.3), stats.binom(9, 0.3)),
        (stats.make_distribution(stats.geom)(p=1e-5), stats.geom(1e-5)),
    ],
    ids=lambda x: type(x).__name__,
)
def test_newer_random_variables_agree_with_their_frozen_twins(variable, twin):
    ours = duration(variable)
    draws = np.sort(ours.sampler.sample(KEY, 200_000))
    points = draws[500::1000] * (1 + 1e-9)
    seen = np.searchsorted(draws, points, side="right") / len(draws)
    assert np.abs(seen - twin.cdf(points)).max() < 2.2 / np.sqrt(len(draws))
    np.testing.assert_allclose(ours.sf(points), twin.sf(points), atol=1e-9)
    assert ours.mean == pytest.approx(twin.mean(), rel=1e-9)


def test_every_family_takes_a_random_variable_and_sends_it_to_executors():
    period, times = GAMMA(a=3) / 3, [0, 1, 2]  # Pickle cannot find the class of this variable.
    outbreak, ages = ep.Outbreak(50, 1, 2, period), ep.InfectionAge(2, period, latent=period)
    assert outbreak.r0() == pytest.approx(2) == ages.r0()
    network = ep.NetworkSIR(ep.Network.erdos_renyi(50, 4, rng=1), 1, period)
    for call in [(outbreak, times), (ages, {"S": 9, "I": 1}, times), (network, 1, times)]:
        assert pickle.dumps(ep.prepare(*call))


def test_building_on_threads_leaves_the_warning_filters_alone():
    before = list(warnings.filters)
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(lambda a: ep.Outbreak(9, 1, 1, stats.lognorm(a)), np.geomspace(0.1, 99, 80)))
    assert warnings.filters == before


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
        distribution = duration(frozen)
    except ValueError as error:
        assert "infectious" in str(error)  # noqa: PT017
        return
    draws = distribution.sampler.sample(KEY, 100)
    assert ((draws >= 0) & (draws <= 1e300)).all()
    assert distribution.laplace(1.0) + distribution.laplace_complement(1.0) == pytest.approx(1)
