"""A scenario as a list of edits, and what they make of the base network.

A column's last axis runs over its table's rows. Periods are edited all at once, along a first axis.
"""

import hashlib
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, fields
from functools import cache, cached_property
from typing import Literal

import numpy as np
import pandas as pd

from lossdsl.errors import Error, name_some
from lossdsl.network.cells import Points, show
from lossdsl.network.columns import SCHEMAS, TIMING, Column, cost_columns

How = Literal["set", "scale", "add"]
Value = float | np.ndarray


class Impossible(Exception):
    """A cause and a fix. The caller adds the place."""


class Base:
    """The tables that every scenario starts from. Their columns are taken out of pandas once."""

    def __init__(self, tables: Mapping[str, pd.DataFrame], *, has_timing: bool = False) -> None:
        self.tables, self._has_timing = tables, has_timing
        self._columns: dict[tuple[str, str], np.ndarray] = {}

    def standard(self, table: str, name: str) -> Column | None:
        timing = TIMING.find(name) if self._has_timing and table == "generators" else None
        return timing or SCHEMAS[table].find(name)

    def frame(self, table: str) -> pd.DataFrame:
        return self.tables[table]

    def column(self, table: str, name: str) -> np.ndarray:
        if (table, name) not in self._columns:
            self._columns[table, name] = self.frame(table)[name].to_numpy()
        return self._columns[table, name]

    def name_some(self, table: str, rows: np.ndarray) -> str:
        """For positions, for a mask, or for a mask in each period."""
        chosen = rows.any(axis=0) if rows.ndim == 2 else rows
        return name_some(SCHEMAS[table].noun, self.frame(table).index[chosen])


class Draft:
    """The columns and parameters that one scenario has touched, or `count` periods."""

    def __init__(self, base: Base, count: int | None = None) -> None:
        self.base, self._periods = base, () if count is None else (count,)
        self.columns: dict[tuple[str, str], np.ndarray] = {}
        self.parameters: dict[str, float] = {}
        self.entries: dict[str, dict[str, float]] = {}

    def read(self, table: str, name: str) -> np.ndarray:
        if (table, name) in self.columns:
            return self.columns[table, name]
        values = self.base.column(table, name)
        return np.broadcast_to(values, (*self._periods, len(values))) if self._periods else values

    def writable(self, table: str, name: str) -> np.ndarray:
        if (table, name) not in self.columns:
            values = self.read(table, name)
            dtype = float if values.dtype.kind in "iu" else values.dtype
            self.columns[table, name] = values.astype(dtype, order="C")
        return self.columns[table, name]

    def differences(self) -> dict[tuple[str, str], np.ndarray]:
        """The rows that differ from the base, for each column that has some."""
        found = {}
        for key, values in self.columns.items():
            old = self.base.column(*key)
            if len(rows := np.flatnonzero((values != old) & ~(pd.isna(values) & pd.isna(old)))):
                found[key] = rows
        return found

    def changed_tables(self) -> dict[str, pd.DataFrame]:
        tables: dict[str, pd.DataFrame] = {}
        for (table, name), values in self.columns.items():
            tables[table] = tables.get(table, self.base.frame(table)).assign(**{name: values})
        return tables

    def check(self, noun: str) -> None:
        for (table, name), values in self.columns.items():
            column = self.base.standard(table, name)
            if values.dtype.kind == "f" and not np.isfinite(values).all():
                allowed = np.isfinite(values) | (values == column.unlimited if column else np.isinf(values))
                if (wrong := ~allowed & ~pd.isna(self.base.column(table, name))).any():
                    cause = (
                        f"`{name}` becomes {show(values[wrong][0])} for {self.base.name_some(table, wrong)}"
                    )
                    raise Impossible(cause, "Give a value that leaves it finite.")
            if column and (wrong := column.is_out_of_range(values)).any():
                cause = f"`{name}` becomes {show(values[wrong][0])} for {self.base.name_some(table, wrong)}"
                raise Impossible(cause, column.range_fix)
        for table in ("generators", "links"):
            if any((table, name) in self.columns for name in ("pmin", "pmax", "in_service")):
                crossed = self.read(table, "pmin") > self.read(table, "pmax")
                if (crossed := crossed & self.read(table, "in_service")).any():
                    raise Impossible(
                        f"this {noun} leaves `pmin` above `pmax` for {self.base.name_some(table, crossed)}",
                        "Change both, or take the unit out of service.",
                    )


@dataclass(frozen=True, eq=False)
class Edit:
    def apply(self, draft: Draft, value: Value) -> None:
        raise NotImplementedError

    @cached_property
    def digest(self) -> bytes:
        parts = [getattr(self, attribute.name) for attribute in fields(self)]
        plain = [part.tolist() if isinstance(part, np.ndarray) else part for part in parts]
        return hashlib.sha256(repr((type(self).__name__, plain)).encode()).digest()


def combined(old: np.ndarray, how: How, value: Value) -> np.ndarray:
    if how == "scale":
        # Nothing is left of a limit that is scaled by 0, even of an infinite one.
        return np.where(np.isinf(old) & (value == 0), 0.0, old) * value
    return old + value if how == "add" else np.broadcast_to(value, old.shape)


@dataclass(frozen=True, eq=False)
class Cells(Edit):
    """Takes one value for all its rows, or one for each, where NaN leaves the row alone."""

    table: str
    column: str
    rows: np.ndarray
    how: How

    def apply(self, draft: Draft, value: Value) -> None:
        values = draft.writable(self.table, self.column)
        old = values[..., self.rows]
        values[..., self.rows] = np.where(np.isnan(value), old, combined(old, self.how, value))


@dataclass(frozen=True, eq=False)
class Total(Edit):
    """Scales its rows so that those in service add up to the value."""

    table: str
    column: str
    rows: np.ndarray

    def apply(self, draft: Draft, value: Value) -> None:
        values = draft.writable(self.table, self.column)
        old, counted = values[..., self.rows], draft.read(self.table, "in_service")[..., self.rows]
        total = np.where(counted, old, 0.0).sum(axis=-1, keepdims=True)
        is_shared = np.broadcast_to(~np.isnan(value) & (value != 0), total.shape)
        if (stuck := is_shared & ((total == 0) | ~np.isfinite(total))).any():
            first = draft.base.frame(self.table).index[self.rows[0]]
            raise Impossible(
                f"`{self.column}` adds up to {show(total[stuck][0])} here, "
                "so a total cannot be shared in proportion",
                f"Give it row by row, as in `{self.column}[{first}]`.",
            )
        factor = np.divide(value, total, out=np.ones(total.shape), where=is_shared)
        values[..., self.rows] = np.where(value == 0, 0.0, old * factor)


@dataclass(frozen=True, eq=False)
class Curves(Edit):
    """Stretches or moves whole cost curves, along the axis of cost or of output."""

    table: str
    rows: np.ndarray
    axis: Literal["cost", "output"]
    how: How

    def apply(self, draft: Draft, value: Value) -> None:
        amount = np.where(np.isnan(value), float(self.how == "scale"), value)
        if self.axis == "output" and self.how == "scale" and (amount <= 0).any():
            cause = f"a cost curve cannot be stretched by {show(amount.min())} along its MW"
            raise Impossible(cause, "Give a positive factor.")
        has_points = pd.notna(draft.base.column(self.table, "cost_points")[self.rows])
        if len(rows := self.rows[has_points]):
            curves = draft.writable(self.table, "cost_points")
            curves[..., rows] = np.frompyfunc(cache(self._points), 2, 1)(curves[..., rows], amount)
        rows, names = self.rows[~has_points], cost_columns(draft.base.frame(self.table).columns)
        terms = np.array([draft.read(self.table, name)[..., rows] for name in names])
        for name, term in zip(names, self._polynomial(terms, amount), strict=True):
            draft.writable(self.table, name)[..., rows] = term

    def _points(self, curve: Points, amount: float) -> Points:
        points, moved = np.array(curve), int(self.axis == "cost")
        points[:, moved] = combined(points[:, moved], self.how, amount)
        return Points(map(tuple, points.tolist()))

    def _polynomial(self, terms: np.ndarray, amount: np.ndarray) -> np.ndarray:
        if self.how == "scale":
            if self.axis == "cost":
                return terms * amount
            return np.array([term / amount**power for power, term in enumerate(terms)])
        if self.axis == "cost":
            terms[0] += amount
            return terms
        for lowest in range(len(terms) - 1):  # Horner's scheme gives the terms of f(P - amount).
            for power in range(len(terms) - 2, lowest - 1, -1):
                terms[power] -= amount * terms[power + 1]
        return terms


@dataclass(frozen=True, eq=False)
class Parameter(Edit):
    name: str
    # The index of one entry, as `key_text` writes it. None is the whole parameter.
    key: str | None

    def apply(self, draft: Draft, value: Value) -> None:
        if self.key is None:
            draft.parameters[self.name] = float(value)
        else:
            draft.entries.setdefault(self.name, {})[self.key] = float(value)


def key_text(key: object) -> str:
    """`3`, or `north, 2`."""
    parts = key if isinstance(key, tuple) else (key,)
    return ", ".join(str(part).removesuffix(".0") if isinstance(part, float) else str(part) for part in parts)


Step = tuple[Edit, Value]


@dataclass(frozen=True, eq=False)
class Scenarios:
    labels: pd.Index
    probabilities: np.ndarray
    steps: Callable[[int], list[Step]]
    # The error for a scenario, and one of its steps or None, with a cause and a fix.
    error: Callable[[int, int | None, str, str], Error]
    warnings: list[str] = field(default_factory=list)

    def check(self, base: Base, noun: str = "scenario") -> None:
        """Applies each scenario once, so that a fault shows before anything is solved."""
        for position in range(len(self.labels)):
            draft, number = Draft(base), None
            try:
                with np.errstate(all="ignore"):
                    for number, (edit, value) in enumerate(self.steps(position)):  # noqa: B007
                        edit.apply(draft, value)
                number = None
                draft.check(noun)
            except Impossible as fault:
                raise self.error(position, number, *fault.args) from None


def drafted(base: Base, steps: Iterable[Step], count: int | None = None) -> Draft:
    draft = Draft(base, count)
    for edit, value in steps:
        edit.apply(draft, value)
    return draft
