"""Tries a solver's methods in turn, and accepts only an answer that passes the check."""

from dataclasses import replace
from functools import cache, partial

import numpy as np

from lossdsl.program.program import Program
from lossdsl.program.scales import refined
from lossdsl.solvers import highs, ipopt, native, outer
from lossdsl.solvers.catalogue import Method, Solver, solver_for
from lossdsl.solvers.check import TOLERANCE, objective_size, optimality, tolerated_gain, violation
from lossdsl.solvers.integers import with_whole_integers
from lossdsl.solvers.kinks import solve_kinked
from lossdsl.solvers.penalties import held_by_penalty, with_fixed
from lossdsl.solvers.settling import off_dead_centre, settled
from lossdsl.solvers.solution import Request, Solution, Stop

_FIXED_INTEGERS = "Prices and duals come from a re-solve with the integer variables fixed at their values."
_TOO_LOOSE = "The answer at the given `tolerance` failed the check, so the solver's usual tolerance was used."
_TIGHT = 1e-8  # No solver's usual tolerance is looser.
_REFINEMENTS = 3
# On more variables, a second opinion on a problem that looks infeasible takes Ipopt minutes.
_WORTH_A_SECOND_OPINION = 5_000


def solve(program: Program, name: str, request: Request) -> Solution:
    solver = solver_for(program, name)
    if program.contradiction:
        return Solution("infeasible", "none", proved=True, message=program.contradiction)
    if (program.lower == program.upper).all():
        return _only_point(program)
    if program.integer.any():
        accept = partial(_accept, program, request=request)
        by_tangents = name == "auto" and outer.suits(program)
        method = partial(outer.solve, continuous=_continuous) if by_tangents else solver.methods[0]
        return with_whole_integers(program, method, accept, request)
    if not program.is_smooth and solver.is_local:
        found = solve_kinked(program, lambda smooth, asked: solve(smooth, name, asked), request)
        if not _is_open(found, request):
            return found
    return _first_answer(program, solver, request)


def polished(program: Program, x: np.ndarray, request: Request) -> Solution:
    """A point that SCIP found, with its duals and its last digits, if it passes the check."""
    return _accept(program, Solution("solved", "scip", x), request)


def _continuous(program: Program, request: Request) -> Solution:
    """One of many solves. Where the native method fails on a large one, the next is the better chance."""
    is_large = len(program.start) > _WORTH_A_SECOND_OPINION
    return solve(program, "auto", replace(request, is_hopeless=lambda failure: is_large))


def _first_answer(program: Program, solver: Solver, request: Request) -> Solution:
    @cache
    def eased(is_settled: bool) -> Program:
        if not solver.is_local or request.warm is not None:
            return program
        return off_dead_centre(settled(program) if is_settled else program)

    methods = solver.methods
    failures: list[Solution] = []
    for method in methods:
        # The native method's first try finds a quicker start of its own.
        solution = _attempt(method, eased(method is not native.solve and not native.suits(program)), request)
        if (
            method is native.solve
            and len(methods) > 1
            and native.suits(program)
            and _is_open(solution, request)
            and request.is_hopeless(solution)
        ):
            return Solution("infeasible", "native")
        failures.append(solution)
        if not _is_open(solution, request):
            break
    if _deserves_untuned_ipopt(program, methods, failures[-1], request):
        untuned = _attempt(ipopt.solve_untuned, program, request)
        if untuned.status == "solved":
            return untuned
    if not _is_open(failures[-1], request):
        return failures[-1]
    return next((failure for failure in failures if failure.solver == "ipopt"), failures[0])


def _is_open(solution: Solution, request: Request) -> bool:
    """Whether another method might still succeed."""
    return solution.status == "not_converged" and not request.has_stopped(solution)


def _deserves_untuned_ipopt(
    program: Program, methods: list[Method], last: Solution, request: Request
) -> bool:
    """Our scales and our start are guesses, and must not lose a problem that Ipopt solves as it comes."""
    if ipopt.solve not in methods or last.proved:
        return False
    if last.status == "infeasible" or last.stop is Stop.DIVERGED:
        return len(program.start) <= _WORTH_A_SECOND_OPINION
    return _is_open(last, request)


def _attempt(method: Method, program: Program, request: Request) -> Solution:
    """An answer that fails the check is sought again: without its penalties, and then in the sizes that it shows."""
    found = method(program, request)
    solution = _accept(program, found, request)
    if request.log:
        print(
            f"{solution.solver}: {solution.status.replace('_', ' ')}. {solution.message}".strip(), flush=True
        )
    if found.status != "solved" or solution.status == "solved" or request.has_stopped(solution):
        return solution
    if request.options.get("tolerance", 0) > _TIGHT:
        stricter = {name: value for name, value in request.options.items() if name != "tolerance"}
        again = _attempt(method, program, replace(request, options=stricter))
        return replace(again, notes=(*again.notes, _TOO_LOOSE))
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
        if found.status != "solved" or found.stop is not Stop.FINISHED or found.duals is None:
            return None
        reach = optimality(program, found.x, found.duals).reach
        earlier, rescaled = rescaled, refined(rescaled, found.x, reach)
        if np.array_equal(earlier.scale, rescaled.scale) and np.allclose(
            earlier.row_scale, rescaled.row_scale, 0.9, 0
        ):
            return None
        found = method(rescaled, replace(request, warm=None))
        solution = _accept(rescaled if found.status == "unbounded" else program, found, request)
        if solution.status in ("solved", "unbounded"):
            return solution
    return None


def _only_point(program: Program) -> Solution:
    x, stuck = program.lower, "No variable is free to move"
    if fault := violation(program, x):
        return Solution("infeasible", "none", proved=True, message=f"{stuck}, and {fault}.")
    notes = (f"{stuck}, so there are no prices or duals.",) if len(program.row_lower) else ()
    return Solution("solved", "none", x=x, bound=program.evaluator.objective(x), proved=True, notes=notes)


def _accept(program: Program, solution: Solution, request: Request) -> Solution:
    if solution.status == "unbounded" and not solution.proved and not _runs_away(program, solution.x):
        return solution.rejected(Stop.REJECTED, solution.message)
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
    if fault and solution.stop is Stop.FINISHED:
        return solution.rejected(Stop.REJECTED, f"{Stop.REJECTED.value}: {fault}")
    if fault:
        return solution.rejected(solution.stop, solution.message)
    return replace(solution, x=x, stop=Stop.FINISHED, message="")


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
    methods = solver_for(fixed, "auto").methods if highs.suits(fixed) else local
    notes = (_FIXED_INTEGERS,) if program.integer.any() else ()
    if found.solver == "highs" and found.duals is not None:  # Outer approximation ends with this very solve.
        return replace(found, notes=notes)
    if (fixed.lower == fixed.upper).all():
        return replace(found, x=fixed.lower, duals=np.zeros(len(fixed.row_lower)), notes=notes)
    ceiling = program.evaluator.objective(fixed.start) + tolerated_gain(program, fixed.start)
    values = program.evaluator.constraints(fixed.start)
    misses = np.maximum(np.maximum(program.row_lower - values, values - program.row_upper), 0)
    misses = np.minimum(misses, TOLERANCE * program.row_scale)
    nearby = Request(warm=replace(found, state=None))
    tries = (_attempt(method, fixed, nearby) for method in methods)
    for again in tries if program.is_smooth else [solve(fixed, "auto", nearby)]:
        if again.status != "solved":
            continue
        # At high prices, a miss within the tolerance can be worth more than the objective's own tolerance.
        worth = 0.0 if again.duals is None else 2 * np.abs(again.duals) @ misses
        if program.evaluator.objective(again.x) <= ceiling + worth:
            return replace(found, x=again.x, duals=again.duals, notes=notes, smooth=again.smooth)
    notes = ("No multipliers fit this point, so it has no prices or duals.",)
    return replace(found, x=fixed.start, duals=None, notes=notes)
