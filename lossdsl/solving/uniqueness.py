"""Whether a linear or convex quadratic problem has other solutions of the same cost."""

from dataclasses import replace

import numpy as np

from lossdsl.program.evaluator import Evaluator
from lossdsl.program.formula import Formula
from lossdsl.program.program import Program
from lossdsl.program.vector import Vector
from lossdsl.solvers.catalogue import SMALL
from lossdsl.solvers.check import optimality, typical_slope
from lossdsl.solvers.scaled import Scaled
from lossdsl.solvers.selection import solve
from lossdsl.solvers.solution import Request, Solution

_TILT = 2e-7  # of a typical offer: less than the check can see, and far more than the solvers' tolerance


def dispatch_spread(
    program: Program, solution: Solution, outputs: np.ndarray, request: Request
) -> np.ndarray | None:
    """How far each output moves between two extreme solutions. None where that cannot be found.

    Every variable with a curved cost stays where it is. The offers are then tilted at random, one way and the other,
    by less than can be told from zero. Such a tilt is not level on the set of solutions, unless that is a point.
    """
    if solution.duals is None or program.integer.any() or not program.has_linear_rows:
        return None
    evaluator, x = program.evaluator, solution.x
    first_order = optimality(program, x, solution.duals)
    noise = first_order.reduced_noise[outputs] / 10
    is_fixed = program.lower == program.upper
    is_fixed[evaluator.hessian_rows] = is_fixed[evaluator.hessian_columns] = True
    may_move = ~is_fixed[outputs] & (np.abs(first_order.reduced_costs[outputs]) <= noise)
    if not may_move.any():
        return np.zeros(len(outputs))
    values, reach = evaluator.constraints(x), np.where(is_fixed, 0, np.inf)
    reach[outputs] = np.minimum(reach, 1e3 * program.scale)[outputs]
    is_equation = program.row_lower == program.row_upper
    nearby = replace(
        program,
        start=x,
        lower=np.maximum(program.lower, x - reach),
        upper=np.minimum(program.upper, x + reach),
        row_lower=np.where(is_equation, values, np.minimum(program.row_lower, values)),
        row_upper=np.where(is_equation, values, np.maximum(program.row_upper, values)),
        definitions=[],
    )
    rows = evaluator.functions.take(np.arange(len(values)))
    variables, tilt = Formula.of_variables(np.arange(len(x))), np.zeros(len(x))

    def with_offers(slopes: np.ndarray) -> Program:
        objective = (variables * slopes).to_vector().total()
        return replace(nearby, evaluator=Evaluator(Vector.stack([rows, objective]), len(x)))

    # Idle units with huge offers would set the size of the tilt. Nearer to the price, they are just as idle.
    reduced, cap = first_order.reduced_costs, typical_slope(program, x) / program.scale
    offers = evaluator.gradient(x) - reduced + reduced.clip(-cap, cap)
    unit = Scaled(with_offers(offers), typical_slope=1.0).objective_factor * program.scale[outputs]
    tilt[outputs] = np.random.default_rng(0).uniform(-_TILT, _TILT, len(outputs)) / unit * may_move
    extremes, again = [], Request(request.deadline, workspace=dict(request.workspace))
    for tilted in map(with_offers, (offers + tilt, offers - tilt)):
        tries = (
            solve(tilted, solver, again) for solver in (("auto",) if len(x) <= SMALL else ("native", "highs"))
        )
        if (extreme := next((found for found in tries if found.status == "solved"), None)) is None:
            return None
        extremes.append(extreme.x[outputs])
    return np.abs(extremes[0] - extremes[1]) * may_move
