"""Whether a point is a solution, judged from the Program alone, the same way for every solver."""

from dataclasses import dataclass

import numpy as np

from lossdsl.program.program import Program
from lossdsl.program.vector import add_into
from lossdsl.solvers.penalties import held_by_penalty, with_fixed
from lossdsl.solvers.solution import Solution

TOLERANCE = 1e-6
_ROUNDING = 1e-13
# Rows that were scaled down further than this are still held to it, in the user's units.
_LOOSEST_UNIT = 100.0


def violation(program: Program, x: np.ndarray) -> str | None:
    """What the point breaks, if anything."""
    evaluator = program.evaluator
    values = evaluator.constraints(x)
    if not (np.isfinite(x).all() and np.isfinite(values).all() and np.isfinite(evaluator.objective(x))):
        return "the model has no finite value at the point found"
    sizes = _finite_size(evaluator.jacobian_values(x)) * np.abs(x)[evaluator.jacobian_columns]
    rounding = _ROUNDING * add_into(evaluator.jacobian_rows, sizes, len(values))
    unit = np.minimum(program.row_scale, np.maximum(_LOOSEST_UNIT, np.abs(values)))
    if not (is_given := program.has_given_row_scale).all():
        unit = np.where(is_given, unit, np.minimum(unit, program.row_units(x)))
    for value, lower, upper, allowed, name_of in (
        (x, program.lower, program.upper, TOLERANCE * program.scale, program.variable_name),
        (values, program.row_lower, program.row_upper, TOLERANCE * unit + rounding, program.row_name),
    ):
        excess = np.maximum(lower - value, value - upper)
        if (broken := excess > allowed + 1e-9 * np.abs(value)).any():
            worst = int(np.argmax(np.where(broken, excess / allowed, 0)))
            return f"`{name_of(worst)}` is missed by {excess[worst]:.3g}"
    if len(broken := np.flatnonzero(program.integer & (np.abs(x - x.round()) > TOLERANCE))):
        return f"`{program.variable_name(broken[0])}` is not a whole number"
    return None


def tolerated_gain(program: Program, x: np.ndarray) -> float:
    """How far below the true optimum a solver's feasibility tolerance can take the objective.

    Offers of both signs can cancel, so the measure is the size of the objective's terms as well as their sum.
    """
    terms = _finite_size(program.evaluator.gradient(x)) @ np.abs(x)
    return TOLERANCE * max(10 * objective_size(program, x), float(terms))


def objective_size(program: Program, x: np.ndarray) -> float:
    """What a gap is measured against: the objective, unless that is next to nothing in its own unit."""
    return max(abs(program.evaluator.objective(x)), 1e-3 * typical_slope(program, x))


@dataclass(frozen=True, eq=False)
class Optimality:
    """The first-order conditions. `gap` is what the objective could still fall by, to first order.

    A reduced cost or a dual below its noise cannot be told from zero. `reach` is how far a variable with a slight
    slope would have to move for that slope to matter.
    """

    reduced_costs: np.ndarray
    reduced_noise: np.ndarray
    dual_noise: np.ndarray
    gap: float
    fault: str | None
    reach: np.ndarray

    @property
    def bound_duals(self) -> np.ndarray:
        """d(f)/d(the bound that holds) for each variable: positive at a lower bound, and negative at an upper."""
        return np.where(np.abs(self.reduced_costs) > self.reduced_noise, self.reduced_costs, 0.0)


def bound_duals(program: Program, solution: Solution) -> np.ndarray:
    """Blank where the solution has no duals. At a kink, only the smooth problem has the right slopes."""
    if solution.bound_duals is not None:
        return solution.bound_duals
    smooth, there = solution.smooth or (program, solution)
    if there.duals is None:
        return np.full(len(solution.x), np.nan)
    return optimality(smooth, there.x, there.duals).bound_duals[: len(solution.x)]


def optimality(program: Program, x: np.ndarray, duals: np.ndarray) -> Optimality:
    evaluator, count = program.evaluator, len(x)
    gradient, of_entry = evaluator.gradient(x), duals[evaluator.jacobian_rows]
    with np.errstate(invalid="ignore"):
        pulls = np.where(of_entry == 0, 0, evaluator.jacobian_values(x) * of_entry)
        reduced = gradient - add_into(evaluator.jacobian_columns, pulls, count)
    reduced[~np.isfinite(reduced) & (program.lower == program.upper)] = 0.0
    if not (np.isfinite(reduced).all() and np.isfinite(duals).all()):
        fault = "the model has no finite derivative at the point found"
        return Optimality(reduced, reduced, duals, np.inf, fault, np.zeros(count))

    slopes = _finite_size(gradient) * program.scale
    held, typical = held_by_penalty(program, x), typical_slope(program, x)
    rounding = 1e-10 * add_into(evaluator.jacobian_columns, _finite_size(pulls), count)
    reduced_noise = TOLERANCE * (typical + slopes) / program.scale + rounding
    dual_noise = 0.01 * TOLERANCE * typical / program.row_scale
    gains = np.concatenate(
        [
            _gains(reduced, reduced_noise, x, program.lower, program.upper),
            _gains(duals, 100 * dual_noise, evaluator.constraints(x), program.row_lower, program.row_upper),
        ]
    )
    # A slope too small to notice still counts on a variable that has run far: `log(x)` has no maximum.
    has_run = (np.abs(x) > 100 * program.scale) & (np.abs(reduced) <= reduced_noise)
    gains[:count][has_run] = np.minimum(
        _gains(reduced, 0 * reduced, x, program.lower, program.upper), np.abs(reduced * x)
    )[has_run]
    reach = _slight_slope_reach(program, x, duals, pulls, typical)
    gains[:count] = np.maximum(gains[:count], np.abs(reduced) * reach)

    objective, worst = evaluator.objective(x) - gradient[held] @ x[held], int(gains.argmax())
    name = program.variable_name(worst) if worst < count else program.row_name(worst - count)
    can_improve = gains.sum() > TOLERANCE * max(
        abs(objective - evaluator.constant[-1]), abs(objective), typical
    )
    # However little it still gains, a variable that is running off to infinity has reached no optimum.
    is_open = np.isinf(np.where(reduced > 0, program.lower, program.upper))
    can_improve |= (has_run & is_open & (reach > 0.1 * np.abs(x))).any()
    return Optimality(
        reduced,
        reduced_noise,
        dual_noise,
        float(gains.sum()),
        f"the objective can still be improved by moving `{name}`" if can_improve else None,
        np.minimum(reach, typical / np.maximum(np.abs(reduced), 1e-100)),
    )


def _slight_slope_reach(
    program: Program, x: np.ndarray, duals: np.ndarray, pulls: np.ndarray, typical: float
) -> np.ndarray:
    """How far a variable in an unknown unit can move down a slope that nothing balances, however slight it is."""
    evaluator, reach = program.evaluator, np.zeros(len(x))
    if (is_given := program.has_given_scale).all():
        return reach

    def unbalanced(own: np.ndarray, pulls: np.ndarray) -> np.ndarray:
        slope = own - add_into(evaluator.jacobian_columns, pulls, len(x))
        size = np.abs(own) + add_into(evaluator.jacobian_columns, np.abs(pulls), len(x))
        return np.where(np.abs(slope) > 1e-3 * size, slope, 0.0)

    # What a barrier leaves on rows that do not bind is no slope of the problem.
    is_priced = (np.abs(duals) * program.row_scale > 1e-4 * typical)[evaluator.jacobian_rows]
    gradient = evaluator.gradient(x)
    slope = unbalanced(gradient, pulls)
    moving = ~is_given & (slope * unbalanced(gradient, pulls * is_priced) > 0)
    reach[moving] = np.maximum(np.where(slope > 0, x - program.lower, program.upper - x), 0)[moving]
    if reach[evaluator.hessian_rows].any() or reach[evaluator.hessian_columns].any():
        rows, columns, is_curved = evaluator.hessian_rows, evaluator.hessian_columns, np.zeros(len(x), bool)
        is_curved[rows] = is_curved[columns] = True
        bend = add_into(rows[rows == columns], evaluator.hessian_values(x, -duals)[rows == columns], len(x))
        with np.errstate(all="ignore"):
            turning_point = np.where(bend > 0, np.abs(slope) / bend, np.maximum(program.scale, np.abs(x)))
        reach = np.where(is_curved, np.minimum(reach, turning_point), reach)
    return reach


def typical_slope(program: Program, x: np.ndarray) -> float:
    """Of the objective, per unit of scale. At a free optimum it vanishes, and the slope at the start stands in."""
    if (held := held_by_penalty(program, x)).any():
        program = with_fixed(program, x, held)
    here, at_start = program.slopes_in_use(x), program.slopes_at_start()
    floor = max(min(1.0, at_start.max()), 0.01 * np.median(at_start)) if len(at_start) else 1.0
    typical = float(max(np.median(here) if len(here) else 0.0, floor))
    if program.has_given_scale.all() or not len(at_start):
        return typical
    # A scale that was guessed too large must not excuse the other terms.
    terms = _finite_size(program.evaluator.gradient(x)) @ np.abs(x)
    return min(typical, max(float(terms), float(at_start.min())))


def _gains(
    multipliers: np.ndarray, noise: np.ndarray, value: np.ndarray, lower: np.ndarray, upper: np.ndarray
) -> np.ndarray:
    """Each multiplier times the way to the bound that it points at."""
    room = np.where(
        lower == upper, 0.0, np.maximum(np.where(multipliers > 0, value - lower, upper - value), 0)
    )
    return np.abs(multipliers) * np.where(np.abs(multipliers) > noise, room, 0.0)


def _finite_size(values: np.ndarray) -> np.ndarray:
    return np.where(np.isfinite(values), np.abs(values), 0.0)
