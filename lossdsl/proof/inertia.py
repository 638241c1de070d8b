"""The inertia of a sparse symmetric matrix, in a way that rounding cannot flatter."""

import numpy as np
import qdldl
from scipy import sparse

_FIRST_MARGIN = 1e-13  # of the diagonal
_TRIES = 4


class Factors:
    """L D Lᵀ of a matrix less a diagonal margin. It keeps its ordering for the next matrix of the same structure.

    Where the margin exceeds the rounding error, the true matrix is at least L D Lᵀ, and so has at least as many
    positive eigenvalues as D.
    """

    def __init__(self) -> None:
        self._solver: qdldl.Solver = None
        self._structure = np.zeros(0), np.zeros(0)

    def has_positive(
        self, upper: sparse.csc_matrix, sizes: np.ndarray, parts: np.ndarray, needed: np.ndarray
    ) -> np.ndarray:
        """For each independent part of the matrix, whether it is sure to have the needed count of positive pivots.

        `upper` is a triangle with its whole diagonal, and `sizes` has the sizes of the terms of that diagonal.
        """
        structure, diagonal = (upper.indptr, upper.indices), upper.indptr[1:] - 1
        if not all(map(np.array_equal, structure, self._structure)):
            self._solver, self._structure = None, structure
        exact, margin, error = upper.data[diagonal], _FIRST_MARGIN * sizes, np.empty(len(sizes))
        for _ in range(_TRIES):
            upper.data[diagonal], is_sure = exact - margin, np.zeros(len(needed), bool)
            if (factors := self._factor(upper)) is None:
                margin = np.maximum(margin, 1e-12 * sizes) * 30
                continue
            lower, pivots, order = factors
            surplus = np.bincount(parts[order], pivots > 0, len(needed)) - needed
            error[order] = _rounding(lower, pivots, sizes[order])
            is_sure = (surplus == 0) & (np.bincount(parts, ~(error <= margin), len(needed)) == 0)
            if (is_sure | (surplus < 0)).all():  # A wider margin only lowers the matrix.
                break
            margin = np.fmax(margin, 3 * error)
        return is_sure

    def _factor(self, upper: sparse.csc_matrix) -> tuple[sparse.csc_matrix, np.ndarray, np.ndarray] | None:
        try:
            if self._solver is None:
                self._solver = qdldl.Solver(upper, upper=True)
            else:
                self._solver.update(upper, upper=True)
        except (RuntimeError, ValueError):
            return None
        lower, pivots, order = self._solver.factors()
        return (lower, pivots, order) if pivots.all() and np.isfinite(pivots).all() else None

    def solve(self, right_side: np.ndarray) -> np.ndarray:
        return self._solver.solve(right_side)


def _rounding(lower: sparse.csc_matrix, pivots: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    """A diagonal matrix that is at least the error of the factors.

    An entry's error is at most that of |L| |D| |Lᵀ|, times the unit roundoff for each term of its sum (Higham,
    Accuracy and Stability of Numerical Algorithms, theorem 9.3). Gershgorin's theorem then gives the diagonal.
    """
    count, rows = len(pivots), lower.indices
    columns, entries = np.repeat(np.arange(count), np.diff(lower.indptr)), np.abs(lower.data)
    pivots = np.abs(pivots)
    scale = np.sqrt(pivots + np.bincount(rows, entries**2 * pivots[columns], count))
    inner = pivots * (1 / scale + np.bincount(columns, entries / scale[rows], count))
    row_sums = scale * (inner + np.bincount(rows, entries * inner[columns], count))
    terms = np.bincount(rows, minlength=count) + 4
    return np.finfo(float).eps * (terms * row_sums / 2 + 8 * sizes)
