import numpy as np
import pytest

import epipy as ep
from families import FAMILIES


@pytest.mark.parametrize("name", ["SISChain", "ReedFrost", "CityChain", "Outbreak", "InfectionAge"])
def test_a_summary_keeps_the_incidence(name):
    model, *arguments = FAMILIES[name]
    runs = model.simulate(*arguments, runs=20, rng=1)
    mean = ep.summarize(model, *arguments, runs=20, rng=1).mean()
    assert mean.transitions == runs.transitions
    for transition in runs.transitions:
        np.testing.assert_allclose(mean.incidence(transition), runs.incidence(transition).mean(0))
