"""Scenarios from a table: one row for each, and one column for each thing that varies."""

import re
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from lossdsl.errors import Error, name_some
from lossdsl.network import cells
from lossdsl.network.notation import Notation
from lossdsl.network.scenarios.edits import Cells, Edit, Impossible, Parameter, Scenarios, Step, key_text
from lossdsl.network.scenarios.headers import PROBABILITY, Headers, Meaning

_WHOLE_NUMBER = re.compile(r"(0|-?[1-9][0-9]{0,17})(\.0+)?")
_NUMERIC_ROLES = (PROBABILITY, "hours")
_TOTALS = ("total", "totals", "grand total", "subtotal", "sum")


@dataclass
class GivenTable:
    """The cells as they were typed, and where each stands."""

    headers: list[str]
    columns: list[np.ndarray]
    # The labels, unless a column gives them.
    index: pd.Index
    # The error for a row, or None for the header, and a column or None, with a cause and a fix.
    error: Callable[[int | None, int | None, str, str], Error]
    warnings: list[str]
    # The decimal sign of text, unless the numbers show another.
    decimal: str | None = "."


def error_in(headers: list[str], header_place: str, row_place: Callable[[int], str]) -> Callable[..., Error]:
    def error(row: int | None, column: int | None, cause: str, fix: str) -> Error:
        place = header_place if row is None else row_place(row)
        where = "" if column is None else f"column {column + 1}, {cells.show(headers[column])}: "
        return Error(f"{place}: {where}{cause}\n{fix}")

    return error


def table_from_frame(frame: pd.DataFrame, name: str) -> GivenTable:
    columns = [column for _, column in frame.items()]
    headers = [str(header).strip() for header in frame.columns]
    error = error_in(headers, name, lambda row: f"{name}, index {cells.show(frame.index[row])}")
    table = GivenTable(headers, [column.to_numpy() for column in columns], frame.index, error, [])
    if gaps := [f"`{column.name}`" for column in columns if column.hasnans]:
        table.warnings.append(
            f"NaN in {name_some('column', gaps)} is read as a blank, which changes nothing."
        )
    return table


class Columns:
    """What each column of a table means, and its numbers. NaN stands for a blank."""

    def __init__(self, table: GivenTable, headers: Headers) -> None:
        if len(table.index) == 0:
            fix = "Give one row for each, below the headers."
            raise table.error(None, None, f"there are no {headers.noun}s", fix)
        self.table = table
        self.roles, self.meanings = read_headers(table, headers)
        numeric = [*self.meanings, *(place for role, place in self.roles.items() if role in _NUMERIC_ROLES)]
        notation = _notation(table, numeric)
        self.values = np.full((len(table.index), len(table.headers)), np.nan)
        for place in numeric:
            meaning = self.meanings.get(place, Meaning((), 0, None))
            self.values[:, place] = _numbers(table, place, meaning, notation)
        _require_parameters(table, headers, self.meanings, self.values)
        self.plan = _plan(self.meanings)

    def of_role(self, role: str, absent: float = np.nan) -> np.ndarray:
        return self.values[:, self.roles[role]] if role in self.roles else np.full(len(self.values), absent)

    def as_scenarios(self, labels: pd.Index) -> Scenarios:
        """One for each row."""
        table, values = self.table, self.values

        def placed_steps(row: int) -> list[tuple[Step, int | None]]:
            return [
                ((edit, values[row, places]), None)
                if len(places) > 1
                else ((edit, values[row, places[0]]), places[0])
                for edit, places in self.plan
                if not np.isnan(values[row, places]).all()
            ]

        def steps(row: int) -> list[Step]:
            return [step for step, _ in placed_steps(row)]

        def error(row: int, step: int | None, cause: str, fix: str) -> Error:
            return table.error(row, None if step is None else placed_steps(row)[step][1], cause, fix)

        return Scenarios(labels, self.of_role(PROBABILITY), steps, error, table.warnings)


def scenarios_from(table: GivenTable, headers: Headers) -> Scenarios:
    columns = Columns(table, headers)
    if not columns.meanings:
        fix = "Add a column such as `demand_scale` or `pmax[1]`."
        raise table.error(None, None, "no column changes anything", fix)
    place = columns.roles.get("label")
    labels = read_labels(table, place, "scenario")
    refuse_repeated(table, place, labels, "scenario")
    return columns.as_scenarios(labels)


def read_headers(table: GivenTable, headers: Headers) -> tuple[dict[str, int], dict[int, Meaning]]:
    roles: dict[str, int] = {}
    meanings: dict[int, Meaning] = {}
    targets: dict[object, int] = {}
    for place, header in enumerate(table.headers):
        role = headers.role(header)
        if not header and place == 0 and not any(headers.role(other) == "label" for other in table.headers):
            role = "label"  # This is how pandas writes an index without a name.
        elif not header:
            texts = list(map(str, table.columns[place]))
            if any(texts) and texts != list(map(str, range(len(texts)))):
                raise table.error(
                    None, None, f"column {place + 1} has no header", "Give it one, or remove it."
                )
            continue
        if role:
            roles[role] = place
        else:
            try:
                meanings[place] = headers.meaning(header)
            except Impossible as fault:
                raise table.error(None, place, *fault.args) from None
        if (first := targets.setdefault(role or meanings[place].target, place)) != place:
            does = f"names the {headers.noun}s" if role == "label" else "gives this"
            cause = f"column {first + 1}, {cells.show(table.headers[first])}, already {does}"
            fix = "Keep one of the two, or join them."
            if role == "label" and headers.noun == "scenario":
                fix += " For a horizon in each scenario, call them `scenario` and `period`."
            raise table.error(None, place, cause, fix)
    return roles, meanings


def read_labels(table: GivenTable, place: int | None, noun: str) -> pd.Index:
    """Whole numbers, times or text: a Parquet column has one type."""
    labels = table.index if place is None else pd.Index(table.columns[place])
    blanks = [key is None or key is pd.NaT or key is pd.NA or key != key or key == "" for key in labels]
    if any(blanks):
        raise table.error(blanks.index(True), place, f"this {noun} has no name", "Give each row one.")
    if not isinstance(labels, pd.DatetimeIndex):
        texts = [key_text(label) for label in labels.tolist()]
        for row, text in enumerate(texts):
            if text.lower() in _TOTALS:
                fix = f"Remove it. If it is a {noun}, give it another name."
                raise table.error(row, place, f"`{text}` looks like a row of totals", fix)
        wholes = [match[1] for match in map(_WHOLE_NUMBER.fullmatch, texts) if match]
        labels = pd.Index(list(map(int, wholes)) if len(wholes) == len(texts) else texts)
    return labels


def refuse_repeated(table: GivenTable, place: int | None, labels: pd.Index, noun: str) -> None:
    if labels.has_duplicates:
        row = int(labels.duplicated().argmax())
        cause = f"the {noun} {cells.show(labels[row])} is given twice"
        raise table.error(row, place, cause, "Give each row a name of its own.")


def _notation(table: GivenTable, places: list[int]) -> Notation:
    """Where all text is plain numbers, as programs write them, it is converted here by whole columns."""
    texts = {place: table.columns[place] for place in places if table.columns[place].dtype == object}
    if table.decimal == ".":
        plain = {place: _plain_numbers(column) for place, column in texts.items()}
        if all(numbers is not None for numbers in plain.values()):
            table.columns = [plain.get(place, column) for place, column in enumerate(table.columns)]
            return Notation((), ".")
    given = (cell for column in texts.values() for cell in column if isinstance(cell, str))
    return Notation(dict.fromkeys(given), table.decimal)


def _plain_numbers(column: np.ndarray) -> Any:
    try:
        if re.fullmatch("[-+.eE0-9]*", "".join(column)):
            return np.where(column == "", "nan", column).astype(float)
    except (TypeError, ValueError):
        pass
    return None


def _numbers(table: GivenTable, place: int, meaning: Meaning, notation: Notation) -> np.ndarray:
    given = table.columns[place]
    if given.dtype.kind in "mM":  # numpy would give their nanoseconds.
        raise table.error(
            None, place, "this column holds times", "Give plain numbers. A quarter of an hour is 0.25."
        )
    if given.dtype.kind in "fiu" and not meaning.is_flag:
        values = given.astype(float)
    else:
        values = np.full(len(given), np.nan)
        for row in np.flatnonzero(~pd.isna(given)).tolist():
            cell = given[row]
            try:
                if not isinstance(cell, str):
                    values[row] = cells.flag(cell) if meaning.is_flag else cells.number(cell)
                elif cell.strip():
                    values[row] = cells.flag(cell) if meaning.is_flag else cells.number(notation.plain(cell))
            except cells.BadCell as fault:
                fix = meaning.if_not_a_number or str(fault)
                raise table.error(row, place, f"the value is {cells.show(cell)}", fix) from None
    if (wrong := np.isinf(values) & ~np.isin(values, meaning.infinities)).any():
        row = int(wrong.argmax())
        raise table.error(row, place, f"the value is {cells.show(values[row])}", "Give a finite number.")
    return values


def _require_parameters(
    table: GivenTable, headers: Headers, meanings: dict[int, Meaning], values: np.ndarray
) -> None:
    for place, meaning in meanings.items():
        edit, blank = meaning.edits[0], np.isnan(values[:, place])
        if isinstance(edit, Parameter) and not headers.parameters.get(edit.name, True) and blank.any():
            cause = f"this is blank, and the model gives `{edit.name}` no value"
            raise table.error(int(blank.argmax()), place, cause, "Give it one in every row.")


def _plan(meanings: dict[int, Meaning]) -> list[tuple[Edit, list[int]]]:
    """The edits in order, each with its columns. A column for every bus makes one edit, not thousands."""
    groups: dict[object, list[tuple[Edit, int]]] = {}
    for place, meaning in sorted(meanings.items(), key=lambda item: item[1].rank):
        for edit in meaning.edits:
            joins = (edit.table, edit.column, edit.how) if isinstance(edit, Cells) else None
            groups.setdefault(joins if meaning.is_single else edit, []).append((edit, place))
    plan = []
    for members in groups.values():
        edit = members[0][0]
        if isinstance(edit, Cells):
            edit = replace(
                edit, rows=np.concatenate([own.rows for own, _ in members if isinstance(own, Cells)])
            )
        plan.append((edit, [place for _, place in members]))
    return plan
