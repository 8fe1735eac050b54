import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import linalg, optimize, sparse

import epipy as ep
from epipy._utils import linalg as _linalg
from epipy.spatial import _patch_theory
from support import assert_keeps_promises

M = np.array([[0, 0.8, 0.2], [0.5, 0, 0.5], [0.1, 0.9, 0]])
BETA, GAMMA, NAMES = np.array([0.9, 0.2, 0.4]), np.array([0.3, 0.5, 0.5]), ["01", "2A", "971"]
CITIES = ep.PatchSIS(BETA, GAMMA, M, d_s=0.2, d_i=0.05)
PI = np.array([0.2582159624, 0.4600938967, 0.2816901408])
seeds = st.integers(0, 10**6)


def use_krylov_methods(monkeypatch):
    # Both are imported beforehand: a module first imported under the patch would keep it.
    for module in (_linalg, _patch_theory):
        monkeypatch.setattr(module, "factorises_cheaply", lambda matrix: False)


def flow(mobility):
    return mobility.T - np.diag(mobility.sum(axis=1))


def random_model(seed, **diffusion):
    rng = np.random.default_rng(seed)
    n = rng.integers(2, 7)
    mobility = rng.random((n, n)) * (rng.random((n, n)) < 0.5) + np.roll(np.eye(n), 1, axis=1)
    diffusion = diffusion or dict(zip(["d_s", "d_i"], 10 ** rng.uniform(-2, 2, 2), strict=True))
    return ep.PatchSIS(
        rng.uniform(0.1, 2, n), rng.uniform(0.3, 1.5, n), mobility, **diffusion
    ), mobility


def residual(model, mobility, state):
    s, i = state["S"], state["I"]
    net = model.beta * s * i / (s + i) - model.gamma * i
    return np.r_[model.d_s * flow(mobility) @ s - net, model.d_i * flow(mobility) @ i + net]


def test_reference_values():
    np.testing.assert_allclose(CITIES.stationary_distribution(), PI, atol=1e-10)
    expected = [3, 2.3020560043, 1.2176958014, 0.9970223718, 0.9748691099, 0.9748691099]
    np.testing.assert_allclose(CITIES.r0([0, 0.1, 1, 10, 1e30, np.inf]), expected, atol=1e-10)
    np.testing.assert_allclose(CITIES.local_r0(), [3, 0.4, 0.8])
    assert CITIES.risk() == "low"
    assert CITIES.critical_diffusion() == pytest.approx(8.8348906937, abs=1e-9)
    assert CITIES.metapopulation.r0() == pytest.approx(CITIES.r0(), rel=1e-12)
    for state in (
        CITIES.equilibrium(500),
        CITIES.metapopulation.equilibrium({"S": 166, "I": {0: 2}}),
    ):
        np.testing.assert_allclose(state["S"], [73.054713, 178.651325, 109.382225], atol=1e-6)
        np.testing.assert_allclose(state["I"], [116.605390, 13.845166, 8.461181], atol=1e-6)


def test_the_equilibrium_tends_to_its_fast_diffusion_limit():
    model = ep.PatchSIS([0.9, 0.5, 0.4], GAMMA, M, d_s=0.2, d_i=1e9)
    for state in (model.fast_diffusion_equilibrium(500), model.equilibrium([100, 400, 0])):
        np.testing.assert_allclose(state["S"], [67.238245, 197.520029, 135.795304], atol=1e-6)
        np.testing.assert_allclose(state["I"], [25.678653, 45.754691, 28.013076], atol=1e-6)
    assert (model.risk(), model.critical_diffusion()) == ("high", None)
    assert not CITIES.fast_diffusion_equilibrium(500)["I"].any()


def test_kansas(reference_data):
    people = pd.read_csv(reference_data / "mobility" / "kansas_mass.csv", index_col=0)["Population"]
    people.index = people.index.astype(str)
    rates = ep.read_mobility(reference_data / "mobility" / "kansas_od.csv", population=people)
    model = ep.PatchSIS((people > 100_000).map({True: 0.5, False: 0.15})[::-1], 0.25, rates)
    np.testing.assert_allclose(model.r0([1, 10]), [1.9495803270, 1.8246793861], atol=1e-10)


@given(seeds)
def test_r0_falls_convexly_between_its_limits(seed):
    model, _ = random_model(seed)
    values, local = model.r0(np.linspace(0, 3, 7)), model.local_r0()
    assert values[0] == local.max()
    assert (np.diff(values) < 0).all()
    assert (np.diff(values, 2) > 0).all()
    assert values[-1] > model.r0(np.inf) > local.min()
    critical = model.critical_diffusion()
    assert (critical is None) == (values[0] <= 1 or model.risk() == "high")
    assert critical is None or model.r0(critical) == pytest.approx(1, abs=1e-10)


@given(seeds)
def test_the_equilibrium_is_at_rest_and_endemic_just_when_r0_exceeds_one(seed):
    model, mobility = random_model(seed)
    state = model.equilibrium(1.0)
    np.testing.assert_allclose(residual(model, mobility, state), 0, atol=1e-10)
    np.testing.assert_allclose(model.sizes_at_rest(1.0), state["S"] + state["I"])
    assert model.sizes_at_rest(1.0).sum() == pytest.approx(1)
    assert (state["I"] > 0).all() if model.r0() > 1 else not state["I"].any()


def test_sizes_follow_the_matrix_exponential_only_for_equal_diffusion():
    start, model = (
        {"S": [300, 0, 100], "I": [0, 0, 100]},
        ep.PatchSIS(BETA, GAMMA, M, d_s=0.3, d_i=0.3),
    )
    expected = linalg.expm(2 * 0.3 * flow(M)) @ [300, 0, 200]
    np.testing.assert_allclose(model.sizes(start, [0, 2])[1], expected, rtol=1e-7)
    np.testing.assert_allclose(model.sizes_at_rest(500), 500 * PI)
    assert np.abs(CITIES.sizes_at_rest(500) - 500 * PI).max() > 50
    even = ep.PatchSIS(BETA, GAMMA, M + M.T)
    np.testing.assert_allclose(even.sizes_at_rest(3), 1)


@given(seeds)
def test_with_sizes_at_rest_the_fractions_are_cooperative(seed):
    model, _ = random_model(seed, d_s=0.7, d_i=0.7)
    sizes, rng = model.stationary_distribution(), np.random.default_rng(seed)
    starts = np.sort([*rng.random((2, len(sizes))), np.ones(len(sizes))], axis=0)
    paths = [model.solve({"S": sizes * (1 - x), "I": sizes * x}, range(9))["I"] for x in starts]
    assert (np.diff(paths, axis=0) > -1e-8).all()
    assert (np.diff(paths[-1], axis=0) < 1e-8).all()


def test_every_form_of_matrix_gives_the_same_runs():
    start = {"S": [90, 0, 50], "I": [10, 0, 0]}
    assert_keeps_promises(CITIES, start, [0, 2, 5])
    expected = CITIES.simulate(start, [0, 5], runs=3, rng=1)["I"]
    table = pd.DataFrame(M, NAMES, NAMES).iloc[:, ::-1]
    forms = [M.tolist(), M - np.eye(3), sparse.csr_matrix(M), sparse.dok_array(M), table]
    for form in [*forms, table.astype(pd.SparseDtype(float, 0))]:
        model = ep.PatchSIS(BETA, GAMMA, form, d_s=0.2, d_i=0.05)
        np.testing.assert_array_equal(model.simulate(start, [0, 5], runs=3, rng=1)["I"], expected)


def test_labels_are_matched_by_name_and_carry_through():
    table, beta = pd.DataFrame(M, NAMES, NAMES), pd.Series(BETA, NAMES)[::-1]
    model = ep.PatchSIS(beta, dict(zip(NAMES, GAMMA, strict=True)), table, d_s=0.2, d_i=0.05)
    assert model.equilibrium(500)["I"]["2A"] == pytest.approx(13.845166)
    runs = model.simulate({"S": 50, "I": {"971": 5}}, [0, 1], runs=2)
    assert runs.to_pandas().loc[(1, 0, "971"), "I"] == 5
    assert runs.to_xarray()["I"].sel(place="971", time=0).values.tolist() == [5, 5]
    assert any("2A" in label for label in runs.plot("I").get_legend_handles_labels()[1])
    with pytest.raises(ValueError, match="beta has nothing for the place '01'"):
        ep.PatchSIS(beta.iloc[:2], 1, table)
    with pytest.raises(ValueError, match="unknown place 0, 1, 2 in gamma"):
        ep.PatchSIS(1, pd.Series(GAMMA), table)
    with pytest.raises(ValueError, match="from '01' to '2A' must be between"):
        ep.PatchSIS(1, 1, -table)


def test_one_city_is_plain_sis():
    model = ep.PatchSIS([2], [0.5], [[0]])
    assert model.r0([0, 1, np.inf]).tolist() == [4, 4, 4]
    assert model.critical_diffusion() is None
    assert (
        model.equilibrium(100)["I"]
        == model.fast_diffusion_equilibrium(100)["I"]
        == pytest.approx([75])
    )


def test_one_way_travel_has_an_r0_but_no_unique_rest():
    table = pd.DataFrame([[0, 1, 0], [0, 0, 1], [0, 1, 0]], NAMES, NAMES)
    model = ep.PatchSIS([9, 0.5, 0.5], 1, table)
    assert model.r0() == pytest.approx(4.5)
    for call in (lambda: model.r0(np.inf), model.risk, lambda: model.equilibrium(9)):
        with pytest.raises(ValueError, match="both ways between '01' and '2A'"):
            call()


@pytest.mark.parametrize("layout", ["ring", "random"])
def test_many_places_agree_with_dense_algebra(layout, monkeypatch):
    n, rng = 400, np.random.default_rng(1)
    mobility = sparse.csr_array(np.roll(np.diag(rng.uniform(1, 2, n)), 1, axis=1))
    if layout == "random":
        mobility = mobility + sparse.random_array((n, n), density=0.01, rng=rng)
        use_krylov_methods(monkeypatch)
    beta = 1.2 + 0.5 * np.sin(np.arange(n) * 2 * np.pi / n)
    model, dense = ep.PatchSIS(beta, 1, mobility, d_s=0.5, d_i=2), mobility.toarray()
    if layout == "ring":
        # The matrix is so far from normal that a dense eigenvalue solver loses seven digits. At R0,
        # the factors by which the eigenvector changes from place to place multiply to 1.
        leaving = 2 * dense.sum(axis=1)
        expected = optimize.brentq(
            lambda r0: np.log1p((1 - beta / r0) / leaving).sum(), 1, 2, xtol=1e-15
        )
    else:
        generation = np.diag(beta) @ np.linalg.inv(np.eye(n) - 2 * flow(dense))
        expected = np.abs(np.linalg.eigvals(generation)).max()
    assert model.r0() == pytest.approx(expected, rel=1e-10)
    state = model.equilibrium(n)
    assert state["I"].max() > 0.1
    np.testing.assert_allclose(residual(model, dense, state), 0, atol=1e-9)


@pytest.mark.parametrize("diffusion", [0.5, 1e6])
def test_solving_many_places_stiff_or_not(diffusion):
    n = 200
    ring = sparse.eye_array(n, k=1) + sparse.eye_array(n, k=1 - n)
    model = ep.PatchSIS(1, 0.5, ring, d_s=diffusion, d_i=diffusion)
    start = {"S": 1 + np.arange(n) % 7, "I": (1 + np.arange(n) % 7) / 9}
    solution = model.solve(start, [0, 1, 4], rtol=1e-7)
    share = solution["I"] / (solution["S"] + solution["I"])
    np.testing.assert_allclose(share.T / ep.sis_prevalence(1, 0.5, 0.1, [0, 1, 4]), 1, rtol=1e-5)


def river(n, back):
    return sparse.diags_array([np.ones(n - 1), np.full(n - 1, back)], offsets=[1, -1])


@pytest.mark.parametrize(("n", "back"), [(60, 0.1), (200, 0.2), (1000, 0.0), (5000, 0.7)])
def test_r0_when_travel_has_a_direction(n, back):
    beta = np.where(np.arange(n) < n - 10, 0.45, 0.05)
    # A tridiagonal problem is similar to a symmetric one, whose eigenvalues are well-conditioned.
    diagonal = (0.2 + river(n, back).sum(axis=1)) / beta
    beside = np.sqrt(back / beta[1:] / beta[:-1])
    least = linalg.eigvalsh_tridiagonal(diagonal, beside, select="i", select_range=(0, 0))[0]
    assert ep.PatchSIS(beta, 0.2, river(n, back)).r0() == pytest.approx(1 / least, rel=1e-9)


@pytest.mark.parametrize("krylov", [False, True])
@pytest.mark.parametrize(("n", "back"), [(30, 0.2), (400, 0.5), (400, 0.9)])
def test_even_the_smallest_shares_are_accurate(n, back, krylov, monkeypatch):
    if krylov:
        use_krylov_methods(monkeypatch)
    expected = back ** np.arange(n)[::-1]
    shares = ep.PatchSIS(0.5, 0.2, river(n, back)).stationary_distribution()
    np.testing.assert_allclose(shares, expected / expected.sum(), rtol=1e-7 if krylov else 1e-9)


def test_the_next_generation_matrices_are_sparse_and_labelled():
    new, transfer = CITIES.next_generation()
    np.testing.assert_allclose(new.toarray(), np.diag(BETA))
    np.testing.assert_allclose(transfer.toarray(), np.diag(GAMMA) - 0.05 * flow(M))
    model = pickle.loads(pickle.dumps(ep.PatchSIS(BETA, GAMMA, pd.DataFrame(M, NAMES, NAMES))))
    assert model.next_generation(2)[1].loc["2A", "01"] == -1.6
