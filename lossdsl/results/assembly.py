"""Turns an Answer into an Outcome: its numbers and tables, or the words for why it has none."""

from typing import Any

import numpy as np

from lossdsl.formulation.dispatch import Dispatch
from lossdsl.formulation.formulate import Formulation
from lossdsl.formulation.quantities import quantity, quantity_on
from lossdsl.network.grid import Grid
from lossdsl.physics.unit_mistakes import unit_mistakes
from lossdsl.program.formula import evaluate
from lossdsl.proof.certificate import Certificate
from lossdsl.results.audit import audit
from lossdsl.results.factors import penalty_factors
from lossdsl.results.horizon import add_horizon, built_in_values, totals_of
from lossdsl.results.outages import binding_outages, outage_shadow_prices, outage_table, prices_over_states
from lossdsl.results.outcome import Outcome
from lossdsl.results.plausibility import limits_that_ignore_shifts, negative_losses
from lossdsl.results.prices import prices, settlement
from lossdsl.results.realism import resistive_obstacle, unrealistic_losses
from lossdsl.results.tables import STANDARD, columns_by_name, labelled, output_shadow_prices, table_of
from lossdsl.solvers.check import objective_size
from lossdsl.solvers.solution import Solution
from lossdsl.solving.operating_points import collapsed_voltage
from lossdsl.solving.search import Answer


def headline_of(answer: Answer) -> dict[str, Any]:
    """The fields of an Outcome that take no time to find."""
    formulation, solution = answer.formulation, answer.solution
    status, cost = str(solution.status), None
    if solution.status == "solved":
        assert answer.certificate is not None
        status = "optimal" if answer.certificate.proof else "locally_optimal"
        cost = formulation.program.sense * formulation.program.evaluator.objective(solution.x) + 0.0
    return {
        "model": formulation.model.name,
        "network": formulation.grid.name if formulation.grid else None,
        "status": status,
        "solver": None if solution.solver == "none" else solution.solver,
        "cost": cost,
    }


def outcome_of(answer: Answer, spread: np.ndarray | None) -> Outcome:
    """It calls no solver, and so has no time limit. `spread` is from `output_spread`, which does."""
    formulation, solution, certificate = answer.formulation, answer.solution, answer.certificate
    program, grid = formulation.program, formulation.grid
    mistakes = unit_mistakes(grid, formulation.dispatch.system if formulation.dispatch else None)
    outcome = Outcome(
        **headline_of(answer),
        history=answer.history,
        warnings=mistakes + formulation.warnings + limits_that_ignore_shifts(formulation),
    )
    if solution.status != "solved":
        outcome.message = _why_unsolved(answer, bool(mistakes))
        if answer.diagnosis:
            outcome.diagnosis = {"proved": solution.proved, "causes": answer.diagnosis.causes}
        return outcome
    assert certificate is not None
    outcome.certificate = _certificate(answer.secured or answer, certificate)
    outcome.lower_bound = outcome.certificate["bound"] if program.sense > 0 else None
    outcome.optima = [_optimum(formulation, optimum, count) for optimum, count in answer.optima]
    outcome.warnings += solution.notes
    _add_named(outcome, formulation, solution)
    if grid:
        _add_tables(outcome, answer, grid, spread)
    if grid and answer.loadings:
        outcome.outages = outage_table(grid.lines, answer.loadings, binding_outages(answer))
        outcome.outages["shadow_price"] = outage_shadow_prices(answer)
    return outcome


def _why_unsolved(answer: Answer, doubts_units: bool) -> str:
    solution, diagnosis, dispatch = answer.solution, answer.diagnosis, answer.formulation.dispatch
    if solution.status == "unbounded":
        return "The objective improves without end. Check for a missing bound."
    if diagnosis is None:
        return f"No solution was reached with {solution.solver}: {solution.message}."
    unproved = "No solution was found. That does not prove that there is none."
    sentences = ["There is no solution." if solution.proved else unproved, *diagnosis.sentences]
    if doubts_units:
        sentences.insert(1, "Check the units first: see the warning.")
    if diagnosis.is_cut_short:
        sentences.append("The time limit ended the search for the cause. Raise it to learn more.")
    may_be_losses = solution.solver != "none" and (not diagnosis.causes or "shortage" in diagnosis.kinds)
    if dispatch and may_be_losses and (obstacle := resistive_obstacle(dispatch.system)):
        sentences.append(obstacle)
    return " ".join(sentences)


def _certificate(answer: Answer, certificate: Certificate) -> dict[str, Any]:
    program, grid = answer.formulation.program, answer.formulation.grid
    x, bound = answer.solution.x, certificate.bound
    cost = program.evaluator.objective(x)
    return {
        "proof": certificate.proof,
        "bound": None if bound is None else float(program.sense * bound),
        "gap": None if bound is None else float((cost - bound) / objective_size(program, x)),
        "lines": grid.lines.keys[certificate.lines].unique().tolist() if grid else [],
        "terms": list(certificate.terms),
        "assumes": None,  # A key of format 1. No bound rests on an assumption.
    }


def _optimum(formulation: Formulation, optimum: Solution, count: int) -> dict[str, Any]:
    program, grid, outputs = formulation.program, formulation.grid, {}
    if grid and (output := quantity_on(formulation, "P", grid.generators, optimum.x)) is not None:
        outputs = dict(zip(grid.generators.ids.tolist(), output.tolist(), strict=True))
    return {
        "cost": program.sense * program.evaluator.objective(optimum.x),
        "starts": count,
        "outputs": outputs,
    }


def _add_named(outcome: Outcome, formulation: Formulation, solution: Solution) -> None:
    program, kinds = formulation.program, {"variable": outcome.variables, "expression": outcome.expressions}
    built_in = formulation.model.built_in.values()
    for name, declaration in formulation.model.declarations.items():
        if name in built_in:
            continue
        if declaration.kind in kinds and (values := quantity(formulation, name, solution.x)) is not None:
            kinds[declaration.kind][name] = labelled(values, formulation.quantities[name].domain, name)
    duals = np.full(len(program.row_lower), np.nan) if solution.duals is None else solution.duals
    for name, constraint in formulation.constraints.items():
        if name not in built_in:
            outcome.duals[name] = labelled(program.sense * constraint.duals(duals), constraint.domain, name)


def _add_tables(outcome: Outcome, answer: Answer, grid: Grid, spread: np.ndarray | None) -> None:
    formulation, solution = answer.formulation, answer.solution
    if formulation.dispatch:
        columns = _dispatch_columns(outcome, answer, formulation.dispatch, spread)
        lost = totals_of(grid.buses, formulation.dispatch.nodal_loss.evaluate(solution.x))
    else:
        columns = columns_by_name(formulation, grid, solution.x, solution.duals)
        outcome.warnings += negative_losses(grid, columns["lines"]["loss"])
        lost = totals_of(grid.lines, columns["lines"]["loss"])
    lost = lost + np.nan_to_num(totals_of(grid.links, columns["links"]["loss"]))
    outcome.losses = None if np.isnan(lost).any() else float(lost @ grid.states.weight)
    if "on" in formulation.model.built_in:
        columns["generators"]["on"] = built_in_values(formulation, "on", grid.generators, solution.x)
    columns["generators"]["shadow_price"] = output_shadow_prices(formulation, solution, grid.generators)
    buses, output = columns["buses"], columns["generators"]["output"]
    outcome.warnings += collapsed_voltage(grid, buses["voltage"])
    if answer.unpriced is not None:
        where = grid.buses.name_some(answer.unpriced)
        outcome.warnings.append(f"No more demand can be met at {where}, so it has no price.")
        for name in buses.keys() & {"price", "energy", "loss", "congestion"}:
            buses[name] = np.where(answer.unpriced, np.nan, buses[name])
        if buses["demand"][answer.unpriced].any():
            outcome.settlement = None
    outcome.generation = None if output is None else grid.generators.total(output)
    outcome.demand = grid.buses.total(buses["demand"])
    for name in STANDARD:
        table = grid.tables[name]
        setattr(outcome, name, table_of(table, columns[name]))
        if len(table) < len(table.frame):
            outcome._out_of_service[name] = table.frame.index.delete(table.rows)
    if "on" in outcome.generators:
        outcome.generators["on"] = outcome.generators["on"] > 0.5
    if grid.periods is not None:
        add_horizon(outcome, formulation, solution, columns, lost)


def _dispatch_columns(
    outcome: Outcome, answer: Answer, dispatch: Dispatch, spread: np.ndarray | None
) -> dict[str, dict]:
    """Also adds to the outcome what only a dispatch model has."""
    program, solution = answer.formulation.program, answer.solution
    system, x = dispatch.system, solution.x
    link_loss, unserved = dispatch.links.loss.evaluate(x), evaluate(dispatch.unserved, x)
    buses = {
        "angle_deg": np.degrees(dispatch.lines.theta.evaluate(x)),
        "voltage": system.point.voltage,
        "demand": system.demand,
        "penalty_factor": penalty_factors(dispatch, x),
    }
    lines = {"flow": dispatch.lines.flow.evaluate(x), "loss": evaluate(dispatch.lines.loss, x)}
    if system.options.unserved is not None:
        buses["unserved"] = unserved
    if solution.duals is not None:
        parts = prices_over_states(answer) if answer.secured else prices(program, dispatch, x, solution.duals)
        buses, lines = buses | parts.buses, lines | parts.lines
        outcome.settlement = settlement(dispatch, x, parts)
    checked = audit(program, dispatch, x, spread)
    if system.options.linearize not in ("off", "direct"):
        lines["loss"] = checked.lines["true_loss"]  # These book no loss line by line.
    outcome.approximation = {
        name: value if isinstance(value, bool) else float(value) for name, value in checked.summary.items()
    } or None
    drawn = dispatch.nodal_loss.evaluate(x)
    outcome.warnings += checked.warnings + _physical_warnings(dispatch, x, unserved)
    outcome.warnings += negative_losses(system.grid, lines["loss"], drawn)
    outcome.warnings += unrealistic_losses(system, lines["flow"], drawn)
    return {
        "buses": buses | checked.buses,
        "generators": {"output": dispatch.output.evaluate(x)},
        "lines": lines | checked.lines,
        "links": {"flow": dispatch.links.flow.evaluate(x), "loss": link_loss},
    }


def _physical_warnings(dispatch: Dispatch, x: np.ndarray, unserved: np.ndarray) -> list[str]:
    grid, warnings = dispatch.system.grid, []
    if (shedding := unserved > 1e-4).any():
        shed = f"{grid.buses.total(unserved):,.6g} {grid.states.unit}"
        warnings.append(f"{shed} of demand is not served, at {grid.buses.name_some(shedding)}.")
    if (wide := np.abs(dispatch.lines.difference.evaluate(x) - grid.lines["shift"]) > np.pi / 2 + 1e-6).any():
        warnings.append(
            f"The angle across {grid.lines.name_some(wide)} is beyond 90°, where no real line is stable."
        )
    both_ways = np.minimum(dispatch.links.forward.evaluate(x), dispatch.links.backward.evaluate(x))
    burnt = 2 * grid.links["loss_1"] * both_ways
    if (burning := burnt > 1e-4).any():
        warnings.append(
            f"Power runs both ways at once on {grid.links.name_some(burning)}, which burns "
            f"{grid.links.total(burnt):,.4g} {grid.states.unit}. Fix the direction with `pmin` or `pmax`."
        )
    return warnings
