"""Solves a formulation, and turns what comes of it into an Outcome."""

from dataclasses import replace
from typing import Any

import numpy as np

from lossdsl.formulation.dispatch import Dispatch
from lossdsl.formulation.formulate import Formulation
from lossdsl.program.formula import evaluate
from lossdsl.proof.certificate import Certificate
from lossdsl.results.audit import audit
from lossdsl.results.plausibility import collapsed_voltage, limits_that_ignore_shifts, negative_losses
from lossdsl.results.prices import prices, settlement
from lossdsl.results.realism import resistive_obstacle, unrealistic_losses
from lossdsl.results.tables import STANDARD, columns_by_name, labelled, quantity, quantity_on, table_of
from lossdsl.solvers.selection import check_solver
from lossdsl.solvers.solution import DIVERGED, OUT_OF_TIME, Request, Solution
from lossdsl.solving.diagnosis import Diagnosis, diagnose, early_diagnosis, plain_shortage
from lossdsl.solving.iteration import iterate
from lossdsl.solving.search import Answer, search

Fields = dict[str, Any]
NO_TIME_FOR_A_CAUSE = "The time limit ended the search for the cause. Raise it to learn more."


def solve(
    formulation: Formulation, solver: str, request: Request, starts: int = 1, seed: int = 0
) -> tuple[Fields, Answer]:
    """The fields of an Outcome, and the answer that they describe."""
    check_solver(formulation.program, solver)
    diagnosis = plain_shortage(formulation)
    early: list[Diagnosis] = []

    def is_hopeless(failure: Solution) -> bool:
        early.extend(
            filter(None, [early_diagnosis(formulation, request, diagnosis, failure.message == DIVERGED)])
        )
        return bool(early)

    if diagnosis and (diagnosis.proved or formulation.program.contradiction):
        answer = Answer(formulation, Solution("infeasible", "none", proved=True))
    elif formulation.model.options.iterate:
        answer = iterate(formulation, solver, request)
    else:
        answer = search(formulation, solver, replace(request, is_hopeless=is_hopeless), starts, seed)
    answer = _within_limits(answer)
    solution = answer.solution
    unexplained = solution.solver != "none" and solution.message != OUT_OF_TIME and not answer.history
    if solution.status in ("infeasible", "not_converged") and unexplained:
        found = early[0] if early else diagnose(formulation, request)
        # Where the totals do not add up, ratings that would merely burn more power are beside the point.
        if found and not (
            diagnosis and not found.proved and any(c["kind"] == "surplus" for c in found.causes)
        ):
            diagnosis = found
        if diagnosis and diagnosis.feasible_point is not None:
            answer, diagnosis = _from_feasible(answer, diagnosis.feasible_point, solver, request), None

    grid, name = formulation.grid, answer.solution.solver
    fields: Fields = {
        "model": formulation.model.name,
        "network": grid and grid.name,
        "solver": None if name == "none" else name,
    }
    fields |= {
        "history": answer.history,
        "warnings": answer.formulation.warnings + limits_that_ignore_shifts(formulation),
    }
    if answer.solution.status == "solved":
        return _with_solution(fields, answer, request), answer
    fields |= _failure(answer, diagnosis)
    if fields["status"] == "infeasible" and answer.solution.solver != "none":
        fields["message"] = " ".join([fields["message"], *_further_causes(formulation, diagnosis, request)])
    return fields, answer


def _further_causes(formulation: Formulation, diagnosis: Diagnosis | None, request: Request) -> list[str]:
    kinds = {cause["kind"] for cause in diagnosis.causes} if diagnosis else set()
    sentences = []
    if not kinds and not request.seconds_left:
        sentences.append(NO_TIME_FOR_A_CAUSE)
    may_be_losses = not kinds or "shortage" in kinds
    if (
        formulation.dispatch
        and may_be_losses
        and (obstacle := resistive_obstacle(formulation.dispatch.system))
    ):
        sentences.append(obstacle)
    return sentences


def _from_feasible(failed: Answer, start: np.ndarray, solver: str, request: Request) -> Answer:
    """The problem is feasible after all, so the solver gets a second try, from a point that is."""
    formulation = failed.formulation
    moved = replace(formulation, program=replace(formulation.program, start=start))
    answer = _within_limits(search(moved, solver, replace(request, warm=None)))
    if answer.solution.status == "infeasible":
        cause = "it found no feasible point, though there is one"
        return replace(answer, solution=replace(answer.solution, status="not_converged", message=cause))
    return answer


def _within_limits(answer: Answer) -> Answer:
    """The limit itself is checked too, besides the bounds that stood for it."""
    dispatch = answer.formulation.dispatch
    if dispatch and answer.solution.status == "solved":
        broken = dispatch.system.limits.broken_at(dispatch.lines.difference.evaluate(answer.solution.x))
        if len(broken):
            cause = f"it turned {dispatch.system.grid.lines.name_some(broken)} past 90°, and broke the limit there"
            return replace(answer, solution=replace(answer.solution, status="not_converged", message=cause))
    return answer


def _failure(answer: Answer, diagnosis: Diagnosis | None) -> Fields:
    solution = answer.solution
    if diagnosis and solution.status != "unbounded" and solution.message != OUT_OF_TIME:
        proved = diagnosis.proved or solution.proved
        verdict = (
            "There is no solution." if proved else "No solution was found, though none is proved impossible."
        )
        details = {"proved": proved, "causes": diagnosis.causes}
        return {
            "status": "infeasible",
            "message": " ".join([verdict, *diagnosis.sentences]),
            "diagnosis": details,
        }
    if solution.status == "infeasible":
        verdict = (
            "There is no solution."
            if solution.proved
            else "No solution was found, though none is proved impossible."
        )
        message = f"{verdict} {solution.message}" if solution.solver == "none" else verdict
        return {
            "status": "infeasible",
            "message": message,
            "diagnosis": {"proved": solution.proved, "causes": []},
        }
    if solution.status == "unbounded":
        return {
            "status": "unbounded",
            "message": "The objective improves without end. Check for a missing bound.",
        }
    message = f"No solution was reached with {solution.solver}: {solution.message}."
    if not all(batch.curved.is_smooth for batch in answer.formulation.program.evaluator.batches):
        message += (
            " The model has a kink (`abs`, `min` or `max`), "
            "where derivatives fail. Smooth it, or use `segments`."
        )
    return {"status": "not_converged", "message": message}


def _with_solution(fields: Fields, answer: Answer, request: Request) -> Fields:
    formulation, solution, certificate = answer.formulation, answer.solution, answer.certificate
    program, grid, x = formulation.program, formulation.grid, solution.x
    assert certificate is not None
    fields["warnings"] += solution.notes
    cost = program.evaluator.objective(x)
    fields |= {
        "status": "optimal" if certificate.proof else "locally_optimal",
        "cost": program.sense * cost + 0.0,
    }
    fields |= _certificate(formulation, certificate, cost) | _named(formulation, solution)
    fields["optima"] = [_optimum(formulation, optimum, count) for optimum, count in answer.optima]
    if grid is None:
        return fields
    if formulation.dispatch:
        columns = _dispatch_columns(formulation, formulation.dispatch, solution, request, fields)
    else:
        columns = columns_by_name(formulation, grid, x, solution.duals)
        fields["warnings"] += negative_losses(grid, columns["lines"]["loss"])
        if columns["lines"]["loss"] is not None:
            fields["losses"] = float(
                sum(
                    np.nansum(columns[name]["loss"])
                    for name in ("lines", "links")
                    if columns[name]["loss"] is not None
                )
            )
    fields["warnings"] += collapsed_voltage(grid, columns["buses"]["voltage"])
    if answer.unpriced is not None:
        fields["warnings"].append(
            f"No more demand can be met at {grid.buses.name_some(answer.unpriced)}, so it has no price."
        )
        for name in columns["buses"].keys() & {"price", "energy", "loss", "congestion"}:
            columns["buses"][name] = np.where(answer.unpriced, np.nan, columns["buses"][name])
        if fields.get("settlement") and columns["buses"]["demand"][answer.unpriced].any():
            fields["settlement"] = None
    output = columns["generators"]["output"]
    fields |= {
        "generation": None if output is None else float(np.nansum(output)),
        "demand": float(columns["buses"]["demand"].sum()),
    }
    return fields | {name: table_of(grid.tables[name], columns[name]) for name in STANDARD}


def _certificate(formulation: Formulation, certificate: Certificate, cost: float) -> Fields:
    bound, sense, grid = certificate.bound, formulation.program.sense, formulation.grid
    details = {
        "proof": certificate.proof,
        "bound": None if bound is None else float(sense * bound),
        "gap": None if bound is None else float((cost - bound) / max(abs(cost), 1e-3)),
        "lines": grid.lines.ids[certificate.lines].tolist() if grid else [],
        "terms": list(certificate.terms),
        "assumes": "every line stays within 90° of its phase shift"
        if certificate.assumes_quarter_turn
        else None,
    }
    return {"certificate": details, "lower_bound": details["bound"] if sense > 0 else None}


def _named(formulation: Formulation, solution: Solution) -> Fields:
    named: Fields = {"variables": {}, "expressions": {}, "duals": {}}
    for name, declaration in formulation.model.declarations.items():
        if (
            declaration.kind in ("variable", "expression")
            and (values := quantity(formulation, name, solution.x)) is not None
        ):
            named[f"{declaration.kind}s"][name] = labelled(values, formulation.quantities[name].domain, name)
    duals = np.full(len(formulation.program.row_lower), np.nan) if solution.duals is None else solution.duals
    for name, constraint in formulation.constraints.items():
        named["duals"][name] = labelled(
            formulation.program.sense * constraint.duals(duals), constraint.domain, name
        )
    return named


def _optimum(formulation: Formulation, optimum: Solution, count: int) -> Fields:
    program, grid = formulation.program, formulation.grid
    output = quantity_on(formulation, "P", grid.generators, optimum.x) if grid else None
    outputs = (
        dict(zip(grid.generators.ids.tolist(), output.tolist(), strict=True))
        if grid and output is not None
        else {}
    )
    return {
        "cost": program.sense * program.evaluator.objective(optimum.x),
        "starts": count,
        "outputs": outputs,
    }


def _dispatch_columns(
    formulation: Formulation, dispatch: Dispatch, solution: Solution, request: Request, fields: Fields
) -> dict[str, dict]:
    """Also adds to `fields` what only a dispatch model has."""
    program, system, x = formulation.program, dispatch.system, solution.x
    link_loss, unserved = dispatch.links.loss.evaluate(x), evaluate(dispatch.unserved, x)
    buses = {
        "angle_deg": np.degrees(dispatch.lines.theta.evaluate(x)),
        "voltage": system.point.voltage,
        "demand": system.demand,
    }
    lines = {"flow": dispatch.lines.flow.evaluate(x), "loss": evaluate(dispatch.lines.loss, x)}
    if system.options.unserved is not None:
        buses["unserved"] = unserved
    if solution.duals is not None:
        parts = prices(program, dispatch, x, solution.duals)
        buses, lines = buses | parts.buses, lines | parts.lines
        fields["settlement"] = settlement(dispatch, x, parts)
    checked = audit(program, dispatch, solution, request)
    if system.options.linearize not in ("off", "direct"):
        lines["loss"] = checked.lines["true_loss"]  # These book no loss line by line.
    fields["approximation"] = {
        name: value if isinstance(value, bool) else float(value) for name, value in checked.summary.items()
    } or None
    drawn = dispatch.nodal_loss.evaluate(x)
    fields["losses"] = float(drawn.sum() + link_loss.sum())
    fields["warnings"] += checked.warnings + _physical_warnings(dispatch, x, unserved)
    fields["warnings"] += negative_losses(system.grid, lines["loss"], drawn)
    fields["warnings"] += unrealistic_losses(system, lines["flow"], drawn)
    return {
        "buses": buses | checked.buses,
        "generators": {"output": dispatch.output.evaluate(x)},
        "lines": lines | checked.lines,
        "links": {"flow": dispatch.links.flow.evaluate(x), "loss": link_loss},
    }


def _physical_warnings(dispatch: Dispatch, x: np.ndarray, unserved: np.ndarray) -> list[str]:
    grid, warnings = dispatch.system.grid, []
    if (shedding := unserved > 1e-4).any():
        warnings.append(
            f"{unserved.sum():,.6g} MW of demand is not served, at {grid.buses.name_some(shedding)}."
        )
    if (wide := np.abs(dispatch.lines.difference.evaluate(x) - grid.lines["shift"]) > np.pi / 2 + 1e-6).any():
        warnings.append(
            f"The angle across {grid.lines.name_some(wide)} is beyond 90°, where no real line is stable."
        )
    burnt = (
        2
        * grid.links["loss_1"]
        * np.minimum(dispatch.links.forward.evaluate(x), dispatch.links.backward.evaluate(x))
    )
    if (burning := burnt > 1e-4).any():
        warnings.append(
            f"Power runs both ways at once on {grid.links.name_some(burning)}, which burns {burnt.sum():,.4g} MW. "
            "Fix the direction with `pmin` or `pmax`."
        )
    return warnings
