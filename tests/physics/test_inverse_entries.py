import numpy as np
import pytest
from pytest import approx
from scipy import sparse
from scipy.sparse.linalg import splu

from lossdsl.physics.inverse_entries import inverse_entries


@pytest.mark.parametrize(("size", "density"), [(1, 0), (5, 0), (30, 0.05), (60, 0.03), (60, 0.2)])
def test_entries_are_those_of_the_dense_inverse(size, density):
    """Small whole numbers, so that rows are exchanged and some fill cancels."""
    random = np.random.default_rng(size)
    matrix = random.integers(-2, 3, (size, size)) * (random.random((size, size)) < density) + np.eye(size) / 2
    rows, columns = random.integers(size, size=(2, 100))
    found = inverse_entries(splu(sparse.csc_array(matrix)), rows, columns)
    assert found == approx(np.linalg.inv(matrix)[rows, columns], abs=1e-8)
