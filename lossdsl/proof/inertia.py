"""The inertia of a sparse symmetric matrix, in a way that rounding cannot flatter."""

import numpy as np
import qdldl
from scipy import sparse

_FIRST_MARGIN = 1e-13  # of the diagonal
_TRIES = 4


class Factors:
    """L D Lᵀ of the matrix less a diagonal margin. Where `is_sure`, the margin exceeds the rounding error.

    The true matrix is then at least L D Lᵀ, so it has at least as many positive eigenvalues as `is_positive` shows.
    """

    def __init__(self, upper: sparse.csc_matrix, sizes: np.ndarray) -> None:
        """`upper` is a triangle with its whole diagonal, and `sizes` has the sizes of the terms of that diagonal."""
        count, diagonal = upper.shape[0], upper.indptr[1:] - 1
        exact, margin = upper.data[diagonal], _FIRST_MARGIN * sizes
        self.is_sure, self.is_positive = np.zeros(count, bool), np.zeros(count, bool)
        self._solver: qdldl.Solver = None
        for _ in range(_TRIES):
            upper.data[diagonal] = exact - margin
            if (factors := self._factor(upper)) is None:
                self.is_sure[:], margin = False, np.maximum(margin, 1e-12 * sizes) * 30
                continue
            lower, pivots, order = factors
            error = np.empty(count)
            error[order], self.is_positive[order] = _rounding(lower, pivots, sizes[order]), pivots > 0
            self.is_sure = error <= margin
            if self.is_sure.all():
                return
            margin = np.fmax(margin, 3 * error)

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
