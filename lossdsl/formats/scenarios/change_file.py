"""The matrix of a MATPOWER change table, from a .m or .mat file."""

import re
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from lossdsl.errors import Error, suggest
from lossdsl.formats.files import MAX_FILE_BYTES, check_size
from lossdsl.formats.matlab.binary import read_variables
from lossdsl.formats.matlab.constants import INDEX_FUNCTIONS
from lossdsl.formats.matlab.evaluator import Workspace
from lossdsl.language.source import Source, Span

# In the order in which `idx_ct` returns them.
_CHANGE_NAMES = {
    "CT_LABEL": 1, "CT_PROB": 2, "CT_TABLE": 3,
    "CT_TBUS": 1, "CT_TGEN": 2, "CT_TBRCH": 3, "CT_TAREABUS": 4, "CT_TAREAGEN": 5, "CT_TAREABRCH": 6,
    "CT_ROW": 4, "CT_COL": 5, "CT_CHGTYPE": 6, "CT_REP": 1, "CT_REL": 2, "CT_ADD": 3, "CT_NEWVAL": 7,
    "CT_TLOAD": 7, "CT_TAREALOAD": 8,
    "CT_LOAD_ALL_PQ": 1, "CT_LOAD_FIX_PQ": 2, "CT_LOAD_DIS_PQ": 3,
    "CT_LOAD_ALL_P": 4, "CT_LOAD_FIX_P": 5, "CT_LOAD_DIS_P": 6,
    "CT_TGENCOST": 9, "CT_TAREAGENCOST": 10, "CT_MODCOST_F": -1, "CT_MODCOST_X": -2,
}  # fmt: skip
_FUNCTIONS = INDEX_FUNCTIONS | {"idx_ct": _CHANGE_NAMES}
# Leading zeros keep each number as wide as its name, so that every place in the text stays where it is.
_NUMERALS = {
    name: f"{number:0{len(name)}}" for names in _FUNCTIONS.values() for name, number in names.items()
}
_UNPACKING = re.compile(r"\[([A-Z][\w\s,.]{0,2000}+)\]\s*=\s*(idx_\w+)")
_WORD = re.compile(r"[%#][^\n]*+|[A-Z](?<![\w.][A-Z])\w*+")

RowError = Callable[[int, str, str], Error]


def read_change_matrix(path: Path) -> tuple[np.ndarray, RowError]:
    """The seven columns, and what makes the error for a row from a cause and a fix."""
    check_size(path)
    workspace = None
    if path.suffix.lower() == ".mat":
        matrix = _the_table(path, read_variables(path), "chgtab")
    else:
        source = Source.read(path, limit=MAX_FILE_BYTES)
        workspace = _evaluate(source)
        matrix = _the_table(
            path, workspace.variables, workspace.outputs[0].value if workspace.outputs else "chgtab"
        )

    def error(row: int, cause: str, fix: str) -> Error:
        if workspace and (span := workspace.row_span(matrix, row)):
            return replace(span, source=source).error(cause, fix)
        return Error(f"{path}: row {row + 1}: {cause}\n{fix}")

    return matrix.astype(float), error


def _evaluate(source: Source) -> Workspace:
    """With numbers for MATPOWER's names, a year of rows is a plain table, which is read in one step."""

    def numeral(word: re.Match[str]) -> str:
        if word[0].startswith("CT_") and word[0] not in _NUMERALS:
            raise Span(source, *word.span()).error(
                f"unknown name `{word[0]}`", suggest(word[0], _CHANGE_NAMES)
            )
        return _NUMERALS.get(word[0], word[0])

    text = _WORD.sub(numeral, _UNPACKING.sub(_without_unpacking, source.text))
    try:
        return Workspace(replace(source, text=text))
    except Error as error:
        lines = str(error).split("\n")
        if len(lines) > 2 and (start := text.find(lines[1])) >= 0:
            lines[1] = source.text[start : start + len(lines[1])]
        raise Error("\n".join(lines)) from None


def _without_unpacking(statement: re.Match[str]) -> str:
    names = re.findall(r"\w+", statement[1])
    is_usual = names == list(_FUNCTIONS.get(statement[2], ()))[: len(names)]
    return re.sub(r"[^\n]", " ", statement[0]) if is_usual else statement[0]


def _the_table(path: Path, variables: dict[str, Any], name: str) -> np.ndarray:
    tables = {
        own: value
        for own, value in variables.items()
        if isinstance(value, np.ndarray)
        and value.dtype.kind in "fiu"
        and value.shape[1:] == (7,)
        and len(value)
    }
    if name in tables or (name not in variables and len(tables) == 1):
        return tables.get(name, next(iter(tables.values())))
    raise Error(
        f"{path}: this is not a MATPOWER change table\n"
        "Set `chgtab` to rows of label, probability, table, row, column, kind of change and value."
    )
