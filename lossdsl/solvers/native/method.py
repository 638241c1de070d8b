"""A primal-dual interior-point method, applied to the nonlinear problem itself.

There is no line search: the method is fast where the problem is nearly convex, and gives up early when it stalls.
"""

import numpy as np

from lossdsl import progress
from lossdsl.program.program import Program
from lossdsl.solvers.native.newton_system import NewtonSystem
from lossdsl.solvers.native.standard_form import StandardForm
from lossdsl.solvers.native.start import starting_point
from lossdsl.solvers.native.step import PredictorCorrector
from lossdsl.solvers.native.stopping import TOLERANCE, StoppingTests, kkt_errors
from lossdsl.solvers.solution import Request, Solution, Stop

_MAX_ITERATIONS = 120
_CAUTIOUS_SLOPE = 0.01  # A flatter objective makes the barrier count for more, which a harder problem needs.


def suits(program: Program) -> bool:
    """Whether all of its curvature lies along ridges, where the method can clip what is negative, or in squares."""
    patterns = (batch.curved for batch in program.evaluator.batches)
    return all(pattern.is_smooth and (pattern.is_ridge or pattern.is_quadratic) for pattern in patterns)


def solve(program: Program, request: Request) -> Solution:
    with np.errstate(all="ignore"):
        form = StandardForm(program, 1.0 if suits(program) else _CAUTIOUS_SLOPE)
        system = request.workspace.get("native")
        if system is None or not system.fits(form.evaluator, form.is_equation):
            system = request.workspace["native"] = NewtonSystem(
                form.evaluator, form.is_equation, program.is_across
            )
        if request.warm is not None and request.warm.duals is not None:
            solution = _iterate(form, system, request, request.warm)
            if solution.status == "solved" or request.has_stopped(solution):
                return solution
        return _iterate(form, system, request, None)


def _iterate(form: StandardForm, system: NewtonSystem, request: Request, warm: Solution | None) -> Solution:
    point = starting_point(form, system, warm)
    tolerance = request.options.get("tolerance", TOLERANCE)
    step, tests = PredictorCorrector(form, system, tolerance), StoppingTests(form.slope, tolerance)
    if request.log:
        print("native        objective     primal       dual  complementarity")
    for iteration in range(request.options.get("iterations", _MAX_ITERATIONS) + 1):
        residuals = form.residuals(point)
        errors = kkt_errors(form, point, residuals)
        progress.report(f"native, iteration {iteration}, error {max(errors):.0e}")
        if request.log:
            objective = form.evaluator.objective(point.x * form.scaled.scale)
            print("{:6} {:16.9g} {:10.2e} {:10.2e} {:16.2e}".format(iteration, objective, *errors))
        if reason := tests.reason(point, residuals, errors, step.is_exact):
            break
        if not request.seconds_left:
            return Solution.failure("native", Stop.OUT_OF_TIME)
        if not step.factor(point, residuals, errors):
            reason = tests.stall()
            break
        point = step.advance(point, residuals, errors, tests.is_idle)
    if tests.best is None:
        # The last multipliers may still serve to prove that there is no solution.
        x, duals = point.x * form.scaled.scale, form.scaled.user_duals(residuals.row_duals)
        return Solution.failure(
            "native", reason or Stop.ITERATION_LIMIT, x=x, duals=duals, iterations=iteration
        )
    x, duals = tests.best[0] * form.scaled.scale, form.scaled.user_duals(tests.best[1])
    is_short = "tolerance" in request.options and tests.least_error > tolerance
    notes = (
        (f"The solver reached {tests.least_error:.0e}, and not the given `tolerance`.",) if is_short else ()
    )
    return Solution("solved", "native", x, duals, iterations=iteration, notes=notes)
