"""Interval arithmetic for tapes: bounds that hold for every point of a range."""

from collections.abc import Callable
from typing import Any

import numpy as np

from lossdsl.language.functions import OPERATIONS
from lossdsl.program.tape import NUMPY, Functions

# A pair of arrays. Plain numbers and arrays stand for ranges of no width. NaN means that nothing is known.
Range = tuple[Any, Any]


def ends(value: Any) -> Range:
    return value if isinstance(value, tuple) else (value, value)


def _add(one: Range, other: Range) -> Range:
    return one[0] + other[0], one[1] + other[1]


def _negate(value: Range) -> Range:
    return -value[1], -value[0]


def _multiply(one: Range, other: Range) -> Range:
    products = np.broadcast_arrays(*(np.where((a == 0) | (b == 0), 0.0, a * b) for a in one for b in other))
    return np.minimum.reduce(products), np.maximum.reduce(products)


def _invert(value: Range) -> Range:
    low, high = value
    return np.where((low < 0) & (high >= 0), -np.inf, np.divide(1.0, high)), np.where(
        (low <= 0) & (high > 0), np.inf, np.divide(1.0, low)
    )


def _power(base: Range, exponent: Range) -> Range:
    power = exponent[0]
    if power is not exponent[1] or np.ndim(power):
        return _monotonic(np.exp)(_multiply(exponent, _monotonic(np.log)(base)))
    if power < 0:
        return _invert(_power(base, (positive := -power, positive)))
    if power % 2 == 0:
        base = np.maximum(np.maximum(base[0], -base[1]), 0), np.maximum(-base[0], base[1])
    return np.power(base[0], power), np.power(base[1], power)


def _cosine(value: Range) -> Range:
    low, high = value

    def reaches(angle: float) -> np.ndarray:
        return np.ceil((low - angle) / (2 * np.pi)) <= np.floor((high - angle) / (2 * np.pi))

    at_ends = np.cos(low), np.cos(high)
    return np.where(reaches(np.pi), -1.0, np.minimum(*at_ends)), np.where(
        reaches(0.0), 1.0, np.maximum(*at_ends)
    )


def _tangent(value: Range) -> Range:
    one_branch = np.floor(value[0] / np.pi + 0.5) == np.floor(value[1] / np.pi + 0.5)
    return np.where(one_branch, np.tan(value[0]), np.nan), np.where(one_branch, np.tan(value[1]), np.nan)


def _monotonic(function: Callable[[Any], Any]) -> Callable[[Range], Range]:
    def enclose(value: Range) -> Range:
        one, other = function(value[0]), function(value[1])
        return np.minimum(one, other), np.maximum(one, other)

    return enclose


def _on_ranges(name: str, function: Callable[..., Range]) -> Callable[..., Any]:
    def apply(*operands: Any) -> Any:
        if any(isinstance(operand, tuple) for operand in operands):
            return function(*map(ends, operands))
        return NUMPY[name](*operands)

    return apply


_RULES: dict[str, Callable[..., Range]] = {
    "add": _add,
    "sub": lambda one, other: _add(one, _negate(other)),
    "neg": _negate,
    "mul": _multiply,
    "div": lambda one, other: _multiply(one, _invert(other)),
    "pow": _power,
    "cos": _cosine,
    "sin": lambda value: _cosine((value[0] - np.pi / 2, value[1] - np.pi / 2)),
    "tan": _tangent,
    **{name: _monotonic(NUMPY[name]) for name, row in OPERATIONS.items() if row.is_monotonic},
}
# Of a function with no rule, such as a kink, nothing is known.
RANGES: Functions = {name: _on_ranges(name, _RULES.get(name, lambda *_: (np.nan, np.nan))) for name in NUMPY}
