"""Which outages must be states of the problem: all the others are checked by a power flow."""

from dataclasses import replace

import numpy as np

from lossdsl import progress
from lossdsl.errors import NoOperatingPoint
from lossdsl.formulation.dispatch import Dispatch
from lossdsl.formulation.formulate import Formulation, with_outages
from lossdsl.physics.loadings import Gauge, Loadings
from lossdsl.physics.outage_flows import FlowState, OutageFlows
from lossdsl.program.formula import evaluate
from lossdsl.solvers.solution import Request, Solution
from lossdsl.solving.lazy import point_in
from lossdsl.solving.search import Answer

OVERLOAD = 1e-7  # of the limit
_NEAR = 0.9  # From this loading on, an outage is watched: it is checked before the others are.
_SLACK = 0.98  # A state that is loaded less than this is no longer needed.
_MOST_WATCHED = 300
_NOISE = 1e-6  # of the mean price
_FEW_ENTRIES = 300_000  # lines times outages. Up to here, an estimate saves no time.
# A factorisation's work grows with the cube of the number of states, so a large network gains few in a round.
_BUSES_IN_A_ROUND, _LEAST_IN_A_ROUND, _MOST_IN_A_ROUND = 10_000, 3, 10
_NONE = np.zeros(0, int)


class OutOfTime(Exception):
    pass


class Guard:
    """Knows which outages are states, and finds those that should be."""

    def __init__(self, intact: Formulation, request: Request, held: np.ndarray = _NONE) -> None:
        self._intact, self._request = intact, request
        self._grid, self._security = _dispatch(intact).system.grid, intact.model.options.security
        self.held, self._dropped = held, _NONE
        self._watched: np.ndarray | None = None
        self._loadings: Loadings | None = None  # of the latest check that covered all outages
        self.met: tuple[Answer, Loadings] | None = None  # the latest answer that passed that check
        self.solver = "none"

    def grown(self, answer: Answer, allowed: float = 1.0) -> Formulation | None:
        """The next problem, or None if no outage gives a loading above the allowed one."""
        self.solver = answer.solution.solver
        if not len(worst := self._worst(answer.formulation, answer.solution.x, allowed)):
            assert self._loadings is not None
            self.met = answer, self._loadings
            return None
        self.held = np.append(self._still_needed(answer, allowed), worst)
        progress.report(f"solving with {len(self.held):,} of {len(self._intact.outages):,} outages as states")
        return with_outages(self._intact, self.held)

    def is_secure(self, stacked: Formulation, solution: Solution) -> bool:
        found = _Check(self._intact, stacked, solution.x, self._request).loadings(self._others)
        return not (_excess(found, 1.0) > 0).any()

    @property
    def _others(self) -> np.ndarray:
        return np.setdiff1d(self._intact.outages, self.held)

    def _worst(self, stacked: Formulation, x: np.ndarray, allowed: float) -> np.ndarray:
        """The outages to add. There are none only once each has been checked by the model's own equations."""
        check, others = _Check(self._intact, stacked, x, self._request, allowed), self._others
        if self._watched is None and self._gains_by_estimates(len(others)):
            self._watch(check.estimates(others), allowed)
        watched = np.intersect1d(others, _NONE if self._watched is None else self._watched)
        found = check.loadings(watched)
        if not (_excess(found, allowed) > 0).any():
            found = Loadings.joined([found, check.loadings(np.setdiff1d(others, watched))])
            self._watch(found, allowed)
            self._loadings = Loadings.joined([found, held_loadings(stacked, x)])
        buses = len(self._grid.buses) // len(self._grid.states)
        count = int(np.clip(_BUSES_IN_A_ROUND // buses, _LEAST_IN_A_ROUND, _MOST_IN_A_ROUND))
        return self._worst_by_line(found.take(_excess(found, allowed) > 0), count)

    def _gains_by_estimates(self, count: int) -> bool:
        dispatch = _dispatch(self._intact)
        is_linear = dispatch.system.flow.is_linear and dispatch.loss_law.formula == 0
        return not is_linear and count * len(self._grid.lines) > _FEW_ENTRIES * len(self._grid.states)

    def _worst_by_line(self, broken: Loadings, count: int) -> np.ndarray:
        """Outages that overload the same line are mostly cured together, so the worst stands for them all."""
        broken = broken.take(np.argsort(-broken.loading, kind="stable"))
        causes = np.where(broken.line < 0, -1 - broken.outage, broken.line)
        outages = broken.outage[np.sort(np.unique(causes, return_index=True)[1])]
        return outages[_ranks(self._grid.lines.state[outages]) < count]

    def _watch(self, found: Loadings, allowed: float) -> None:
        near = found.take((found.loading > _NEAR * allowed) | found.lacks_room)
        most = _MOST_WATCHED * len(self._grid.states)
        self._watched = np.union1d(
            self._worst_by_line(near, _MOST_WATCHED), near.outage[np.argsort(-near.loading)[:most]]
        )

    def _still_needed(self, answer: Answer, allowed: float) -> np.ndarray:
        """A preventive state that no longer binds is dropped, but only once, so that the rounds end."""
        assert self._security is not None
        if self._security.move is not None or not len(self.held):
            return self.held
        states = held_loadings(answer.formulation, answer.solution.x)
        idle = np.setdiff1d(states.outage[states.loading < _SLACK * allowed], self._dropped)
        self._dropped = np.union1d(self._dropped, idle)
        return self.held[~np.isin(self.held, idle)]


class _Check:
    """The outages at one solution of the problem in which some of them are states."""

    def __init__(
        self, intact: Formulation, stacked: Formulation, x: np.ndarray, request: Request, allowed: float = 1.0
    ) -> None:
        self._intact, self._stacked, self._x, self._request, self._allowed = (
            intact,
            stacked,
            x,
            request,
            allowed,
        )
        self._unmoved = self._flows(_NONE)

    def estimates(self, outages: np.ndarray) -> Loadings:
        return all_loadings(self._unmoved, outages, self._request, estimated=True)

    def loadings(self, outages: np.ndarray) -> Loadings:
        """Corrective moves that cure one outage often cure others, which then need no state."""
        found, security = (
            all_loadings(self._unmoved, outages, self._request),
            self._intact.model.options.security,
        )
        if security is None or security.move is None:
            return found
        held, period = held_loadings(self._stacked, self._x), _dispatch(self._intact).system.grid.lines.state
        ranks = _ranks(period[held.outage])
        for cures in (held.take(ranks == rank) for rank in range(ranks.max(initial=-1) + 1)):
            cure = np.full(period.max() + 1, -1)  # of each period
            cure[period[cures.outage]] = np.arange(len(cures.outage))
            if len(
                broken := found.outage[
                    (_excess(found, self._allowed) > 0) & (cure[period[found.outage]] >= 0)
                ]
            ):
                moved = all_loadings(self._flows(cures.outage), broken, self._request)
                moved = moved.take(_excess(moved, self._allowed) <= 0)
                used = cures.take(cure[period[moved.outage]])
                moved = replace(moved, moves_of=used.outage, pickup=moved.pickup + used.pickup)
                found = Loadings.joined([found.take(~np.isin(found.outage, moved.outage)), moved])
        return found

    def _flows(self, moves_of: np.ndarray) -> OutageFlows | None:
        try:
            return outage_flows(self._intact, self._stacked, self._x, moves_of)
        except NoOperatingPoint:
            return None


def all_loadings(
    flows: OutageFlows | None, outages: np.ndarray, request: Request, estimated: bool = False
) -> Loadings:
    parts, done = [Loadings.unknown(outages if flows is None else _NONE)], 0
    for part in flows.loadings(outages, estimated) if flows else ():
        if not request.seconds_left:
            raise OutOfTime
        parts.append(part)
        done += len(part.outage)
        bar = f"[{'#' * (20 * done // len(outages)):-<20}] {done:,} of {len(outages):,}"
        progress.report(f"{'screening' if estimated else 'checking'} outages {bar}")
    return Loadings.joined(parts)


def outage_flows(
    intact: Formulation, stacked: Formulation, x: np.ndarray, moves_of: np.ndarray
) -> OutageFlows:
    """At a solution of the stacked problem, with the corrective moves of these outages: at most one in a period."""
    dispatch, security = _dispatch(intact), intact.model.options.security
    assert security is not None
    system, before = dispatch.system, point_in(x, stacked.program, intact.program)
    start, supply, bounds = flow_state(dispatch, before), injections(dispatch, before), None
    if security.move is not None:
        units, most = _dispatch(stacked).system.grid.generators, system.largest_moves(security)
        bounds = (
            np.maximum(start.output - most, system.pmin),
            np.minimum(start.output + most, system.grid.generators["pmax"]),
        )
        is_made = np.isin(
            units.state, units.states.period_count + np.flatnonzero(np.isin(held_outages(stacked), moves_of))
        )
        moves = np.bincount(units.intact, evaluate(_dispatch(stacked).adjustment, x) * is_made)
        start = replace(start, output=start.output + moves)
        supply = supply + system.grid.at_buses(moves, system.grid.generators["bus"])
    return OutageFlows(system, dispatch.loss_law, system.limits_after(security), start, supply, bounds)


def injections(dispatch: Dispatch, x: np.ndarray) -> np.ndarray:
    return dispatch.supply.evaluate(x) - evaluate(dispatch.discarded, x) - dispatch.system.demand


def flow_state(dispatch: Dispatch, x: np.ndarray) -> FlowState:
    return FlowState(
        angles=dispatch.lines.theta.evaluate(x),
        flows=dispatch.lines.flow.evaluate(x),
        losses=evaluate(dispatch.lines.loss, x),
        output=dispatch.output.evaluate(x) + evaluate(dispatch.adjustment, x),
    )


def held_outages(stacked: Formulation) -> np.ndarray:
    """For each state after an outage, the position of its line in the intact grid."""
    lines = _dispatch(stacked).system.grid.lines
    states = lines.states
    rows = states.outage_periods * lines.stated_count + lines.all_keys.get_indexer(states.outage_lines)
    return np.searchsorted(lines.rows, rows)


def binding_states(answer: Answer) -> np.ndarray:
    """For each state after an outage, whether its multipliers are more than a solver's noise."""
    dispatch, duals = _dispatch(answer.formulation), answer.solution.duals
    assert duals is not None
    buses, price = dispatch.system.grid.buses, np.abs(duals[dispatch.balance.span])
    states, largest = buses.states, np.zeros(len(buses.states))
    np.maximum.at(largest, buses.state, price)
    mean = buses.state_totals(price) / np.bincount(buses.state)
    return (largest > _NOISE * mean[states.period])[states.period_count :]


def held_loadings(stacked: Formulation, x: np.ndarray) -> Loadings:
    """Of the outages that are states, as the solution has them."""
    dispatch, outages = _dispatch(stacked), held_outages(stacked)
    if not len(outages):
        return Loadings.unknown(outages)
    system, lines, flows = dispatch.system, dispatch.system.grid.lines, dispatch.lines.flow.evaluate(x)
    across, after = dispatch.lines.difference.evaluate(x), slice(lines.states.period_count, None)
    gauge = Gauge(system.limits, lines)
    line, loading = (part[0, after] for part in gauge.highest(gauge.loadings(across[None], flows[None])))
    return Loadings(
        outage=outages,
        line=np.where(loading < 0, -1, lines.intact[line]),
        loading=np.maximum(loading, 0),
        flow=np.where(loading < 0, np.nan, flows[line]),
        pickup=system.grid.generators.state_totals(evaluate(dispatch.adjustment, x))[after],
        lacks_room=np.zeros(len(outages), bool),
        moves_of=outages,
    )


def _ranks(periods: np.ndarray) -> np.ndarray:
    """How many entries of the same period stand before each."""
    order = np.argsort(periods, kind="stable")
    return (np.arange(len(order)) - np.searchsorted(periods[order], periods[order]))[np.argsort(order)]


def _excess(found: Loadings, allowed: float) -> np.ndarray:
    return np.where(found.lacks_room, np.inf, found.loading - allowed * (1 + OVERLOAD))


def _dispatch(formulation: Formulation) -> Dispatch:
    assert formulation.dispatch is not None
    return formulation.dispatch
