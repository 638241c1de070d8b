"""Scenarios that are each a horizon: the table has `scenario` and `period`, or the network has periods.

A scenario's steps edit the network as any scenario's do. One more step holds what goes into its periods.
"""

from collections.abc import Callable, Mapping
from copy import copy
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from lossdsl.errors import Error
from lossdsl.network.cells import show
from lossdsl.network.horizon import period_headers, with_timing
from lossdsl.network.period_labels import period_labels
from lossdsl.network.periods import PARAMETER_PREFIX, is_hours, is_of_the_horizon
from lossdsl.network.scenarios.edits import (
    Base,
    Cells,
    Draft,
    Edit,
    Parameter,
    Scenarios,
    Step,
    Total,
    Value,
    drafted,
    key_text,
)
from lossdsl.network.scenarios.headers import PROBABILITY, Headers, Meaning
from lossdsl.network.scenarios.table import Columns, GivenTable, error_in, read_labels, refuse_repeated
from lossdsl.network.tables import Network

_UNDONE = "the network's periods give `{}`, which would undo this"


@dataclass(frozen=True, eq=False)
class ByPeriod(Edit):
    """Its value has a row for each label, and a column for each header."""

    labels: tuple[object, ...]
    headers: tuple[str, ...]
    is_factor: tuple[bool, ...]

    def apply(self, draft: Draft, value: Value) -> None:
        """It leaves the network's other tables alone."""

    def table(
        self, network: Network, values: np.ndarray, error: Callable[..., Error] | None = None
    ) -> GivenTable:
        """Its columns come first, laid over the network's own periods if it has some."""
        labels, columns = pd.Index(self.labels), dict(zip(self.headers, values.T, strict=True))
        if network.has_periods:
            rows, labels = network.periods.index.get_indexer(labels), network.periods.index
            old = {str(name): column.to_numpy(dtype=float) for name, column in network.periods.items()}
            for header, is_factor in zip(self.headers, self.is_factor, strict=True):
                whole, new = old.pop(header, np.full(len(labels), np.nan)).copy(), columns[header]
                kept = whole[rows]
                whole[rows] = np.where(
                    np.isnan(new), kept, np.where(is_factor & ~np.isnan(kept), kept, 1) * new
                )
                columns[header] = whole
            columns |= old
        headers = list(columns)
        error = error or error_in(headers, "periods", lambda row: f"period {labels[row]}")
        return GivenTable(headers, list(columns.values()), labels, error, [])


def base_of(network: Network) -> Base:
    return Base(network._tables | {"generators": with_timing(network.generators)}, has_timing=True)


def network_of(
    network: Network, draft: Draft, steps: list[Step], error: Callable[..., Error] | None = None
) -> Network:
    """The network of one scenario."""
    network = network._replaced(draft.changed_tables())
    for edit, values in steps:
        if isinstance(edit, ByPeriod):
            network = network._with_periods(edit.table(network, np.asarray(values), error))
    return network


def has_periods(given: GivenTable | Scenarios, headers: Headers) -> bool:
    """A parameter of the model keeps its name."""
    if not isinstance(given, GivenTable):
        return False
    names = {header.lower() for header in given.headers if header not in headers.parameters}
    return "period" in names and ("scenario" in names or str(given.index.name).lower() == "scenario")


class _HeadersWithPeriods(Headers):
    described_by = ("scenario", "period", "hours", PROBABILITY)

    def role(self, header: str) -> str | None:
        return (
            "period" if header.lower() == "period" else "hours" if is_hours(header) else super().role(header)
        )


def horizons_from(
    given: GivenTable | Scenarios, headers: Headers, network: Network, across: Mapping[str, bool]
) -> Scenarios:
    """Checked, as far as that needs no model.

    `across` has the parameters that are declared across periods, and whether each has indices.
    """
    periods = _OwnPeriods(network)
    if isinstance(given, GivenTable):
        if has_periods(given, headers):
            headers = _HeadersWithPeriods(headers.base, headers.parameters, headers.keys)
        return _Table(given, headers, network, periods, across).scenarios()
    given.check(headers.base)
    for position in range(len(given.labels)):
        for (table, column), rows in drafted(headers.base, given.steps(position)).differences().items():
            if header := periods.that_sets(table, column, rows):
                raise given.error(position, None, _UNDONE.format(header), "Give the periods factors instead.")
    return given


class _OwnPeriods:
    """What the network's own periods change."""

    def __init__(self, network: Network) -> None:
        headers = period_headers(network._tables)
        names = [str(name) for name in network.periods.columns if headers.role(str(name)) is None]
        self.meanings = {name: headers.meaning(name) for name in names}
        self.by_target = {meaning.target: name for name, meaning in self.meanings.items()}

    def that_sets(self, table: str, column: str, rows: np.ndarray) -> str | None:
        for header, meaning in self.meanings.items():
            edit = _setting(meaning)
            if edit and (edit.table, edit.column) == (table, column) and np.isin(edit.rows, rows).any():
                return header
        return None


def _setting(meaning: Meaning) -> Cells | Total | None:
    edit = meaning.edits[0]
    return edit if isinstance(edit, Total) or (isinstance(edit, Cells) and edit.how == "set") else None


def _is_factor(meaning: Meaning) -> bool:
    return getattr(meaning.edits[0], "how", None) == "scale"


class _Table:
    def __init__(
        self,
        table: GivenTable,
        headers: Headers,
        network: Network,
        periods: _OwnPeriods,
        across: Mapping[str, bool],
    ) -> None:
        self.across = across
        self.table, self.base, self.network, self.periods = table, headers.base, network, periods
        self.columns = Columns(table, headers)
        self.period_place = self.columns.roles.get("period")
        place = self.columns.roles.get("label")
        labels = read_labels(table, place, "scenario")
        if self.period_place is None:
            refuse_repeated(table, place, labels, "scenario")
        numbers, self.labels = pd.factorize(labels)
        self.groups = np.split(np.argsort(numbers, kind="stable"), np.bincount(numbers).cumsum()[:-1])
        for place, meaning in self.columns.meanings.items():
            edit = _setting(meaning)
            if edit is None or meaning.target in periods.by_target:
                continue
            if header := periods.that_sets(edit.table, edit.column, edit.rows):
                fix = f"Give a factor, with `_scale` after `{edit.column}`, or use that same header."
                raise table.error(None, place, _UNDONE.format(header), fix)

    def scenarios(self) -> Scenarios:
        places = [self._places_by_period(rows) for rows in self.groups]
        whole = copy(self.columns)
        whole.values = np.array(
            [self._whole(rows, own) for rows, own in zip(self.groups, places, strict=True)]
        )
        whole.table = replace(self.table, error=self._error([rows[0] for rows in self.groups]))
        outer = whole.as_scenarios(self.labels)
        outer.check(self.base)
        inner = [self._step(rows, own) for rows, own in zip(self.groups, places, strict=True)]
        for position, (rows, own, step) in enumerate(zip(self.groups, places, inner, strict=True)):
            in_order = self._rows_by_period(rows, step[0])
            network_of(
                self.network, drafted(self.base, outer.steps(position)), [step], self._error(in_order, own)
            )
        self.table.warnings[:] = dict.fromkeys(self.table.warnings)
        return replace(outer, steps=lambda position: [*outer.steps(position), inner[position]])

    def _error(self, rows: list[int] | np.ndarray, places: list[int] | None = None) -> Callable[..., Error]:
        """For a part of the table."""

        def error(row: int | None, place: int | None, cause: str, fix: str) -> Error:
            if places is not None and place is not None:
                place = places[place] if place < len(places) else None
            return self.table.error(int(rows[row or 0]), place, cause, fix)

        return error

    def _places_by_period(self, rows: np.ndarray) -> list[int]:
        """The columns of a scenario that go into its periods."""

        def is_by_period(meaning: Meaning, values: np.ndarray) -> bool:
            if is_of_the_horizon(meaning) or np.isnan(values).all():
                return False
            if meaning.target in self.periods.by_target or _is_factor(meaning):
                return True
            if isinstance(edit := meaning.edits[0], Parameter):
                varies = not self._covers_all(rows) or bool((values != values[0]).any())
                if edit.name in self.across:
                    return varies and self.across[edit.name] and edit.key is None
                return varies or edit.key is not None
            return self.period_place is not None

        values, roles = self.columns.values[rows], self.columns.roles
        places = [
            place
            for place, meaning in self.columns.meanings.items()
            if is_by_period(meaning, values[:, place])
        ]
        return [roles["hours"], *places] if "hours" in roles else places

    def _covers_all(self, rows: np.ndarray) -> bool:
        return self.period_place is None or len(rows) >= len(self.network.periods)

    def _whole(self, rows: np.ndarray, by_period: list[int]) -> np.ndarray:
        """The one value that each other column has in a scenario. It need stand in only one of its rows."""
        values = self.columns.values[rows]
        values[:, by_period] = np.nan
        first = values[np.isnan(values).argmin(axis=0), np.arange(values.shape[1])]
        if (others := np.argwhere((values != first) & ~np.isnan(values))).size:
            row, place = others[0]
            cause = (
                f"this is {show(values[row, place])}, but {show(first[place])} earlier in the same scenario"
            )
            raise self.table.error(
                int(rows[row]), int(place), cause, "Give one value for the whole scenario."
            )
        return first

    def _step(self, rows: np.ndarray, places: list[int]) -> tuple[ByPeriod, np.ndarray]:
        labels = self.network.periods.index if self.period_place is None else self._period_labels(rows)
        meanings = [self.columns.meanings.get(place) for place in places]
        headers = [self._header(place, meaning) for place, meaning in zip(places, meanings, strict=True)]
        is_factor = [meaning is not None and _is_factor(meaning) for meaning in meanings]
        values = np.broadcast_to(self.columns.values[rows][:, places], (len(labels), len(places)))
        return ByPeriod(tuple(labels), tuple(headers), tuple(is_factor)), values

    def _header(self, place: int, meaning: Meaning | None) -> str:
        if meaning is None:
            return "hours"
        prefix = PARAMETER_PREFIX if isinstance(meaning.edits[0], Parameter) else ""
        return self.periods.by_target.get(meaning.target, prefix + self.table.headers[place])

    def _period_labels(self, rows: np.ndarray) -> pd.Index:
        assert self.period_place is not None
        error = self._error(rows, [self.period_place])
        column = self.table.columns[self.period_place][rows]
        part = GivenTable(["period"], [column], pd.RangeIndex(len(rows)), error, self.table.warnings)
        labels, known = period_labels(part, 0), self.network.periods.index
        if not self.network.has_periods:
            return labels
        positions = pd.Index(map(key_text, known)).get_indexer(pd.Index(map(key_text, labels)))
        if (positions < 0).any():
            row = int(positions.argmin())
            cause = f"the network has periods, and {show(labels[row])} is not one of them"
            raise error(
                row, 0, cause, f"Give one such as {show(known[0])}, or use a network without periods."
            )
        return known[positions]

    def _rows_by_period(self, rows: np.ndarray, edit: ByPeriod) -> np.ndarray:
        """The row of the table to name for a fault in each period."""
        if not self.network.has_periods:
            return rows
        named = np.full(len(self.network.periods), rows[0])
        named[self.network.periods.index.get_indexer(pd.Index(edit.labels))] = rows
        return named


def all_labels(scenarios: Scenarios, network: Network) -> pd.Index:
    """Those of every period in any scenario, which decide the type of the column `period`."""
    if network.has_periods:
        return network.periods.index
    edits = (scenarios.steps(position)[-1][0] for position in range(len(scenarios.labels)))
    return pd.Index(list(dict.fromkeys(label for edit in edits for label in getattr(edit, "labels", ()))))
