"""The first iterate: strictly inside the bounds, and well centred."""

import numpy as np

from lossdsl.solvers.native.curved_start import near_equations
from lossdsl.solvers.native.newton_system import NewtonSystem
from lossdsl.solvers.native.standard_form import Point, Residuals, StandardForm, largest
from lossdsl.solvers.solution import Solution

# The distance from a variable's bounds, the least slack of a row, and the barrier parameter.
_COLD, _WARM = (1.0, 3.0, 1.0), (0.1, 0.1, 1e-3)
_BOUND_FRACTION = 0.1  # of a narrow range, in place of that distance
_SMALL_SLACK = 0.1  # A smaller one gets no larger a multiplier.
_PENALTY = 100  # A slope this many times the usual is met by its bound's multiplier from the first step.
_FAR_FROM_FEASIBLE = 100.0  # in the scale of an equation
_HEAVY, _LIGHT = 1e4, 1e-9  # weights of what must stay, and of inequalities. With none, pivots would cancel.


def starting_point(form: StandardForm, system: NewtonSystem, warm: Solution | None) -> Point:
    scaled, (bound_push, least_slack, barrier) = form.scaled, _WARM if warm else _COLD
    # Duals of the usual size give the losses their curvature from the first step.
    x, duals = scaled.start, np.ones(form.row_count)
    if warm and warm.duals is not None:
        x, duals = warm.x / scaled.scale, scaled.solver_duals(warm.duals)
    push, zeros = np.minimum(bound_push, _BOUND_FRACTION * (scaled.upper - scaled.lower)), 0 * form.signs
    point = Point(np.clip(x, scaled.lower + push, scaled.upper - push), duals, zeros, zeros)
    residuals = form.residuals(point)
    system.prepare(
        ~form.is_free, np.isinf(scaled.row_lower) & np.isinf(scaled.row_upper), form.jacobian.values
    )
    if not warm and not form.has_plain_curvature:
        point = near_equations(form, system, point, residuals)
        residuals = form.residuals(point)
    elif not warm and largest(residuals.equations) > _FAR_FROM_FEASIBLE:
        point = _nearer_feasible(form, system, point, residuals)
        residuals = form.residuals(point)
    slacks = np.where(form.is_row_bound, np.maximum(residuals.bounds, least_slack), residuals.bounds)
    known = form.gather(residuals.dual, duals) if warm else form.gather(residuals.gradient, 0 * duals)
    known[known <= (0 if warm else _PENALTY)] = 0
    multipliers = barrier / np.maximum(slacks, _SMALL_SLACK) + known
    return Point(point.x, point.duals * form.is_equation, slacks, multipliers)


def _nearer_feasible(form: StandardForm, system: NewtonSystem, point: Point, residuals: Residuals) -> Point:
    """At flat angles, a phase shifter on a short line carries hundreds of times its rating.

    One least-squares step of the variables that have neither bounds nor a cost takes most of that away.
    """
    may_move = np.isinf(form.scaled.lower) & np.isinf(form.scaled.upper) & (residuals.gradient == 0)
    weights = np.append(np.where(may_move, 1.0, _HEAVY), np.full(form.row_count, _LIGHT))
    no_curvature = np.zeros(len(form.evaluator.hessian_rows))
    if system.factor(weights, no_curvature, form.jacobian.values, trusted=True) == "singular":
        return point
    moved = point._replace(x=point.x + may_move * system.solve(0 * point.x, -residuals.equations, np.inf).x)
    return moved if largest(form.residuals(moved).equations) < largest(residuals.equations) / 2 else point
