"""The dispatch problem in a Program, and where its parts are. dispatch.loss has the equations."""

from dataclasses import dataclass, replace

import numpy as np

from lossdsl.algebra.declarations import Algebra
from lossdsl.formulation.compiler import Compiler
from lossdsl.formulation.statement import statement_of
from lossdsl.formulation.supplied import Supplied
from lossdsl.physics.laws import Law
from lossdsl.physics.linearization import Expansion
from lossdsl.physics.system import System
from lossdsl.program.formula import Expression, Formula, as_vector
from lossdsl.program.program import Block
from lossdsl.program.vector import Vector

_NOTHING = Formula.of_variables(np.zeros(0, int))


@dataclass(frozen=True, eq=False)
class Chords:
    """Where chords end, they hold a flow back as a limit does. `ends` and `outermost` have a row for each side."""

    lines: np.ndarray
    ends: np.ndarray  # MW
    outermost: np.ndarray  # the variables of the first and the last chord
    ordering: list[Block]


@dataclass(frozen=True, eq=False)
class Lines:
    theta: Formula
    difference: Formula
    flow: Formula | Vector
    loss: Expression
    tie_flow: Formula
    chords: Chords | None


@dataclass(frozen=True, eq=False)
class Links:
    forward: Formula
    backward: Formula
    flow: Formula  # leaving the from bus
    loss: Formula


@dataclass(frozen=True, eq=False)
class Dispatch:
    system: System
    loss_law: Law
    about: Expansion | None
    output: Formula
    adjustment: Expression  # of the output, after an outage
    lines: Lines
    links: Links
    unserved: Expression
    discarded: Expression
    supply: Vector  # before any is discarded
    nodal_loss: Vector
    cost: Vector
    balance: Block
    fixed_withdrawal: np.ndarray  # What each balance has on its right-hand side besides the demand.
    outputs_after: Block | None  # The rows that bound the outputs after corrective moves.
    limit_rows: Block
    limited: np.ndarray
    network_rows: slice  # The rows that state flows and losses, as against limits and a user's constraints.
    conditions: list[Block]  # The rows of each of `system.conditions`.
    line_variables: dict[str, Formula]

    def at(self, x: np.ndarray) -> "Dispatch":
        """With line laws in which the model's variables have their values at this point."""
        if not self.line_variables:
            return self
        system = self.system.with_values(
            {name: value.evaluate(x) for name, value in self.line_variables.items()}
        )
        loss_law = system.loss if self.loss_law is self.system.loss else self.loss_law
        return replace(self, system=system, loss_law=loss_law)


def add_dispatch(algebra: Algebra, system: System, loss_law: Law, about: Expansion | None) -> Dispatch:
    grid, builder = system.grid, algebra.builder
    statement = statement_of(
        algebra.model,
        has_links=len(grid.links) > 0,
        has_ties=bool(system.is_tie.any()),
        has_outages=len(grid.states.outage_lines) > 0,
    )
    compiler = Compiler(statement, Supplied(algebra, system, loss_law, about), algebra, grid)
    compiler.add_variables()
    _offer_to_user(algebra, compiler)
    compiler.add_rows()
    builder.contradictions += filter(None, [system.limits.contradiction])

    quantity, size = compiler.quantity, len(grid.buses)
    balance, limit_rows = compiler.rows["balance"], compiler.rows["limit"]
    discarded = quantity("discarded", np.zeros(size))
    return Dispatch(
        system=system,
        loss_law=loss_law,
        about=about,
        output=quantity("P"),
        adjustment=quantity("adjustment", np.zeros(len(grid.generators))),
        lines=_lines(compiler, len(grid.lines)),
        links=Links(
            forward=quantity("link_forward", _NOTHING),
            backward=quantity("link_backward", _NOTHING),
            flow=quantity("link_flow", _NOTHING),
            loss=quantity("link_loss", _NOTHING),
        ),
        unserved=quantity("unserved", np.zeros(size)),
        discarded=discarded,
        supply=as_vector(quantity("supply"), size) + as_vector(discarded, size),
        nodal_loss=as_vector(quantity("nodal_loss"), size),
        cost=as_vector(quantity("cost"), algebra.root.size),
        balance=balance,
        fixed_withdrawal=builder.row_bounds(balance)[0] - system.demand,
        outputs_after=compiler.rows.get("output_after"),
        limit_rows=limit_rows,
        limited=compiler.positions["limit"],
        network_rows=slice(0, limit_rows.first),
        conditions=[block for name, block in compiler.rows.items() if name.startswith("condition")],
        line_variables=algebra.line_variables(grid.lines),
    )


def _offer_to_user(algebra: Algebra, compiler: Compiler) -> None:
    grid = algebra.grid
    assert grid is not None
    algebra.offer("P", grid.generators, compiler.quantity("P"))
    algebra.offer("theta", grid.buses, compiler.quantity("theta"))
    algebra.offer("flow", grid.lines, compiler.quantity("flow"))
    algebra.offer("loss", grid.lines, compiler.quantity("loss"))
    algebra.offer("cost", None, as_vector(compiler.quantity("cost"), algebra.root.size))


def _lines(compiler: Compiler, count: int) -> Lines:
    flow = compiler.quantity("flow")
    return Lines(
        theta=compiler.quantity("theta"),
        difference=compiler.quantity("dtheta"),
        flow=flow if isinstance(flow, Formula) else as_vector(flow, count),
        loss=compiler.quantity("loss"),
        tie_flow=compiler.quantity("tie_flow", _NOTHING),
        chords=_chords(compiler) if "segment_flow" in compiler.rows else None,
    )


def _chords(compiler: Compiler) -> Chords:
    lines, count = compiler.positions["segment_flow"], int(compiler.quantity("points")[0])
    return Chords(
        lines=lines,
        ends=compiler.quantity("point").reshape(-1, count)[lines][:, [0, -1]].T,
        outermost=compiler.quantity("segment").numbers.reshape(-1, count - 1)[:, [0, -1]].T,
        ordering=[
            compiler.rows[name] for name in ("segment_filled", "segment_open") if name in compiler.rows
        ],
    )
