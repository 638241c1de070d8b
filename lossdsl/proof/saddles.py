"""The second-order test at any size: one sparse factorisation, whose inertia shows a way further down."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import qdldl
from scipy import sparse

from lossdsl.program.program import Program
from lossdsl.solvers.check import TOLERANCE, objective_size, optimality, typical_slope
from lossdsl.solvers.solution import Solution

_FLAT = 1e-7  # A curvature below this, in typical slopes for each unit of scale, counts as none.
_NEARLY_FLAT = 1e-2  # A solver creeps up to an inflection, and never quite reaches it.
_DUAL_REGULARIZATION = 1e-10  # lets the factorisation go without pivoting
_INVERSE_ITERATIONS = 60
_FLAT_TRIES = 8
_STRIDES = np.array([0.01, 0.1, -0.01, -0.1])  # in the scale of the variable that moves most


@dataclass(frozen=True, eq=False)
class WayDown:
    """A step whose largest entry is one scale. If it `is_sure`, the point is a saddle. Otherwise it may be one."""

    step: np.ndarray
    is_sure: bool


def is_firm(
    program: Program, solution: Solution, response: Callable[[np.ndarray], np.ndarray] | None
) -> bool:
    """Whether a solver's own factors show a minimum, so that `way_down` need not factorise anything.

    Their inertia rules out negative curvature. What is left is an inflection, along a direction that is nearly flat.
    """
    if response is None or program.is_quadratic:
        return response is not None
    assert solution.duals is not None
    x, scale, random = solution.x, program.scale, np.random.default_rng(0)
    is_curved, typical = _is_curved(program), typical_slope(program, x)
    for _ in range(_FLAT_TRIES):
        force = response(random.normal(size=len(x)) * is_curved / scale) / scale**2
        step = response(force)
        if not np.isfinite(step).all():
            return False
        if step @ force >= _NEARLY_FLAT * typical * ((step / scale) ** 2).sum():
            return True
        length = np.abs(step / scale).max()
        rises = _rises(program, x, solution.duals, step / length)
        if (rises < 0).any():
            return False
        if (rises <= step @ force * (_STRIDES / length) ** 2).all():  # No term of a higher order shows.
            return True
    return True


def way_down(program: Program, x: np.ndarray, duals: np.ndarray) -> WayDown | None:
    """None where the Lagrangian rises along all moves that keep the binding constraints."""
    tangents = _Tangents(program, x, duals)
    if not tangents.is_curved.any():
        return None
    random, shift = np.random.default_rng(0), 0.0
    while not tangents.factor(shift):
        shift = max(4 * shift, 10 * _FLAT)
        if shift > 1e12:
            return None
    if shift:
        # Just above the lowest eigenvalue, inverse iteration draws out its direction.
        step = random.normal(size=len(tangents.free))
        for _ in range(_INVERSE_ITERATIONS):
            step = tangents.response(step)
            if step @ tangents.hessian @ step < -shift / 8 * (step @ step) and tangents.contain(step):
                whole = tangents.in_user_units(step)
                return WayDown(whole, is_sure=tangents.can_move_along(whole) and tangents.falls_along(whole))
        return None
    # Where the curvature is nil, as at an inflection, terms of higher order decide.
    for _ in range(_FLAT_TRIES):
        step = tangents.response(
            tangents.response(random.normal(size=len(tangents.free)) * tangents.is_curved)
        )
        if not tangents.contain(step) or step @ tangents.hessian @ step > _NEARLY_FLAT * (step @ step):
            return None
        if tangents.falls_along(whole := tangents.in_user_units(step)):
            return WayDown(whole, is_sure=False)
    return None


class _Tangents:
    """The moves that keep each bound and row that binds, in a solver's units."""

    def __init__(self, program: Program, x: np.ndarray, duals: np.ndarray) -> None:
        self.program, self.x, self.duals = program, x, duals
        evaluator, typical = program.evaluator, typical_slope(program, x)
        self.reduced_costs = optimality(program, x, duals).reduced_costs
        values = evaluator.constraints(x)
        room = np.minimum(x - program.lower, program.upper - x) / program.scale
        row_room = np.minimum(values - program.row_lower, program.row_upper - values) / program.row_scale
        # An interior point meets no bound exactly. One binds where its multiplier is larger than its slack.
        pressure = np.abs(self.reduced_costs) * program.scale / typical
        self.free = np.flatnonzero(
            (program.lower < program.upper) & (pressure <= np.maximum(room, TOLERANCE))
        )
        row_pressure = np.abs(duals) * program.row_scale / typical
        self.binds = (program.row_lower == program.row_upper) | (
            row_pressure > np.maximum(row_room, TOLERANCE)
        )

        scale = sparse.diags_array(program.scale[self.free])
        hessian = evaluator.hessian(x, -duals)[self.free][:, self.free]
        hessian.data[~np.isfinite(hessian.data)] = 0.0
        self.hessian = (scale @ hessian @ scale / typical).tocsr()
        self.is_curved = _is_curved(program)[self.free]
        rows = evaluator.jacobian(x)[np.flatnonzero(self.binds)][:, self.free] @ scale
        rows.data[~np.isfinite(rows.data)] = 0.0
        self._rows = sparse.diags_array(1 / np.maximum(abs(rows).sum(axis=1), 1e-300)) @ rows
        self._factors: qdldl.Solver = None

    def factor(self, shift: float) -> bool:
        """Whether the Hessian, plus this much, is positive along the moves."""
        diagonal = shift + _FLAT + 1e-10 * abs(self.hessian).sum(axis=1)
        upper = sparse.triu(self.hessian + sparse.diags_array(diagonal))
        diagonal = sparse.eye_array(self._rows.shape[0]) * -_DUAL_REGULARIZATION
        matrix = sparse.csc_matrix(sparse.block_array([[upper, self._rows.T], [None, diagonal]]))
        try:
            self._factors = qdldl.Solver(matrix, upper=True)
        except (RuntimeError, ValueError):
            return False
        return int((self._factors.factors()[1] > 0).sum()) == len(self.free)

    def response(self, force: np.ndarray) -> np.ndarray:
        step = self._factors.solve(np.append(force, np.zeros(self._rows.shape[0])))[: len(force)]
        return step / max(np.abs(step).max(), 1e-300)

    def contain(self, step: np.ndarray) -> bool:
        """Where the constraints leave no move at all, a response is only their regularisation."""
        return bool(np.abs(self._rows @ step).max(initial=0) <= TOLERANCE)

    def in_user_units(self, step: np.ndarray) -> np.ndarray:
        whole = np.zeros(len(self.x))
        whole[self.free] = step
        return whole * self.program.scale

    def can_move_along(self, step: np.ndarray) -> bool:
        """Whether a short move stays clear of the bounds that do not bind, one way or the other."""
        program, evaluator = self.program, self.program.evaluator
        moves = np.append(step, np.where(self.binds, 0.0, evaluator.jacobian(self.x) @ step))
        values = np.append(self.x, evaluator.constraints(self.x))
        lower, upper = (
            np.append(program.lower, program.row_lower),
            np.append(program.upper, program.row_upper),
        )
        lower, upper = np.minimum(lower, values), np.maximum(upper, values)
        return any(
            ((lower <= ends) & (ends <= upper)).all()
            for ends in (values + 0.01 * moves, values - 0.01 * moves)
        )

    def falls_along(self, step: np.ndarray) -> bool:
        """Whether the Lagrangian falls noticeably within a short way."""
        return bool((_rises(self.program, self.x, self.duals * self.binds, step) < 0).any())


def _is_curved(program: Program) -> np.ndarray:
    is_curved = np.zeros(len(program.start), bool)
    is_curved[program.evaluator.hessian_rows] = is_curved[program.evaluator.hessian_columns] = True
    return is_curved


def _rises(program: Program, x: np.ndarray, duals: np.ndarray, step: np.ndarray) -> np.ndarray:
    """Of the Lagrangian above its tangent, at each stride. Zero where it is too slight to notice."""
    evaluator = program.evaluator

    def lagrangian(x: np.ndarray) -> float:
        return evaluator.objective(x) - duals @ np.where(duals != 0, evaluator.constraints(x), 0)

    ends = [np.clip(x + stride * step, program.lower, program.upper) for stride in _STRIDES]
    here, slope = lagrangian(x), np.nan_to_num(evaluator.gradient(x) - evaluator.jacobian(x).T @ duals)
    noticeable = 1e-12 * objective_size(program, x)
    with np.errstate(all="ignore"):
        rises = np.array([lagrangian(end) - here - slope @ (end - x) for end in ends])
    return np.where(np.abs(rises) > noticeable, rises, 0.0)
