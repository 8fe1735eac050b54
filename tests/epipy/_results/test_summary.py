import pickle
import statistics

import numpy as np
import pytest

import epipy as ep
from families import FAMILIES
from support import assert_stoppable

LEVELS = [0, 0.05, 0.5, 0.975, 1]


@pytest.mark.parametrize("family", FAMILIES)
def test_a_summary_describes_the_runs_of_simulate(family, monkeypatch):
    monkeypatch.setattr("epipy._results.summary._BATCH_BYTES", 5000)
    model, *arguments = FAMILIES[family]
    runs = model.simulate(*arguments, runs=200, rng=1)
    summary = pickle.loads(
        pickle.dumps(ep.summarize(model, *arguments, runs=200, rng=1, workers=2))
    )
    for name in runs.compartments:
        np.testing.assert_allclose(summary.mean()[name], runs[name].mean(axis=0), rtol=1e-14)
        np.testing.assert_allclose(summary.variance()[name], runs[name].var(axis=0), rtol=1e-12)
        exact = np.quantile(runs[name], LEVELS, axis=0, method="inverted_cdf")
        np.testing.assert_allclose(summary.quantile(LEVELS)[name], exact, rtol=0.004)
        sizes, counts = np.unique(
            runs[name][:, -1].reshape(200, -1).sum(axis=1), return_counts=True
        )
        assert summary.final_sizes(name).to_dict() == dict(zip(sizes, counts, strict=True))
    assert summary.quantile(0.5).dims == runs.mean().dims
    assert tuple(summary.mean()) == runs.compartments


@pytest.mark.parametrize("size", [255, 256, 10**5, 8 * 10**9, 2**52])
def test_moments_are_exact_and_quantiles_close_at_any_size(size):
    arguments = ({"I": size}, [0, 1e-9, 1])
    options = {"method": "leap", "step": 1, "runs": 300, "rng": 1}
    left = ep.sir(0, 1).simulate(*arguments, **options)["I"]
    summary = ep.summarize(ep.sir(0, 1), *arguments, **options)
    assert summary.variance()["I"].tolist() == [statistics.pvariance(x) for x in left.T.tolist()]
    assert summary.mean()["I"].tolist() == [statistics.mean(x) for x in left.T.tolist()]
    exact = np.quantile(left, LEVELS, axis=0, method="inverted_cdf")
    np.testing.assert_allclose(summary.quantile(LEVELS)["I"], exact, rtol=0.004 * (size > 255))
    assert summary.final_sizes("I").index[-1] == pytest.approx(left[:, -1].max(), rel=4e-5)


def test_a_rank_is_not_rounded_up():
    arguments = (ep.Model({"a": ("-> X", 40)}), {}, [0, 1])
    values = np.sort(arguments[0].simulate(*arguments[1:], runs=100, rng=1)["X"][:, 1])
    found = ep.summarize(*arguments, runs=100, rng=1).quantile(np.arange(1, 101) / 100)
    np.testing.assert_array_equal(found["X"][:, 1], values)


def test_limits():
    model, start = ep.sir(2, 1), {"S": 99, "I": 1}
    assert_stoppable(lambda: ep.summarize(model, start, [0, 9], runs=10**10))
    with pytest.raises(ep.SimulationError, match="max_events"):
        ep.summarize(model, start, [0, 9], runs=99, max_events=5)
    with pytest.raises(TypeError, match="has simulate"):
        ep.summarize(model.simulate, start, [0, 9])
