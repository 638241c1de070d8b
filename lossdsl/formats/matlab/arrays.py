"""MATLAB's operators, functions and indexing, on two-dimensional numpy arrays.

A value is an array of floats or flags, an array of objects (a cell array), a str or a dict (a struct).
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from lossdsl.formats.files import MAX_CELLS
from lossdsl.formats.matlab.parser import WAY_OUT

# Ten times the largest public case: each cell that a statement makes or reads counts once.
MAX_WORK = 40_000_000
EVERYTHING = slice(None)

CONSTANTS = {"pi": math.pi, "Inf": math.inf, "inf": math.inf, "NaN": math.nan, "nan": math.nan}
CONSTANTS |= {"eps": 2.0**-52, "true": True, "false": False}
_OPERATORS: dict[str, Callable[..., Any]] = {
    "+": np.add, "-": np.subtract, "*": np.multiply, "/": np.divide, "^": np.power,
    "<": np.less, "<=": np.less_equal, ">": np.greater, ">=": np.greater_equal,
    "==": np.equal, "~=": np.not_equal, "!=": np.not_equal, "&": np.logical_and, "|": np.logical_or,
}  # fmt: skip
_ELEMENTWISE: dict[str, Callable[..., Any]] = {
    "sqrt": np.sqrt, "abs": np.abs, "exp": np.exp, "log": np.log, "log10": np.log10, "sign": np.sign,
    "sin": np.sin, "cos": np.cos, "tan": np.tan, "asin": np.arcsin, "acos": np.arccos, "atan": np.arctan,
    "floor": np.floor, "ceil": np.ceil, "isinf": np.isinf, "isnan": np.isnan,
    "round": lambda values: np.sign(values) * np.floor(np.abs(values) + 0.5),
}  # fmt: skip
_REDUCTIONS: dict[str, Callable[..., Any]] = {
    "sum": np.add.reduce, "max": np.fmax.reduce, "min": np.fmin.reduce, "any": np.any, "all": np.all,
}  # fmt: skip
FUNCTIONS = (*_ELEMENTWISE, *_REDUCTIONS, "find", "zeros", "ones", "size", "length", "numel", "isempty")


class Refusal(Exception):
    """A cause and a fix. The evaluator adds the place."""

    def __init__(self, cause: str, fix: str = WAY_OUT) -> None:
        super().__init__(cause, fix)


def scalar(value: float) -> np.ndarray:
    return np.array([[value]], dtype=bool if isinstance(value, bool) else float)


def numbers(value: object) -> np.ndarray:
    if not isinstance(value, np.ndarray) or value.dtype == object:
        raise Refusal("this needs numbers, but has text, cells or a struct")
    return value.astype(float, copy=False)


def truth(value: object) -> np.ndarray:
    values = numbers(value)
    if np.isnan(values).any():
        raise Refusal("NaN is neither true nor false")
    return values != 0


def _size(array: np.ndarray) -> str:
    return "{} by {}".format(*array.shape)


class Calculator:
    """Each operation is paid for before its result is allocated, so a short file cannot ask for much."""

    def __init__(self) -> None:
        self.work = 0.0

    def spend(self, *shape: float) -> None:
        cells = math.prod(max(float(length), 1.0) for length in shape)
        self.work += cells
        if cells > MAX_CELLS:
            raise Refusal(f"this makes a table of more than {MAX_CELLS:,} cells")
        if self.work > MAX_WORK:
            raise Refusal(f"the statements up to here work on more than {MAX_WORK:,} cells")

    def copied(self, value: Any, depth: int = 0) -> Any:
        if isinstance(value, dict):
            if depth > 20:
                raise Refusal("these structs are nested more than 20 deep")
            self.spend(200, len(value))
            return {name: self.copied(field, depth + 1) for name, field in value.items()}
        if isinstance(value, np.ndarray):
            self.spend(value.size)
            return value.copy()
        return value

    def operate(self, operator: str, first: object, second: object) -> np.ndarray:
        left, right = numbers(first), numbers(second)
        if operator == "*" and left.size != 1 and right.size != 1:
            if left.shape[1] != right.shape[0]:
                raise Refusal(
                    f"cannot multiply {_size(left)} with {_size(right)}", "Cell by cell, it is `.*`."
                )
            self.spend(*left.shape, right.shape[1])
            return left @ right
        if (operator in "/^" and right.size != 1) or (operator == "^" and left.size != 1):
            raise Refusal(f"`{operator}` on a matrix is not supported", f"Cell by cell, it is `.{operator}`.")
        if any(
            one != other and 1 not in (one, other) for one, other in zip(left.shape, right.shape, strict=True)
        ):
            raise Refusal(f"the sizes {_size(left)} and {_size(right)} do not match", "Give both one size.")
        self.spend(*map(max, left.shape, right.shape))
        if operator in "&|":
            left, right = truth(left), truth(right)
        return _OPERATORS[operator.removeprefix(".")](left, right)

    def sequence(self, limits: list[np.ndarray]) -> np.ndarray:
        if len(limits) > 3 or any(limit.size != 1 or not np.isfinite(limit).all() for limit in limits):
            raise Refusal(
                "this is not a range", "Write `first:last` or `first:step:last`, with finite numbers."
            )
        first, last = limits[0].item(), limits[-1].item()
        step = limits[1].item() if len(limits) == 3 else 1.0
        count = max(0.0, (last - first) / step + 1 + 1e-10) if step else 0.0
        self.spend(count)
        return first + step * np.arange(int(count), dtype=float).reshape(1, -1)

    def join(self, values: list[Any], axis: int) -> np.ndarray:
        if not all(isinstance(value, np.ndarray) for value in values):
            raise Refusal("a table in square brackets holds numbers alone", "Put names between `{` and `}`.")
        arrays = [array for array in values if array.size]
        if len({array.dtype == object for array in arrays}) > 1:
            raise Refusal("numbers and cells cannot be mixed in one table")
        if not arrays:
            return np.zeros((0, 0))
        if len({array.shape[1 - axis] for array in arrays}) > 1:
            raise Refusal(
                "the parts of this row have different heights", "Give each the same number of rows."
            )
        self.spend(sum(array.size for array in arrays))
        return np.concatenate(arrays, axis=axis)

    def call(self, name: str, arguments: list[Any]) -> np.ndarray:
        if (
            name in ("size", "length", "numel", "isempty")
            and arguments
            and isinstance(arguments[0], np.ndarray)
        ):
            shape, size = arguments[0].shape, arguments[0].size
            if len(arguments) == 1:
                answers = {"length": max(shape) if size else 0, "numel": size, "isempty": size == 0}
                return np.array([shape], dtype=float) if name == "size" else scalar(answers[name])
            if name == "size" and len(arguments) == 2 and numbers(arguments[1]).tolist() in ([[1]], [[2]]):
                return scalar(shape[int(arguments[1].item()) - 1])
        arrays = [numbers(argument) for argument in arguments]
        self.spend(sum(array.size for array in arrays))
        if name in ("zeros", "ones") and sum(array.size for array in arrays) in (1, 2):
            lengths = np.resize(np.concatenate([array.ravel() for array in arrays]), 2)
            if (lengths >= 0).all() and (lengths == np.floor(lengths)).all():
                self.spend(*lengths)
                return np.full(lengths.astype(int), float(name == "ones"))
        if name in ("max", "min") and len(arrays) == 2:
            self.operate("<", *arrays)  # checks the sizes
            return (np.fmax if name == "max" else np.fmin)(*arrays)
        if len(arrays) == 1:
            values = arrays[0]
            if name in _ELEMENTWISE:
                return _ELEMENTWISE[name](values)
            if name == "find":
                found = np.flatnonzero(values.ravel(order="F")) + 1.0
                return found.reshape((1, -1) if len(values) == 1 else (-1, 1))
            if name in _REDUCTIONS and (values.size or name not in ("max", "min")):
                values = truth(values) if name in ("any", "all") else values
                return _REDUCTIONS[name](
                    values.reshape(-1, 1) if len(values) <= 1 else values, keepdims=True, axis=0
                )
        raise Refusal(f"`{name}` is not supported with these arguments")

    def select(self, array: np.ndarray, indices: list[Any]) -> np.ndarray:
        places = self._places(array, indices, growing=False)
        self.spend(*map(len, places))
        if len(places) == 2:
            return array[np.ix_(*places)]
        picked = array.T.flat[places[0]]
        index = indices[0]
        if index is EVERYTHING:
            return picked.reshape(-1, 1)
        if 1 in array.shape and array.size != 1 and 1 in index.shape:
            return picked.reshape((1, -1) if len(array) == 1 else (-1, 1))
        if index.dtype == bool:
            return picked.reshape((1, -1) if len(index) == 1 else (-1, 1))
        return picked.reshape(index.shape, order="F")

    def assign(self, array: np.ndarray, indices: list[Any], value: np.ndarray) -> np.ndarray:
        """Changes `array` in place where it can, and returns it or its larger successor."""
        if (array.dtype == object) != (value.dtype == object):
            raise Refusal("numbers and cells cannot be mixed in one table")
        if len(indices) == 1 and 1 in array.shape and indices[0] is not EVERYTHING:
            indices = [scalar(1), *indices] if len(array) == 1 else [*indices, scalar(1)]
        places = self._places(array, indices, growing=len(indices) == 2)
        if array.shape == (0, 0) and len(places) == 2:
            places = [
                np.arange(length) if index is EVERYTHING else place
                for index, place, length in zip(indices, places, value.shape, strict=True)
            ]
        shape = tuple(map(len, places))
        self.spend(*shape)
        fits = value.size == math.prod(shape) and (
            len(shape) == 1 or value.shape == shape or (1 in shape and 1 in value.shape)
        )
        if value.size != 1 and not fits:
            wanted = " by ".join(map(str, shape))
            raise Refusal(
                f"{_size(value)} values do not fit {wanted} cells", "Give one value, or one for each."
            )
        if array.dtype == bool and value.dtype != bool:
            array = self.copied(array).astype(float)
        if len(places) == 1:
            array.T.flat[places[0]] = value.ravel(order="F")
            return array
        needed = [
            max(length, int(place.max(initial=-1)) + 1)
            for length, place in zip(array.shape, places, strict=True)
        ]
        if needed != list(array.shape):
            self.spend(*needed)
            smaller, array = array, np.full(needed, "" if array.dtype == object else 0, dtype=array.dtype)
            array[: smaller.shape[0], : smaller.shape[1]] = smaller
        array[np.ix_(*places)] = value if value.size == 1 else value.reshape(shape)
        return array

    def delete(self, array: np.ndarray, indices: list[Any]) -> np.ndarray:
        places = self._places(array, indices, growing=False)
        self.spend(array.size)
        if len(indices) == 1 and 1 in array.shape:
            return np.delete(array, places[0], axis=int(len(array) == 1))
        for axis in (0, 1):
            if len(indices) == 2 and indices[1 - axis] is EVERYTHING:
                return np.delete(array, places[axis], axis=axis)
        raise Refusal("only whole rows or columns can be removed", "Write `table(rows, :) = []`.")

    def _places(self, array: np.ndarray, indices: list[Any], growing: bool) -> list[np.ndarray]:
        if len(indices) not in (1, 2):
            raise Refusal("a table takes one or two indices", "Write `table(rows, columns)`.")
        places = []
        for index, length in zip(indices, array.shape if len(indices) == 2 else [array.size], strict=True):
            self.spend(length if index is EVERYTHING else numbers(index).size)
            if index is EVERYTHING:
                places.append(np.arange(length))
                continue
            wanted = index.ravel(order="F")
            wanted = np.flatnonzero(wanted) + 1 if index.dtype == bool else wanted
            wrong = ~(
                (wanted >= 1) & (wanted <= (MAX_CELLS if growing else length)) & (wanted == np.floor(wanted))
            )
            if wrong.any():
                raise Refusal(
                    f"the index {wanted[wrong][0]:g} is outside this table of {_size(array)}",
                    f"Give a whole number from 1 to {length}.",
                )
            places.append(wanted.astype(np.int64) - 1)
        return places
