"""A user's column names, matched to the standard ones."""

import re
import unicodedata
from collections.abc import Sequence

from lossdsl.network.columns import COST_COLUMN, MAX_COST_DEGREE, Column, Schema, TableError

MAX_COLUMNS = 2_000
_ID = Column("id", "label", None)
BRACKETED_UNIT = re.compile(r"(.+?)[(\[]([^()\[\]]*)[)\]]")
SUFFIXED_UNIT = re.compile(r"(.+)[_ ]([kmg]?(?:w|var?)|pu|ohms?|deg|degrees?|rad|percent|kv)", re.IGNORECASE)
_SAME_UNITS = {"mva": "mw", "perunit": "pu", "degree": "deg", "degrees": "deg", "°": "deg"}
_CURRENCY = re.compile(r"[$€£]|usd|eur|gbp")


def squeeze(name: str) -> str:
    """A name without its case, spaces and punctuation."""
    return re.sub(r"[\W_]", "", unicodedata.normalize("NFKC", name).casefold())


def standard_column(table: Schema, header: str) -> Column | None:
    """The column that `Pmax`, `p max` or `pmax (MW)` stands for, whatever the unit."""
    name, _ = _split_unit(table, header)
    return _find(table, name)


def standard_names(table: Schema, headers: Sequence[object]) -> list[str]:
    """The headers with the standard ones in their standard spelling."""
    if len(headers) > MAX_COLUMNS:
        raise TableError(table.name, f"there are more than {MAX_COLUMNS:,} columns", "Remove some.")
    names: dict[str, str] = {}
    for header in map(str, headers):
        column = standard_column(table, header)
        name = column.name if column else header
        if name in names:
            raise TableError(
                table.name, f"the columns `{names[name]}` and `{header}` both give `{name}`", "Keep one."
            )
        names[name] = header
        if column:
            _check_unit(table, column, header)
        if column and column.kind == "cost" and int(name.removeprefix("cost_")) > MAX_COST_DEGREE:
            raise TableError(
                table.name,
                f"`{name}` is a power above {MAX_COST_DEGREE}",
                "Give `cost_points` instead.",
                column=name,
            )
    return list(names)


def _find(table: Schema, name: str) -> Column | None:
    squeezed = squeeze(name)
    power = "cost_" + squeezed.removeprefix("cost")
    if squeezed.startswith("cost") and COST_COLUMN.fullmatch(power):
        return table.find(power)
    return next(
        (column for column in (_ID, *table.columns) if column.name.replace("_", "") == squeezed), None
    )


def _split_unit(table: Schema, header: str) -> tuple[str, str]:
    header = header.strip()
    if _find(table, header) is None and len(header) < 100:
        for pattern in (BRACKETED_UNIT, SUFFIXED_UNIT):
            match = pattern.fullmatch(header)
            if match and (column := _find(table, match[1])) and column.unit:
                return match[1], match[2]
    # Punctuation is otherwise ignored, but this sign changes the meaning.
    return header, "%" if "%" in header else ""


def same_unit(unit: str, column: Column) -> bool:
    def plain(unit: str) -> str:
        unit = _CURRENCY.sub("", unicodedata.normalize("NFKC", unit).casefold())
        unit = re.sub(r"[\s./^_-]", "", unit)
        return _SAME_UNITS.get(unit, unit)

    return plain(unit) == plain(column.unit)


def _check_unit(table: Schema, column: Column, header: str) -> None:
    unit = _split_unit(table, header)[1]
    if unit and not same_unit(unit, column):
        raise TableError(
            table.name,
            f"the column `{header}` is in {unit}, but `{column.name}` is in {column.unit or 'no unit'}",
            f"Convert the values and call it `{column.name}`.",
        )
