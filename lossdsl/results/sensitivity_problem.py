"""The problem that a sensitivity is taken of: the one that was solved, with all that holds exactly.

A constraint that was left out, because the solution meets it anyway, may still be met exactly. It then makes a kink.
"""

from dataclasses import replace

import numpy as np

from lossdsl.errors import Error
from lossdsl.formulation.formulate import formulate, with_outages
from lossdsl.solvers.check import optimality
from lossdsl.solvers.selection import solve
from lossdsl.solvers.solution import Request
from lossdsl.solving.lazy import carried
from lossdsl.solving.outages import held_outages
from lossdsl.solving.search import Answer

_AT_THE_LIMIT = 1 - 1e-6
_MOST_OUTAGES = 20  # that are added as states


def whole_problem(answer: Answer) -> tuple[Answer, str]:
    """And a warning, if some kinks may not show in it."""
    model = answer.formulation.model
    if model.options.iterate:
        raise Error(
            f"the model `{model.name}` is a sequence of problems, and has no sensitivities\n"
            "Set `iterate = off` and `linearize = off`, which solves for the limit of that sequence."
        )
    if answer.solution.duals is None:
        raise Error("this solution has no duals, and so no sensitivities\nSee the result's warnings.")
    solved, warning = _with_tight_outages(answer) if answer.secured else (answer, "")
    formulation = solved.formulation
    if formulation.lazy_rows:
        point = formulation.dispatch.system.point if formulation.dispatch else None
        solved = replace(solved, formulation=formulate(formulation.model, formulation.grid, point))
    return solved, warning


def _with_tight_outages(answer: Answer) -> tuple[Answer, str]:
    secured, loadings = answer.secured, answer.loadings
    assert secured is not None and loadings is not None
    held = held_outages(secured.formulation)
    tight = loadings.take((loadings.loading >= _AT_THE_LIMIT) & ~np.isin(loadings.outage, held))
    if not len(tight.outage):
        return secured, ""
    first_of_line = np.unique(tight.line, return_index=True)[1]
    added = (
        tight.outage if len(tight.outage) <= _MOST_OUTAGES else tight.outage[first_of_line][:_MOST_OUTAGES]
    )
    larger = with_outages(answer.formulation, np.append(held, added))
    known = carried(secured.solution, secured.formulation.program, larger.program)
    found = _same_dispatch(replace(secured, formulation=larger, solution=known))
    left_out = len(tight.outage) - len(added) * (found is not None)
    warning = (
        f"After {left_out:,} further outages a line is exactly at its limit. They were left out, "
        "so some entries may hold for one side only."
    )
    return found or secured, warning if left_out else ""


def _same_dispatch(answer: Answer) -> Answer | None:
    """The new states get their flows from a solve. Its answer counts if the earlier multipliers fit it."""
    program, known = answer.formulation.program.with_integers_at(answer.solution.x), answer.solution
    assert known.duals is not None
    found = solve(program, "auto", Request(warm=known))
    if found.status != "solved":
        return None
    return None if optimality(program, found.x, known.duals).fault else replace(answer, solution=found)
