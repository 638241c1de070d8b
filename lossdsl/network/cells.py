"""Single cells as people fill them in, read as numbers, flags, ids and cost curves.

Each reader raises `BadCell`, and its caller adds the table, the row and the column.
"""

import math
import re
from decimal import Decimal
from itertools import pairwise
from numbers import Real
from typing import Any

import numpy as np

NUMBER = r"[-+]?(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)(?:[eE][-+]?[0-9]+)?"
_NUMBER = re.compile(rf"{NUMBER}|[-+]?inf(?:inity)?", re.IGNORECASE)
_POINT = re.compile(rf"[(\[]({NUMBER}),({NUMBER})[)\]][,;]?")
_FLAGS = dict.fromkeys(("true", "yes", "y", "on"), True) | dict.fromkeys(("false", "no", "n", "off"), False)
_LARGEST_ID = 2**63 - 1


class BadCell(Exception):
    """Its argument says what the cell should hold."""


class Points(tuple[tuple[float, float], ...]):
    """A cost curve that has been checked. The type saves checking it again on each compile."""

    __slots__ = ()


def show(value: object) -> str:
    """A cell as a message quotes it."""
    if isinstance(value, float | np.floating):
        return "NaN" if math.isnan(value) else f"{value:.12g}"
    if isinstance(value, int) and value.bit_length() > 200:
        return "a huge number"
    text = "".join(letter if letter.isprintable() else " " for letter in str(value)[:61])
    text = text if len(text) <= 60 else text[:57] + "..."
    return text if isinstance(value, Real) else f"`{text}`"


def number(value: Any) -> float:
    if isinstance(value, str):
        value = value.strip().replace("−", "-").replace("∞", "inf")
        if value.isascii() and _NUMBER.fullmatch(value):
            return float(value)
    elif isinstance(value, Real | Decimal) and not isinstance(value, bool):
        try:
            return float(value)
        except (OverflowError, ValueError):
            pass
    raise BadCell("Give a plain number such as 1234.5. A value in another unit must be converted.")


def number_or_nan(value: Any) -> float:
    try:
        return number(value)
    except BadCell:
        return math.nan


def flag(value: Any) -> bool:
    if isinstance(value, bool | np.bool_):
        return bool(value)
    if isinstance(value, str) and value.strip().lower() in _FLAGS:
        return _FLAGS[value.strip().lower()]
    try:
        return {0.0: False, 1.0: True}[number(value)]
    except (BadCell, KeyError):
        raise BadCell("Give true or false, or 1 or 0.") from None


def label(value: Any) -> int | str:
    if isinstance(value, str):
        return str(value)
    whole = isinstance(value, int | np.integer) or (
        isinstance(value, float | np.floating) and value.is_integer()
    )
    if whole and not isinstance(value, bool) and abs(int(value)) <= _LARGEST_ID:
        return int(value)
    raise BadCell("Give a whole number or a name.")


def points(value: Any) -> Points:
    """Pairs of MW and $/h, from a sequence or from text such as `(0, 0), (50, 1000)`."""
    if isinstance(value, Points):
        return value
    form = "Give at least two points of MW and $/h, such as `(0, 0), (50, 1000)`."
    if isinstance(value, str):
        text = re.sub(r"\s*([][(),;])\s*", r"\1", " ".join(value.split()))
        if _POINT.sub("", text) not in ("", "[]", "()"):
            raise BadCell(form)
        value = _POINT.findall(text)
    try:
        curve = Points((number(power), number(cost)) for power, cost in value)
    except (BadCell, TypeError, ValueError):
        raise BadCell(form) from None
    if len(curve) < 2 or any(isinstance(pair, str) for pair in value):
        raise BadCell(form)
    if not all(math.isfinite(power) and math.isfinite(cost) for power, cost in curve):
        raise BadCell("Give finite numbers in each point.")
    for before, after in pairwise(curve):
        if after[0] <= before[0] and after != before:
            raise BadCell(f"List the points by rising MW: {show(after[0])} comes after {show(before[0])}.")
    return curve


def points_text(curve: Points) -> str:
    return ", ".join(f"({number_text(power)}, {number_text(cost)})" for power, cost in curve)


def number_text(value: float) -> str:
    """The shortest text that reads back as the same number."""
    return repr(float(value)).removesuffix(".0")
