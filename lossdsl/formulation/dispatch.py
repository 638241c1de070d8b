"""The dispatch problem: outputs and angles that balance every bus, within the limits, at least cost."""

from dataclasses import dataclass

import numpy as np

from lossdsl.algebra.declarations import Algebra
from lossdsl.algebra.row_formulas import Columns
from lossdsl.algebra.values import Members
from lossdsl.formulation.losses import Lines, add_lines, add_nodal_losses, needs_injections, outflow
from lossdsl.network.grid import Table
from lossdsl.physics.laws import Law
from lossdsl.physics.linearization import Expansion
from lossdsl.physics.system import System
from lossdsl.program.builder import Builder
from lossdsl.program.formula import Expression, Formula, as_vector
from lossdsl.program.program import Block
from lossdsl.program.vector import Vector


@dataclass(frozen=True, eq=False)
class Links:
    """Each direction of a DC link is a variable of its own, so that its loss is linear and never negative."""

    forward: Formula
    backward: Formula
    flow: Formula  # leaving the from bus
    loss: Formula


@dataclass(frozen=True, eq=False)
class Dispatch:
    """Where the parts of a dispatch are in its Program."""

    system: System
    loss_law: Law
    about: Expansion | None
    output: Formula
    lines: Lines
    links: Links
    unserved: Expression
    discarded: Expression
    supply: Vector
    nodal_loss: Vector
    cost: Vector
    balance: Block
    fixed_withdrawal: np.ndarray  # What each balance has on its right-hand side besides the demand.
    limit_rows: Block
    limited: np.ndarray
    network_rows: slice  # The rows that state flows and losses, as against limits and a user's constraints.


def add_dispatch(algebra: Algebra, system: System, loss_law: Law, about: Expansion | None) -> Dispatch:
    builder, grid = algebra.builder, system.grid
    buses, generators, scale = grid.buses, grid.generators, grid.power_unit

    output = builder.add_variables(
        "P", generators.ids, system.pmin, generators["pmax"], system.start(), scale
    )
    lines = add_lines(algebra, system, loss_law, about)
    links = _add_links(builder, system)
    unserved, unserved_cost = _add_unserved(algebra, system)
    discarded = _add_discarded(builder, system)
    cost = _cost(algebra, generators, output) + _cost(algebra, grid.links, links.flow) + unserved_cost
    cost = as_vector(algebra.named("cost", algebra.each_period, cost), algebra.root.size)
    _offer(algebra, output, lines, cost)

    supply = (
        _at(buses, generators["bus"], output)
        + _at(buses, grid.links["to_bus"], links.flow - links.loss)
        - _at(buses, grid.links["from_bus"], links.flow)
        + as_vector(unserved, len(buses))
        + algebra.injections(buses)
    )
    injection = _add_injections(builder, system, supply - as_vector(discarded, len(buses)))
    nodal_loss = add_nodal_losses(algebra, system, loss_law, lines, about, injection)
    left_over = injection - outflow(system, lines.flow) - nodal_loss
    name, internal = ("network", True) if needs_injections(system) else ("balance", False)
    builder.add_rows(name, buses.ids, left_over, 0.0, 0.0, scale, internal)
    limit_rows, limited = _add_limits(builder, system, lines)

    parts = (output, lines, links, unserved, discarded, supply, nodal_loss, cost)
    balance = builder.rows["balance"]
    rows = (
        balance,
        builder.row_bounds(balance)[0] - system.demand,
        limit_rows,
        limited,
        slice(0, limit_rows.first),
    )
    return Dispatch(system, loss_law, about, *parts, *rows)


def _at(buses: Table, sites: np.ndarray, power: Expression) -> Vector:
    return as_vector(power, len(sites)).scatter(sites, len(buses))


def _cost(algebra: Algebra, units: Table, output: Formula) -> Vector:
    return algebra.by_period(units, algebra.costs.at(Members(units, np.arange(len(units))), output))


def _offer(algebra: Algebra, output: Formula, lines: Lines, cost: Vector) -> None:
    grid = algebra.grid
    assert grid is not None
    algebra.offer("P", grid.generators, output)
    algebra.offer("theta", grid.buses, lines.theta)
    algebra.offer("flow", grid.lines, lines.flow)
    algebra.offer("loss", grid.lines, lines.loss)
    algebra.offer("cost", None, cost)


def _add_links(builder: Builder, system: System) -> Links:
    links, scale = system.grid.links, system.grid.power_unit
    forward = backward = Formula.of_variables(np.zeros(0, int))
    if len(links):
        ends = np.array([links["pmin"], links["pmax"]])
        ranges = {"forward": np.maximum(ends, 0), "backward": np.maximum(-ends[::-1], 0)}
        forward, backward = (
            builder.add_variables(f"link_{way}", links.ids, least, most, scale=scale, internal=True)
            for way, (least, most) in ranges.items()
        )
    loss = (forward + backward) * links["loss_1"] + links["loss_0"]
    return Links(forward, backward, forward - backward * (1 - links["loss_1"]), loss)


def _add_unserved(algebra: Algebra, system: System) -> tuple[Expression, Vector]:
    buses, price = system.grid.buses, system.options.unserved
    if price is None:
        return np.zeros(len(buses)), Vector(np.zeros(algebra.root.size))
    most = np.maximum(system.demand, 0)
    unserved = algebra.builder.add_variables(
        "unserved", buses.ids, 0.0, most, scale=system.grid.power_unit, internal=True
    )
    columns = Columns(buses, algebra.parameter_column, {})
    columns.constant(price, "the price of unserved demand")  # This refuses one that is not finite.
    return unserved, algebra.by_period(buses, unserved * algebra.formula_on(columns, price))


def _add_discarded(builder: Builder, system: System) -> Expression:
    buses = system.grid.buses
    if system.options.relax != "balance":
        return np.zeros(len(buses))
    return builder.add_variables(
        "discarded", buses.ids, lower=0.0, scale=system.grid.power_unit, internal=True
    )


def _add_injections(builder: Builder, system: System, supply: Vector) -> Vector:
    """Demand stands in the balance alone, so that its dual is the price in every formulation."""
    if not needs_injections(system):
        return supply - Vector(system.demand)
    ids, scale = system.grid.buses.ids, system.grid.power_unit
    injection = builder.add_variables("injection", ids, scale=scale, internal=True).to_vector()
    builder.add_rows("balance", ids, supply - injection, system.demand, system.demand, scale)
    return injection


def _add_limits(builder: Builder, system: System, lines: Lines) -> tuple[Block, np.ndarray]:
    grid, limits = system.grid, system.limits
    builder.contradictions += filter(None, [limits.contradiction])
    limited = np.flatnonzero(np.isfinite(limits.lower) | np.isfinite(limits.upper))
    # A row counts as one where it moves one unit of flow.
    scale = grid.power_unit / np.maximum(
        np.abs(np.nan_to_num(system.flow.at(grid.lines["shift"], 1))), grid.power_unit
    )
    lower, upper, scale = (part[limited] for part in (limits.lower, limits.upper, scale))
    body = lines.difference.take(limited)
    return builder.add_rows(
        "limit", grid.lines.ids[limited], body, lower, upper, scale, internal=True
    ), limited
