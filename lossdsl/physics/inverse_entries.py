"""Chosen entries of a sparse matrix's inverse, for the work of a few factorisations (Takahashi's recurrences).

With A = L D U and Z its inverse, a row and a column of Z follow from the later ones. Only the entries in the pattern
of the factors are needed, and the columns at one depth of the elimination tree are found together.
"""

import numpy as np
from scipy import sparse

from lossdsl.program.vector import runs


def inverse_entries(factors: "sparse.linalg.SuperLU", rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """It is quick where the matrix itself has these entries."""
    size, pivots = factors.shape[0], factors.U.diagonal()
    lower, upper = sparse.tril(factors.L, -1).tocoo(), sparse.triu(factors.U, 1).tocoo()
    rows, columns = factors.perm_c[rows], factors.perm_r[columns]

    def cells_of(one: np.ndarray, other: np.ndarray) -> np.ndarray:
        """Of the lower triangle, by columns."""
        return np.minimum(one, other).astype(np.int64) * size + np.maximum(one, other)

    def places(one: np.ndarray, other: np.ndarray) -> np.ndarray:
        """Among the entries below the diagonal, then those above it, and then those on it."""
        place = np.searchsorted(cells, cells_of(one, other)) + len(cells) * (one < other)
        return np.where(one == other, 2 * len(cells) + one, place)

    wanted = cells_of(rows, columns)[rows != columns]
    cells = _filled(
        np.concatenate([cells_of(lower.row, lower.col), cells_of(upper.row, upper.col), wanted]), size
    )
    count, (column, row) = len(cells), np.divmod(cells, size)
    factor, inverse = np.zeros(2 * count), np.append(np.zeros(2 * count), 1 / pivots)
    factor[places(lower.row, lower.col)] = lower.data
    factor[places(upper.row, upper.col)] = upper.data / pivots[upper.row]

    depth = _depths(row, column, size)[column]
    order, starts = np.argsort(depth, kind="stable"), np.searchsorted(column, np.arange(size + 1))
    lengths = np.diff(starts)
    for entries in np.split(order, np.flatnonzero(np.diff(depth[order])) + 1):
        # Each entry is paired with all of its column.
        owner, other = runs(starts[column[entries]], lengths[column[entries]])
        across = places(row[entries][owner], row[other])
        mirrored = np.where(across < 2 * count, (across + count) % max(2 * count, 1), across)
        inverse[entries] = -np.bincount(owner, inverse[across] * factor[other])
        inverse[count + entries] = -np.bincount(owner, factor[count + other] * inverse[mirrored])
        np.subtract.at(inverse, 2 * count + column[entries], factor[count + entries] * inverse[entries])
    return inverse[places(rows, columns)]


def _filled(cells: np.ndarray, size: int) -> np.ndarray:
    """Sorted, with all fill of an elimination. The factors lack an entry that has cancelled to zero."""
    cells = np.unique(cells)
    while len(cells):
        column, row = np.divmod(cells, size)
        parent = row[np.searchsorted(column, column)]
        more = np.union1d(cells, (parent * size + row)[row > parent])
        if len(more) == len(cells):
            break
        cells = more
    return cells


def _depths(row: np.ndarray, column: np.ndarray, size: int) -> np.ndarray:
    """Of each column in the elimination tree. Its parent is its first row below the diagonal."""
    children, first = np.unique(column, return_index=True)
    depth = [0] * size
    for child, parent in zip(children[::-1].tolist(), row[first][::-1].tolist(), strict=True):
        depth[child] = depth[parent] + 1
    return np.array(depth)
