"""Costs from a CSV file or a DataFrame."""

from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from lossdsl.errors import enumerate_some, name_some
from lossdsl.formats.costs import units
from lossdsl.formats.sheets.files import read_csv
from lossdsl.formats.sheets.table import SheetTable, count_headers
from lossdsl.network.cells import show
from lossdsl.network.checks import check_table
from lossdsl.network.columns import GENERATORS, TIMING, Column, Schema, TableError, cost_columns
from lossdsl.network.headers import squeeze, standard_names
from lossdsl.network.lookalikes import lookalike
from lossdsl.network.normalise import Normaliser

SWITCHING_COSTS = ("startup_cost", "shutdown_cost")
# A key has no unit, so other tools' headers are safe to read in its place.
_KEYS = {
    "bus": ("bus", "bus_id", "bus_number", "i"),
    "id": ("id", "gen_id", "generator_id", "generator", "gen"),
    "unit_id": ("unit_id", "unit", "machine_id"),
}
_COSTS = tuple(column for column in GENERATORS.columns if column.kind in ("cost", "points"))
_COSTS += tuple(column for column in TIMING.columns if column.name in SWITCHING_COSTS)
_VALUES = Schema("generators", "generator", _COSTS)
_HEADERS = Schema(
    "generators",
    "generator",
    (*(Column(name, "label") for names in _KEYS.values() for name in names), *_COSTS),
)
_EXAMPLE = "Give headers such as `bus,id,cost_1`."


def read_cost_table(source: Path | pd.DataFrame, generators: pd.DataFrame) -> tuple[pd.DataFrame, list[str]]:
    """The costs by the ids of the generators that get one, and the warnings."""
    if isinstance(source, pd.DataFrame):
        is_keyed = any(source.index.names) or not any(map(_key, source.columns))
        if is_keyed and not set(source.index.names) & set(source.columns):
            source = source.reset_index(names=[name or "id" for name in source.index.names])
        try:
            return _costs(source, generators, "the table of costs")
        except TableError as fault:
            raise fault.at("costs" if fault.row is None else f"costs, row {fault.row + 1}") from None
    table = SheetTable(_HEADERS, read_csv(source, partial(count_headers, _HEADERS)))
    try:
        costs, warnings = _costs(table.frame(), generators, str(source))
    except TableError as fault:
        raise table.restate(fault) from None
    return costs, table.sheet.warnings + warnings


def _costs(given: pd.DataFrame, generators: pd.DataFrame, place: str) -> tuple[pd.DataFrame, list[str]]:
    given = given.set_axis(standard_names(_HEADERS, list(given.columns)), axis="columns")
    names = [name for name in given.columns if _VALUES.find(name)]
    unread = [name for name in given.columns if name not in names and not _key(name)]
    _check_headers(names, unread)
    positions, warnings = _positions(given, generators)
    rows = given[names].set_axis(generators.index[positions]).assign(bus=1)
    reader = Normaliser(GENERATORS, rows, edited=False)
    frame = reader.normalised()
    check_table(GENERATORS, frame, pd.Index([1]))
    costs = frame[[*cost_columns(frame.columns), "cost_points"]].copy()
    if switching := [name for name in SWITCHING_COSTS if name in names]:
        timing = Normaliser(TIMING, rows[switching], edited=False).normalised()
        costs[switching] = timing[switching]
    if unread:
        warnings.append(f"These columns of {place} are not read: {enumerate_some(map(show, unread), 20)}.")
    return costs[costs["cost_0"].notna()], warnings + reader.warnings


def _key(header: object) -> str | None:
    return next((key for key, names in _KEYS.items() if squeeze(str(header)) in map(squeeze, names)), None)


def _check_headers(names: list[str], unread: list[str]) -> None:
    """A term under another name would be lost, and the rest of the cost would look whole."""
    for name in unread:
        meant = lookalike(_VALUES, name)
        if meant and meant.kind == "cost" and meant.name not in names:
            fix = f"If it is in {meant.unit}, rename it to `{meant.name}`. If it is no cost, remove it."
            raise TableError("costs", f"the column {show(name)} is not a standard one", fix)
    if not set(names) - set(SWITCHING_COSTS):
        fix = "Give `cost_1` in $/MWh, with `cost_0` and `cost_2` if there are any, or give `cost_points`."
        raise TableError("costs", "there is no column of costs", fix)


def _positions(given: pd.DataFrame, generators: pd.DataFrame) -> tuple[np.ndarray, list[str]]:
    headers: dict[str, str] = {}
    for header in given.columns:
        if (key := _key(header)) and headers.setdefault(key, header) != header:
            raise TableError(
                "costs", f"the columns `{headers[key]}` and `{header}` mean the same", "Keep one."
            )
    if "bus" not in headers and "id" not in headers:
        raise TableError("costs", "there is no column `bus` or `id` to find the generators by", _EXAMPLE)
    if not len(given):
        raise TableError("costs", "there are no rows of costs", "Give one for each generator.")
    keys = {key: given[header] for key, header in headers.items()}
    positions, guessed = _match(keys, generators)
    repeated = pd.Index(positions).duplicated()
    if (wrong := (positions < 0) | repeated).any():
        row = int(wrong.argmax())
        shown = " and ".join(f"{key} {show(values.iloc[row])}" for key, values in keys.items())
        if positions[row] == units.SEVERAL:
            fix = "Give each row an `id` that only one generator has."
            raise TableError("costs", f"several generators have {shown}", fix, row)
        if positions[row] == units.NONE:
            raise TableError("costs", f"no generator has {shown}", _choices(keys, row, generators), row)
        cause = f"generator {show(generators.index[positions[row]])} is given twice"
        raise TableError("costs", cause, "Keep one row for it.", row)
    return positions, [order_warning(guessed)] if len(guessed) else []


def _match(keys: dict[str, pd.Series], generators: pd.DataFrame) -> tuple[np.ndarray, np.ndarray]:
    """Beside a bus, `id` is the generator's own id if that fits more rows, and else the unit's at that bus."""
    own = {"bus": generators["bus"], "id": generators.index}
    shared = [key for key in own if key in keys]
    plain = units.by_columns([own[key] for key in shared], [keys[key] for key in shared])
    if "bus" in keys and len(keys) > 1:
        at_bus = units.by_unit(generators, keys["bus"], keys["unit_id" if "unit_id" in keys else "id"])
        prefers_unit = "unit_id" in generators or "id" not in keys
        if (at_bus >= 0).sum() + prefers_unit > (plain >= 0).sum():
            return at_bus, units.guessed_order(generators, at_bus)
    return plain, np.empty(0)


def order_warning(ids: np.ndarray) -> str:
    return (
        f"The network has no `unit_id`, so the costs of {name_some('generator', ids)} are matched by their "
        "order: unit 1 is the first generator at its bus."
    )


def _choices(keys: dict[str, pd.Series], row: int, generators: pd.DataFrame) -> str:
    if "bus" not in keys:
        return f"The ids are {enumerate_some(map(show, generators.index))}. Give one, or add a column `bus`."
    there = generators[generators["bus"].astype(str) == str(keys["bus"].iloc[row])]
    if not len(there):
        return "There is none at that bus. Correct the row, or remove it."
    return f"The ids at that bus are {enumerate_some(map(show, there.get('unit_id', there.index)), 10)}."
