"""The part of a network that is in service, as arrays, with its islands and their slack buses.

Several states are stacked: each is a copy of the network, with islands of its own.
"""

from collections.abc import Callable, Hashable
from copy import copy
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from lossdsl.errors import Error, name_some
from lossdsl.network.columns import STORAGE, TABLES
from lossdsl.network.horizon import Horizon, timing_columns
from lossdsl.network.phases import Phases, connected_parts, whole_turns, wrapped
from lossdsl.network.states import States
from lossdsl.network.tables import Network

COLLAPSED_VOLTAGE = 0.7  # p.u.
_BUS_COLUMNS = ("bus", "from_bus", "to_bus")
_ONE_STATE = States()


class Table:
    """The rows in service of one table. A column that names a bus holds positions in the table of buses.

    `keys` are the user's ids. `ids` tell all rows apart, and so end in the state where states are stacked.
    """

    def __init__(self, name: str, noun: str, frame: pd.DataFrame, kept: np.ndarray, states: States) -> None:
        self.name, self.noun, self.frame, self.states = name, noun, frame, states
        self.rows, self.stated_count = np.flatnonzero(kept), len(frame) // len(states)
        self.state = self.rows // max(self.stated_count, 1)
        index = frame.index if len(self.rows) == len(frame) else frame.index[self.rows]
        self.keys = index.get_level_values(-1)
        self.ids = index.reorder_levels(["id", *states.labels]) if states.is_stacked else index
        self.derived: dict[str, Callable[[], np.ndarray]] = {}
        self.buses: Table | None = None
        self.periods: Table | None = None
        self._arrays: dict[str, np.ndarray] = {}
        self.changes: dict[str, np.ndarray] = {}

    def __len__(self) -> int:
        return len(self.rows)

    def __contains__(self, column: str) -> bool:
        return column in self.derived or column in self.frame.columns or column in self.changes

    def __getitem__(self, column: str) -> np.ndarray:
        if column not in self._arrays:
            derive = self.derived.get(column)
            self._arrays[column] = derive() if derive else self.frame[column].to_numpy()[self.rows]
        return self._arrays[column]

    @property
    def columns(self) -> list[str]:
        return list(dict.fromkeys([*map(str, self.frame.columns), *self.derived]))

    def names_a_bus(self, column: str) -> bool:
        return column in _BUS_COLUMNS and column in self.derived

    def name_some(self, which: ArrayLike | slice) -> str:
        """`lines 4 and 7`, for a mask or positions."""
        return name_some(self.noun, self.keys[which].unique()) + self.states.describe(self.state[which])  # type: ignore[index]

    def places(self, which: np.ndarray) -> list[dict[Hashable, Any]]:
        """The `id` of each of these rows, and its `period` and `outage` where states have them."""
        return self.frame.index[self.rows[which]].to_frame().to_dict("records")

    @cached_property
    def intact(self) -> np.ndarray:
        """The position of each row in the state of its period that has no outage."""
        earlier = self.state - self.states.period[self.state]
        return np.searchsorted(self.rows, self.rows - earlier * self.stated_count)

    @cached_property
    def all_keys(self) -> pd.Index:
        """Those of one state, in service or not."""
        return self.frame.index[: self.stated_count].get_level_values(-1)

    @cached_property
    def first(self) -> np.ndarray:
        """The position of the first row with the id of each."""
        _, first, same = np.unique(
            self.rows % max(self.stated_count, 1), return_index=True, return_inverse=True
        )
        return first[same]

    @property
    def hours(self) -> np.ndarray:
        return self.states.hours[self.states.period[self.state]]

    @property
    def is_after(self) -> np.ndarray:
        """Which rows belong to a state after an outage."""
        return self.state >= self.states.period_count

    @property
    def rank(self) -> np.ndarray:
        """The position of each row within its state."""
        return np.arange(len(self)) - np.searchsorted(self.state, self.state)

    @property
    def weight(self) -> np.ndarray:
        return self.states.weight[self.state]

    def total(self, values: np.ndarray) -> float:
        """With periods, MW add up to MWh. An outage counts for nothing, and so does a blank."""
        return float(np.nansum(values * self.weight))

    def state_totals(self, values: np.ndarray) -> np.ndarray:
        return np.bincount(self.state, values, len(self.states))

    def changed(self, columns: dict[str, np.ndarray]) -> "Table":
        """A copy with other values in these columns, given for each row of the whole table."""
        table = copy(self)
        table.changes = self.changes | columns
        table._arrays = self._arrays | {name: values[self.rows] for name, values in columns.items()}
        return table

    def including(self, computed: dict[str, np.ndarray]) -> "Table":
        """A copy with other values in computed columns, given for each row in service."""
        table = copy(self)
        table._arrays = self._arrays | computed
        return table

    def whole(self, column: str) -> np.ndarray:
        return self.changes[column] if column in self.changes else self.frame[column].to_numpy()

    def spread(self, values: np.ndarray, absent: float = 0.0) -> np.ndarray:
        """One value for each row of the whole table."""
        whole = np.full(len(self.frame), absent)
        whole[self.rows] = values
        return whole


class Grid:
    def __init__(self, network: Network, states: States | None = None) -> None:
        network = network._snapshot().validated()
        states = states or (States(Horizon(network)) if network.has_periods else _ONE_STATE)
        self.name, self.base_mva, self.warnings = network.name, network.base_mva, list(network.warnings)
        self.states, self._network = states, network
        self.warnings += states.horizon.warnings if states.horizon else []
        bus_frame, *equipment = (states.stack(name, network) for name in TABLES)
        first_buses = np.arange(len(states))[:, None] * len(network.buses)
        ends = []
        for frame in (network.generators, network.lines, network.links):
            columns = ["bus"] if frame is network.generators else ["from_bus", "to_bus"]
            sites = {column: network.buses.index.get_indexer(frame[column].array) for column in columns}
            ends.append({column: (first_buses + site).ravel() for column, site in sites.items()})

        def in_service(live_buses: np.ndarray) -> list[np.ndarray]:
            return [
                np.logical_and.reduce(
                    [frame["in_service"].to_numpy(), *(live_buses[bus] for bus in at.values())]
                )
                for frame, at in zip(equipment, ends, strict=True)
            ]

        live = bus_frame["in_service"].to_numpy()
        self._warn_of_dropped_demand(bus_frame, live)
        live, components = self._drop_dead_islands(bus_frame, live, ends, in_service(live))
        self.buses = Table("buses", "bus", bus_frame, live, states)
        self.generators, self.lines, self.links = tables = [
            Table(name, TABLES[name].noun, frame, kept, states)
            for name, frame, kept in zip(list(TABLES)[1:], equipment, in_service(live), strict=True)
        ]
        self.periods = self.buses.periods = _period_table(states) if states.horizon else None
        position = np.cumsum(live) - 1
        for table, at in zip(tables, ends, strict=True):
            table.buses, table.periods = self.buses, self.periods
            table.derived |= {column: _constant(position[bus[table.rows]]) for column, bus in at.items()}
        if states.horizon:
            self.storage = self._storage(states.stack("storage", network))
        self.island = pd.factorize(components[live])[0]
        self.island_count = int(self.island.max()) + 1
        self.slack = self._choose_slack_buses()
        self.island_state = self.buses.state[self.slack]
        shift = np.radians(self.lines["shift_deg"])
        self.phases = Phases(self.lines["from_bus"], self.lines["to_bus"], shift, self.slack, len(self.buses))
        self._derive_columns()
        # The MW that count as one in tolerances. A feeder's whole load may be a rounding error in per unit.
        forced = self.buses.state_totals(np.abs(self.buses["demand"]) + np.abs(self.buses["gs"]))
        forced = forced + self.generators.state_totals(np.abs(self.generators["pmin"]))
        self.power_unit = min(float(forced.max()) or self.base_mva, self.base_mva)

    @property
    def tables(self) -> dict[str, Table]:
        return {table.name: table for table in (self.buses, self.generators, self.lines, self.links)}

    @cached_property
    def storage(self) -> Table:
        """With no periods, there is none."""
        columns = {column.name: np.zeros(0) for column in STORAGE.columns}
        return self._storage(pd.DataFrame(columns, pd.RangeIndex(0, name="id")))

    @cached_property
    def all_periods(self) -> Table:
        """A network with no periods has one, of one hour."""
        return _period_table(self.states) if self.periods is None else self.periods

    def with_timing(self) -> "Grid":
        """With the generators' columns for commitment, which a network with periods has already."""
        if "min_up" in self.generators.changes or self.periods is not None:
            return self
        return self.changed({"generators": timing_columns(self.generators.frame.reset_index(drop=True))})

    @property
    def is_flat(self) -> np.ndarray:
        """For each bus, whether the file gives its island no angles, other than at a reference."""
        stated = self.buses["angle_deg"]
        others = ~(self.buses["reference"] | self.buses["is_slack"])
        all_zero, all_level = (
            self.island_totals(others & (stated != level)) == 0
            for level in (0, stated[self.slack][self.island])
        )
        return (all_zero | all_level)[self.island]

    @property
    def flat_angles(self) -> np.ndarray:
        """A flat start: the angle of each island's slack bus, turned by the large phase shifts on the way."""
        return self.buses["angle"][self.slack][self.island] + self.phases.offsets

    def without_shifts(self) -> "Grid":
        """The network as a flow with no phase shift sees it."""
        if not self.phases.stated_shift.any():
            return self
        grid, none = copy(self), np.zeros(len(self.lines))
        grid.phases = replace(self.phases, stated_shift=none)
        # Angle limits that are set about a transformer's shift move with it.
        limits = {name: self.lines[name] for name in ("angle_min", "angle_max")}
        if self.phases.offsets.any():
            turn, middle = self.phases.across(self.phases.offsets), _middle(*limits.values())
            moved = turn * (np.abs(middle - turn) < np.abs(wrapped(middle)))
            moved = moved + whole_turns(middle - moved) * (turn != 0)
            limits = {name: limit - moved for name, limit in limits.items()}
        grid.lines = self.lines.including({"shift": none} | limits)
        return grid

    def changed(self, columns: dict[str, dict[str, np.ndarray]]) -> "Grid":
        """A copy with other values in some columns of some tables. What is in service stays so."""
        grid = copy(self)
        tables = [table.changed(columns.get(name, {})) for name, table in self.tables.items()]
        grid.buses, grid.generators, grid.lines, grid.links = tables
        for table in tables[1:]:
            table.buses = grid.buses
        if "storage" in vars(self):
            grid.storage = copy(self.storage)
            grid.storage.buses = grid.buses
        return grid

    def with_outages(self, lines: np.ndarray) -> "Grid":
        """The intact states, and then one more for the outage of each line at these positions."""
        periods, count = self.lines.state[lines], self.states.period_count
        states = replace(self.states, outage_periods=periods, outage_lines=self.lines.keys[lines])
        changes = {
            name: {
                column: values.reshape(count, -1)[states.period].ravel()
                for column, values in table.changes.items()
            }
            for name, table in self.tables.items()
        }
        return Grid(self._network, states).changed(changes)

    def to_network(self) -> Network:
        frames = (table.frame.assign(**table.changes) for table in self.tables.values())
        return Network(*frames, base_mva=self.base_mva, name=self.name)

    def island_totals(self, values: np.ndarray) -> np.ndarray:
        return np.bincount(self.island, values, self.island_count)

    def at_buses(self, values: np.ndarray, buses: np.ndarray) -> np.ndarray:
        return np.bincount(buses, values, len(self.buses)).astype(float)

    def name_island(self, island: int) -> str:
        if (self.island_state == self.island_state[island]).sum() == 1:
            return f"the network{self.states.describe(self.island_state[island])}"
        members = self.island == island
        return (
            f"{'the unconnected' if members.sum() == 1 else 'the island of'} {self.buses.name_some(members)}"
        )

    def _storage(self, frame: pd.DataFrame) -> Table:
        """A store is in service in all periods or in none, since it carries its level through them."""
        buses, count = self.buses, len(self.states)
        every = Table("storage", "store", frame, np.ones(len(frame), bool), self.states)
        rows = every.state * buses.stated_count + buses.all_keys.get_indexer(frame["bus"])
        site = buses.spread(np.arange(len(buses)), -1).astype(int)[rows]
        is_used = frame["in_service"].to_numpy(bool) & (site >= 0)
        kept = np.tile(is_used.reshape(count, -1).any(axis=0), count)
        if (cut_off := kept & (site < 0)).any():
            raise Error(
                f"{self.name}: the bus of {every.name_some(cut_off)} is out of service, or has nothing else\n"
                "Keep a store's bus connected in all periods, and set the store's `power` to 0 instead."
            )
        if (unused := frame["in_service"].to_numpy(bool) & ~kept).any():
            self.warnings.append(f"No generator or demand can be reached from {every.name_some(unused)}.")
        # A solver needs a finite power. No store can use more than what fills it in one period.
        size = np.maximum(every["energy"], every["initial"]).reshape(count, -1).max(axis=0)
        filling = np.tile(size, count) / every["charge_efficiency"] / every.hours
        power = np.where(np.isinf(every["power"]), filling, every["power"])
        table = Table("storage", "store", frame.assign(power=power), kept, self.states)
        table.buses, table.periods, table.derived["bus"] = buses, self.periods, _constant(site[kept])
        return table

    def _warn_of_dropped_demand(self, buses: pd.DataFrame, live: np.ndarray) -> None:
        if (dropped := ~live & (buses["demand"].to_numpy() != 0)).any():
            out = Table("buses", "bus", buses, dropped, self.states)
            self.warnings.append(
                f"{out.total(out['demand']):,.6g} {self.states.unit} of demand is left out, with no price, "
                f"because it is at {out.name_some(slice(None))}, out of service."
            )

    def _drop_dead_islands(
        self, buses: pd.DataFrame, live: np.ndarray, ends: list[dict[str, np.ndarray]], kept: list[np.ndarray]
    ) -> tuple[np.ndarray, np.ndarray]:
        """An island with no generator, link or demand has nothing to dispatch."""
        generators, lines, links = (
            [bus[on] for bus in at.values()] for at, on in zip(ends, kept, strict=True)
        )
        components = connected_parts(lines[0], lines[1], len(buses))
        active = np.zeros(len(buses), bool)
        for attached in (*generators, *links, live & (buses["demand"].to_numpy() != 0)):
            active[components[attached]] = True
        if not active.any():
            raise Error(
                f"{self.name}: no generator and no demand is in service\nAdd some, or check `in_service`."
            )
        if (dead := live & ~active[components]).any():
            where = Table("buses", "bus", buses, dead, self.states).name_some(slice(None))
            self.warnings.append(
                f"No line leads to a generator or to demand from {where}, so there is no price there."
            )
        return live & ~dead, components

    def _choose_slack_buses(self) -> np.ndarray:
        """In each island the first reference bus, or else the bus with the most capacity."""
        marked = self.buses["reference"]
        counts = self.island_totals(marked)
        if (counts == 1).all():
            slack = np.flatnonzero(marked)
            return slack[np.argsort(self.island[slack])]
        capacity = np.where(marked, 0, self.at_buses(self.generators["pmax"], self.generators["bus"]))
        order = np.lexsort((-capacity, ~marked, self.island))
        slack = order[np.searchsorted(self.island[order], np.arange(self.island_count))]
        if (counts == 0).any():
            self.warnings.append(
                f"Angles are measured from {self.buses.name_some(slack[counts == 0])}, where no reference is marked."
            )
        if (counts > 1).any():
            extra = np.setdiff1d(np.flatnonzero(marked), slack)
            self.warnings.append(f"An island has one reference, so it is not {self.buses.name_some(extra)}.")
        return slack

    def _stated_angles(self) -> np.ndarray:
        stated = np.radians(self.buses["angle_deg"])
        return self.phases.followed(np.where(self.is_flat, stated[self.slack][self.island], stated))

    def _derive_columns(self) -> None:
        buses, lines = self.buses, self.lines

        def admittance(part: np.ndarray) -> np.ndarray:
            with np.errstate(invalid="ignore", divide="ignore"):
                return part / (lines["r"] ** 2 + lines["x"] ** 2)

        def angle_limit(column: str) -> np.ndarray:
            """Limits of ±60° mean the same about a shift of 330° as about one of -30°."""
            limit = np.radians(lines[column])
            if len(shifted := np.flatnonzero(self.phases.stated_shift)):
                middle = _middle(lines["angle_min_deg"][shifted], lines["angle_max_deg"][shifted])
                limit[shifted] += whole_turns(lines["shift"][shifted] - np.radians(middle))
            return limit

        offered: list[tuple[Table, str, Callable[[], np.ndarray]]] = [
            (buses, "angle", self._stated_angles),
            (buses, "is_slack", lambda: np.bincount(self.slack, minlength=len(buses)) > 0),
            (buses, "island", lambda: self.island + 1 - np.searchsorted(self.island_state, buses.state)),
            (lines, "g", lambda: admittance(lines["r"])),
            (lines, "b", lambda: admittance(-lines["x"])),
            (lines, "shift", lambda: self.phases.shift),
            (lines, "angle_min", lambda: angle_limit("angle_min_deg")),
            (lines, "angle_max", lambda: angle_limit("angle_max_deg")),
        ]
        for table, column, derive in offered:
            if column in table.frame.columns:
                self.warnings.append(
                    f"The column `{column}` of the {table.name} is not used: that name is computed from other "
                    "columns. Rename it to use it."
                )
            table.derived[column] = derive
        for name, table in self.tables.items():
            for standard in TABLES[name].columns:
                if standard.implied and standard.name not in table:
                    table.derived[standard.name] = _constant(np.full(len(table), standard.default))


def _period_table(states: States) -> Table:
    number = np.arange(states.period_count)
    columns = {
        "hours": states.hours,
        "elapsed": np.cumsum(states.hours) - states.hours,
        "is_first": number == 0,
        "is_last": number == number[-1],
        "previous": number - 1,
        "next": number + 1,
    }
    frame = pd.DataFrame(columns, pd.RangeIndex(1, 2) if states.periods is None else states.periods)
    return Table("periods", "period", frame, np.ones(len(frame), bool), _ONE_STATE)


def _constant(values: np.ndarray) -> Callable[[], np.ndarray]:
    return lambda: values


def _middle(lower: np.ndarray, upper: np.ndarray) -> np.ndarray:
    """Of the limits that are finite, or zero."""
    limits = np.array([lower, upper])
    is_finite = np.isfinite(limits)
    return np.where(is_finite, limits, 0.0).sum(axis=0) / np.maximum(is_finite.sum(axis=0), 1)
