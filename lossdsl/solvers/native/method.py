"""A primal-dual interior-point method, applied to the nonlinear problem itself.

It has two kinds of step. Mehrotra's are the fast ones, and are given up early when they stall. Those of a line search
are safe far from convexity.
"""

from collections.abc import Callable
from functools import partial

import numpy as np

from lossdsl import progress
from lossdsl.program.program import Program
from lossdsl.solvers.native.direction import NewtonMethod
from lossdsl.solvers.native.line_search import FilterLineSearch
from lossdsl.solvers.native.newton_system import NewtonSystem
from lossdsl.solvers.native.screening import Screen
from lossdsl.solvers.native.standard_form import StandardForm
from lossdsl.solvers.native.start import starting_point
from lossdsl.solvers.native.step import PredictorCorrector
from lossdsl.solvers.native.stopping import TOLERANCE, StoppingTests, kkt_errors
from lossdsl.solvers.solution import Request, Solution, Stop

_MAX_ITERATIONS = 150


def solve(program: Program, request: Request) -> Solution:
    with np.errstate(all="ignore"):
        if request.warm is not None and request.warm.duals is not None:
            solution = _iterate(PredictorCorrector, program, request, request.warm)
            if solution.status == "solved" or request.has_stopped(solution):
                return solution
        return _iterate(PredictorCorrector, program, request, None)


def solve_with_line_search(program: Program, request: Request) -> Solution:
    with np.errstate(all="ignore"):
        return _iterate(FilterLineSearch, program, request, None)


def _system(program: Program, form: StandardForm, request: Request) -> NewtonSystem:
    """It is kept between problems of one structure, since ordering it costs several factorisations."""
    system = request.workspace.get("native")
    if system is None or not system.fits(form.evaluator, form.is_equation):
        system = request.workspace["native"] = None  # The old one must not take memory beside the new.
        system = request.workspace["native"] = NewtonSystem(
            form.evaluator, form.is_equation, program.is_across
        )
    system.condense_only(None)
    return system


def _iterate(
    method: type[NewtonMethod], program: Program, request: Request, warm: Solution | None
) -> Solution:
    form = StandardForm(program)
    system = _system(program, form, request)
    # The safe step keeps all rows, since those that wait may be what bounds the problem.
    screen = Screen(program, form, system, warm) if method is PredictorCorrector else None
    point = starting_point(form, system, warm)
    tolerance = request.options.get("tolerance", TOLERANCE)
    step, tests = method(form, system, tolerance), StoppingTests(tolerance, method is FilterLineSearch)
    if request.log:
        print("native        objective     primal       dual  complementarity")
    for iteration in range(request.options.get("iterations", _MAX_ITERATIONS) + 1):
        point = screen.updated(point) if screen else point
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
    flexibility = partial(_flexibility, form, system) if step.is_exact and iteration else None
    return Solution("solved", "native", x, duals, iterations=iteration, notes=notes, flexibility=flexibility)


def _flexibility(form: StandardForm, system: NewtonSystem) -> Callable[[np.ndarray], np.ndarray] | None:
    scale, factor, unmoved = form.scaled.scale, form.scaled.objective_factor, np.zeros(len(form.equations))
    if not system.has_inertia():
        return None
    return lambda force: scale * system.solve(factor * scale * force, unmoved, np.inf).x
