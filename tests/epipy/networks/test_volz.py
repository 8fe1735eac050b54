import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import integrate, optimize, special, stats

import epipy as ep
from support import assert_stoppable

POISSON = ep.ConfigurationSIR(stats.poisson(10), 0.3, 1)
MIXED = np.array([0.1, 0.2, 0, 0.3, 0, 0, 0, 0.4])


def test_reference_values():
    limit = POISSON.solve(0.001, [0, 3, 1e300])
    assert limit["S"] == pytest.approx([0.999, 0.7918784, 0.1360503], abs=6e-8)
    assert limit["I"] == pytest.approx([0.001, 0.1214456, 0], abs=6e-8)
    assert POISSON.final_size(0.001) == pytest.approx(1 - 0.1360503, abs=6e-8)
    assert POISSON.r0() == pytest.approx(3 / 1.3, rel=1e-13)
    assert POISSON.epidemic_threshold() == pytest.approx(1 / 9, rel=1e-13)


def test_the_limit_solves_volz_s_original_equations():
    g, rate, gamma, start = np.polynomial.Polynomial(MIXED), 0.6, 0.4, 0.02
    first, second = g.deriv(), g.deriv(2)

    def slope(t, state):
        theta, p_i, p_s, infected = state
        onward = theta * second(theta) / first(theta)
        return [
            -rate * p_i * theta,
            rate * p_i * (p_s * onward - 1 + p_i) - gamma * p_i,
            rate * p_i * p_s * (1 - onward),
            rate * p_i * theta * (1 - start) * first(theta) - gamma * infected,
        ]

    times = np.linspace(2, 12, 21)
    theta, p_i, p_s, infected = integrate.solve_ivp(
        slope, (2, 12), [1, start, 1 - start, start], "DOP853", times, rtol=1e-12, atol=1e-14
    ).y
    limit = ep.ConfigurationSIR(MIXED, rate, gamma).solve(start, times)
    ends = (1 - start) * theta * first(theta)
    expected = {"theta": theta, "p_I": p_i, "p_S": p_s, "I": infected, "N_IS": ends * p_i}
    for name, values in (expected | {"S": (1 - start) * g(theta), "N_S": ends}).items():
        np.testing.assert_allclose(limit[name], values, atol=1e-9, err_msg=name)


def test_a_tiny_start_grows_at_the_malthusian_rate():
    limit = POISSON.solve(1e-15, [0, 1, 5])
    np.testing.assert_allclose(limit["p_I"], 1e-15 * np.exp(1.7 * limit.times), rtol=1e-8)


@pytest.mark.parametrize(
    ("distribution", "gamma"), [([0, 0, 1], 0), ([0, 0, 1], 1e-14), ([0, 0, 0, 1], 1)]
)
def test_the_slowest_epidemics_at_the_threshold_reach_their_end(distribution, gamma):
    model = ep.ConfigurationSIR(distribution, 1, gamma)
    limit = model.solve(1e-15, [0, 1e300])
    # With gamma = 1e-14, the final size feels the rounding of rate / (rate + gamma).
    tolerance = 0.05 if gamma == 1e-14 else 1e-6
    assert 1 - limit["S"][-1] == pytest.approx(model.final_size(1e-15), rel=tolerance)


@settings(max_examples=10)
@given(
    st.lists(st.integers(0, 3), min_size=1, max_size=8).filter(any),
    st.sampled_from([0, 5e-324, 1e-9, 0.5, 1, 1e100]),
    st.sampled_from([0, 1e-9, 1, 1e100]),
    st.sampled_from([0, 1e-15, 0.01, 1]),
)
def test_the_limit_and_its_measures_add_up(weights, rate, gamma, start):
    model = ep.ConfigurationSIR(np.divide(weights, sum(weights)), rate, gamma)
    limit = model.solve(start, [0, 1e-300, 1, 10, 1e300], measures=True)
    np.testing.assert_allclose(limit["S"] + limit["I"] + limit["R"], 1)
    np.testing.assert_allclose(limit["p_S"] + limit["p_I"] + limit["p_R"], 1)
    for compartment, name in zip("SIR", ("S", "IS", "RS"), strict=True):
        measure = limit[f"mu_{name}"]
        edges = measure @ np.arange(measure.shape[1])
        np.testing.assert_allclose(measure.sum(axis=1), limit[compartment], atol=1e-6)
        np.testing.assert_allclose(edges, limit[f"N_{name}"], atol=1e-6)
    if start and rate != 5e-324:
        assert 1 - limit["S"][-1] == pytest.approx(model.final_size(start), abs=1e-6)
    assert 0 <= 1 - model.extinction_probability() <= model.final_size() + 1e-12 <= 1 + 1e-12


def test_final_size_for_poisson_degrees_is_that_of_a_mixed_population():
    r0 = POISSON.r0()
    expected = 1 + special.lambertw(-r0 * np.exp(-r0)).real / r0
    assert POISSON.final_size() == pytest.approx(expected, rel=1e-12)


def test_extinction_probability_mixes_over_the_infectious_period():
    g = np.polynomial.Polynomial(MIXED)
    excess = g.deriv() / g.deriv()(1)

    def escape(generating, v):
        return integrate.quad(
            lambda t: 0.7 * np.exp(-0.7 * t) * generating(1 + np.expm1(-0.5 * t) * v), 0, np.inf
        )[0]

    v = optimize.brentq(lambda v: 1 - escape(excess, v) - v, 0.01, 1)
    model = ep.ConfigurationSIR(MIXED, 0.5, 0.7)
    assert 1 - model.extinction_probability() == pytest.approx(1 - escape(g, v), rel=1e-8)
    assert 1 - model.extinction_probability(3) == pytest.approx(1 - escape(g, v) ** 3, rel=1e-8)
    assert 1 - model.extinction_probability() < model.final_size() - 0.1


@pytest.mark.parametrize("gap", [-1e-9, 1e-9, 1e-3, 1])
def test_both_sides_of_the_threshold_on_a_cubic_graph(gap):
    rate, above = 1 + gap, max(gap, 0)
    model = ep.ConfigurationSIR([0, 0, 0, 1], rate, 1)
    assert model.epidemic_threshold() == 1
    # A branch with two children, each kept with chance tau, survives with (2 tau - 1) / tau**2.
    size = 1 - (1 - above / rate) ** 3
    assert model.final_size() == pytest.approx(size, rel=1e-5, abs=0)
    assert 1 - model.extinction_probability() == pytest.approx(
        cubic_outbreak(rate), rel=1e-5, abs=0
    )


def cubic_outbreak(rate):
    # With p = 1 - exp(-rate T), E[p**k] is the product of j rate / (j rate + 1) for j up to k.
    first, second, third = np.cumprod([j * rate / (j * rate + 1) for j in (1, 2, 3)])
    v = max(2 * first - 1, 0) / second
    return 3 * first * v - 3 * second * v**2 + third * v**3


def test_the_limit_with_very_many_degrees_ends_at_the_final_size():
    model = ep.ConfigurationSIR(stats.zipfian(2.1, 50_000), 0.001, 1)
    assert 1 - model.solve(1e-4, [0, 1e9])["S"][-1] == pytest.approx(model.final_size(1e-4), 1e-8)


def test_moments_of_a_distribution_without_an_end_are_exact():
    model = ep.ConfigurationSIR(stats.zipf(3.5), 1, 1)
    assert model.r0() == pytest.approx((special.zeta(1.5) / special.zeta(2.5) - 1) / 2)
    assert model.epidemic_threshold() == np.inf
    scale_free = ep.ConfigurationSIR(stats.zipf(3), 1, 1)
    assert (scale_free.r0(), scale_free.epidemic_threshold()) == (np.inf, 0)
    assert_stoppable(lambda: scale_free.solve(0.01, np.arange(10**6)), after=0.1)
