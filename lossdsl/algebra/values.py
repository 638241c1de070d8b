"""What a formula of the algebra evaluates to, for all entries of its indices at once.

With periods, a model's algebra is repeated in each: its entries have the period as a hidden index.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, TypeGuard

import numpy as np
import pandas as pd

from lossdsl.network.grid import Table
from lossdsl.program.formula import Expression

_MOST_CODES_PER_ENTRY = 4


@dataclass(frozen=True, eq=False)
class Members:
    """Buses, generators, lines, links, stores or periods."""

    table: Table
    positions: np.ndarray

    def __len__(self) -> int:
        return len(self.positions)

    def __getitem__(self, entries: np.ndarray) -> "Members":
        return Members(self.table, self.positions[entries])


# An index: members of a table, or an array of numbers or of texts.
Column = Members | np.ndarray
Keys = tuple[Column, ...]
# A tuple holds the parts of a member such as `(i, j)`.
Value = Expression | Members | tuple[Any, ...]


def keys_of(column: Column) -> np.ndarray:
    """What identifies each entry to a user: an id, a number or a text."""
    if not isinstance(column, Members):
        return column
    keys = column.table.keys
    return (keys.astype(str) if isinstance(keys, pd.DatetimeIndex) else keys).to_numpy()[column.positions]


def is_text(value: Value) -> bool:
    return isinstance(value, np.ndarray) and value.dtype == object


def is_numeric(value: Value) -> TypeGuard[Expression]:
    return isinstance(value, Expression) and not is_text(value)


def as_array(values: Any) -> np.ndarray:
    """Floats or booleans if all values are such, and otherwise objects."""
    array = (
        np.asarray(values) if isinstance(values, np.ndarray) else pd.Series(values, dtype=object).to_numpy()
    )
    if array.dtype == object:
        kind = pd.api.types.infer_dtype(array, skipna=True)
        if kind in ("integer", "floating", "mixed-integer-float", "empty", "decimal", "boolean"):
            return np.where(pd.isna(array), np.nan, array).astype(float)
    if array.dtype.kind in "iuf":
        return array.astype(float, copy=False)
    return array if array.dtype.kind in "bO" else array.astype(str).astype(object)


def readable(keys: np.ndarray) -> np.ndarray:
    """Whole numbers as integers, as a user wrote them."""
    if keys.dtype.kind == "f" and (np.abs(keys) < 2**53).all() and (keys == np.round(keys)).all():
        return keys.astype(np.int64)
    return keys


def show(column: Column, entry: int) -> str:
    key = keys_of(column[np.array([entry])])[0]
    return f"{key:.15g}" if isinstance(key, float) else str(key)


def joint_codes(left: Sequence[Column], right: Sequence[Column]) -> tuple[np.ndarray, np.ndarray, int]:
    """Numbers below the returned count, equal just where all columns of two entries are."""
    split = len(left[0])
    codes, count = np.zeros(split + len(right[0]), np.int64), 1
    for one, other in zip(left, right, strict=True):
        if isinstance(one, Members) and isinstance(other, Members):
            part, size = np.concatenate([one.positions, other.positions]), len(one.table)
        else:
            part, size = _codes_of(np.concatenate([keys_of(one), keys_of(other)]))
        if count <= 1:
            codes, count = part, size
        else:
            codes, count = codes * size + part, count * size
            if count > _MOST_CODES_PER_ENTRY * len(codes):
                codes, count = _codes_of(codes)
    return codes[:split], codes[split:], count


def _codes_of(keys: np.ndarray) -> tuple[np.ndarray, int]:
    """Whole numbers that lie close together are their own codes, which is much quicker than hashing them."""
    if keys.dtype.kind in "if" and len(keys):
        least, most = float(keys.min()), float(keys.max())
        is_close = max(-least, most) < 2**53 and most - least < _MOST_CODES_PER_ENTRY * len(keys)
        if is_close and ((whole := keys.astype(np.int64)) == keys).all():
            return whole - int(least), int(most - least) + 1
    codes, distinct = pd.factorize(keys)
    blank = np.flatnonzero(codes < 0)  # A blank equals nothing, itself included.
    codes[blank] = len(distinct) + np.arange(len(blank))
    return codes, len(distinct) + len(blank)


def find(wanted: Sequence[Column], among: Sequence[Column]) -> np.ndarray:
    """The place of each wanted entry, or -1."""
    wanted_codes, codes, count = joint_codes(wanted, among)
    places = np.full(count, -1)
    places[codes] = np.arange(len(codes))
    return places[wanted_codes]


def first_of_each(columns: Sequence[Column]) -> np.ndarray:
    """The entries that remain when repeats are left out."""
    codes = joint_codes(columns, [column[np.zeros(0, int)] for column in columns])[0]
    if (codes[1:] > codes[:-1]).all():
        return np.arange(len(codes))
    return np.sort(np.unique(codes, return_index=True)[1])


@dataclass(frozen=True, eq=False)
class Frame:
    """The entries that a formula is evaluated for, with the value of each index at each."""

    size: int
    indices: dict[str, Any] = field(default_factory=dict)
    period: tuple[Members, ...] = ()  # The hidden index, if there is one.
    across: Table | None = None  # The periods, inside `across periods`.

    @property
    def root(self) -> "Frame":
        """Outside all indices: one entry, or one for each period."""
        return each_of(self.period[0].table) if self.period else Frame(1, across=self.across)

    @property
    def in_root(self) -> np.ndarray:
        return self.period[0].positions if self.period else np.zeros(self.size, int)

    def take(self, entries: np.ndarray) -> "Frame":
        indices = {name: take_index(value, entries) for name, value in self.indices.items()}
        return Frame(len(entries), indices, take_index(self.period, entries), self.across)

    def describe(self, entry: int) -> str:
        """` for g = 3`, to end a sentence about one entry."""
        named = [
            f"{name} = {', '.join(show(part, entry) for part in parts_of(value))}"
            for name, value in self.indices.items()
            if name.isidentifier()
        ]
        when = f" in period {show(self.period[0], entry)}" if self.period else ""
        return f" for {', '.join(named)}{when}" if named else when


ONE = Frame(1)


def each_of(periods: Table) -> Frame:
    return Frame(len(periods), {}, (Members(periods, np.arange(len(periods))),))


def parts_of(value: Any) -> tuple[Any, ...]:
    return value if isinstance(value, tuple) else (value,)


def take_index(value: Any, entries: np.ndarray) -> Any:
    return tuple(part[entries] for part in value) if isinstance(value, tuple) else value[entries]


@dataclass(frozen=True, eq=False)
class Domain:
    """The entries of a declaration. A scalar has no columns and one entry."""

    columns: tuple[Column, ...] = ()
    names: tuple[str | None, ...] = ()
    period: tuple[Members, ...] = ()
    # Whether `across periods` gives it the period as an index. None is for data, where that may be left out.
    takes_period: bool | None = None

    @classmethod
    def of_table(cls, table: Table) -> "Domain":
        """Its rows in the states with no outage, which come first."""
        rows = np.flatnonzero(table.state < table.states.period_count)
        period = () if table.periods is None else (Members(table.periods, table.state[rows]),)
        return cls((Members(table, rows),), ("id",), period)

    @property
    def keys(self) -> tuple[Column, ...]:
        return (*self.columns, *self.period)

    @property
    def size(self) -> int:
        return len(self.keys[0]) if self.keys else 1

    @property
    def hours(self) -> np.ndarray | float:
        return self.period[0].table["hours"][self.period[0].positions] if self.period else 1.0

    def places_of(self, table: Table) -> np.ndarray:
        """The entry that belongs to each row of a table, or -1. A scalar belongs to all."""
        # Tables are told apart by name: a flow with no phase shift has its own copy of the lines.
        if len(self.columns) == 1 and getattr(self.columns[0], "table", table).name == table.name:
            return find(Domain.of_table(table).keys[: len(self.keys)], self.keys)[table.intact]
        if self.period and not self.columns:
            return table.states.period[table.state]
        return np.full(len(table), -1 if self.columns else 0)

    @cached_property
    def labels(self) -> pd.Index | None:
        levels: list[Any] = [
            column.table.keys[column.positions] if isinstance(column, Members) else readable(column)
            for column in self.keys
        ]
        names = (self.names or (None,) * len(self.columns)) + ("period",) * len(self.period)
        if len(levels) > 1:
            return pd.MultiIndex.from_arrays(levels, names=names)
        return pd.Index(levels[0], name=names[0]) if levels else None


@dataclass(frozen=True, eq=False)
class Family:
    """A declared parameter, variable or expression: one value for each entry of its domain."""

    domain: Domain
    value: Value


@dataclass(frozen=True, eq=False)
class Sets:
    """One set for each entry of a frame or domain. Member k belongs to entry `owners[k]`, in rising order."""

    owners: np.ndarray
    columns: tuple[Column, ...]


@dataclass(frozen=True, eq=False)
class SetFamily:
    domain: Domain
    sets: Sets
    is_table: bool = False  # Then `buses[5]` is a member.
