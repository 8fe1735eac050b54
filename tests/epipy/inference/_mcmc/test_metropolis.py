"""One chain on a target that costs nothing, so that it can be long enough to show a small bias."""

import numpy as np
import pytest

from epipy.inference._mcmc.diagnostics import mean_error
from epipy.inference._mcmc.metropolis import Chain


@pytest.mark.parametrize("noise", [0, 1.5])
def test_the_draws_follow_the_target_even_if_its_density_is_only_estimated(noise):
    rng = np.random.default_rng(1)

    def log_likelihood(point):
        """The logarithm of a gamma variable of shape 2, times noise whose mean is 1."""
        return 2 * point[0] - np.exp(point[0]) + noise * rng.standard_normal() - noise**2 / 2

    def flat(points):
        return np.zeros(points.shape[:-1])

    chain = Chain(flat, log_likelihood, np.zeros(1), np.eye(1), rng, noisy=noise > 0)
    chain.warm_up(500, lambda share: None, may_stop=False)
    draws = np.exp(chain.sample(20_000, 1, lambda share: None).points.T)
    for values, expected in ((draws, 2), (np.log(draws) ** 2, 0.82368), (draws < 0.2, 0.017523)):
        assert values.mean() == pytest.approx(expected, abs=3.5 * mean_error(values.astype(float)))
