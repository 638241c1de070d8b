"""The network: tables indexed by the user's ids."""

import copy
import html
import math
from collections.abc import Collection, Iterable, Mapping
from functools import cached_property
from os import PathLike
from typing import Any

import numpy as np
import pandas as pd

from lossdsl.errors import Error, count_of, suggest
from lossdsl.network import cells
from lossdsl.network.checks import check_table, doubts
from lossdsl.network.columns import (
    BUSES,
    GENERATORS,
    LINES,
    LINKS,
    SCHEMAS,
    STORAGE,
    TABLES,
    TIMING,
    Schema,
    cost_columns,
)
from lossdsl.network.headers import standard_names
from lossdsl.network.horizon import is_initially_on, period_headers, timing_columns
from lossdsl.network.lookalikes import caveat, lookalike, unused_store_columns
from lossdsl.network.normalise import Normaliser
from lossdsl.network.periods import normalised_periods, with_demand_scaled
from lossdsl.network.scenarios.table import GivenTable

_LABELS = ("area", "zone", "bus", "from_bus", "to_bus")

Ids = int | str | Iterable[int | str]


class Network:
    """The data of a power system, as the DataFrames `buses`, `generators`, `lines` and `links`.

    Each table has its ids as the index, or in an `id` column. docs/networks.md lists the other columns. The
    tables are copied and checked, and their defaults are filled in. `warnings` names any doubtful data.

    A network may also have the tables `periods` and `storage`, which docs/periods.md describes.

    >>> network = Network(
    ...     pd.DataFrame({"id": [1, 2], "demand": [0, 100]}),
    ...     pd.DataFrame({"id": ["coal"], "bus": [1], "pmax": [200], "cost_1": [10]}),
    ...     pd.DataFrame({"id": [1], "from_bus": [1], "to_bus": [2], "x": [0.1]}),
    ... )
    >>> network
    <Network network: 2 buses, 1 generator, 1 line, 100 MW of demand>
    """

    buses: pd.DataFrame
    generators: pd.DataFrame
    lines: pd.DataFrame
    links: pd.DataFrame
    # The generators whose `initially_on` a file left blank. Until there are periods, it is a column of the
    # user's own, in which a blank is false.
    _blank_initially_on: Collection[object] = ()

    def __init__(
        self,
        buses: pd.DataFrame,
        generators: pd.DataFrame,
        lines: pd.DataFrame,
        links: pd.DataFrame | None = None,
        *,
        base_mva: float = 100.0,
        name: str = "network",
        periods: pd.DataFrame | None = None,
        storage: pd.DataFrame | None = None,
    ) -> None:
        self.name = str(name)
        self.base_mva = base_mva
        self.warnings: list[str] = []
        self._doubts: list[str] = []
        self._unused: dict[str, list[str]] = {}  # Each warning of unused columns, with their names.
        self.buses, self.generators, self.lines, self.links = buses, generators, lines, links
        self._normalise(edited=False)
        if storage is not None:
            vars(self).update(vars(self.with_storage(storage)))
        if periods is not None and not (isinstance(periods, pd.DataFrame) and len(periods) == 0):
            vars(self).update(vars(self.with_periods(periods)))

    # Most networks have neither of these two, and should not pay for making them.
    @cached_property
    def periods(self) -> pd.DataFrame:
        """A table with each period's `hours` and its changes, which is empty if there are no periods."""
        return pd.DataFrame({"hours": np.empty(0)}, index=pd.Index([], dtype=np.int64, name="period"))

    @cached_property
    def storage(self) -> pd.DataFrame:
        """A table with a row for each store, such as a battery."""
        return Normaliser(STORAGE, pd.DataFrame(), edited=False).normalised()

    @property
    def has_periods(self) -> bool:
        """Whether the network has a table of periods."""
        return _is_filled(vars(self).get("periods"))

    @property
    def _tables(self) -> dict[str, pd.DataFrame]:
        """The equipment: the four tables that every network has, and the storage if there is some."""
        names = SCHEMAS if _is_filled(vars(self).get("storage")) else TABLES
        return {name: getattr(self, name) for name in names}

    def __repr__(self) -> str:
        sizes = {SCHEMAS[name].noun: len(frame) for name, frame in self._tables.items()}
        counts = ", ".join(count_of(size, noun) for noun, size in sizes.items() if size or noun != "link")
        if self.has_periods:
            return f"<Network {self.name}: {counts}, {count_of(len(self.periods), 'period')}>"
        demand = pd.to_numeric(self.buses.get("demand", pd.Series()), errors="coerce").sum()
        return f"<Network {self.name}: {counts}, {demand:,.7g} MW of demand>"

    def _repr_html_(self) -> str:
        tables = self._tables | {"periods": self.periods}
        parts = (
            f"<details><summary>{name}</summary>{table.to_html(max_rows=12, max_cols=40)}</details>"
            for name, table in tables.items()
            if len(table)
        )
        return f"<p>{html.escape(repr(self)[1:-1])}</p>{''.join(parts)}"

    def validated(self) -> "Network":
        """Returns the network, checked again after you have edited its tables in place."""
        if not self._is_normalised():
            network = self._copy()
            network._normalise(edited=True)
            return network
        self._check()
        return self

    def with_demand_scaled(self, factor: float, buses: Ids | None = None) -> "Network":
        """Returns a new network with real and reactive demand multiplied by `factor`.

        `buses` chooses the buses. The default is all of them.
        """
        factor = cells.number_or_nan(factor)
        if not math.isfinite(factor):
            raise Error("the factor on demand is not a finite number\nGive one such as 1.1.")
        network = self.validated()
        rows = network.buses.iloc[network._positions(BUSES, buses).drop_duplicates()]
        scaled = network.with_buses(
            rows.index, demand=factor * rows["demand"], reactive_demand=factor * rows["reactive_demand"]
        )
        if network.has_periods:
            chosen = network.buses.index.isin(rows.index)
            scaled.periods = with_demand_scaled(
                network.periods, period_headers(network._tables), chosen, factor
            )
        return scaled

    def with_buses(self, ids: Ids | None = None, /, **values: Any) -> "Network":
        """Returns a new network with other values for some buses, as in `with_buses(2, demand=120)`.

        `ids` is one id, several ids, or None for all rows. Each keyword is a column. Give one value for all
        these rows, a list in their order, or a dict or Series by id.
        """
        return self._with(BUSES, ids, values)

    def with_generators(self, ids: Ids | None = None, /, **values: Any) -> "Network":
        """Returns a new network with other values for some generators, as in `with_generators(1, cost_1=25)`.

        The arguments are those of `with_buses`. `cost_points` replaces a polynomial cost, and the reverse.
        """
        return self._with(GENERATORS, ids, values)

    def with_lines(self, ids: Ids | None = None, /, **values: Any) -> "Network":
        """Returns a new network with other values for some lines, as in `with_lines(3, in_service=False)`.

        The arguments are those of `with_buses`.
        """
        return self._with(LINES, ids, values)

    def with_links(self, ids: Ids | None = None, /, **values: Any) -> "Network":
        """Returns a new network with other values for some DC links, as in `with_links(1, pmax=500)`.

        The arguments are those of `with_buses`.
        """
        return self._with(LINKS, ids, values)

    def with_periods(self, table: pd.DataFrame | str | PathLike[str] | None) -> "Network":
        """Returns a new network with this table of periods.

        `table` is a DataFrame, a CSV file or a MATPOWER change table. None removes the periods.

        >>> from lossdsl import load_network
        >>> day = pd.DataFrame({"period": ["night", "day"], "hours": [8, 16], "demand": [60, 110]})
        >>> load_network("two_bus").with_periods(day)
        <Network two_bus: 2 buses, 2 generators, 1 line, 2 periods>
        """
        from lossdsl.formats.periods import read_periods

        network = self.validated()
        return network._with_periods(None if table is None else read_periods(table, network._tables))

    def with_storage(self, table: pd.DataFrame | str | PathLike[str] | None) -> "Network":
        """Returns a new network with this table of stores.

        `table` is a DataFrame or a CSV file. It replaces any other stores, and None removes them.
        """
        from lossdsl.formats.periods import read_storage

        network = self.validated()
        return network._with_storage(*read_storage(table, network.buses.index))

    def write(self, path: str | PathLike[str]) -> None:
        """Writes a MATPOWER case (`.m`), a workbook (`.xlsx`) or, without a suffix, a folder of CSV files."""
        from lossdsl.formats.writing import write_network

        write_network(self.validated(), path)

    def _copy(self) -> "Network":
        network = copy.copy(self)
        network.warnings = list(self.warnings)
        return network

    def _snapshot(self) -> "Network":
        """A copy that later edits of the user's tables do not reach."""
        tables = {name: vars(self).get(name) for name in (*SCHEMAS, "periods")}
        return self._replaced(
            {name: table.copy() for name, table in tables.items() if isinstance(table, pd.DataFrame)}
        )

    def _replaced(self, tables: Mapping[str, pd.DataFrame]) -> "Network":
        network = self._copy()
        vars(network).update(tables)
        return network

    def _with_periods(self, table: GivenTable | None) -> "Network":
        network = self._copy()
        vars(network).pop("periods", None)
        if table is not None:
            if len(self._blank_initially_on):
                network.generators, network._blank_initially_on = self.generators.copy(), ()
                for name in filter(is_initially_on, self.generators.columns):
                    network.generators[name] |= self.generators.index.isin(self._blank_initially_on)
            network.periods = normalised_periods(table, period_headers(network._tables))
        network._replace_warnings("periods", table.warnings if table else [])
        network._renew_doubts()
        return network

    def _with_storage(self, table: pd.DataFrame, warnings: list[str]) -> "Network":
        network = self._replaced({"storage": table})
        network._normalise(edited=True)
        network._unused = network._unused | unused_store_columns(table)
        network._replace_warnings("storage", [text for text in warnings if text not in network._doubts])
        return network

    def _replace_warnings(self, table: str, warnings: list[str]) -> None:
        """What was said on reading a table goes when another takes its place."""
        earlier = vars(self).get("_said_of", {})
        self.warnings = [text for text in self.warnings if text not in earlier.get(table, ())] + warnings
        self._said_of = earlier | {table: warnings}

    def _renew_doubts(self, found: Iterable[str] = ()) -> None:
        """A doubt about a value goes when that value is changed. What the reader said stays."""
        kept = [warning for warning in self.warnings if warning not in self._doubts]
        tables = self._tables
        self._doubts = [text for name, frame in tables.items() for text in doubts(SCHEMAS[name], frame)]
        if "storage" in tables and not self.has_periods:
            self._doubts.append("The storage is not used, since the network has no periods.")
        self.warnings = list(dict.fromkeys([*kept, *found, *self._doubts]))

    def _used_by(self, attributes: set[str]) -> "Network":
        """Without the warnings that call columns unused which a model reads as these attributes."""
        needless = [warning for warning, names in self._unused.items() if attributes.issuperset(names)]
        if not needless:
            return self
        network = self._copy()
        network.warnings = [warning for warning in self.warnings if warning not in needless]
        return network

    def _normalise(self, *, edited: bool) -> None:
        if self.links is None:
            self.links = pd.DataFrame()
        try:
            readers = [
                Normaliser(SCHEMAS[name], frame, edited=edited) for name, frame in self._tables.items()
            ]
            for reader in readers:
                setattr(self, reader.table.name, reader.normalised(readers[0].ids))
        except UnicodeEncodeError as error:
            cause = f"the text {cells.show(error.object)} has bytes that were not decoded"
            raise Error(f"{cause}\nRead its file with the right `encoding`.") from None
        if "regulated" not in readers[0].names:
            generating = self.buses.index.isin(self.generators["bus"])
            self.buses["regulated"] = generating & ~self.buses["reference"]
        self._check()
        self._layouts = [_layout(frame) for frame in self._tables.values()]
        self._unused = self._unused | {
            text: names for reader in readers for text, names in reader.unused.items()
        }
        self._renew_doubts(warning for reader in readers for warning in reader.warnings)

    def _is_normalised(self) -> bool:
        tables = self._tables
        if len(tables) != len(self._layouts):
            return False
        for (name, frame), (index, layout) in zip(tables.items(), self._layouts, strict=True):
            table = SCHEMAS[name]
            if not isinstance(frame, pd.DataFrame) or _layout(frame)[1] != layout:
                return False
            if not index.equals(frame.index):
                return False
            curves = frame["cost_points"].to_numpy() if table.has_costs else ()
            if set(map(type, curves)) - {type(None), cells.Points}:
                return False
            # Text and mixed columns keep their type whatever is put into them.
            for name, dtype in zip(*layout[2:], strict=True):
                if dtype.kind == "O" and name in _LABELS and not _holds_labels(frame[name]):
                    return False
        return True

    def _check(self) -> None:
        base_mva = cells.number_or_nan(self.base_mva)
        if not 0 < base_mva < math.inf:
            raise Error(f"`base_mva` is {cells.show(self.base_mva)}\nGive a positive number, such as 100.")
        self.base_mva = base_mva
        for name, frame in self._tables.items():
            check_table(SCHEMAS[name], frame, self.buses.index)

    def _positions(self, table: Schema, ids: Any) -> pd.Index:
        index = getattr(self, table.name).index
        if ids is None:
            return pd.RangeIndex(len(index))
        if isinstance(ids, pd.Index) and ids.dtype == index.dtype and ids.isin(index).all():
            return pd.Index(index.get_indexer(ids))
        positions = []
        for wanted in ids if pd.api.types.is_list_like(ids) else [ids]:
            if isinstance(wanted, bool | np.bool_):
                raise Error(f"these are flags, not ids\nGive `network.{table.name}.index[flags]`.")
            if not pd.api.types.is_scalar(wanted) or wanted not in index:
                fix = f"The ids are `network.{table.name}.index`."
                if isinstance(wanted, str) and index.dtype != np.int64:
                    fix = suggest(wanted, map(str, index), table.name)
                raise Error(f"{self.name}: there is no {table.noun} {cells.show(wanted)}\n{fix}")
            positions.append(index.get_loc(wanted))
        return pd.Index(positions, dtype=np.int64)

    def _with(self, table: Schema, ids: Ids | None, values: dict[str, Any]) -> "Network":
        network = self.validated()._copy()
        frame = getattr(network, table.name).copy()
        chosen = network._positions(table, ids)
        names = standard_names(table, list(values))
        for name, value in zip(names, values.values(), strict=True):
            if table is GENERATORS and name not in frame and TIMING.find(name):
                frame[name] = timing_columns(frame[[]])[name]
            if name not in frame and table.find(name) is None:
                fix = suggest(name, frame, "columns")
                if meant := lookalike(table, name):
                    fix = f"Did you mean `{meant.name}`?{caveat(name, meant)}"
                if not fix.startswith("Did"):
                    fix += f' To add it, assign `network.{table.name}["{name}"]`.'
                raise Error(f"{table.name}: there is no column `{name}`\n{fix}")
            rows = chosen
            if isinstance(value, Mapping | pd.Series):
                rows = network._positions(table, value.keys())
                if ids is not None and set(rows) != set(chosen):
                    raise Error(
                        f"{table.name}: `{name}` is given for other ids\nLeave out the first argument."
                    )
                value = [item for _, item in value.items()]
            elif name == "cost_points" or not pd.api.types.is_list_like(value):
                value = [value] * len(rows)
            _set_cells(table, frame, rows, name, list(value), names)
            if table is GENERATORS and is_initially_on(name):
                network._blank_initially_on = set(network._blank_initially_on) - set(frame.index[rows])
        setattr(network, table.name, frame)
        network._normalise(edited=True)
        return network


def _is_filled(table: object) -> bool:
    """Earlier programs may keep something else of their own under the name of an optional table."""
    return isinstance(table, pd.DataFrame) and len(table) > 0


def _holds_labels(column: pd.Series) -> bool:
    return set(map(type, column.to_numpy())) <= {int, str} if column.dtype == object else not column.hasnans


def _layout(frame: pd.DataFrame) -> tuple[pd.Index, tuple[Any, ...]]:
    return frame.index, (frame.index.name, frame.index.dtype, frame.columns.tolist(), frame.dtypes.tolist())


def _set_cells(
    table: Schema, frame: pd.DataFrame, rows: pd.Index, name: str, values: list[Any], names: list[str]
) -> None:
    if len(values) != len(rows):
        raise Error(
            f"{table.name}: `{name}` has {count_of(len(values), 'value')} for {count_of(len(rows), 'row')}\n"
            "Give one value for all of them, or one for each."
        )
    column = table.find(name)
    if column and column.kind in ("cost", "points"):
        _clear_other_costs(frame, rows, name, names)
    if name not in frame:
        # A new power is 0 in the rows that have a cost, and NaN in the others.
        frame[name] = (
            np.where(frame["cost_0"].isna(), np.nan, 0.0) if column and column.kind == "cost" else ""
        )
    objects = frame[name].to_numpy(dtype=object, copy=True)
    for row, value in zip(rows, values, strict=True):
        objects[row] = "" if value is None and column else value
    column_values = pd.Series(objects, index=frame.index, dtype=object)
    frame[name] = (
        column_values if column and not set(map(type, objects)) <= {float} else column_values.infer_objects()
    )


def _clear_other_costs(frame: pd.DataFrame, rows: pd.Index, name: str, names: list[str]) -> None:
    """Makes room for a new cost in rows that have none, or one of the other kind."""
    chosen = np.zeros(len(frame), dtype=bool)
    chosen[rows] = True
    for other in cost_columns(frame.columns):
        if other not in names:
            frame[other] = frame[other].mask(chosen & (frame[other].isna() | (name == "cost_points")), 0.0)
    if "cost_points" not in names:
        frame["cost_points"] = frame["cost_points"].mask(chosen, None)
