"""The KKT conditions at a solution, linearised: how the solution answers a small change of the problem.

Bounds and rows are all *constraints* here, the bounds first. With A the Jacobian of the active ones and H the Hessian
of the Lagrangian, [[H, A'], [A, 0]] takes a step of x and of minus their multipliers to a change of the residual.
Everything is in scaled units.
"""

from contextlib import suppress
from typing import Any

import numpy as np
import qdldl
from scipy import sparse
from scipy.sparse.linalg import splu

from lossdsl.errors import Error
from lossdsl.program.program import Program
from lossdsl.program.vector import add_into
from lossdsl.solvers.check import typical_slope

# The matrix is singular where the solution or its multipliers are not unique. Refinement undoes this shift.
_REGULARIZATION = 1e-10
_WITHOUT_PIVOTING = 1e-10, -1e-8  # The quick factorisation needs more, and as a share of each row's entries.
_REFINEMENTS, _REFINED = 8, 1e-8
_NEWTON_STEPS, _NEWTON_REFINEMENTS, _GUESSES = 4, 1, 10
_SETTLED, _EXACT = (
    1e-7,
    1e-10,
)  # A residual, a slack or a multiplier is zero below the first, after Newton's steps.
_DRIFT = 1e-3  # Rounding moves a null vector by this share in one refinement.
_DOUBTFUL = (
    1e-3  # An interior-point method leaves it open whether a constraint is active, if both are below this.
)


class KKT:
    """Whichever solver found the point, Newton steps first bring it to full precision. Only that shows which
    constraints are *weakly* active, with no slack and no multiplier. They count as inactive until `hold_weak`.
    """

    def __init__(self, program: Program, x: np.ndarray, duals: np.ndarray) -> None:
        self.program, self.count, self.x = program, len(x), x
        self.unit, self.slope = np.append(program.scale, program.row_scale), typical_slope(program, x)
        self.multipliers = np.append(_reduced_costs(program, x, duals), duals) * self.unit / self.slope
        lower, upper = _bounds(program)
        values, self._is_equation = _values(program, x), lower == upper
        self.at_lower = np.where(self._is_equation, self.multipliers >= 0, values - lower <= upper - values)
        slack, pressure = self._slack_and_pressure()
        self._is_active = self._is_equation | (pressure > slack)
        is_doubtful = ~self._is_equation & (np.maximum(slack, np.abs(pressure)) < _DOUBTFUL)
        # All that may be active have a place in the matrix, so that it is ordered only once.
        self._kept = np.flatnonzero(self._is_active | is_doubtful)
        self.entries = np.append(np.arange(self.count), self.count + self._kept)  # of the residual
        self._factors: Any = None
        self._pivots = False
        self._is_weak = self._settle(is_doubtful)
        self._is_active &= ~self._is_weak
        self._factor()

    def hold_weak(self) -> bool:
        """Moves to the other side of a kink, where the weakly active constraints stay active. False if none is."""
        if self._is_weak.any():
            self._is_active |= self._is_weak
            self._factor()
        return bool(self._is_weak.any())

    @property
    def is_equation(self) -> np.ndarray:
        """Which of the `entries` are equations at present."""
        return np.append(np.ones(self.count, bool), self._is_active[self._kept])

    def residual(self, program: Program) -> np.ndarray:
        """At this point, of this problem or a changed one: stationarity, and then the misses of the constraints."""
        duals = (self.multipliers * self.slope / self.unit)[self.count :]
        stationarity = _reduced_costs(program, self.x, duals) * self.program.scale / self.slope
        miss = (_values(program, self.x) - np.where(self.at_lower, *_bounds(program))) / self.unit
        return np.append(stationarity - self.multipliers[: self.count], miss[self._kept])

    def residual_sizes(self) -> np.ndarray:
        """Of the terms in each entry of the residual, which its rounding error follows."""
        point = np.append(self.x / self.program.scale, self.multipliers[self._kept])
        return 1 + abs(self._matrix) @ np.abs(point)

    def solve(self, right_side: np.ndarray, refinements: int = _REFINEMENTS) -> np.ndarray:
        right_side = right_side * self.is_equation
        solution = self._factors.solve(right_side)
        for _ in range(refinements):
            solution += (correction := self._factors.solve(right_side - self._matrix @ solution))
            if np.abs(correction).max() <= _REFINED * np.abs(solution).max():
                break
        return solution

    def null_vectors(self) -> np.ndarray:
        """Two random vectors of the null space, as columns: what refinement cannot take to zero."""
        trials = np.random.default_rng(0).normal(size=(2, len(self.entries)))
        for trial in trials:
            for _ in range(1 + _REFINEMENTS):
                trial -= (correction := self._factors.solve(self._matrix @ trial))
                if is_steady := (np.abs(correction) <= _SETTLED + _DRIFT * np.abs(trial)).all():
                    break
            if not is_steady and not self._pivots:
                self._pivots = True
                self._factor()
                return self.null_vectors()
        return trials.T

    def _settle(self, is_doubtful: np.ndarray) -> np.ndarray:
        """A doubtful constraint that ends with the wrong sign changes sides. Returns the weakly active ones."""
        x, multipliers, first_guess = self.x, self.multipliers, self._is_active
        for _ in range(_GUESSES):
            self.x, self.multipliers = x, multipliers * self._is_active
            self._factor()
            error = self._newton()
            slack, pressure = self._slack_and_pressure()
            margin = np.where(self._is_equation, np.inf, np.where(self._is_active, pressure, slack))
            is_wrong = margin < -_SETTLED
            if error <= _SETTLED and not is_wrong.any():
                return is_doubtful & (margin <= _SETTLED)
            if not (is_wrong & is_doubtful).any():
                if self._pivots:
                    break
                self._pivots = True
            self._is_active = self._is_active ^ (is_wrong & is_doubtful)
        # The solver's own point then serves, and all that is doubtful counts as a kink.
        self.x, self.multipliers, self._is_active = x, multipliers * first_guess, first_guess
        return is_doubtful

    def _newton(self) -> float:
        with np.errstate(all="ignore"):
            residual = self.residual(self.program)
            for _ in range(_NEWTON_STEPS):
                step = self.solve(-residual, _NEWTON_REFINEMENTS)
                self.x = self.x + step[: self.count] * self.program.scale
                self.multipliers[self._kept] -= step[self.count :]
                residual = self.residual(self.program)
                if (error := float(np.abs(residual[self.is_equation]).max())) <= _EXACT:
                    break
        return error

    def _slack_and_pressure(self) -> tuple[np.ndarray, np.ndarray]:
        """Both are positive where they are as they should be."""
        sign = np.where(self.at_lower, 1, -1)
        miss = _values(self.program, self.x) - np.where(self.at_lower, *_bounds(self.program))
        return sign * miss / self.unit, sign * self.multipliers

    def _upper_triangle(self) -> sparse.csc_matrix:
        """Its zeros are stored, so its structure is the same at every point and for every active set."""
        evaluator, scale, count = self.program.evaluator, self.program.scale, self.count
        curvature = evaluator.hessian_values(self.x, -(self.multipliers / self.unit)[count:], 1 / self.slope)
        curvature *= scale[evaluator.hessian_rows] * scale[evaluator.hessian_columns]
        constraints = np.append(np.arange(count), count + evaluator.jacobian_rows)
        variables = np.append(np.arange(count), evaluator.jacobian_columns)
        slopes = np.append(np.ones(count), evaluator.jacobian_values(self.x))
        slopes = np.where(
            self._is_active[constraints], slopes * scale[variables] / self.unit[constraints], 0.0
        )
        places, each = np.full(len(self.unit), -1), np.arange(len(self.entries))
        places[self._kept] = each[count:]
        kept = np.flatnonzero(places[constraints] >= 0)
        values = np.concatenate([curvature, slopes[kept], -1.0 * ~self.is_equation])
        if not np.isfinite(values).all():
            raise Error(
                "the model has no finite slope or curvature at its solution, so it has no sensitivities there\n"
                "Keep roots and fractional powers away from zero, as in `sqrt(y + 1e-6)`."
            )
        rows = np.concatenate([evaluator.hessian_columns, variables[kept], each])
        columns = np.concatenate([evaluator.hessian_rows, places[constraints[kept]], each])
        return sparse.csc_matrix((values, (rows, columns)), shape=(len(each), len(each)))

    def _factor(self) -> None:
        upper = self._upper_triangle()
        diagonal = upper.data[upper.indptr[1:] - 1]
        self._matrix = (upper + upper.T - sparse.diags(diagonal)).tocsr()
        is_variable = np.arange(len(diagonal)) < self.count
        if not self._pivots:
            sizes = np.maximum(abs(self._matrix) @ np.ones(len(diagonal)), 1.0)
            upper.data[upper.indptr[1:] - 1] += np.where(is_variable, *_WITHOUT_PIVOTING) * sizes
            with suppress(RuntimeError, ValueError):
                if self._factors is None:
                    self._factors = qdldl.Solver(upper, upper=True)
                else:
                    self._factors.update(upper, upper=True)
                return
        shift = np.where(is_variable, 1, -1) * (_REGULARIZATION + 1e-15 * np.abs(diagonal))
        self._pivots, shifted = True, sparse.csc_array(self._matrix + sparse.diags(shift))
        self._factors = splu(shifted, diag_pivot_thresh=0.1, panel_size=1, relax=1)


def _reduced_costs(program: Program, x: np.ndarray, duals: np.ndarray) -> np.ndarray:
    evaluator = program.evaluator
    of_entry = duals[evaluator.jacobian_rows]
    pulls = np.where(of_entry == 0, 0.0, evaluator.jacobian_values(x)) * of_entry
    return evaluator.gradient(x) - add_into(evaluator.jacobian_columns, pulls, len(x))


def _bounds(program: Program) -> tuple[np.ndarray, np.ndarray]:
    return np.append(program.lower, program.row_lower), np.append(program.upper, program.row_upper)


def _values(program: Program, x: np.ndarray) -> np.ndarray:
    return np.append(x, program.evaluator.constraints(x))
