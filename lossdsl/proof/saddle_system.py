"""The quadratic `d' H d - 2 g' d + (J d - b)' C⁻¹ (J d - b)`, held as the sparse matrix `[[H, J'], [J, -C]]`."""

import numpy as np
from scipy import sparse

from lossdsl.program.vector import add_into, matching_pairs
from lossdsl.proof.inertia import Factors

_SOFTNESS = 1e-7  # An equation is softened this much, so that it can be a pivot before its unknowns are.
_LENT = 0.01  # of an equation's stiffness at most, which is moved into H, so that its unknowns can be pivots before it
_LONGEST_LENDER = 40  # entries, since a row of n adds n² to H
_MARGIN = 1e-6  # of a result of the factors, for rounding in their use


class SaddleSystem:
    """It takes the entries of the upper triangle, `[g, b]`, and the scale of each unknown.

    The factorisation cannot pivot, so the matrix is made fit for it, in ways that only lower the quadratic.
    """

    def __init__(
        self,
        rows: np.ndarray,
        columns: np.ndarray,
        values: np.ndarray,
        right_side: np.ndarray,
        scale: np.ndarray,
    ) -> None:
        count, size = len(scale), len(right_side)
        self._count = count
        each, is_diagonal, is_slope = np.arange(size), rows == columns, (rows < count) & (columns >= count)
        sizes = add_into(rows[is_diagonal], np.abs(values[is_diagonal]), size)
        scaled = sizes[:count] * scale**2
        usual = (np.median(scaled[scaled > 0]) if scaled.any() else 1.0) / scale**2
        unknowns, equations, slopes = rows[is_slope], columns[is_slope], values[is_slope]
        softness = _SOFTNESS * add_into(
            equations, slopes**2 / np.maximum(sizes[:count], usual)[unknowns], size
        )
        # An unknown that stands in no term cannot matter.
        is_idle = np.bincount(np.append(rows, columns), minlength=size) + np.abs(right_side) == 0
        rows, columns = np.append(rows, each), np.append(columns, each)
        values = np.append(values, is_idle * np.where(each < count, 1.0, -1.0) - softness)

        # C is at most the diagonal of its row sums, so C⁻¹ is at least (1 - lent) C⁻¹ + lent / those sums.
        in_c = rows >= count
        sums = add_into(np.append(rows[in_c], columns[in_c]), np.tile(np.abs(values[in_c]), 2), size)
        lengths = np.bincount(equations, minlength=size)
        lends = (lengths > 0) & (lengths <= _LONGEST_LENDER)
        weights = np.zeros(size)
        steepest = add_into(equations, slopes**2 / usual[unknowns], size)
        weights[lends] = 1 / np.maximum(sums[lends] / _LENT, steepest[lends])
        values[in_c] /= 1 - _LENT
        unknowns, equations, slopes = (part[lends[equations]] for part in (unknowns, equations, slopes))
        one, other = matching_pairs(equations, equations, size)
        one, other = (pair[unknowns[one] <= unknowns[other]] for pair in (one, other))
        rows, columns = np.append(rows, unknowns[one]), np.append(columns, unknowns[other])
        values = np.append(values, weights[equations[one]] * slopes[one] * slopes[other])
        self._constant = weights * right_side**2
        self._right_side = right_side + add_into(unknowns, (weights * right_side)[equations] * slopes, size)

        sizes = add_into(rows[rows == columns], np.abs(values[rows == columns]), size)
        sizes[:count] = np.where(sizes[:count] > 0, sizes[:count], usual)
        self._upper, self._sizes = sparse.csc_matrix((values, (rows, columns)), (size, size)), sizes

    def is_convex(self, factors: Factors, parts: np.ndarray, is_wanted: np.ndarray) -> np.ndarray:
        """For each independent part that is wanted, whether the quadratic is proved to be positive definite."""
        self._factors, needed = factors, np.bincount(parts[: self._count], minlength=len(is_wanted))
        if not is_wanted.any():
            return is_wanted
        return factors.has_positive(self._upper, self._sizes, parts, np.where(is_wanted, needed, np.inf))

    def minimum(self) -> tuple[np.ndarray, np.ndarray]:
        """Where the quadratic is least, and terms that add up to no more than its value there."""
        centre = self.solve(self._right_side)
        terms = self._right_side * centre
        return centre, self._constant - terms - _MARGIN * np.abs(terms)

    def solve(self, right_side: np.ndarray) -> np.ndarray:
        return self._factors.solve(right_side)
