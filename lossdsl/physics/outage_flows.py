"""The flows after many outages, by the model's own equations, from one factorisation of the intact network.

An outage changes the Jacobian by a matrix of rank one. With that correction, chord steps solve the nonlinear
equations of a block of outages at once. A row of a block is one line, taken out in each period.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from lossdsl.errors import NoOperatingPoint
from lossdsl.network.grid import Grid
from lossdsl.physics.emergency import pickup_shares, shares_of
from lossdsl.physics.laws import Law
from lossdsl.physics.limits import Limits
from lossdsl.physics.loadings import Gauge, Loadings
from lossdsl.physics.sensitivity import Sensitivity
from lossdsl.physics.system import System

_BLOCK = 100_000  # numbers in one array of lines by outages, which then stays in the processor's cache
_MISMATCH = 1e-8  # at any bus, in the grid's unit of power
_CHORD_STEPS, _NEWTON_STEPS = 25, 20
_NO_LINES = np.zeros(0, int)


@dataclass(frozen=True, eq=False, kw_only=True)
class FlowState:
    """Angles and MW on the intact grid. A line that is out has an angle difference, and carries nothing."""

    angles: np.ndarray
    flows: np.ndarray
    losses: np.ndarray
    output: np.ndarray


@dataclass(frozen=True, eq=False)
class _Block:
    lines: np.ndarray  # that are out
    rows: np.ndarray  # of each
    size: int

    def only(self, rows: np.ndarray | list[int]) -> "_Block":
        is_kept = np.isin(self.rows, rows)
        return _Block(self.lines[is_kept], np.searchsorted(rows, self.rows[is_kept]), len(rows))


class OutageFlows:
    """Generators cover the change in losses by their shares of the pick-up, or within `bounds` on their outputs.

    An array of a block has a row for each of its outages. `change` is that of the lines' angle differences.
    """

    def __init__(
        self,
        system: System,
        loss: Law,
        limits: Limits,
        start: FlowState,
        injections: np.ndarray,
        bounds: tuple[np.ndarray, np.ndarray] | None = None,
    ) -> None:
        grid = system.grid
        self._system, self._grid, self._loss, self._limits = system, grid, loss, limits
        self._gauge, self._tolerance = Gauge(limits, grid.lines), _MISMATCH * grid.power_unit
        self._injections, self._output = injections, start.output
        self._unit_shares, self._room = _shares_and_room(grid, start.output, bounds)
        self._rise, self._fall = (_at_buses(grid, shares) for shares in self._unit_shares)

        self._angles, self._across = start.angles, system.differences(start.angles)
        self._linear = self._linearised(self._across)
        # A tie is a very stiff line here. Its flow is kept apart from its angle, which has too few digits.
        self._stiffness, unmet = self._linear.stiffness * system.is_tie, self._across - grid.lines["shift"]
        self._tie_flows = start.flows * system.is_tie + self._stiffness * unmet * (np.abs(unmet) > 1e-6)
        self._outflow = self._linear.incidence.T.tocsr()
        self._at_line_ends = self._linear.by_line(1 - system.to_share, system.to_share).T.tocsr()
        self._island_buses = sparse.csr_array(
            (np.ones(len(grid.buses)), (grid.island, np.arange(len(grid.buses))))
        )
        self._settle_intact()

    def loadings(self, outages: np.ndarray, estimated: bool = False) -> Iterator[Loadings]:
        """Block by block. An estimate is the first step alone, as by line outage distribution factors."""
        for block in self._blocks(outages) if len(outages) else ():
            with np.errstate(all="ignore"):
                change, pickup, is_settled = self._by_chords(block, 0 if estimated else _CHORD_STEPS)
                for row in () if estimated else np.flatnonzero(~is_settled):  # Few move the flows so far.
                    change[[row]], pickup[[row]], is_settled[row] = self._by_newton(block.only([int(row)]))
                found = self._loadings(block, change, pickup, is_settled | estimated)
            yield found

    def state(self, outages: np.ndarray) -> FlowState | None:
        """After the outage of one line, in one period or several."""
        block = _Block(outages, np.zeros(len(outages), int), 1)
        with np.errstate(all="ignore"):
            change, pickup, is_settled = self._by_chords(block, _CHORD_STEPS)
            if not is_settled[0]:
                change, pickup, is_settled[0] = self._by_newton(block)
        if not (is_settled & self._is_stable(block, change))[0]:
            return None
        flows, losses = self._powers(block, change)
        pickup = pickup[0, self._grid.island[self._grid.generators["bus"]]]
        return FlowState(
            angles=self._angles + self._grid.phases.along_tree(change[0]),
            flows=flows[0],
            losses=np.zeros(len(flows[0])) if losses is None else losses[0],
            output=self._output + pickup * np.where(pickup > 0, *self._unit_shares),
        )

    def _settle_intact(self) -> None:
        with np.errstate(all="ignore"):
            (change,), _, is_settled = self._by_newton(_Block(_NO_LINES, _NO_LINES, 1))
        if not is_settled:
            raise NoOperatingPoint(
                "The model's flows cannot carry this dispatch, even with all lines in service."
            )
        if change.any():
            self._angles = self._angles + self._grid.phases.along_tree(change)
            self._across, self._tie_flows = self._across + change, self._tie_flows + self._stiffness * change
            self._linear = self._linearised(self._across)
        self._flows = self._system.flow.at(self._across) + self._tie_flows

    def _linearised(self, across: np.ndarray) -> Sensitivity:
        system = self._system
        # Losses that are shared out by weights would fill the Jacobian, and the steps do without them.
        loss_slopes = self._loss.at(across, 1) * (system.shares is None)
        return Sensitivity(self._grid, self._rise, system.flow.at(across, 1), loss_slopes, system.to_share)

    def _blocks(self, outages: np.ndarray) -> Iterator[_Block]:
        lines = self._grid.lines
        row = np.unique(lines.rows[outages] % lines.stated_count, return_inverse=True)[1]
        order, size = np.argsort(row, kind="stable"), max(_BLOCK // len(lines), 1)
        for part in np.split(order, np.flatnonzero(np.diff(row[order] // size)) + 1):
            yield _Block(outages[part], row[part] % size, int(row[part].max()) % size + 1)

    def _by_chords(self, block: _Block, steps: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The change, the pick-up of each island, and for each row whether the equations hold there."""
        linear, is_settled = self._linear, np.zeros(block.size, bool)
        response = self._response(linear, block)
        change = response * self._by_period(block, self._flows[block.lines] / linear.stiffness[block.lines])
        pickups, active, moving = (
            np.zeros((block.size, self._grid.island_count)),
            np.arange(block.size),
            change,
        )
        for _ in range(steps):
            mismatch, pickups[active] = self._mismatch(block, moving)
            size = np.abs(mismatch).max(axis=1)
            if not (goes_on := size > self._tolerance).all():
                change[active], is_settled[active] = moving, size <= self._tolerance
                if not goes_on.any():
                    break
                block, active = block.only(np.flatnonzero(goes_on)), active[goes_on]
                moving, response, mismatch = moving[goes_on], response[goes_on], mismatch[goes_on]
            moving += self._step(linear, block, response, mismatch)
        return change, pickups, is_settled

    def _by_newton(self, block: _Block) -> tuple[np.ndarray, np.ndarray, bool]:
        """For one row, with a new factorisation at each step."""
        change, linear = np.zeros((1, len(self._across))), self._linear
        for _ in range(_NEWTON_STEPS):
            mismatch, pickup = self._mismatch(block, change)
            if not (size := np.abs(mismatch).max()) > self._tolerance:
                return change, pickup, bool(np.isfinite(size))
            try:
                change = change + self._step(linear, block, self._response(linear, block), mismatch)
            except NoOperatingPoint:
                break
            across = self._across + change[0]
            across[block.lines] = self._across[block.lines]
            linear = self._linearised(across)
        return change, pickup, False

    def _response(self, linear: Sensitivity, block: _Block) -> np.ndarray:
        """The change when the line is taken out, for each radian by which it was carrying power."""
        lines, out = self._grid.lines, block.lines
        slope, to_share = linear.stiffness[out], self._system.to_share[out]
        loss_slope = np.broadcast_to(linear.loss_slopes, len(lines))[out]
        ends = np.zeros((block.size, len(self._grid.buses)))
        ends[block.rows, lines["from_bus"][out]] = slope + (1 - to_share) * loss_slope
        ends[block.rows, lines["to_bus"][out]] += to_share * loss_slope - slope
        moved = self._moved_by(linear, ends)
        moved *= self._by_period(block, 1 / (1 - moved[block.rows, out]))
        return moved

    def _step(
        self, linear: Sensitivity, block: _Block, response: np.ndarray, mismatch: np.ndarray
    ) -> np.ndarray:
        """The formula of Sherman and Morrison."""
        step = self._moved_by(linear, mismatch)
        step += response * self._by_period(block, step[block.rows, block.lines])
        return step

    def _moved_by(self, linear: Sensitivity, injections: np.ndarray) -> np.ndarray:
        """The change that these injections make in the intact network, by its Jacobian."""
        if self._loss.formula != 0:
            injections = injections - self._rise * self._spread(self._totals(injections * linear.delivery))
        angles, lines = linear.solve(injections.T).T, self._grid.lines
        moved = angles.take(lines["from_bus"], axis=1)
        moved -= angles.take(lines["to_bus"], axis=1)
        return moved

    def _powers(self, block: _Block, change: np.ndarray) -> tuple[np.ndarray, np.ndarray | None]:
        across, losses = change + self._across, None
        flows = self._system.flow.at(across)
        if self._system.is_tie.any():
            flows += self._tie_flows + self._stiffness * change
        flows[block.rows, block.lines] = 0.0
        if self._loss.formula != 0:
            losses = self._loss.at(across)
            losses = losses if losses.ndim > 1 else np.tile(losses, (block.size, 1))
            losses[block.rows, block.lines] = 0.0
        return flows, losses

    def _mismatch(self, block: _Block, change: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """What is left over at each bus once each island's total is balanced, and the pick-ups that balance it."""
        (flows, losses), shares = self._powers(block, change), self._system.shares
        left = self._injections - _times(self._outflow, flows)
        if losses is not None:
            drawn = _times(self._at_line_ends, losses)
            left -= drawn if shares is None else shares * self._spread(self._totals(drawn))
        pickup = -self._totals(left)
        spread = self._spread(pickup)
        left += spread * (
            self._rise if np.isinf(self._room).all() else np.where(spread > 0, self._rise, self._fall)
        )
        return left, pickup

    def _totals(self, at_buses: np.ndarray) -> np.ndarray:
        return (
            _times(self._island_buses, at_buses)
            if self._grid.island_count > 1
            else at_buses.sum(1, keepdims=True)
        )

    def _spread(self, by_island: np.ndarray) -> np.ndarray:
        return by_island.take(self._grid.island, axis=1) if self._grid.island_count > 1 else by_island

    def _by_period(self, block: _Block, values: np.ndarray) -> np.ndarray:
        """A value of each outage, for all lines of its period."""
        state, table = self._grid.lines.state, np.zeros((block.size, len(self._grid.states)))
        table[block.rows, state[block.lines]] = values
        return table.take(state, axis=1) if len(self._grid.states) > 1 else table

    def _loadings(
        self, block: _Block, change: np.ndarray, pickups: np.ndarray, is_settled: np.ndarray
    ) -> Loadings:
        lines, rows, across = self._grid.lines, block.rows, change + self._across
        tie_flows = self._tie_flows + self._stiffness * change if self._system.is_tie.any() else None
        loadings = self._gauge.loadings(across, tie_flows)
        loadings[rows, block.lines] = -1.0
        line, loading = (part[rows, lines.state[block.lines]] for part in self._gauge.highest(loadings))
        flow = self._system.flow.of_lines(line).at(across[rows, line])
        flow += 0.0 if tie_flows is None else tie_flows[rows, line]
        island = self._grid.island[lines["from_bus"][block.lines]]
        pickup, has_flows = pickups[rows, island], (is_settled & self._is_stable(block, change))[rows]
        return Loadings(
            outage=block.lines,
            line=np.where(has_flows & (loading >= 0), line, -1),
            loading=np.where(has_flows, np.maximum(loading, 0), np.inf),
            flow=np.where(has_flows & (loading >= 0), flow, np.nan),
            pickup=np.where(has_flows, pickup, np.nan),
            lacks_room=np.abs(pickup) > self._room[(pickup < 0).astype(int), island] + self._tolerance,
            moves_of=np.full(len(line), -1),
        )

    def _is_stable(self, block: _Block, change: np.ndarray) -> np.ndarray:
        """Beyond 90°, a curved flow has other solutions, and a periodic limit may not follow its bounds."""
        limits, shift, is_stable = self._limits, self._grid.lines["shift"], np.ones(block.size, bool)
        has_open_side = np.isfinite(limits.rating) & np.isinf(limits.upper - limits.lower) & ~limits.is_tie
        if self._system.flow.is_linear and not (limits.uses_rating and has_open_side.any()):
            return is_stable
        across = change + self._across
        across[block.rows, block.lines] = shift[block.lines]
        for row in np.flatnonzero((np.abs(across - shift) > np.pi / 2).any(axis=1)):
            is_stable[row] = self._system.flow.is_linear and not len(limits.broken_at(across[row]))
        return is_stable


def _shares_and_room(
    grid: Grid, output: np.ndarray, bounds: tuple[np.ndarray, np.ndarray] | None
) -> tuple[np.ndarray, np.ndarray]:
    """For a rise and for a fall: each generator's share of the pick-up, and the most that each island can do."""
    if bounds is None:
        return np.array([pickup_shares(grid)] * 2), np.full((2, grid.island_count), np.inf)
    room = np.clip([bounds[1] - output, output - bounds[0]], 0, 1e6 * grid.power_unit)
    totals = [grid.island_totals(grid.at_buses(way, grid.generators["bus"])) for way in room]
    return np.array([shares_of(grid, way) for way in room]), np.array(totals)


def _at_buses(grid: Grid, shares: np.ndarray) -> np.ndarray:
    """The slack bus stands in where an island's generators can do nothing."""
    weights = grid.at_buses(shares, grid.generators["bus"])
    return np.where(grid.island_totals(weights)[grid.island] > 0, weights, grid.buses["is_slack"])


def _times(matrix: sparse.csr_array, rows: np.ndarray) -> np.ndarray:
    return np.ascontiguousarray((matrix @ rows.T).T)
