"""Where to start a strongly nonlinear problem: nearer to its equations, with the duals that fit best there.

At flat voltages a phase shifter or a tap on a short line carries hundreds of times its rating. From there, and with
duals of the wrong size, the first steps would be short.
"""

import numpy as np

from lossdsl.solvers.native.newton_system import NewtonSystem
from lossdsl.solvers.native.standard_form import Point, Residuals, StandardForm

_WIDEST, _NARROWEST = 3.0, 1e-50  # of the range that a variable's move is measured against
_MARGIN = 0.1  # of that range, which is kept from the bounds
_SOFTNESS = 5.0  # A miss of this many units weighs as much as a move across the whole range.
_LARGEST_UNIT = 100.0  # in the user's units, for rows that were scaled down further
_LINEAR_UNIT = 1e-3  # The step is exact for a linear row, so it is held more firmly.
_LIGHT = 1e-9  # the weight of an inequality. With none, pivots would cancel.


def near_equations(form: StandardForm, system: NewtonSystem, point: Point, residuals: Residuals) -> Point:
    """One damped Gauss-Newton step. The point stays where it is if that does not help."""
    scaled = form.scaled
    width = np.minimum(scaled.upper - scaled.lower, _WIDEST)
    weights = np.append(np.maximum(width, _NARROWEST) ** -2.0, np.full(form.row_count, _LIGHT))
    units = np.minimum(_LARGEST_UNIT / scaled.row_scale, 1) * np.where(
        form.evaluator.is_linear_row, _LINEAR_UNIT, 1
    )
    units, no_curvature = units[form.equations], np.zeros(len(form.evaluator.hessian_rows))
    if (
        system.factor(weights, no_curvature, form.jacobian.values, True, (_SOFTNESS * units) ** 2)
        == "singular"
    ):
        return point
    duals = np.zeros(form.row_count)
    duals[form.equations] = system.solve(-residuals.gradient, 0 * units, np.inf).duals
    x = point.x + system.solve(0 * point.x, -residuals.equations, np.inf).x
    x = np.clip(x, scaled.lower + _MARGIN * width, scaled.upper - _MARGIN * width)
    equations, room = form.misses(x)
    is_nearer = np.linalg.norm(equations / units) < np.linalg.norm(residuals.equations / units)
    is_defined = np.isfinite(room.sum() + scaled.objective(x))
    return point._replace(x=x if is_nearer and is_defined else point.x, duals=duals)
