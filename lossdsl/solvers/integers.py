"""Integer variables that a solver leaves a hair off a whole number, where that hair matters.

In `y <= 1e9 * on`, an `on` of 5e-9 passes for zero and still lets `y` be 5. Such a variable is branched on here.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from lossdsl.program.program import Program
from lossdsl.solvers.solution import Request, Solution

_MOST_SOLVES = 400


def with_whole_integers(
    program: Program,
    method: Callable[[Program, Request], Solution],
    accept: Callable[[Solution], Solution],
    request: Request,
) -> Solution:
    """`accept` rounds the integers and checks what is left."""
    first = method(program, request)
    best = accept(first)
    if best.status == "solved" or first.status != "solved":
        return best
    waiting = [(half, first) for half in _halves(program, first.x)]
    if not waiting:
        return best
    least, bounds, solves = np.inf, [], 0
    while waiting and solves < _MOST_SOLVES and request.seconds_left:
        part, parent = waiting.pop()
        if _bound(parent) >= least:
            continue
        found, solves = method(part, request), solves + 1
        if found.status == "infeasible" and found.proved:
            continue
        checked = accept(found)
        if checked.status == "solved" and program.evaluator.objective(checked.x) < least:
            best, least = checked, program.evaluator.objective(checked.x)
        if checked.status != "solved" and found.status == "solved" and (halves := _halves(part, found.x)):
            waiting += [(half, found) for half in halves]
        else:
            bounds.append(max(_bound(found), _bound(parent)))
    bound = min([least, *bounds, *(_bound(parent) for _, parent in waiting)])
    if bound == np.inf:
        return Solution("infeasible", first.solver, proved=True)
    return replace(best, bound=bound if np.isfinite(bound) else None, proved=best.proved and not waiting)


def _bound(solution: Solution) -> float:
    return -np.inf if solution.bound is None else solution.bound


def _halves(program: Program, x: np.ndarray) -> list[Program]:
    """Split at the integer whose rounding moves a row the most. The half that leaves its value is last."""
    evaluator = program.evaluator
    off = np.where(program.integer & (program.lower < program.upper), x - x.round(), 0)
    moves = np.abs(evaluator.jacobian_values(x) * off[evaluator.jacobian_columns])
    moves /= program.row_scale[evaluator.jacobian_rows]
    if not moves.any():
        return []
    number = evaluator.jacobian_columns[moves.argmax()]
    nearest = round(x[number])
    below = np.clip(nearest - (off[number] < 0), program.lower[number], program.upper[number] - 1)
    lower, upper = program.lower.copy(), program.upper.copy()
    lower[number], upper[number] = below + 1, below
    halves = [replace(program, upper=upper), replace(program, lower=lower)]
    return halves if below == nearest else halves[::-1]
