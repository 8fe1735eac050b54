import mpmath
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import lambertw

import epipy as ep


def test_reference_values():
    sizes = ep.final_size([2, 2, 2.5], [1, 0.999, 0.7], [0, 0, 0.29])
    np.testing.assert_allclose(sizes, [0.7968121300, 0.7971540996, 0.8085211128], atol=1e-10)
    assert ep.final_size([0, 1, 1e9]).tolist() == [0, 0, 1]
    assert ep.final_size(1.2, 0.7, 0.3) == 0.3


@pytest.mark.parametrize("excess", [1e-12, 1e-6, 1e-2])
def test_near_the_threshold(excess):
    with mpmath.workdps(60):
        r0 = mpmath.mpf(1 + excess)
        exact = float(1 + mpmath.lambertw(-r0 * mpmath.exp(-r0)).real / r0)
    assert ep.final_size(1 + excess) == pytest.approx(exact, rel=1e-12, abs=0)


@given(st.floats(0.01, 30), st.floats(0, 0.99), st.floats(0, 0.99))
def test_matches_lamberts_function(r0, s, share):
    r = share * (1 - s)
    expected = 1 + lambertw(-r0 * s * np.exp(-r0 * (1 - r))).real / r0
    assert ep.final_size(r0, s, r) == pytest.approx(expected, abs=1e-9)


def test_fractions_above_one_are_refused():
    with pytest.raises(ValueError, match=r"susceptible \+ recovered must be at most 1"):
        ep.final_size(2, recovered=0.1)
