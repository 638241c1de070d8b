"""A solve under `security`: rounds that add the worst outages as states, until all outages are met."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from lossdsl import progress
from lossdsl.formulation.formulate import Formulation, with_outages
from lossdsl.solvers.check import bound_duals, optimality
from lossdsl.solvers.solution import Request, Solution, Stop
from lossdsl.solving.diagnosis import Diagnosis
from lossdsl.solving.emergency_factor import least_factor
from lossdsl.solving.lazy import carried, places_in, solve_lazily
from lossdsl.solving.outages import Guard, OutOfTime
from lossdsl.solving.search import Answer


def secure(intact: Formulation, solve: Callable[[Formulation, Request], Answer], request: Request) -> Answer:
    """The answer is in terms of the intact problem. Its `secured` is the one that was solved."""
    guard = Guard(intact, request)
    try:
        answer = solve_lazily(intact, solve, request, grown=guard.grown)
        if answer.solution.status == "unbounded" and len(guard.held) < len(intact.outages):
            guard.held = intact.outages
            answer = solve_lazily(with_outages(intact, guard.held), solve, request, grown=guard.grown)
        others = [found for found in answer.optima[1:] if guard.is_secure(answer.formulation, found[0])]
    except OutOfTime:
        return Answer(intact, Solution.failure(guard.solver, Stop.OUT_OF_TIME))
    if answer.solution.status == "solved":
        return _folded(intact, replace(answer, optima=answer.optima[:1] + others), guard)
    if answer.diagnosis and len(guard.held):
        _add_remedy(answer.diagnosis, intact, guard.held, request)
    return replace(answer, formulation=intact, secured=answer)


def _folded(intact: Formulation, answer: Answer, guard: Guard) -> Answer:
    programs, grid = (answer.formulation.program, intact.program), intact.grid
    assert grid is not None
    return replace(
        answer,
        formulation=intact,
        solution=replace(carried(answer.solution, *programs), bound_duals=_bound_duals(answer, intact)),
        optima=[(carried(optimum, *programs), count) for optimum, count in answer.optima],
        unpriced=None if answer.unpriced is None else answer.unpriced[: len(grid.buses)],
        secured=answer,
        loadings=guard.loadings,
    )


def _bound_duals(answer: Answer, intact: Formulation) -> np.ndarray:
    """A generator's bounds also hold after its corrective moves, so those rows count too."""
    program, dispatch, duals = answer.formulation.program, answer.formulation.dispatch, answer.solution.duals
    slopes = bound_duals(program, answer.solution)
    if dispatch and dispatch.outputs_after and duals is not None:
        outputs = dispatch.output.numbers[dispatch.system.grid.generators.is_after]
        rows = dispatch.outputs_after.span
        is_priced = np.abs(duals[rows]) > optimality(program, answer.solution.x, duals).dual_noise[rows]
        slopes = slopes + np.bincount(outputs, duals[rows] * is_priced, len(slopes))
    return slopes[places_in(program.variables, intact.program.variables)]


def _add_remedy(diagnosis: Diagnosis, intact: Formulation, held: np.ndarray, request: Request) -> None:
    assert intact.grid is not None
    diagnosis.sentences.insert(0, "The demand can be met with all lines in service, but not securely.")
    with progress.stage("looking for the least emergency factor"):
        factor = least_factor(intact, held, request)
    if factor is not None:
        diagnosis.causes.append({"kind": "emergency_factor", "id": None, "amount": factor, "unit": ""})
        enough = math.ceil(1000 * factor * (1 + 1e-5)) / 1000
        diagnosis.sentences.append(
            f"With the emergency rating `rating = {enough:g} * rating`, all outages can be met."
        )
    elif not diagnosis.causes:
        diagnosis.sentences.append(f"The outages of {intact.grid.lines.name_some(held)} stand in the way.")
    else:
        diagnosis.sentences.append("Other outages may need more.")
