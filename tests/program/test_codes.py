"""Sorting and joining by whole-number codes, against numpy and plain loops."""

import numpy as np
import pytest

from lossdsl.algebra.values import joint_codes
from lossdsl.program.vector import matching_pairs, number_cells


@pytest.mark.parametrize("largest", [1, 50, 2**55, 2**56, 2**62])
@pytest.mark.parametrize("count", [0, 1, 200])
def test_cells_are_numbered_as_numpy_numbers_them(largest, count):
    cells = np.random.default_rng(0).choice([-largest, -1, 0, 7, largest - 1, largest], count)
    distinct, places = number_cells(cells)
    expected = np.unique(cells, return_inverse=True)
    assert (distinct.tolist(), places.tolist()) == (expected[0].tolist(), expected[1].tolist())


@pytest.mark.parametrize("right", [[], [3, 0, 4], [3, 0, 3, 1, 0]])
def test_matching_pairs_come_in_order(right):
    left = [0, 3, 2, 3, 4]
    pairs = matching_pairs(np.array(left), np.array(right, int), 5)
    expected = [(i, j) for i, one in enumerate(left) for j, other in enumerate(right) if one == other]
    assert list(zip(*pairs, strict=True)) == expected


@pytest.mark.parametrize(
    "keys",
    [[-2.0, -0.0, 0.0, 3.0], [1, 1.5, 2], [1, np.nan], [1, np.inf], [1, 10**9], [2**60, 2**60 + 1], [0, 30]],
)
def test_codes_are_equal_just_where_all_keys_are(keys):
    left, right = np.random.default_rng(0).choice(keys, (2, 3, 20))
    one, other, count = joint_codes(list(left), list(right))
    assert ((one[:, None] == other) == (left[:, :, None] == right[:, None, :]).all(axis=0)).all()
    assert 0 <= min(*one, *other) <= max(*one, *other) < count
