"""The least multiple of the normal ratings that, as emergency ratings, would let every outage be met."""

from dataclasses import replace

import numpy as np
import pandas as pd

from lossdsl.formulation.formulate import Formulation, with_outages
from lossdsl.language.physics import RATING
from lossdsl.program.evaluator import Evaluator
from lossdsl.program.formula import Formula
from lossdsl.program.program import Block
from lossdsl.program.vector import Vector
from lossdsl.solvers.catalogue import SMALL
from lossdsl.solvers.selection import solve
from lossdsl.solvers.solution import Request, Solution, Stop
from lossdsl.solving.lazy import solve_lazily
from lossdsl.solving.outages import Guard, OutOfTime
from lossdsl.solving.search import Answer

# Beyond these, the search takes longer than the solve that failed: lines times outages, and variables in all rounds.
_MOST_ENTRIES, _MOST_VARIABLES = 30_000_000, 60_000
_MARGIN = 1e-5  # of the factor


def least_factor(intact: Formulation, held: np.ndarray, request: Request) -> float | None:
    """None where no factor was found, or the limits are not in proportion to the ratings."""
    model, dispatch = intact.model, intact.dispatch
    assert dispatch is not None and model.options.security is not None
    grid, normal = dispatch.system.grid, replace(model.options.security, rating=RATING, line_columns=())
    intact = replace(intact, model=replace(model, options=replace(model.options, security=normal)))
    if len(intact.outages) * len(grid.lines) > _MOST_ENTRIES * len(grid.states) or not _is_proportional(
        intact
    ):
        return None
    guard, spent = Guard(intact, request, held), 0

    def solve_one(stacked: Formulation, request: Request) -> Answer:
        nonlocal spent
        spent += (size := len(stacked.program.start))
        if spent > _MOST_VARIABLES or stacked.program.integer.any():
            return Answer(stacked, Solution.failure("none", Stop.OTHER))
        return Answer(stacked, solve(stacked.program, "auto" if size <= SMALL else "native", request))

    def grown(answer: Answer) -> Formulation | None:
        larger = guard.grown(answer, allowed=answer.solution.x[-1] * (1 + _MARGIN))
        return None if larger is None else _with_factor(larger)

    try:
        first = _with_factor(with_outages(intact, held))
        solution = solve_lazily(first, solve_one, Request(request.deadline), grown=grown).solution
    except OutOfTime:
        return None
    return float(solution.x[-1]) if solution.status == "solved" else None


def _is_proportional(intact: Formulation) -> bool:
    assert intact.dispatch is not None and intact.model.options.security is not None
    system, security = intact.dispatch.system, intact.model.options.security
    once, twice = (system.limits_after(replace(security, rating=factor * RATING)) for factor in (1, 2))
    shift = system.grid.lines["shift"]
    return (
        once.uses_rating
        and not np.isfinite(once.rating[once.is_tie]).any()
        and np.allclose(
            [twice.lower, twice.upper] - shift, 2 * ([once.lower, once.upper] - shift), atol=1e-12
        )
    )


def _with_factor(stacked: Formulation) -> Formulation:
    """The factor is the last variable, and the objective. It widens each limit after an outage about its shift."""
    program, dispatch = stacked.program, stacked.dispatch
    assert dispatch is not None
    lines, count, row_count = dispatch.system.grid.lines, len(program.start), len(program.row_lower)
    is_after = lines.is_after[dispatch.limited]
    rows, shift = dispatch.limit_rows.numbers[is_after], lines["shift"][dispatch.limited][is_after]
    sides = np.append(program.row_lower[rows], program.row_upper[rows])
    is_lower, kept = np.repeat([True, False], len(rows))[np.isfinite(sides)], np.isfinite(sides)
    widened, shift = np.tile(rows, 2)[kept], np.tile(shift, 2)[kept]

    factor, functions = Formula.of_variables(np.array([count])).to_vector(), program.evaluator.functions
    conditions = functions.take(widened) - factor.take(np.zeros(len(widened), int)) * (sides[kept] - shift)
    row_lower, row_upper = program.row_lower.copy(), program.row_upper.copy()
    row_lower[rows], row_upper[rows] = -np.inf, np.inf
    more = {"lower": 0.0, "upper": np.inf, "start": 1.0, "scale": 1.0, "integer": False}
    program = replace(
        program,
        variables={**program.variables, " factor": Block("factor", count, None, internal=True)},
        rows={
            **program.rows,
            " widened": Block("widened", row_count, pd.RangeIndex(len(widened)), internal=True),
        },
        row_lower=np.append(row_lower, np.where(is_lower, shift, -np.inf)),
        row_upper=np.append(row_upper, np.where(is_lower, np.inf, shift)),
        row_scale=np.append(program.row_scale, program.row_scale[widened]),
        evaluator=Evaluator(
            Vector.stack([functions.take(np.arange(row_count)), conditions, factor]), count + 1
        ),
        sense=1.0,
        **{name: np.append(getattr(program, name), value) for name, value in more.items()},  # type: ignore[arg-type]
    )
    return replace(stacked, program=program)
