"""The voltages and the base point that a model takes from the case, a power flow or another model."""

import hashlib
from collections import OrderedDict
from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass, replace

import numpy as np
import pandas as pd

from lossdsl import progress
from lossdsl.errors import Error, NoOperatingPoint
from lossdsl.formulation.angle_start import has_shifts
from lossdsl.formulation.coupling import coupled
from lossdsl.formulation.formulate import Formulation, formulate
from lossdsl.formulation.quantities import quantity_on
from lossdsl.language import syntax
from lossdsl.language.options import Base
from lossdsl.language.physics import SHIFT
from lossdsl.language.specification import Specification
from lossdsl.network.grid import COLLAPSED_VOLTAGE, Grid
from lossdsl.network.phases import wrapped
from lossdsl.physics.system import OperatingPoint
from lossdsl.solvers.solution import Request
from lossdsl.solving.iteration import iterate
from lossdsl.solving.procedure import solve
from lossdsl.solving.search import search

_REMEMBERED = 8


@dataclass(frozen=True, eq=False)
class _State:
    """`outflow` and `across` say what the angles stand for, as in an OperatingPoint."""

    voltage: np.ndarray | None
    angle: np.ndarray | None
    _: KW_ONLY
    outflow: np.ndarray | None = None
    across: np.ndarray | None = None


_states: OrderedDict[tuple[bytes, object], _State] = OrderedDict()


def prepare(model: Specification, grid: Grid | None, request: Request) -> Formulation:
    """Solves whatever the model starts from, and then formulates it."""
    coupled(model, grid).require_values()
    return formulate(model, grid, operating_point(model, grid, request) if grid and model.physics else None)


def operating_point(model: Specification, grid: Grid, request: Request) -> OperatingPoint:
    options = model.options
    base = _state(options.base.source, grid, request) if options.base else None
    if options.voltage == "nominal":
        voltage = None
    else:
        voltage = (
            base if base and options.voltage == "base" else _state(options.voltage, grid, request)
        ).voltage
    if voltage is None:
        voltage = np.ones(len(grid.buses))
    if not (voltage > 0).all():
        raise Error(
            f"{grid.name}: the voltage at {grid.buses.name_some(~(voltage > 0))} is not positive\n"
            "Give it in per unit, or set `voltage = nominal`."
        )
    point = OperatingPoint(voltage)
    return _with_base(point, model, options.base, base, grid) if options.base and base else point


def collapsed_voltage(grid: Grid, voltage: np.ndarray | None, whose: str = "The") -> list[str]:
    if voltage is None or not (low := voltage < COLLAPSED_VOLTAGE).any():
        return []
    return [
        f"{whose} voltage has collapsed at {grid.buses.name_some(low)}, to as little as {voltage[low].min():.3g} p.u. "
        "No real network runs there. Check the demand, the impedances and `vmin`."
    ]


def _with_base(
    point: OperatingPoint, model: Specification, base: Base, state: _State, grid: Grid
) -> OperatingPoint:
    assert state.angle is not None and model.physics is not None
    draw = np.random.default_rng(base.seed).normal(base.by, base.spread, len(grid.buses))[grid.buses.rank]
    warnings = (
        []
        if state.voltage is point.voltage or base.source == "case"
        else collapsed_voltage(grid, state.voltage, "The base point's")
    )
    point = replace(point, base_angles=state.angle, perturbation=draw * ~grid.buses["is_slack"])
    if base.keeps_angles:
        return replace(point, warnings=tuple(warnings))
    if base.source == "case":
        warnings += _doubts(grid, grid.buses["angle"])
    elif isinstance(base.source, syntax.Given) and state.outflow is None:
        warnings += _doubts(grid, state.angle)
    if state.outflow is None and state.across is None:
        # Bare angles are the model's own, apart from the large shifts, which they may or may not include.
        unwanted = 0.0 if model.physics.flow.has(SHIFT) else grid.phases.offsets
        point = replace(point, base_angles=grid.phases.followed(state.angle) - unwanted)
    return replace(point, base_outflow=state.outflow, base_across=state.across, warnings=tuple(warnings))


def _doubts(grid: Grid, angles: np.ndarray) -> list[str]:
    """Across a 30° transformer, an angle of 14° may be a heavy flow one way or the other."""
    phases = grid.phases
    turn = np.abs(wrapped(phases.across(phases.offsets)))
    left = np.abs(phases.across(phases.followed(angles) - phases.offsets))
    if not (doubtful := (turn > 1e-9) & (left > turn / 3)).any():
        return []
    return [
        f"It is not clear whether the base point's angles include the phase shift of {grid.lines.name_some(doubtful)}. "
        "The reading with the smaller flow is used. A model or a result as `base` leaves no doubt."
    ]


def _case(grid: Grid) -> _State:
    """A file's angles are often flat, and then stand for no flow, whatever the shifts."""
    across = grid.phases.across(grid.buses["angle"]) - grid.lines["shift"]
    across[grid.is_flat[grid.lines["from_bus"]]] = 0.0
    return _State(grid.buses["voltage"], np.radians(grid.buses["angle_deg"]), across=across)


def _ac_state(grid: Grid, voltage: np.ndarray, angle: np.ndarray) -> _State:
    from lossdsl.network.powerflow import midline_flows

    flows, lines = midline_flows(grid, voltage, grid.phases.followed(angle)), grid.lines
    outflow = grid.at_buses(flows, lines["from_bus"]) - grid.at_buses(flows, lines["to_bus"])
    return _State(voltage, angle, outflow=outflow)


def _given(given: syntax.Given, grid: Grid) -> _State:
    """A mapping from `angle`, in radians, `voltage` or `outflow` to values by bus id."""
    assert isinstance(given.value, Mapping)
    columns = {name: _by_bus(pd.Series(values, dtype=float), grid) for name, values in given.value.items()}
    for name, column in columns.items():
        if not np.isfinite(column).all():
            raise Error(
                f"the operating point given has no {name} for {grid.buses.name_some(~np.isfinite(column.to_numpy()))}\n"
                f"Give one for every bus of {grid.name} that is in service."
            )
    voltage, angle, outflow = (
        columns[name].to_numpy() if name in columns else None for name in ("voltage", "angle", "outflow")
    )
    if voltage is not None and angle is not None and outflow is None:
        return _ac_state(grid, voltage, angle)
    return _State(voltage, angle, outflow=outflow)


def _by_bus(values: pd.Series, grid: Grid) -> pd.Series:
    """Values by id hold in all periods. A result with periods has them by period and id."""
    buses = grid.buses
    if values.index.nlevels == 2 and grid.periods is not None:
        return values.reindex(pd.MultiIndex.from_arrays([buses.ids.get_level_values("period"), buses.keys]))
    return values.set_axis(values.index.to_flat_index()).reindex(buses.keys)


def _state(source: str | Specification | syntax.Given, grid: Grid, request: Request) -> _State:
    if isinstance(source, syntax.Given):
        return _given(source, grid)
    if source == "case":
        return _case(grid)
    key = _fingerprint(grid), source if isinstance(source, str) else source.block
    if key not in _states:
        _states[key] = _power_flow(grid) if isinstance(source, str) else _solution(source, grid, request)
        if len(_states) > _REMEMBERED:
            _states.popitem(last=False)
    return _states[key]


def _power_flow(grid: Grid) -> _State:
    from lossdsl.network.powerflow import power_flow

    return _ac_state(grid, *power_flow(grid))


def _solution(source: Specification, grid: Grid, request: Request) -> _State:
    request = Request(request.deadline, log=request.log, defers_proof=True)
    method = solve if source.options.security else iterate if source.options.iterate else search
    with progress.stage(f"base point from {source.name}"):
        formulation = prepare(source, grid, request)
        solution = method(formulation, "auto", request).solution
    if solution.status != "solved":
        cause = f" ({solution.message.rstrip('.')})" if solution.message else ""
        raise NoOperatingPoint(
            f"This model starts from the solution of `{source.name}`, which is {solution.status.replace('_', ' ')} "
            f"on {grid.name}{cause}. Solve `{source.name}` to see why, or choose another `voltage` or `base`."
        )
    voltage, angle = (quantity_on(formulation, name, grid.buses, solution.x) for name in ("V", "theta"))
    for name, values in (("V", voltage), ("theta", angle)):
        if name in source.declarations and (values is None or np.isnan(values).any()):
            raise source.declarations[name].target.span.error(
                f"another model takes `{name}` from this one, and it has no value for some buses",
                f"Declare `{name}[b in buses]`.",
            )
    if dispatch := formulation.dispatch:
        outflow = dispatch.system.outflow(dispatch.lines.flow.evaluate(solution.x))
        return _State(dispatch.system.point.voltage if voltage is None else voltage, angle, outflow=outflow)
    if angle is None:
        return _State(voltage, None)
    if not has_shifts(source):
        return _State(voltage, angle, across=grid.phases.across(angle))
    if voltage is None:
        return _State(None, angle, across=wrapped(grid.phases.across(angle) - grid.lines["shift"]))
    return _ac_state(grid, voltage, angle)


def _fingerprint(grid: Grid) -> bytes:
    """Of the data itself, since a user may change a network's tables in place."""
    digest = hashlib.blake2b(repr(grid.base_mva).encode())
    tables = list(grid.tables.values())
    if grid.periods is not None:
        tables += [grid.periods, grid.storage]
        digest.update(repr({key: values.tolist() for key, values in grid.states.parameters.items()}).encode())
    for table in tables:
        for name, column in [("id", table.all_keys), *table.frame.items()]:
            values = column.to_numpy()
            digest.update(repr((name, len(values))).encode())
            digest.update(repr(values.tolist()).encode() if values.dtype == object else values.tobytes())
    return digest.digest()
