"""What an approximate answer really means: its true losses, the power it burns, and its cost once balanced."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from lossdsl.formulation.dispatch import Dispatch
from lossdsl.formulation.segments import breakpoints, segmented_curve
from lossdsl.language.options import Segments
from lossdsl.network.costs import Costs
from lossdsl.program.formula import evaluate
from lossdsl.program.program import Program
from lossdsl.solvers.solution import Request
from lossdsl.solving.search import Answer
from lossdsl.solving.uniqueness import dispatch_spread

_NOTICEABLE = 1e-4  # MW
_COARSE = 0.01  # of the loss


@dataclass(eq=False)
class Audit:
    summary: dict[str, Any] = field(default_factory=dict)
    buses: dict[str, np.ndarray] = field(default_factory=dict)
    lines: dict[str, np.ndarray] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)


def output_spread(answer: Answer, request: Request) -> np.ndarray | None:
    """For a model that is linearised once, how far each output can move at the same cost. It takes two solves."""
    dispatch, options = answer.formulation.dispatch, answer.formulation.model.options
    if answer.solution.status != "solved" or dispatch is None or dispatch.about is None:
        return None
    # An iteration settles on one dispatch, even where its last linear problem has many.
    if options.iterate or options.linearize == "b_coefficients":
        return None
    return dispatch_spread(answer.formulation.program, answer.solution, dispatch.output.numbers, request)


def audit(program: Program, dispatch: Dispatch, x: np.ndarray, spread: np.ndarray | None) -> Audit:
    system, found = dispatch.system, Audit()
    options, grid = system.options, system.grid
    drawn, discarded = dispatch.nodal_loss.evaluate(x), evaluate(dispatch.discarded, x)
    injections = dispatch.supply.evaluate(x) - system.demand - discarded
    if system.is_undistributed:
        found.buses["kcl_mismatch"] = drawn
        found.warnings.append(
            "No bus draws the losses, so the reference is out of balance by "
            f"{grid.buses.total(drawn):,.4g} {grid.states.unit}."
        )
    if not options.approximates:
        return found

    angles: np.ndarray | None = dispatch.lines.theta.evaluate(x)
    assert angles is not None
    if not (system.flow.is_linear and system.base_flow is system.flow) and (dispatch.about or options.fit):
        angles = system.balancing_angles(None, injections - drawn, system.base_angles, system.reference)
    true = np.full(len(grid.lines), np.nan) if angles is None else system.loss.at(system.differences(angles))
    found.lines["true_loss"] = true
    found.buses = (
        {"kcl_mismatch": np.zeros(len(drawn))} | found.buses | {"mismatch": drawn - system.at_line_ends(true)}
    )
    found.summary = {"booked_losses": grid.buses.total(drawn), "true_losses": true @ grid.lines.weight}
    found.summary |= _balanced_cost(program, dispatch, x, injections + discarded, angles)
    if options.relax != "off" or options.segments:
        _find_burning(dispatch, x, found)
    if options.segments:
        found.warnings += _segment_warnings(dispatch, options.segments, x)
    if options.linearize == "b_coefficients" and not system.limits.uses_rating:
        found.warnings += _overloads(dispatch, x)
    if spread is not None:
        found.summary["unique"] = bool(spread.max(initial=0) <= 1e-2)
        if not found.summary["unique"]:
            found.warnings.append(
                f"This dispatch is one of many with the same cost: {grid.generators.name_some(spread > 1e-2)} "
                f"can move, one of them by at least {spread.max():,.4g} MW. Compare costs, not outputs."
            )
    return found


def _overloads(dispatch: Dispatch, x: np.ndarray) -> list[str]:
    lines = dispatch.system.grid.lines
    if not (over := np.abs(dispatch.lines.flow.evaluate(x)) > lines["rating"] + _NOTICEABLE).any():
        return []
    return [
        f"The flow on {lines.name_some(over)} is above the rating, which this model ignores. "
        "To respect ratings, set `limit = midline`."
    ]


def _find_burning(dispatch: Dispatch, x: np.ndarray, found: Audit) -> None:
    """Fictitious loss is what is booked beyond the model's own curve: its formula, or its segments filled in order."""
    system, grid, segments = dispatch.system, dispatch.system.grid, dispatch.system.options.segments
    booked, discarded = evaluate(dispatch.lines.loss, x), evaluate(dispatch.discarded, x)
    by_line, by_bus = np.zeros(len(booked)), np.zeros(len(discarded))
    if segments or system.options.relax == "loss":
        curve = dispatch.loss_law.at(dispatch.lines.difference.evaluate(x))
        if segments:
            curve = segmented_curve(system, dispatch.loss_law, segments, dispatch.lines.flow.evaluate(x))
        by_line, by_bus = booked - curve, dispatch.nodal_loss.evaluate(x) - system.allocated(curve)
    found.lines["fictitious_loss"] = by_line
    found.buses |= {"fictitious_loss": by_bus, "discarded": discarded}
    fictitious, wasted, unit = grid.buses.total(by_bus), grid.buses.total(discarded), grid.states.unit
    found.summary |= {"fictitious_losses": fictitious, "discarded": wasted}
    if (discarding := discarded > _NOTICEABLE).any():
        found.warnings.append(
            f"{wasted:,.4g} {unit} is discarded at {grid.buses.name_some(discarding)}. "
            "This dispatch is not physical, and its cost is only a lower bound."
        )
    noticeable = _NOTICEABLE * max(1.0, np.abs(booked).sum() / 100)
    if max(np.abs(by_line).sum(), abs(by_bus.sum())) > noticeable:
        worst = np.argsort(-np.abs(by_line))[: int((np.abs(by_line) > noticeable / len(by_line)).sum())]
        where = f", on {grid.lines.name_some(worst)}" if len(worst) else ""
        found.warnings.append(
            f"{fictitious:,.4g} {unit} of the booked loss is fictitious{where}. No flow causes it."
        )


def _segment_warnings(dispatch: Dispatch, segments: Segments, x: np.ndarray) -> list[str]:
    system, limits, law, warnings = dispatch.system, dispatch.system.limits, dispatch.loss_law, []
    flows, across = dispatch.lines.flow.evaluate(x), dispatch.lines.difference.evaluate(x)
    total, unit = system.grid.lines.total, system.grid.states.unit
    pieces, formula = total(segmented_curve(system, law, segments, flows)), total(law.at(across))
    if abs(pieces - formula) > max(_NOTICEABLE, _COARSE * abs(formula)):
        warnings.append(
            f"The segments are coarse: at these flows they give a loss of {pieces:,.4g} {unit}, "
            f"and the loss formula {formula:,.4g} {unit}."
        )
    at_limit = np.minimum(across - limits.lower, limits.upper - across) < 1e-7
    at_end = (np.abs(breakpoints(system, segments)[[0, -1]] - flows) < _NOTICEABLE).any(axis=0)
    if segments.kind != "tangents" and (held := at_end & ~at_limit & (law.at(across, 2) != 0)).any():
        warnings.append(
            f"The flow on {system.grid.lines.name_some(held)} is held at its last breakpoint, not by its limit. "
            "Widen the segments' `span`."
        )
    return warnings


def _balanced_cost(
    program: Program, dispatch: Dispatch, x: np.ndarray, injections: np.ndarray, angles: np.ndarray | None
) -> dict[str, float]:
    """One generator in each island takes up the true losses: at the slack bus, or else the largest."""
    system, grid, generators = dispatch.system, dispatch.system.grid, dispatch.system.grid.generators
    site = generators["bus"]
    order = np.lexsort((-generators["pmax"], ~grid.buses["is_slack"][site], grid.island[site]))
    islands, first = np.unique(grid.island[site[order]], return_index=True)
    units, buses = order[first], grid.slack.copy()
    buses[islands] = site[units]
    weights = grid.at_buses(np.ones(len(buses)), buses)
    angles = None if angles is None else system.balancing_angles(system.loss, injections, angles, weights)
    if angles is None:
        return {"balancing_output": np.nan, "balanced_cost": np.nan}
    extra = grid.island_totals(system.at_line_ends(system.loss.at(system.differences(angles))) - injections)
    output, costs = dispatch.output.evaluate(x), Costs(generators, grid.name)
    balanced = output + np.bincount(units, extra[islands], len(output))
    added = generators.total(costs.evaluate(balanced) - costs.evaluate(output))
    return {
        "balancing_output": extra @ grid.states.weight[grid.island_state],
        "balanced_cost": program.sense * (program.evaluator.objective(x) + added),
    }
