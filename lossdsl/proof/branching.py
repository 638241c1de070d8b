"""Spatial branch and bound, by SCIP, within the ranges that the certificate has left for a cheaper point."""

import time
from contextlib import nullcontext
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from lossdsl import progress
from lossdsl.program.program import Program
from lossdsl.proof.parts import OpenParts, Region
from lossdsl.solvers.scip import DEFAULT_SECONDS, Statement
from lossdsl.solvers.solution import Request

_WORK = 60_000  # nodes times ridges, in a short search
MOST_RIDGES, _MOST_VARIABLES = 150, 1000  # On more, the first node alone takes seconds.
_MOST_RIDGES_THAT_TURN = 50  # where some sinusoid may turn all the way round
_MOST_RIDGES_IN_ALL = 600  # over all parts
_WIDENING = 1e-4  # in a variable's scale, so that no range is as narrow as SCIP's tolerances
_USUAL_COST = 1e3  # SCIP's tolerances are absolute, so it is given every objective in about this size.


@dataclass(frozen=True, eq=False)
class Search:
    """No point is below `bound`, which is infinite if none is feasible. `x` is the best one found below the ceiling."""

    bound: float | None = None
    x: np.ndarray | None = None
    is_complete: bool = False


def is_short(program: Program, region: Region | None) -> bool:
    """Whether a search of a few nodes has a fair chance."""
    ridges = program.evaluator.ridges
    if region is None or ridges.others or len(ridges) > MOST_RIDGES or len(program.start) > _MOST_VARIABLES:
        return False
    found, numbers, _ = ridges.find(region.first, region.second)
    widths = np.zeros(len(ridges))
    widths[numbers] = (region.upper - region.lower)[found]
    sinusoids = (member.ridges for member in ridges.batches if member.batch.curved.is_sinusoid)
    widest = max((widths[each].max() for each in sinusoids), default=0.0)
    return widest < 2 * np.pi or (widest < np.inf and len(ridges) <= _MOST_RIDGES_THAT_TURN)


def branch_by_parts(
    program: Program, x: np.ndarray, parts: OpenParts, request: Request, size: float, gap: float
) -> Search:
    """Searches each open part on its own, which adds their work where one search would multiply it."""
    if (
        not request.prove
        and (parts.of_variable[program.evaluator.ridges.first] >= 0).sum() > _MOST_RIDGES_IN_ALL
    ):
        return Search()
    count, gaps, best, is_complete = len(parts.gaps), parts.gaps.copy(), x.copy(), True
    each, started = (gap - parts.closed_gap) / count, time.monotonic()
    seconds = request.seconds_left if np.isfinite(request.deadline) else DEFAULT_SECONDS
    for number in range(count):
        (part, region), is_inside = parts.problem(program, number), parts.of_variable == number
        # After one part has stayed open there can be no proof, and a short search ends.
        if not request.seconds_left or not (request.prove or (is_complete and is_short(part, region))):
            is_complete = False
            break
        share = (started + seconds - time.monotonic()) / (count - number)
        asked = replace(request, deadline=time.monotonic() + share) if request.prove else request
        cost = part.evaluator.objective(x[is_inside])
        with progress.stage(f"part {number + 1} of {count}") if count > 1 else nullcontext():
            found = branch(part, region, asked, cost - each, size / count, each)
        is_complete &= found.is_complete
        if found.bound is not None:
            gaps[number] = min(gaps[number], cost - found.bound)
        if found.x is not None:
            best[is_inside] = found.x
    bound = program.evaluator.objective(x) - parts.closed_gap - gaps.sum()
    return Search(bound if np.isfinite(bound) else None, best if (best != x).any() else None, is_complete)


def branch(
    program: Program,
    region: Region | None,
    request: Request,
    ceiling: float = np.inf,
    size: float = 1.0,
    gap: float = 0.0,
) -> Search:
    """Looks for the best point below the ceiling, to within `gap`. With no ceiling, any feasible point will do.

    `size` is that of the objective. Unless a proof was asked for, the search is bounded by its count of nodes.
    """
    import pyscipopt

    unit = size / _USUAL_COST if np.isfinite(ceiling) else np.inf
    try:
        statement = Statement(program, Request(request.deadline, log=request.log), objective_unit=unit)
    except Exception:  # SCIP lacks one of the model's functions, or refuses a huge number with a plain one.
        return Search()
    model = statement.model
    if region is not None:
        slack = _WIDENING * program.scale[region.first]
        statement.confine(region.first, region.second, region.lower - slack, region.upper + slack)
    if np.isfinite(ceiling):
        model.setObjlimit(ceiling / unit)
        model.setParams({"limits/absgap": gap / unit, "limits/gap": 0.0})
    if request.prove:
        model.attachEventHandlerCallback(
            lambda model, _: _report(model, ceiling / unit),
            [pyscipopt.SCIP_EVENTTYPE.NODESOLVED | pyscipopt.SCIP_EVENTTYPE.LPSOLVED],
        )
    else:
        model.setParam("limits/totalnodes", _WORK // max(len(program.evaluator.ridges), 10))
        model.setParam("limits/time", min(request.seconds_left, model.infinity()))
    with progress.stage("branch and bound"):
        try:
            model.optimizeNogil()
        except Exception:  # pyscipopt raises plain ones, for an LP that breaks down.
            return Search()
    status = model.getStatus()
    if status == "userinterrupt":
        raise KeyboardInterrupt
    if status in ("unbounded", "inforunbd"):
        return Search()
    x = statement.best_point() if model.getNSols() else None
    if x is not None and program.evaluator.objective(x) >= ceiling:
        x = None
    if status == "infeasible":
        return Search(ceiling, x, is_complete=True)
    bound = model.getDualbound()
    has_bound = np.isfinite(ceiling) and not model.isInfinity(abs(bound))
    return Search(min(bound * unit, ceiling) if has_bound else None, x, status in ("optimal", "gaplimit"))


def _report(model: Any, ceiling: float) -> None:
    nodes = f"{model.getNTotalNodes():,} nodes"
    gap = (min(model.getPrimalbound(), ceiling) - model.getDualbound()) / _USUAL_COST
    progress.report(f"gap {100 * gap:.2g}%, {nodes}" if gap < 1 else nodes)
