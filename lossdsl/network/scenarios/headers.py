"""What the header of a scenario column means: `[table.]column[_scale][[id] or [attribute=value]]`."""

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cache

import numpy as np
import pandas as pd

from lossdsl.errors import did_you_mean, enumerate_some, suggest
from lossdsl.network.columns import COST_COLUMN, SCHEMAS
from lossdsl.network.scenarios.edits import (
    Base,
    Cells,
    Curves,
    Edit,
    How,
    Impossible,
    Parameter,
    Total,
    key_text,
)

LABELS = ("scenario", "hour", "time", "timestamp", "datetime", "date", "snapshot", "name", "label", "id")
PROBABILITY = "probability"

HEADER = re.compile(
    r"(?:(?P<table>\w+)\.)?(?P<name>\w[\w -]*?)\s*(?:\[(?P<choice>.*)\])?\s*(?:\((?P<unit>[^()]*)\))?"
)
# The columns that need no table before their name, each with its table.
COLUMNS = {
    "demand": "buses",
    "reactive_demand": "buses",
    **dict.fromkeys(("pmin", "pmax", "cost_0", "cost_1", "cost_2"), "generators"),
    "rating": "lines",
}
_SHORT = COLUMNS | {"cost": "generators"}
# One value for several rows of these is their total. For any other column it is the value of each.
_ADDITIVE = ("demand", "reactive_demand", "pmin", "pmax")
_OTHER_WORDS = {
    **dict.fromkeys(("load", "pd", "total_load", "system_load", "total_demand", "system_demand"), "demand"),
    **dict.fromkeys(("scale", "factor", "load_scale", "load_factor", "demand_factor"), "demand_scale"),
    **dict.fromkeys(("price", "offer", "marginal_cost"), "cost_1"),
    **dict.fromkeys(("limit", "rate_a"), "rating"),
    "capacity": "pmax",
}


@dataclass(frozen=True)
class Meaning:
    edits: tuple[Edit, ...]
    # Columns apply by rising rank: service, values from the widest to the narrowest, and then factors.
    rank: int
    # Two columns with the same target say the same thing twice.
    target: object
    is_flag: bool = False
    # Whether it is one row's column, which can be applied together with the other rows'.
    is_single: bool = False
    infinities: tuple[float, ...] = ()
    if_not_a_number: str = ""


class Headers:
    noun = "scenario"
    described_by: tuple[str, ...] = ("scenario", PROBABILITY)

    def __init__(self, base: Base, parameters: Mapping[str, bool], keys: Callable[[str], list[str]]) -> None:
        """`parameters` tells whether each of the model's has a value, and `keys` gives its entries' indices."""
        self.base, self.parameters, self.keys = base, parameters, cache(keys)
        self._texts = cache(self._as_text)
        self._rows_by_id = cache(
            lambda table: {text: row for row, text in enumerate(self._texts(table, "id"))}
        )
        self._column = cache(self._checked_column)

    def role(self, header: str) -> str | None:
        """`label` or the column's own name, for one that describes a row and changes nothing."""
        word = "" if header in self.parameters else header.lower()
        return "label" if word in LABELS else word if word == PROBABILITY else None

    def looks_known(self, header: str) -> bool:
        match = HEADER.fullmatch(header) if len(header) < 200 else None
        if match is None:
            return False
        name = _plain(match["name"]).removesuffix("_scale")
        is_column = name in _SHORT or name in _OTHER_WORDS or (match["table"] or "").lower() in SCHEMAS
        return bool(is_column or self.role(header) or match["name"] in self.parameters)

    def meaning(self, header: str) -> Meaning:
        match = HEADER.fullmatch(header) if len(header) < 200 else None
        if match is None:
            raise Impossible(
                "this header cannot be read", "Write it like `demand`, `pmax[3]` or `demand[area=2]`."
            )
        if not match["table"] and match["name"] in self.parameters:
            return self._parameter(match["name"], match["choice"])
        name, table = _plain(match["name"]), match["table"]
        column = name.removesuffix("_scale")
        if not table and column not in _SHORT:
            raise self._unknown(match["name"], match["choice"])
        if not self.base.tables:
            raise Impossible("the study has no network to change", "Name one, or remove this column.")
        table = table.lower() if table else _SHORT[column]
        if table == "storage" and table not in self.base.tables:
            raise Impossible("the network has no storage", "Give it the stores first, or remove this column.")
        if table not in self.base.tables:
            raise Impossible(f"there is no table `{table}`", suggest(table, self.base.tables, "tables"))
        if match["name"] in self.base.frame(table):
            name = column = match["name"]
        how: How = "set" if name == column else "scale"
        column = self._column(table, column, how, match["unit"])
        return self._of_network(table, column, how, match["choice"])

    def is_short_name(self, name: str) -> bool:
        return _plain(name).removesuffix("_scale") in _SHORT

    @property
    def _known(self) -> list[str]:
        return [*self.parameters, *(n for n in _SHORT if n != "cost"), *(f"{n}_scale" for n in _SHORT)]

    def _unknown(self, name: str, choice: str | None) -> Impossible:
        if is_setting(name):
            return Impossible(
                f"`{name}` is a setting, which holds for a whole study",
                f"Use `--set {name}=...` or `model.replace`, and run one study for each value.",
            )
        if name.lower() == "period" and self.base.tables:
            fix = "To solve each row on its own, call it `scenario`. For horizons, add a column `scenario`."
            return Impossible("there is a column `period`, but no `scenario`", fix)
        fix = self.hint(name, choice) or suggest(name, [*self.described_by, *self._known], "columns")
        return Impossible(f"`{name}` is neither a column of the network nor a parameter", fix)

    def hint(self, name: str, choice: str | None) -> str | None:
        """The column that an unknown name may stand for."""
        word, brackets = _plain(name), "" if choice is None else f"[{choice}]"
        owners = [
            f"`{table}.{word}{brackets}`"
            for table in self.base.tables
            if word.removesuffix("_scale") in self.base.frame(table)
        ]
        parts = re.fullmatch(r"(?:(\w+?)_)??(?:(area|zone|bus|gen|generator|line)_?)?([0-9]+)", word)
        stem = parts and (_OTHER_WORDS.get(parts[1], parts[1]) or "demand")
        if word in _OTHER_WORDS:
            return f"Did you mean `{_OTHER_WORDS[word]}{brackets}`?"
        if parts and stem in self._known:
            return f"Did you mean `{stem}[{f'{parts[2]}=' * (parts[2] in ('area', 'zone'))}{parts[3]}]`?"
        if owners:
            return f"Name its table: {enumerate_some(owners).replace(' and ', ' or ')}."
        near = did_you_mean(name, [*self.described_by, *self._known])
        return near.replace("`?", f"{brackets}`?") or None

    def _parameter(self, name: str, choice: str | None) -> Meaning:
        key = entry_key(choice)
        if key is not None and key not in (keys := self.keys(name)):
            fix = _nearest(key, keys, "indices") if keys else f"Write `{name}` alone."
            raise Impossible(f"the parameter `{name}` has no entry `{key}`", fix)
        return Meaning((Parameter(name, key),), 1, (name, key), infinities=(np.inf, -np.inf))

    def _checked_column(self, table: str, column: str, how: How, unit: str | None) -> str:
        frame = self.base.frame(table)
        if column == "cost" and SCHEMAS[table].has_costs:
            if how == "set":
                raise Impossible(
                    "`cost` is a whole curve",
                    "Write `cost_1` for the price in $/MWh, or `cost_scale` for a factor on the curve.",
                )
            return column
        standard = self.base.standard(table, column)
        changeable = [
            str(name)
            for name, dtype in frame.dtypes.items()
            if dtype.kind in "fib"
            and getattr(SCHEMAS[table].find(str(name)), "kind", "") not in ("bus", "label")
        ]
        if column not in changeable:
            cause = f"the {table} {_have(table)} no column of numbers `{column}`"
            raise Impossible(cause, suggest(column, changeable, "columns"))
        if how == "scale" and frame[column].dtype == bool:
            raise Impossible(f"`{column}` is a flag, and cannot be scaled", "Give true or false.")
        expected = standard.unit if standard and how == "set" else ""
        if unit is not None and unit.strip().lower() != expected.lower():
            fix = f"Give it in {expected}." if expected else "Give plain numbers, and leave out the unit."
            raise Impossible(f"this column is not read in `{unit}`", fix)
        return column

    def _of_network(self, table: str, column: str, how: How, choice: str | None) -> Meaning:
        is_single = choice is not None and "=" not in choice
        rows = self._rows(table, choice)
        target = (table, column, how, is_single, choice is None, rows.tobytes())
        if column == "cost":
            return Meaning((Curves(table, rows, "cost", how),), 4, target)
        is_term = SCHEMAS[table].has_costs and COST_COLUMN.fullmatch(column)
        if is_term and len(piecewise := rows[pd.notna(self.base.column(table, "cost_points")[rows])]):
            raise Impossible(
                f"the cost of {self.base.name_some(table, piecewise)} is piecewise, and has no `{column}`",
                "Use `cost_scale`, which multiplies the whole curve.",
            )
        if how == "scale":
            # Like `Network.with_demand_scaled`, a factor on demand keeps the power factor.
            names = [column, *["reactive_demand"] * ((table, column) == ("buses", "demand"))]
            return Meaning(
                tuple(Cells(table, name, rows, how) for name in names), 4, target, False, is_single
            )
        is_flag = self.base.column(table, column).dtype == bool
        is_total = column in _ADDITIVE and len(rows) > 1
        edit = Total(table, column, rows) if is_total else Cells(table, column, rows, how)
        standard = self.base.standard(table, column)
        infinities = (standard.unlimited,) if standard and standard.unlimited and not is_total else ()
        rank = (3 if is_single else 1 if choice is None else 2) - 3 * is_flag
        return Meaning((edit,), rank, target, is_flag, is_single, infinities)

    def _rows(self, table: str, choice: str | None) -> np.ndarray:
        frame, noun = self.base.frame(table), SCHEMAS[table].noun
        if len(frame) == 0:
            raise Impossible(f"the network has no {table}", "Remove this column.")
        if choice is None:
            return np.arange(len(frame))
        if (row := self._rows_by_id(table).get(choice)) is not None:
            return np.array([row])
        attribute, equals, wanted = map(_unquoted, choice.partition("="))
        if not equals:
            attribute, wanted = "id", attribute
        texts = self._texts(table, attribute)
        rows = np.flatnonzero(texts == wanted)
        if len(rows) == 0:
            cause = f"no {noun} has the {attribute} `{wanted}`"
            if not equals and (spaced := re.fullmatch(r"(area|zone|fuel|bus)[ :_]*(.+)", wanted)):
                raise Impossible(cause, f"Did you mean `[{spaced[1]}={spaced[2]}]`?")
            raise Impossible(
                cause, _nearest(wanted, texts.tolist(), "ids" if attribute == "id" else "values")
            )
        return rows

    def _as_text(self, table: str, attribute: str) -> np.ndarray:
        """A generator or a store also has the area and the zone of its bus."""
        frame = self.base.frame(table).reset_index()
        if table in ("generators", "storage"):
            buses = self.base.frame("buses").loc[frame["bus"]]
            frame = frame.assign(**{n: buses[n].to_numpy() for n in ("area", "zone") if n not in frame})
        name = attribute if attribute in frame else attribute.lower()
        if name not in frame:
            cause = f"the {table} {_have(table)} no column `{attribute}`"
            raise Impossible(cause, suggest(attribute, map(str, frame.columns), "columns"))
        return np.array([key_text(value) for value in frame[name].tolist()])


def is_setting(name: str) -> bool:
    from lossdsl.language.specification import SETTINGS  # Reading a network must not load sympy.

    return name in SETTINGS


def header_of(table: str, column: str) -> str:
    return column if _SHORT.get(column.removesuffix("_scale")) == table else f"{table}.{column}"


def entry_key(choice: str | None) -> str | None:
    """What stands in a parameter's brackets, as `key_text` writes it."""
    return None if choice is None else ", ".join(map(_unquoted, choice.split(",")))


def _have(table: str) -> str:
    return "has" if table == "storage" else "have"


def _plain(name: str) -> str:
    return re.sub("[ -]+", "_", name.lower())


def _unquoted(text: str) -> str:
    return text.strip().strip("\"'")


def _nearest(wanted: str, known: list[str], noun: str) -> str:
    """A number that is nearly another is no misspelling of it."""
    near = "" if wanted.isdigit() else did_you_mean(wanted, known[:10_000])
    return near or f"The {noun} are {enumerate_some(dict.fromkeys(known), 10)}."
