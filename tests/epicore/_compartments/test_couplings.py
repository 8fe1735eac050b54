import math

import numpy as np
import pytest
from scipy import sparse

from epicore._compartments.couplings import Couplings

SHAPES = [(1,), (5,), (19,), (3, 11), (40, 2), (2, 9, 5), (1, 7, 1)]


def compressed(dense):
    matrix = sparse.csr_array(dense)
    return matrix.indptr, matrix.indices, matrix.data


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("density", [None, 0, 0.2, 0.9])
def test_a_coupling_is_its_matrix_along_the_axis_with_the_same_bits_in_any_batch(
    shape, density, monkeypatch
):
    rng = np.random.default_rng(1)
    source = rng.normal(size=(math.prod(shape), 43))
    for axis, size in enumerate(shape):
        dense, matrix = np.ones((size, size)), None
        if density is not None:
            dense = rng.random((size, size)) * (rng.random((size, size)) < density)
            matrix = compressed(dense)
        expected = np.moveaxis(np.tensordot(dense, source.reshape(*shape, -1), (1, axis)), 0, axis)
        whole = Couplings(shape, [(axis, matrix)])(0, source)
        np.testing.assert_allclose(whole, expected.reshape(source.shape), atol=1e-13)
        for instructions in ("scalar", "avx2", "avx512"):
            monkeypatch.setenv("EPICORE_SIMD", instructions)
            couplings = Couplings(shape, [(axis, matrix)])
            for runs in (1, 3, 8, 21):
                assert np.array_equal(couplings(0, source[:, :runs].copy()), whole[:, :runs])


def test_an_infinite_source_reaches_only_the_places_linked_to_it():
    couplings = Couplings((2,), [(0, compressed([[1.0, 0], [2, 3]]))])
    assert couplings(0, np.array([[1], [np.inf]])).ravel().tolist() == [1, np.inf]
