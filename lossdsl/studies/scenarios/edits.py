"""A scenario as a list of edits, and what they make of the base network."""

import hashlib
from collections.abc import Callable
from dataclasses import dataclass, field, fields
from functools import cached_property
from typing import Literal

import numpy as np
import pandas as pd

from lossdsl.errors import Error, name_some
from lossdsl.network.cells import Points, show
from lossdsl.network.columns import TABLES, cost_columns
from lossdsl.network.tables import Network

How = Literal["set", "scale", "add"]
Value = float | np.ndarray


class Impossible(Exception):
    """A cause and a fix. The caller adds the place."""


class Base:
    """The network that every scenario starts from. Its columns are taken out of pandas once."""

    def __init__(self, network: Network | None) -> None:
        self.network = network
        self._columns: dict[tuple[str, str], np.ndarray] = {}

    def frame(self, table: str) -> pd.DataFrame:
        return getattr(self.network, table)

    def column(self, table: str, name: str) -> np.ndarray:
        if (table, name) not in self._columns:
            self._columns[table, name] = self.frame(table)[name].to_numpy()
        return self._columns[table, name]

    def name_some(self, table: str, rows: np.ndarray) -> str:
        return name_some(TABLES[table].noun, self.frame(table).index[rows])


class Draft:
    """The columns and parameters that one scenario has touched."""

    def __init__(self, base: Base) -> None:
        self.base = base
        self.columns: dict[tuple[str, str], np.ndarray] = {}
        self.parameters: dict[str, float] = {}
        self.entries: dict[str, dict[str, float]] = {}

    def read(self, table: str, name: str) -> np.ndarray:
        return self.columns[table, name] if (table, name) in self.columns else self.base.column(table, name)

    def writable(self, table: str, name: str) -> np.ndarray:
        if (table, name) not in self.columns:
            values = self.base.column(table, name)
            self.columns[table, name] = values.astype(float if values.dtype.kind in "iu" else values.dtype)
        return self.columns[table, name]

    def differences(self) -> dict[tuple[str, str], np.ndarray]:
        """The rows that differ from the base, for each column that has some."""
        found = {}
        for key, values in self.columns.items():
            old = self.base.column(*key)
            if len(rows := np.flatnonzero((values != old) & ~(pd.isna(values) & pd.isna(old)))):
                found[key] = rows
        return found

    def to_network(self) -> Network | None:
        if self.base.network is None:
            return None
        network = self.base.network._copy()
        for (table, name), values in self.columns.items():
            setattr(network, table, getattr(network, table).assign(**{name: values}))
        return network

    def check(self) -> None:
        for (table, name), values in self.columns.items():
            if values.dtype.kind == "f" and not np.isfinite(values).all():
                column = TABLES[table].find(name)
                allowed = np.isfinite(values) | (values == column.unlimited if column else np.isinf(values))
                if (wrong := ~allowed & ~pd.isna(self.base.column(table, name))).any():
                    cause = (
                        f"`{name}` becomes {show(values[wrong][0])} for {self.base.name_some(table, wrong)}"
                    )
                    raise Impossible(cause, "Give a value that leaves it finite.")
        for table in ("generators", "links"):
            if any((table, name) in self.columns for name in ("pmin", "pmax", "in_service")):
                crossed = self.read(table, "pmin") > self.read(table, "pmax")
                if (crossed := crossed & self.read(table, "in_service")).any():
                    raise Impossible(
                        f"this scenario leaves `pmin` above `pmax` for {self.base.name_some(table, crossed)}",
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
        values, rows = draft.writable(self.table, self.column), self.rows
        if isinstance(value, np.ndarray):
            given = ~np.isnan(value)
            rows, value = rows[given], value[given]
        values[rows] = combined(values[rows], self.how, value)


@dataclass(frozen=True, eq=False)
class Total(Edit):
    """Scales its rows so that those in service add up to the value."""

    table: str
    column: str
    rows: np.ndarray

    def apply(self, draft: Draft, value: Value) -> None:
        values = draft.writable(self.table, self.column)
        counted = self.rows[draft.read(self.table, "in_service")[self.rows]]
        total = values[counted].sum()
        if value == 0:
            values[self.rows] = 0.0
        elif total == 0 or not np.isfinite(total):
            first = draft.base.frame(self.table).index[self.rows[0]]
            raise Impossible(
                f"`{self.column}` adds up to {show(total)} here, so a total cannot be shared in proportion",
                f"Give it row by row, as in `{self.column}[{first}]`.",
            )
        else:
            values[self.rows] *= value / total


@dataclass(frozen=True, eq=False)
class Curves(Edit):
    """Stretches or moves whole cost curves, along the axis of cost or of output."""

    table: str
    rows: np.ndarray
    axis: Literal["cost", "output"]
    how: How

    def apply(self, draft: Draft, value: Value) -> None:
        amount, curves = float(value), draft.read(self.table, "cost_points")
        if self.axis == "output" and self.how == "scale" and amount <= 0:
            cause = f"a cost curve cannot be stretched by {show(amount)} along its MW"
            raise Impossible(cause, "Give a positive factor.")
        has_points = pd.notna(curves[self.rows])
        for row in self.rows[has_points]:
            points = np.array(curves[row])
            moved = int(self.axis == "cost")
            points[:, moved] = combined(points[:, moved], self.how, amount)
            draft.writable(self.table, "cost_points")[row] = Points(map(tuple, points.tolist()))
        rows, names = self.rows[~has_points], cost_columns(draft.base.frame(self.table).columns)
        terms = np.array([draft.read(self.table, name)[rows] for name in names])
        for name, term in zip(names, self._polynomial(terms, amount), strict=True):
            draft.writable(self.table, name)[rows] = term

    def _polynomial(self, terms: np.ndarray, amount: float) -> np.ndarray:
        if self.how == "scale":
            powers = np.arange(len(terms))[:, None]
            return terms * amount if self.axis == "cost" else terms / amount**powers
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

    def check(self, base: Base) -> None:
        """Applies each scenario once, so that a fault shows before anything is solved."""
        for position in range(len(self.labels)):
            draft, number = Draft(base), None
            try:
                with np.errstate(all="ignore"):
                    for number, (edit, value) in enumerate(self.steps(position)):  # noqa: B007
                        edit.apply(draft, value)
                number = None
                draft.check()
            except Impossible as fault:
                raise self.error(position, number, *fault.args) from None


def drafted(base: Base, steps: list[Step]) -> Draft:
    draft = Draft(base)
    for edit, value in steps:
        edit.apply(draft, value)
    return draft
