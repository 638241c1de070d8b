"""A solve under `security`: rounds that add the worst outages as states, until all outages are met."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from lossdsl import progress
from lossdsl.formulation.formulate import Formulation, with_outages
from lossdsl.physics.loadings import Loadings
from lossdsl.solvers.check import bound_duals, objective_size, optimality
from lossdsl.solvers.solution import Request, Solution, Stop
from lossdsl.solving.diagnosis import Diagnosis
from lossdsl.solving.emergency_factor import least_factor
from lossdsl.solving.lazy import carried, places_in, solve_lazily
from lossdsl.solving.outages import Guard, OutOfTime, binding_states, held_outages
from lossdsl.solving.search import Answer

_SAME_COST = 1e-8
Solve = Callable[[Formulation, Request], Answer]


def secure(intact: Formulation, solve: Solve, request: Request) -> Answer:
    """The answer is in terms of the intact problem. Its `secured` is the one that was solved."""
    guard = Guard(intact, request)

    def solve_round(stacked: Formulation, request: Request) -> Answer:
        answer = solve(stacked, request)
        if answer.add_proof is None:
            return answer
        return replace(answer, add_proof=lambda: _with_proof(intact, answer, solve, request))

    try:
        answer = solve_lazily(intact, solve_round, request, grown=guard.grown)
        if answer.solution.status == "unbounded" and len(guard.held) < len(intact.outages):
            guard.held = intact.outages
            answer = solve_lazily(with_outages(intact, guard.held), solve_round, request, grown=guard.grown)
        others = [found for found in answer.optima[1:] if guard.is_secure(answer.formulation, found[0])]
    except OutOfTime:
        answer, others = Answer(intact, Solution.failure(guard.solver, Stop.OUT_OF_TIME)), []
    if guard.met:
        # The search for a proof may have led on to a cheaper point, and then no further.
        answer = answer if answer.solution.status == "solved" else guard.met[0]
        return _folded(intact, replace(answer, optima=answer.optima[:1] + others), guard.met[1])
    if answer.diagnosis and len(guard.held):
        _add_remedy(answer.diagnosis, intact, guard.held, request)
    return replace(answer, formulation=intact, secured=answer)


def _with_proof(intact: Formulation, answer: Answer, solve: Solve, request: Request) -> Answer:
    """A bound for the binding outages alone holds for all, and is much easier to prove."""
    stacked, solution = answer.formulation, answer.solution
    assert answer.add_proof is not None and answer.certificate is not None
    if answer.certificate.proof or solution.duals is None or stacked.program.integer.any():
        return answer.add_proof()
    if (binds := binding_states(answer)).all():
        return answer.add_proof()
    fewer = with_outages(intact, held_outages(stacked)[binds])
    relaxed = solve_lazily(fewer, solve, replace(request, warm=None))
    if relaxed.certificate is not None and fewer.grid is not None:
        cost, least = (
            each.formulation.program.evaluator.objective(each.solution.x) for each in (answer, relaxed)
        )
        if abs(cost - least) <= _SAME_COST * objective_size(stacked.program, solution.x):
            lines = fewer.grid.lines.intact[relaxed.certificate.lines]
            return replace(answer, certificate=replace(relaxed.certificate, lines=lines, open_parts=None))
    return answer.add_proof()


def _folded(intact: Formulation, answer: Answer, loadings: Loadings) -> Answer:
    programs, grid = (answer.formulation.program, intact.program), intact.grid
    assert grid is not None
    return replace(
        answer,
        formulation=intact,
        solution=replace(carried(answer.solution, *programs), bound_duals=_bound_duals(answer, intact)),
        optima=[(carried(optimum, *programs), count) for optimum, count in answer.optima],
        unpriced=None if answer.unpriced is None else answer.unpriced[: len(grid.buses)],
        secured=answer,
        loadings=loadings,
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
