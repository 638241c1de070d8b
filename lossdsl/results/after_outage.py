"""Any dispatch after an outage: one state in full, or the most loaded line of each."""

from dataclasses import dataclass, fields
from typing import Any

import numpy as np
import pandas as pd

from lossdsl.algebra.declarations import Algebra
from lossdsl.algebra.values import as_array, joint_codes
from lossdsl.errors import Error, NoOperatingPoint, enumerate_some
from lossdsl.formulation.security import guarded_outages
from lossdsl.language.options import Security
from lossdsl.language.specification import Specification
from lossdsl.network.bridges import bridges
from lossdsl.network.grid import Grid
from lossdsl.physics.loadings import Gauge
from lossdsl.physics.outage_flows import FlowState, OutageFlows
from lossdsl.physics.system import System
from lossdsl.physics.unit_mistakes import unit_mistakes
from lossdsl.program.builder import Builder
from lossdsl.results.outages import outage_table, prices_by_state
from lossdsl.results.outcome import AFTER_OUTAGE, Outcome
from lossdsl.results.tables import empty_table
from lossdsl.solvers.solution import Request
from lossdsl.solving.operating_points import operating_point
from lossdsl.solving.outages import OVERLOAD, all_loadings, flow_state, held_outages, injections, outage_flows
from lossdsl.solving.search import Answer

_UNCHANGED = (
    "bus",
    "from_bus",
    "to_bus",
    "voltage",
    "demand",
    "unserved",
    "on",
    "charge",
    "discharge",
    "level",
)


@dataclass(frozen=True, eq=False)
class _Check:
    system: System
    security: Security
    outages: np.ndarray
    flows: OutageFlows
    warnings: list[str]


def checked_outages(model: Specification, result: Outcome, answer: Answer) -> tuple[pd.DataFrame, list[str]]:
    """By this model's flow, loss, limit and `security`, whichever model found the result. And the warnings."""
    if model.options.security and model.options.security.move is not None:
        raise model.options.security.place.span.error(
            "a check of outages moves no generator", "Check with `security = preventive(...)`."
        )
    check = _check(model, result, answer)
    return outage_table(
        check.system.grid.lines, all_loadings(check.flows, check.outages, Request())
    ), check.warnings


def _check(model: Specification, result: Outcome, answer: Answer) -> _Check:
    grid, dispatch, x = answer.formulation.grid, answer.formulation.dispatch, answer.solution.x
    if model.physics is None or model.physics.variables:
        raise Error(
            f"the model `{model.name}` has no fixed flow and loss to follow an outage with\n"
            'Use `load_model("quadratic").check_outages(result)`.'
        )
    if grid is None or result.generators["output"].isna().any():
        raise Error(
            f"the result of `{result.model}` has no outputs of generators\nGive the result of a dispatch."
        )
    algebra, security = (
        Algebra(model, grid, Builder()),
        model.options.security or Security(model.block.target),
    )
    if dispatch and model is answer.formulation.model:
        system = dispatch.system
    else:
        system = System(model, grid, operating_point(model, grid, Request()), algebra.parameter_column)
    outages, warnings = guarded_outages(algebra, system, security)
    output, nothing = result.generators["output"].to_numpy()[grid.generators.rows], np.zeros(len(grid.lines))
    supply = injections(dispatch, x) + dispatch.system.demand if dispatch else _supply(grid, result, output)
    start = FlowState(angles=system.grid.flat_angles, flows=nothing, losses=nothing, output=output)
    flows = OutageFlows(system, system.loss, system.limits_after(security), start, supply - system.demand)
    return _Check(system, security, outages, flows, warnings)


def _supply(grid: Grid, result: Outcome, output: np.ndarray) -> np.ndarray:
    links = grid.links
    flow, loss = (np.nan_to_num(result.links[name].to_numpy(float)[links.rows]) for name in ("flow", "loss"))
    through_links = grid.at_buses(flow - loss, links["to_bus"]) - grid.at_buses(flow, links["from_bus"])
    return grid.at_buses(output, grid.generators["bus"]) + through_links


def after(result: Outcome, answer: Answer, line: Any) -> Outcome:
    """With periods, it has those in which the line can fail."""
    intact, secured, loadings = answer.formulation, answer.secured, answer.loadings
    if secured and loadings and intact.dispatch and intact.model.options.security:
        system, security = intact.dispatch.system, intact.model.options.security
        outages = _positions(system.grid, line)
        moves_of = loadings.moves_of[np.isin(loadings.outage, outages)]
        flows = outage_flows(intact, secured.formulation, secured.solution.x, moves_of)
        check = _Check(system, security, outages, flows, [])
    else:
        check = _check(intact.model, result, answer)
        outages = _positions(check.system.grid, line)
    grid = check.system.grid
    state, shadow_price = _state(check, answer, outages)
    across = check.system.differences(state.angles)[None]
    loading = Gauge(check.system.limits_after(check.security), grid.lines).loadings(
        across, state.flows[None]
    )[0]
    loading[outages] = 0.0
    is_out = grid.lines.spread(np.isin(np.arange(len(grid.lines)), outages)) > 0
    columns: dict[str, dict[str, Any]] = {
        "buses": {"angle_deg": grid.buses.spread(np.degrees(state.angles), np.nan)},
        "generators": {"output": grid.generators.spread(state.output)},
        "lines": {
            "flow": grid.lines.spread(state.flows),
            "loss": grid.lines.spread(state.losses),
            "shadow_price": grid.lines.spread(shadow_price) if secured else np.nan,
            "loading": grid.lines.spread(np.where(loading < 0, np.nan, loading), np.nan),
            "is_out": is_out,
        },
        "links": {},
    }
    is_kept = np.isin(np.arange(len(grid.states)), grid.lines.state[outages])
    tables: dict[str, Any] = {
        name: _unchanged(result, name).assign(**new)[np.repeat(is_kept, grid.tables[name].stated_count)]
        for name, new in columns.items()
    }
    link_losses = grid.links.state_totals(result.links["loss"].to_numpy(float)[grid.links.rows])
    totals = {
        "generation": grid.generators.state_totals(state.output),
        "demand": grid.buses.state_totals(check.system.demand),
        "losses": grid.lines.state_totals(state.losses) + link_losses,
    }
    is_counted = is_kept[grid.lines.state]
    outcome = Outcome(
        model=result.model,
        network=f"{result.network} just after line {grid.lines.keys[outages[0]]} fails",
        status=AFTER_OUTAGE,
        message=_what_it_is(check.security),
        warnings=unit_mistakes(grid, check.system)
        + grid.warnings
        + _overloads(check, state, np.where(is_counted, loading, 0.0))
        + _above_capacity(check, state, is_kept),
        **tables,
    )
    vars(outcome).update(
        {name: float(values @ (grid.states.hours * is_kept)) for name, values in totals.items()}
    )
    failed = result.lines.index[is_out].append(result._out_of_service.get("lines", []))
    outcome._out_of_service = result._out_of_service | {"lines": failed}
    if len(result.periods):
        outcome.periods = result.periods.assign(**totals, cost=np.nan)[is_kept]
        outcome.storage = _unchanged(result, "storage")[np.repeat(is_kept, grid.storage.stated_count)]
    return outcome


def _unchanged(result: Outcome, name: str) -> pd.DataFrame:
    """One of its tables, blank where a number holds only with all lines."""
    table = getattr(result, name)
    kept = [column for column in table if column in _UNCHANGED or name == "links"]
    return table[kept].reindex(columns=list(dict.fromkeys([*empty_table(name), *kept])))


def _what_it_is(security: Security) -> str:
    generators = (
        "The generators are not dispatched again, and only cover the change in losses."
        if security.move is None
        else "The generators have made corrective moves, which need not be the cheapest."
    )
    return (
        f"These are the flows just after the line fails. {generators} So this is not an optimum, and it has no "
        "cost and no prices. For those, take the line out of service and solve again."
    )


def _overloads(check: _Check, state: FlowState, loading: np.ndarray) -> list[str]:
    lines = check.system.grid.lines
    worst_first = np.argsort(-loading, kind="stable")[: np.count_nonzero(loading > 1 + 10 * OVERLOAD)]
    worst_of_each = worst_first[~lines.keys[worst_first].duplicated()]
    if not len(worst_of_each):
        return []
    named = enumerate_some(
        f"{lines.name_some([line])} ({abs(state.flows[line]):,.4g} MW, {100 * loading[line]:,.1f}% of its limit)"
        for line in worst_of_each
    )
    return [f"The outage overloads {named}."]


def _above_capacity(check: _Check, state: FlowState, is_kept: np.ndarray) -> list[str]:
    grid = check.system.grid
    excess = np.maximum(state.output - grid.generators["pmax"], 0) * is_kept[grid.generators.state]
    if not (is_past := excess > 10 * OVERLOAD * grid.power_unit).any():
        return []
    return [
        f"The change in losses takes {grid.generators.name_some(is_past)} above `pmax`, "
        f"by up to {excess.max():,.4g} MW."
    ]


def _positions(grid: Grid, line: Any) -> np.ndarray:
    is_id = isinstance(line, str | int | float | np.generic)
    is_it = np.equal(*joint_codes([as_array([line if is_id else None])], [grid.lines.keys.to_numpy()])[:2])
    if not is_it.any():
        raise Error(
            f"{grid.name} has no line {line!r} in service\nGive the id of a line, from `result.lines`."
        )
    if not (can_fail := is_it & ~bridges(grid)).any():
        raise Error(f"the outage of line {line} splits the network\nGive a line that lies on a loop.")
    return np.flatnonzero(can_fail)


def _state(check: _Check, answer: Answer, outages: np.ndarray) -> tuple[FlowState, np.ndarray]:
    """And the shadow prices of its limits. An outage that was a state of the problem is as the solver left it."""
    secured, grid = answer.secured, check.system.grid
    held = held_outages(secured.formulation) if secured else outages[:0]
    state, shadow_price = check.flows.state(np.setdiff1d(outages, held)), np.zeros(len(grid.lines))
    if state is None:
        raise NoOperatingPoint(
            f"After the outage of {grid.lines.name_some(outages)}, no flows carry this dispatch."
        )
    if secured is None or not np.isin(held, outages).any():
        return state, shadow_price
    dispatch = secured.formulation.dispatch
    assert dispatch is not None
    stacked, solved = dispatch.system.grid, flow_state(dispatch, secured.solution.x)
    states = stacked.states.period_count + np.flatnonzero(np.isin(held, outages))
    tables = {
        "angles": stacked.buses,
        "flows": stacked.lines,
        "losses": stacked.lines,
        "output": stacked.generators,
    }
    merged = {part.name: getattr(state, part.name).copy() for part in fields(state)}
    merged["flows"][outages] = merged["losses"][outages] = 0.0
    for name, table in tables.items():
        rows = np.isin(table.state, states)
        merged[name][table.intact[rows]] = getattr(solved, name)[rows]
    if secured.solution.duals is not None:
        rows = np.isin(stacked.lines.state, states)
        shadow_price[stacked.lines.intact[rows]] = prices_by_state(secured).lines["shadow_price"][rows]
    return FlowState(**merged), shadow_price
