"""The steps of one solve, from a formulation to a checked solution, or to the cause of there being none."""

from dataclasses import replace

import numpy as np

from lossdsl import progress
from lossdsl.formulation.formulate import Formulation
from lossdsl.solvers.catalogue import solver_for
from lossdsl.solvers.solution import Request, Solution, Stop
from lossdsl.solving.diagnosis import Diagnosis, diagnose, early_diagnosis, plain_shortage
from lossdsl.solving.elastic import Relief, is_refuted_by, is_relaxation_infeasible
from lossdsl.solving.iteration import iterate
from lossdsl.solving.lazy import solve_lazily
from lossdsl.solving.proving import search_feasible
from lossdsl.solving.search import Answer, broken_limits, search, with_proof
from lossdsl.solving.security import secure


def solve(formulation: Formulation, solver: str, request: Request, starts: int = 1, seed: int = 0) -> Answer:
    solver_for(formulation.program, solver)

    def solve_one(one: Formulation, request: Request) -> Answer:
        if request.defers_proof or not (one.lazy_rows or one.model.options.security):
            return _solve_one(one, solver, request, starts, seed)
        answer = _solve_one(one, solver, replace(request, defers_proof=True), starts, seed)
        return replace(answer, add_proof=lambda: _within_limits(with_proof(answer, solver, request)))

    return (secure if formulation.model.options.security else solve_lazily)(formulation, solve_one, request)


def _solve_one(formulation: Formulation, solver: str, request: Request, starts: int, seed: int) -> Answer:
    totals, early, is_refuted = plain_shortage(formulation), None, False
    if totals and (totals.proved or formulation.program.contradiction):
        return Answer(formulation, Solution("infeasible", "none", proved=True), diagnosis=totals)

    def is_hopeless(failure: Solution) -> bool:
        nonlocal early, is_refuted
        early = early or early_diagnosis(formulation, request, totals)
        # A proof that fails is slow, and where there is a relief, its multipliers are the sharper ones.
        if not (is_refuted or (early and early.relief and early.causes)):
            is_refuted = is_refuted_by(formulation.program, failure)
        if is_refuted and early and early.feasible_point is not None:
            early = None
        return early is not None or is_refuted

    if formulation.model.options.iterate:
        answer = _within_limits(iterate(formulation, solver, request))
    else:
        answer = _within_limits(
            search(formulation, solver, replace(request, is_hopeless=is_hopeless), starts, seed)
        )
    if answer.solution.status in ("solved", "unbounded") or request.has_stopped(answer.solution):
        return answer
    if answer.solution.solver == "none" or answer.history:
        return _diagnosed(answer, totals, request)
    with progress.stage("looking for the cause"):
        found = early or diagnose(formulation, request, is_refuted)
    if found and found.feasible_point is not None:
        return _from_feasible(formulation, found.feasible_point, solver, request, found.relief)
    is_proved = is_refuted or answer.solution.proved or bool(found and found.proved)
    hint = found.relief if found else None
    if not (is_proved := is_proved or is_relaxation_infeasible(formulation.program, request, hint)):
        searched = search_feasible(formulation.program, solver, request)
        if searched.x is not None and not len(broken_limits(formulation, searched.x)):
            return _from_feasible(formulation, searched.x, solver, request)
        is_proved = searched.bound == np.inf
    if is_proved:
        answer = replace(answer, solution=replace(answer.solution, status="infeasible", proved=True))
    # Where the totals do not add up, ratings that would merely burn more power are beside the point.
    is_beside_the_point = totals and found and not is_proved and "surplus" in found.kinds
    return _diagnosed(answer, totals if is_beside_the_point else found or totals, request)


def _diagnosed(failed: Answer, diagnosis: Diagnosis | None, request: Request) -> Answer:
    solution = failed.solution
    if diagnosis is None and solution.status != "infeasible":
        return failed
    diagnosis = diagnosis or Diagnosis(sentences=[solution.message] if solution.solver == "none" else [])
    diagnosis.is_cut_short = solution.solver != "none" and not diagnosis.causes and not request.seconds_left
    solution = replace(solution, status="infeasible", proved=solution.proved or diagnosis.proved)
    return replace(failed, solution=solution, diagnosis=diagnosis)


def _from_feasible(
    formulation: Formulation, start: np.ndarray, solver: str, request: Request, relief: Relief | None = None
) -> Answer:
    """The problem is feasible after all, so the solver gets a second try, from a point that is."""
    moved = replace(formulation, program=replace(formulation.program, start=start))
    warm = None
    if relief is not None and relief.prices is not None:
        warm = Solution("solved", "native", start, relief.prices)
    answer = _within_limits(search(moved, solver, replace(request, warm=warm)))
    if answer.solution.status != "infeasible":
        return answer
    cause = "it found no feasible point, though there is one"
    return replace(answer, solution=answer.solution.rejected(Stop.REJECTED, cause))


def _within_limits(answer: Answer) -> Answer:
    """The limit itself is checked too, besides the bounds that stood for it."""
    dispatch = answer.formulation.dispatch
    if dispatch and answer.solution.status == "solved":
        broken = broken_limits(answer.formulation, answer.solution.x)
        if len(broken):
            cause = f"it turned {dispatch.system.grid.lines.name_some(broken)} past 90°, and broke the limit there"
            return replace(answer, solution=answer.solution.rejected(Stop.REJECTED, cause))
        if dispatch.line_variables:  # Prices and factors need the line laws as the solution has set them.
            return replace(
                answer, formulation=replace(answer.formulation, dispatch=dispatch.at(answer.solution.x))
            )
    return answer
