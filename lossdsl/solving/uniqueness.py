"""Whether a linear or convex quadratic problem has other solutions of the same cost."""

from dataclasses import replace

import numpy as np

from lossdsl.program.evaluator import Evaluator
from lossdsl.program.formula import Formula
from lossdsl.program.program import Program
from lossdsl.program.vector import Vector
from lossdsl.solvers.catalogue import SMALL
from lossdsl.solvers.check import optimality
from lossdsl.solvers.selection import solve
from lossdsl.solvers.solution import Request, Solution


def dispatch_spread(
    program: Program, solution: Solution, outputs: np.ndarray, request: Request
) -> np.ndarray | None:
    """How far each output moves between two extreme solutions. None where that cannot be found.

    The solutions are the feasible points that keep every bound and row with a multiplier, and every variable
    with a curved cost, where they are. A direction drawn at random is not level on that set unless it is a point.
    """
    if solution.duals is None or program.integer.any() or not program.has_linear_rows:
        return None
    evaluator, x, duals = program.evaluator, solution.x, solution.duals
    first_order = optimality(program, x, duals)
    pinned = np.abs(first_order.reduced_costs) > first_order.reduced_noise / 10
    pinned[evaluator.hessian_rows] = pinned[evaluator.hessian_columns] = True
    if (pinned | (program.lower == program.upper))[outputs].all():
        return np.zeros(len(outputs))
    values = evaluator.constraints(x)
    tight = (np.abs(duals) > 10 * first_order.dual_noise) | (program.row_lower == program.row_upper)
    reach = np.full(len(x), np.inf)
    reach[outputs] = 1e3 * program.scale[outputs]
    face = replace(
        program,
        start=x,
        lower=np.where(pinned, x, np.maximum(program.lower, x - reach)),
        upper=np.where(pinned, x, np.minimum(program.upper, x + reach)),
        row_lower=np.where(tight, values, np.minimum(program.row_lower, values)),
        row_upper=np.where(tight, values, np.maximum(program.row_upper, values)),
        definitions=[],
    )
    rows = evaluator.functions.take(np.arange(len(values)))
    slopes = np.random.default_rng(0).uniform(-1, 1, len(outputs))
    direction = (Formula.of_variables(outputs) * slopes).to_vector().total()
    extremes = []
    for sign in (1.0, -1.0):
        objective = Evaluator(Vector.stack([rows, direction * sign]), len(x))
        # The set has no interior, which can stall the native method and costs the simplex method nothing.
        tries = (
            solve(replace(face, evaluator=objective), solver, Request(request.deadline))
            for solver in (("auto",) if len(x) <= SMALL else ("native", "highs"))
        )
        if (extreme := next((found for found in tries if found.status == "solved"), None)) is None:
            return None
        extremes.append(extreme.x[outputs])
    return np.abs(extremes[0] - extremes[1])
