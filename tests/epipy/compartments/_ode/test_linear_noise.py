import pickle

import numpy as np
import pandas as pd
import pytest

import epipy as ep
from support import assert_mean

SIR, START = ep.sir(0.1, 0.05), {"S": 9900, "I": 100}


def sir(infection, **more):
    return ep.Model({"infection": ("S -> I", infection), "recovery": ("I -> R", "0.2 * I"), **more})


def test_reference_values():
    noise = SIR.fluctuations(START, [0, 80])
    expected = [[118215.94, -27976.854], [-27976.854, 9525.5843]]
    np.testing.assert_allclose(noise.covariance[1, :2, :2], expected, rtol=1e-7)
    np.testing.assert_allclose(noise.std["I"], [0, 9525.5843**0.5], rtol=1e-7)
    assert noise.mean["I"][1] == pytest.approx(1547.60028)


def test_a_poisson_start_stays_poisson_and_forgets_exponentially():
    model = ep.Model({"in": ("-> X", 50), "out": ("X ->", "X / 2")})
    for covariance in ([[100]], pd.DataFrame({"X": {"X": 100}})):
        noise = model.fluctuations({"X": 100}, [0, 1, 4], covariance=covariance)
        np.testing.assert_allclose(noise.std["X"], 10)
    noise = pickle.loads(pickle.dumps(noise))
    assert noise.cross_covariance(4, 1)[0, 0] == pytest.approx(100 * np.exp(-1.5))
    with pytest.raises(ValueError, match="not one of the times"):
        noise.cross_covariance(0, 2)


def test_a_linear_model_has_the_exact_multinomial_covariance():
    """People move independently here, through stages, travel and a move, on dates."""
    local = ep.Model({"onset": ("E -> I", "0.3 * E")}, stages={"onset": 3})
    model = ep.Metapopulation(local, [[0, 0.2], [0.1, 0]])
    start, days = {"E": [1000, 0]}, ["2020-03-01", "2020-03-03", "2020-03-06"]
    moves = [ep.Move("2020-03-02", "E", "I", fraction=0.3)]
    noise = model.fluctuations(start, days, interventions=moves)
    mean = np.ravel([noise.mean[name][2] for name in "EI"])
    expected = np.diag(mean) - np.outer(mean, mean) / 1000
    np.testing.assert_allclose(noise.covariance[2].reshape(4, 4), expected, rtol=1e-7)
    assert noise.sample(3, rng=1)["I"].shape == (3, 3, 2)
    assert noise.cross_covariance(days[2], days[2]) == pytest.approx(noise.covariance[2])


@pytest.mark.parametrize("travel", [0, 0.1])
@pytest.mark.parametrize("link", ["contacts", "commuting"])
def test_an_empty_place_is_the_limit_of_a_small_one(link, travel):
    """There ``I / N`` has no derivative, whether it stays empty or fills."""
    links = {link: [[1, 0], [0.5, 0.5]], "mobility": [[0, travel], [travel, 0]]}
    if link == "contacts" and travel:
        links[link] = [[1, 0.5], [0.5, 1]]
    model = ep.Metapopulation(ep.sir(1, 0.5), **links)
    empty, small = (
        model.fluctuations({"S": [10_000, 10 * few], "I": [1000, few]}, [0, 1, 3])
        for few in (0, 1e-6)
    )
    np.testing.assert_allclose(empty.covariance, small.covariance, rtol=1e-4, atol=0.01)
    np.testing.assert_allclose(
        empty.cross_covariance(1, 3), small.cross_covariance(1, 3), rtol=1e-4, atol=0.01
    )
    np.testing.assert_allclose(empty.cross_covariance(3, 3), empty.covariance[2], atol=0.01)


def test_stiff_exchange_is_binomial():
    model = ep.Model({"a": ("A -> B", "3e5 * A"), "b": ("B -> A", "1e5 * B")})
    assert model.fluctuations({"A": 1600}, [0, 10]).std["A"][1] == pytest.approx(300**0.5)


@pytest.mark.parametrize(
    ("model", "interventions"),
    [
        (sir("(0.6 + 0.3 * sin(t)) * S * I / N", birth=("-> S", 90), death=("R ->", "R / 50")), []),
        (sir("0.5 * (1 - 0.4 * (I > 800)) * S * I / N"), []),
        (sir("0.5 * (1 - 0.8 * (I > 800)) * S * I / N"), []),
        (ep.sir(0.5, 0.2), [ep.When("I > 800", set={"beta": 0.1}), ep.Move(1, "S", "R", count=99)]),
    ],
    ids=["forced", "crossing", "sliding", "trigger"],
)
def test_covariances_match_an_ensemble(model, interventions):
    arguments = {"S": 20_000, "I": 400}, [0, 5, 7]
    noise = model.fluctuations(*arguments, interventions=interventions)
    runs = model.simulate(*arguments, interventions=interventions, runs=4000, rng=1)
    for paths in (runs, noise.sample(4000, rng=1)):
        gaps = np.stack([paths[name] - paths[name].mean(axis=0) for name in "SR"], axis=-1)
        for k, time in [(1, 5), (2, 7)]:
            expected = noise.cross_covariance(time, 7)[::2, ::2]
            assert_mean(gaps[:, k, :, None] * gaps[:, 2, None, :], expected)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"covariance": np.eye(2)}, r"shape \(3, 3\)"),
        ({"covariance": -np.eye(3)}, "negative eigenvalue"),
        ({"interventions": [ep.Campaign(0, "S", "R", per_day=1)]}, "cannot follow a Campaign"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(ValueError, match=message):
        SIR.fluctuations(START, [0, 5], **options)


def test_bands_are_drawn_at_the_normal_quantiles():
    ax = SIR.fluctuations(START, [0, 80]).plot("I", bands=[0.95])
    ends = [line.get_ydata()[-1] for line in ax.lines[:3]]
    np.testing.assert_allclose(ends, 1547.60028 + np.array([0, -1.96, 1.96]) * 97.6, rtol=1e-4)


@pytest.mark.parametrize("places", [1, 9])
def test_a_stiff_model_has_the_same_covariance_by_either_route(places):
    # Each person moves alone, so the counts are binomial. Nine places take the sparse Jacobian.
    model = ep.Model({"out": ("A -> B", "1e5 * A + 0.1 * t * A"), "back": ("B -> A", "3e5 * B")})
    model = ep.Metapopulation(model, np.zeros((places, places)))
    noise = pickle.loads(pickle.dumps(model.fluctuations({"A": 1600}, [0, 1, 2])))
    np.testing.assert_allclose(noise.std["B"][1:] ** 2, 300, rtol=1e-5)
    np.testing.assert_allclose(noise.cross_covariance(2, 2), noise.covariance[2], atol=1e-5)
    np.testing.assert_allclose(noise.cross_covariance(1, 2), 0, atol=1e-5)
