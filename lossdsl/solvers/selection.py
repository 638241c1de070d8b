"""Chooses solvers for a Program, and accepts only an answer that passes the check."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from lossdsl.errors import Error, suggest
from lossdsl.program.program import Program
from lossdsl.program.scales import refined
from lossdsl.solvers import highs, ipopt, native, scip
from lossdsl.solvers.check import TOLERANCE, objective_size, optimality, tolerated_gain, violation
from lossdsl.solvers.convexity import is_positive_semidefinite
from lossdsl.solvers.integers import with_whole_integers
from lossdsl.solvers.kinks import solve_kinked
from lossdsl.solvers.penalties import held_by_penalty, with_fixed
from lossdsl.solvers.settling import off_dead_centre, settled
from lossdsl.solvers.solution import DIVERGED, OUT_OF_TIME, Request, Solution

SOLVERS = ("auto", "ipopt", "highs", "native", "scip")
_LOCAL = ("auto", "ipopt", "native")
PRICES_WITH_INTEGERS = (
    "Prices and duals come from a re-solve with the integer variables fixed at their values."
)
# Up to this many variables HiGHS is quick, and its vertex has exact zeros. Beyond, interior points win.
SMALL = 1500

Method = Callable[[Program, Request], Solution]
_REFINEMENTS = 3
# On more variables, a second opinion on a problem that looks infeasible takes Ipopt minutes.
_WORTH_A_SECOND_OPINION = 5_000


def check_solver_name(solver: str) -> None:
    if solver not in SOLVERS and not (isinstance(solver, str) and solver.startswith("pyomo:")):
        raise Error(f"unknown solver `{solver}`\n{suggest(str(solver), [*SOLVERS, 'pyomo:NAME'], 'solvers')}")


def check_solver(program: Program, solver: str) -> None:
    check_solver_name(solver)
    if solver == "highs" and not _suits_highs(program):
        raise Error(
            "HiGHS solves linear problems, with or without integers, and convex quadratic costs; this is neither\n"
            "Leave the solver on `auto`, or make the losses linear with `segments` or `linearize`."
        )
    if solver in ("ipopt", "native") and program.integer.any():
        raise Error(f"`{solver}` cannot solve a problem with integer variables\nLeave the solver on `auto`.")


def solve(program: Program, solver: str, request: Request) -> Solution:
    methods = _methods(program, solver)
    if program.contradiction:
        return Solution("infeasible", "none", proved=True, message=program.contradiction)
    if (program.lower == program.upper).all():
        return _only_point(program)
    if program.integer.any():
        return with_whole_integers(
            program, methods[0], lambda found: _accept(program, found, request), request
        )
    if not program.is_smooth and solver in _LOCAL:
        found = solve_kinked(program, lambda smooth, asked: solve(smooth, solver, asked), request)
        if found.status != "not_converged" or found.message == OUT_OF_TIME:
            return found
    return _first_answer(program, methods, solver, request)


def _first_answer(program: Program, methods: list[Method], solver: str, request: Request) -> Solution:
    eased = program
    if solver in _LOCAL and request.warm is None:
        eased = off_dead_centre(program if native.suits(program) else settled(program))
    failures: list[Solution] = []
    for method in methods:
        solution = _attempt(method, eased, request)
        if (
            method is native.solve
            and solver == "auto"
            and _is_open(solution)
            and request.is_hopeless(solution)
        ):
            return Solution("infeasible", "native")
        failures.append(solution)
        if not _is_open(solution):
            break
    if _deserves_untuned_ipopt(program, methods, failures[-1]):
        untuned = _attempt(ipopt.solve_untuned, program, request)
        if untuned.status == "solved":
            return untuned
    if not _is_open(failures[-1]):
        return failures[-1]
    return next((failure for failure in failures if failure.solver == "ipopt"), failures[0])


def _is_open(solution: Solution) -> bool:
    """Whether another method might still succeed."""
    return solution.status == "not_converged" and solution.message != OUT_OF_TIME


def _deserves_untuned_ipopt(program: Program, methods: list[Method], last: Solution) -> bool:
    """Our scales and our start are guesses, and must not lose a problem that Ipopt solves as it comes."""
    if ipopt.solve not in methods or last.proved:
        return False
    if last.status == "infeasible" or last.message == DIVERGED:
        return len(program.start) <= _WORTH_A_SECOND_OPINION
    return _is_open(last)


def _attempt(method: Method, program: Program, request: Request) -> Solution:
    """An answer that fails the check is sought again: without its penalties, and then in the sizes that it shows."""
    found = method(program, request)
    solution = _accept(program, found, request)
    if found.status != "solved" or solution.status == "solved":
        return solution
    if (held := held_by_penalty(program, found.x)).any():
        again = method(with_fixed(program, found.x, held), request)
        again = _accept(program, replace(again, bound=found.bound, proved=found.proved), request)
        if again.status == "solved":
            return again
    return _in_refined_scales(method, program, found, request) or solution


def _in_refined_scales(
    method: Method, program: Program, found: Solution, request: Request
) -> Solution | None:
    rescaled = program
    for _ in range(_REFINEMENTS):
        if found.status != "solved" or found.message or found.duals is None:
            return None
        earlier, rescaled = (
            rescaled,
            refined(rescaled, found.x, optimality(program, found.x, found.duals).reach),
        )
        if np.array_equal(earlier.scale, rescaled.scale) and np.allclose(
            earlier.row_scale, rescaled.row_scale, 0.9, 0
        ):
            return None
        found = method(rescaled, replace(request, warm=None))
        solution = _accept(rescaled if found.status == "unbounded" else program, found, request)
        if solution.status in ("solved", "unbounded"):
            return solution
    return None


def _methods(program: Program, solver: str) -> list[Method]:
    by_ipopt: list[Method] = [ipopt.solve, ipopt.solve_adaptively]
    if solver.startswith("pyomo:"):
        from lossdsl.solvers.pyomo import external as through_pyomo

        return [partial(through_pyomo.solve, name=solver.removeprefix("pyomo:"))]
    if solver != "auto":
        named: dict[str, Method] = {"highs": highs.solve, "native": native.solve, "scip": scip.solve}
        return [named[solver]] if solver in named else by_ipopt
    if program.integer.any():
        return [highs.solve if program.is_linear else scip.solve]
    if _suits_highs(program):
        if len(program.start) <= SMALL:
            return [highs.solve, native.solve, *by_ipopt]
        return [native.solve, *by_ipopt, highs.solve]
    return [native.solve, *by_ipopt] if native.suits(program) else by_ipopt


def _suits_highs(program: Program) -> bool:
    if program.is_linear:
        return True
    if program.integer.any() or not (program.has_linear_rows and program.is_quadratic):
        return False
    return is_positive_semidefinite(
        program.evaluator.hessian(program.start, np.zeros(len(program.row_lower)))
    )


def _only_point(program: Program) -> Solution:
    if fault := violation(program, program.lower):
        return Solution(
            "infeasible", "none", proved=True, message=f"No variable is free to move, and {fault}."
        )
    note = ("No variable is free to move, so there are no prices or duals.",) * bool(len(program.row_lower))
    return Solution(
        "solved",
        "none",
        program.lower,
        bound=program.evaluator.objective(program.lower),
        proved=True,
        notes=note,
    )


def _accept(program: Program, solution: Solution, request: Request) -> Solution:
    if solution.status == "unbounded" and not solution.proved and not _runs_away(program, solution.x):
        return replace(solution, status="not_converged")
    if solution.status != "solved":
        return solution
    if solution.duals is None or program.integer.any():
        solution = _with_duals(program, solution, request)
    fault = violation(program, solution.x)
    x = program.complete(np.clip(solution.x, program.lower, program.upper))
    if not fault and not np.array_equal(x, solution.x):
        fault = violation(program, x)
    if not fault and solution.duals is not None and solution.smooth is None:
        fault = optimality(
            program.with_integers_at(x) if program.integer.any() else program, x, solution.duals
        ).fault
    if fault:
        cause = solution.message or f"its answer failed the check: {fault}"
        return replace(solution, status="not_converged", message=cause, proved=False)
    return replace(solution, x=x, message="")


def _runs_away(program: Program, x: np.ndarray) -> bool:
    """Growing iterates show an unbounded problem only if they are feasible, and ever cheaper."""
    evaluator = program.evaluator
    values, room = evaluator.constraints(x), TOLERANCE * np.abs(x / program.scale).max() * program.row_scale
    holds = ((values >= program.row_lower - room) & (values <= program.row_upper + room)).all()
    return bool(holds and evaluator.objective(x) < -1e6 * objective_size(program, program.start))


def _with_duals(program: Program, found: Solution, request: Request) -> Solution:
    """Solves again from the point found, with the integers fixed, for its duals and its last digits."""
    fixed = program.with_integers_at(found.x)
    local: list[Method] = [ipopt.solve, ipopt.solve_adaptively, native.solve]
    methods = _methods(fixed, "auto") if _suits_highs(fixed) else local
    notes = (PRICES_WITH_INTEGERS,) * bool(program.integer.any())
    if (fixed.lower == fixed.upper).all():
        return replace(found, x=fixed.lower, duals=np.zeros(len(fixed.row_lower)), notes=notes)
    ceiling = program.evaluator.objective(fixed.start) + tolerated_gain(program, fixed.start)
    nearby = Request(warm=replace(found, state=None))
    tries = (_attempt(method, fixed, nearby) for method in methods)
    for again in tries if program.is_smooth else [solve(fixed, "auto", nearby)]:
        if again.status == "solved" and program.evaluator.objective(again.x) <= ceiling:
            return replace(found, x=again.x, duals=again.duals, notes=notes, smooth=again.smooth)
    return replace(
        found,
        x=fixed.start,
        duals=None,
        notes=("No multipliers fit this point, so it has no prices or duals.",),
    )
