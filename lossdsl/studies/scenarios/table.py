"""Scenarios from a CSV file or a DataFrame: one row for each, and one column for each thing that varies."""

import re
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from lossdsl.errors import Error, count_of, name_some
from lossdsl.formats.sheets.files import HEADER_ROWS, Sheet, read_csv
from lossdsl.formats.sheets.notation import Notation
from lossdsl.network import cells
from lossdsl.studies.scenarios.edits import Cells, Edit, Impossible, Parameter, Scenarios, Step, key_text
from lossdsl.studies.scenarios.headers import PROBABILITY, Headers, Meaning

_WHOLE_NUMBER = re.compile(r"(0|-?[1-9][0-9]{0,17})(\.0+)?")
_TOTALS = ("total", "totals", "grand total", "subtotal", "sum")


@dataclass
class _Table:
    headers: list[str]
    columns: list[np.ndarray]
    # The labels, unless a column gives them.
    index: pd.Index
    header_place: str
    row_place: Callable[[int], str]
    warnings: list[str]
    # The decimal sign of text, unless the numbers show another.
    decimal: str | None = "."

    def error(self, row: int | None, column: int | None, cause: str, fix: str) -> Error:
        place = self.header_place if row is None else self.row_place(row)
        where = "" if column is None else f"column {column + 1}, {cells.show(self.headers[column])}: "
        return Error(f"{place}: {where}{cause}\n{fix}")


def from_frame(frame: pd.DataFrame, headers: Headers) -> Scenarios:
    columns = [frame.iloc[:, place] for place in range(frame.shape[1])]
    table = _Table(
        [str(name).strip() for name in frame.columns],
        [column.to_numpy() for column in columns],
        frame.index,
        "scenarios",
        lambda row: f"scenarios, index {cells.show(frame.index[row])}",
        [],
    )
    if gaps := [f"`{column.name}`" for column in columns if column.hasnans]:
        table.warnings.append(
            f"NaN in {name_some('column', gaps)} is read as a blank, which changes nothing."
        )
    return _scenarios(table, headers)


def from_csv(path: Path, headers: Headers) -> Scenarios:
    def count_known(row: list[Any]) -> int:
        return sum(headers.looks_known(cell.strip()) for cell in row[:200])

    sheet = read_csv(path, count_known)
    if not sheet.rows:
        raise Error(f"{path}: this file is empty\nGive a row of headers, and a row for each scenario.")
    counts = [count_known(row) for _, row in sheet.rows[:HEADER_ROWS]]
    start = counts.index(max(counts))
    for number, row in sheet.rows[:start]:
        if any(re.fullmatch(cells.NUMBER, cell) for cell in row):
            raise sheet.error(number, "this row of numbers is above the header", "Move it below.")
    header_number, names = sheet.rows[start]
    while not names[-1]:
        names.pop()
    body = [
        (number, row) for number, row in sheet.rows[start + 1 :] if _is_data(sheet, number, row, len(names))
    ]
    table = _Table(
        names,
        [np.array([row[place] for _, row in body], dtype=object) for place in range(len(names))],
        pd.RangeIndex(1, len(body) + 1),
        f"{sheet.prefix}{header_number}",
        [f"{sheet.prefix}{number}" for number, _ in body].__getitem__,
        sheet.warnings,
        None if sheet.delimiter == ";" else ".",
    )
    has_labels = not names[0] or "scenario" in map(headers.role, names)
    if body and not has_labels and body[-1][0] - header_number > len(body):
        sheet.warnings.append(
            f"The blank rows of {path} are not scenarios, and are not counted. Label a row to keep it."
        )
    return _scenarios(table, headers)


def _is_data(sheet: Sheet, number: int, row: list[str], width: int) -> bool:
    if row[0].startswith("#") and (len(row) < width or not any(row[1:])):
        sheet.warnings.append(f"{sheet.prefix}{number} is taken for a comment, and is not read.")
        return False
    if len(row) < width or any(row[width:]):
        raise sheet.error(
            number,
            f"this row has {count_of(len(row), 'cell')}, but the header has {width}",
            "Give one cell, blank or not, for each column. Put quotes around a cell that has a comma.",
        )
    return True


def _scenarios(table: _Table, headers: Headers) -> Scenarios:
    if len(table.index) == 0:
        raise table.error(None, None, "there are no scenarios", "Give one row for each, below the headers.")
    roles, meanings = _read_headers(table, headers)
    labels = _labels(table, roles.get("scenario"))
    numeric = [*meanings, *(place for role, place in roles.items() if role == PROBABILITY)]
    notation = _notation(table, numeric)
    values = np.full((len(labels), len(table.headers)), np.nan)
    for place in numeric:
        values[:, place] = _numbers(table, place, meanings.get(place, Meaning((), 0, None)), notation)
    _require_parameters(table, headers, meanings, values)
    plan = _plan(meanings)

    def placed_steps(row: int) -> list[tuple[Step, int | None]]:
        return [
            ((edit, values[row, places]), None)
            if len(places) > 1
            else ((edit, values[row, places[0]]), places[0])
            for edit, places in plan
            if not np.isnan(values[row, places]).all()
        ]

    def error(row: int, step: int | None, cause: str, fix: str) -> Error:
        return table.error(row, None if step is None else placed_steps(row)[step][1], cause, fix)

    probabilities = values[:, roles[PROBABILITY]] if PROBABILITY in roles else np.full(len(labels), np.nan)
    return Scenarios(
        labels, probabilities, lambda row: [step for step, _ in placed_steps(row)], error, table.warnings
    )


def _read_headers(table: _Table, headers: Headers) -> tuple[dict[str, int], dict[int, Meaning]]:
    roles: dict[str, int] = {}
    meanings: dict[int, Meaning] = {}
    targets: dict[object, int] = {}
    for place, header in enumerate(table.headers):
        role = headers.role(header)
        if (
            not header
            and place == 0
            and not any(headers.role(other) == "scenario" for other in table.headers)
        ):
            role = "scenario"  # This is how pandas writes an index without a name.
        elif not header:
            texts = list(map(str, table.columns[place]))
            if any(texts) and texts != list(map(str, range(len(texts)))):
                raise Error(
                    f"{table.header_place}: column {place + 1} has no header\nGive it one, or remove it."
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
            does = "names the scenarios" if role == "scenario" else "gives this"
            cause = f"column {first + 1}, {cells.show(table.headers[first])}, already {does}"
            raise table.error(None, place, cause, "Keep one of the two, or join them.")
    if not meanings:
        fix = "Add a column such as `demand_scale` or `pmax[1]`."
        raise table.error(None, None, "no column changes anything", fix)
    return roles, meanings


def _labels(table: _Table, place: int | None) -> pd.Index:
    """Whole numbers, times or text: a Parquet column has one type."""
    labels = table.index if place is None else pd.Index(table.columns[place])
    blanks = [key is None or key is pd.NaT or key is pd.NA or key != key or key == "" for key in labels]
    if any(blanks):
        raise table.error(blanks.index(True), place, "this scenario has no name", "Give each row one.")
    if not isinstance(labels, pd.DatetimeIndex):
        texts = [key_text(label) for label in labels.tolist()]
        for row, text in enumerate(texts):
            if text.lower() in _TOTALS:
                fix = "Remove it. If it is a scenario, give it another name."
                raise table.error(row, place, f"`{text}` looks like a row of totals", fix)
        wholes = [match[1] for match in map(_WHOLE_NUMBER.fullmatch, texts) if match]
        labels = pd.Index(list(map(int, wholes)) if len(wholes) == len(texts) else texts)
    if labels.has_duplicates:
        row = int(labels.duplicated().argmax())
        cause = f"the scenario {cells.show(labels[row])} is given twice"
        raise table.error(row, place, cause, "Give each row a name of its own.")
    return labels


def _notation(table: _Table, places: list[int]) -> Notation:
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


def _numbers(table: _Table, place: int, meaning: Meaning, notation: Notation) -> np.ndarray:
    """NaN stands for a blank."""
    given = table.columns[place]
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
                raise table.error(row, place, f"the value is {cells.show(cell)}", str(fault)) from None
    if (wrong := np.isinf(values) & ~np.isin(values, meaning.infinities)).any():
        row = int(wrong.argmax())
        raise table.error(row, place, f"the value is {cells.show(values[row])}", "Give a finite number.")
    return values


def _require_parameters(
    table: _Table, headers: Headers, meanings: dict[int, Meaning], values: np.ndarray
) -> None:
    for place, meaning in meanings.items():
        edit, blank = meaning.edits[0], np.isnan(values[:, place])
        if (
            isinstance(edit, Parameter)
            and headers.model.declarations[edit.name].value is None
            and blank.any()
        ):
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
