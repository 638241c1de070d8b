"""The flows and losses of the lines as the problem states them, and what they take out of each bus."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from lossdsl.algebra.declarations import Algebra
from lossdsl.algebra.values import Domain
from lossdsl.formulation.segments import Chords, segmented_loss
from lossdsl.language.physics import Split
from lossdsl.physics.laws import Law
from lossdsl.physics.linearization import Expansion, loss_factors
from lossdsl.physics.system import System
from lossdsl.program.builder import Builder
from lossdsl.program.formula import Expression, Formula, as_vector
from lossdsl.program.vector import Vector


@dataclass(frozen=True, eq=False)
class Lines:
    theta: Formula
    difference: Formula
    flow: Formula
    loss: Expression
    tie_flow: Formula
    chords: Chords | None


def add_lines(
    algebra: Algebra, system: System, loss_law: Law, about: Expansion | None, shadow: bool = False
) -> Lines:
    """A `shadow` is a second, unlimited copy of the network, through which injections alone set the losses."""
    builder = algebra.builder
    grid, options, lines, prefix = system.grid, system.options, system.grid.lines, "shadow_" * shadow
    level = grid.flat_angles
    lower, upper = (np.where(grid.buses["is_slack"], level, side) for side in (-np.inf, np.inf))
    theta = builder.add_variables(
        f"{prefix}theta", grid.buses.ids, lower, upper, start=level, scale=1.0, internal=shadow
    )
    difference = theta.take(lines["from_bus"]) - theta.take(lines["to_bus"])
    if about is None:
        flow, loss = (
            algebra.formula_on(law.columns, law.formula, difference) * law.megawatts
            for law in (system.flow, loss_law)
        )
    else:
        flow, loss = (
            law.tangent(system.differences(about.angles), difference) for law in (system.flow, loss_law)
        )
    if not isinstance(flow, Formula):
        flow = difference * 0.0 + flow

    ties, limits = np.flatnonzero(system.is_tie), system.limits
    tie_flow = Formula.of_variables(ties)
    if len(ties):
        room = [
            rating[ties] if limits.uses_rating and not shadow else np.inf
            for rating in (limits.reverse_rating, limits.rating)
        ]
        ids, scale = lines.ids[ties], grid.power_unit
        tie_flow = builder.add_variables(
            f"{prefix}tie_flow", ids, -room[0], room[1], scale=scale, internal=True
        )
        flow = flow + tie_flow.take(np.maximum(np.cumsum(system.is_tie) - 1, 0)) * system.is_tie.astype(float)
        shift = lines["shift"][ties]
        builder.add_rows(f"{prefix}tie", ids, difference.take(ties), shift, shift, scale=0.01, internal=True)

    if not shadow:
        flow = algebra.named("flow", Domain.of_table(lines), flow)
    booked: Expression = loss
    chords = None
    if options.segments:
        booked, chords = segmented_loss(builder, system, loss_law, flow, options.segments)
    elif options.relax == "loss" and system.shares is None:
        most = np.where(system.is_tie, 0.0, np.inf)
        booked = builder.add_variables(
            "booked_loss", lines.ids, upper=most, scale=grid.power_unit, internal=True
        )
        builder.add_rows(
            "least_loss", lines.ids, booked - loss, lower=0.0, scale=grid.power_unit, internal=True
        )
    if not shadow:
        booked = algebra.named("loss", Domain.of_table(lines), booked)
    return Lines(theta, difference, flow, booked, tie_flow, chords)


def outflow(system: System, flow: Expression) -> Vector:
    lines, count = system.grid.lines, len(system.grid.buses)
    flows = as_vector(flow, len(lines))
    return flows.scatter(lines["from_bus"], count) - flows.scatter(lines["to_bus"], count)


def needs_injections(system: System) -> bool:
    """Whether the losses are stated in terms of what each bus puts in."""
    options = system.options
    return options.nodal_losses == "explicit" or options.linearize in (
        "indirect",
        "loss_factors",
        "flow_factors",
    )


def add_nodal_losses(
    algebra: Algebra, system: System, loss_law: Law, lines: Lines, about: Expansion | None, injection: Vector
) -> Vector:
    builder, grid, options = algebra.builder, system.grid, system.options
    if options.linearize == "scaled_demand":
        drawn = Vector(_with_demand(system))
    elif options.linearize in ("loss_factors", "flow_factors"):
        assert about is not None
        factors, offsets = loss_factors(system, loss_law, about)
        total = (injection * factors).scatter(grid.island, grid.island_count) + Vector(offsets)
        drawn = _share_out(
            builder, system, total, system.base_shares if system.shares is None else system.shares
        )
    elif options.linearize == "indirect":
        shadow = add_lines(algebra, system, loss_law, about, shadow=True)
        drawn = _allocate(algebra, system, shadow.loss)
        # The reference takes up whatever the copy does not balance.
        taken_up = builder.add_variables(
            "shadow_slack", _islands(system), scale=grid.power_unit, internal=True
        )
        taken = (taken_up.take(grid.island) * system.reference).to_vector()
        body = injection - taken - outflow(system, shadow.flow) - drawn
        builder.add_rows(
            "shadow_balance", grid.buses.ids, body, 0.0, 0.0, scale=grid.power_unit, internal=True
        )
    else:
        drawn = _allocate(algebra, system, lines.loss)
    if options.nodal_losses == "implied":
        return drawn
    named = builder.add_variables(
        "nodal_loss", grid.buses.ids, scale=grid.power_unit, internal=True
    ).to_vector()
    builder.add_rows(
        "nodal_losses", grid.buses.ids, named - drawn, 0.0, 0.0, scale=grid.power_unit, internal=True
    )
    return named


def _allocate(algebra: Algebra, system: System, loss: Expression) -> Vector:
    grid, lines = system.grid, system.grid.lines
    losses = as_vector(loss, len(lines))
    if system.shares is not None:
        return _share_out(
            algebra.builder,
            system,
            losses.scatter(grid.island[lines["from_bus"]], grid.island_count),
            system.shares,
        )
    assert isinstance(system.physics.allocation, Split)
    to_share = algebra.formula_on(system.columns, system.physics.allocation.fraction)
    from_end, to_end = (
        as_vector(algebra.calculator.apply("mul", loss, share), len(lines))
        if isinstance(share, Formula)
        else losses * share
        for share in (1 - to_share, to_share)
    )
    return from_end.scatter(lines["from_bus"], len(grid.buses)) + to_end.scatter(
        lines["to_bus"], len(grid.buses)
    )


def _share_out(builder: Builder, system: System, totals: Vector, shares: np.ndarray) -> Vector:
    """Each island's loss is one variable, or every balance would depend on every line."""
    islands, scale = _islands(system), system.grid.power_unit
    total = builder.add_variables("island_loss", islands, scale=scale, internal=True)
    most = np.inf if system.options.relax == "loss" else 0.0
    builder.add_rows(
        "island_losses", islands, total.to_vector() - totals, 0.0, most, scale=scale, internal=True
    )
    return (total.take(system.grid.island) * shares).to_vector()


def _with_demand(system: System) -> np.ndarray:
    """The base point's losses, spread over the demand of each island."""
    grid = system.grid
    demand = grid.island_totals(system.demand)[grid.island]
    shares = np.divide(system.demand, demand, out=grid.buses["is_slack"].astype(float), where=demand != 0)
    return shares * grid.island_totals(system.at_line_ends(system.base_losses))[grid.island]


def _islands(system: System) -> pd.Index:
    return pd.RangeIndex(1, system.grid.island_count + 1, name="island")
