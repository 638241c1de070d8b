"""How large each variable is likely to be, from the numbers in the problem, in whatever unit it is stated.

This is dimensional analysis. The terms of a sum are of one size, a row is the size of its right-hand side, and the
argument of `sin` or `exp` is about one. In logarithms, each such clue is a linear equation.
"""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from scipy import sparse

from lossdsl.program.program import Program
from lossdsl.program.tape import NUMPY
from lossdsl.program.vector import Batch

_ROUNDS = 12  # A clue is passed on from row to variable to row, this many times at most.
_NO_BOUND = 1e20
_NEARLY_ALL = 0.9
_NARROW = np.log(100.0)  # Bounds of one sign that are this close leave no doubt.
# Equations of one form: their unknowns, the coefficients of those, and the constants.
_Part = tuple[list[np.ndarray], list[Any], Any]


def likely_sizes(program: Program, usual: np.ndarray) -> np.ndarray:
    """`usual` is kept where the scale is given, and where the clues do not all speak against it."""
    count = len(usual)
    with np.errstate(all="ignore"):
        least = np.log(np.abs(np.clip(0.0, program.lower, program.upper)))
        least[least >= np.log(_NO_BOUND)] = -np.inf
        most = np.log(np.maximum(np.abs(program.lower), np.abs(program.upper)))
        bound = _log_of_larger(program.lower, program.upper)
        # The objective is the last row, and has no sides.
        side = np.append(_log_of_larger(program.row_lower, program.row_upper), np.nan)
        clues, constants = _clues(program)
    sizes = np.full(count + len(side), np.nan)
    sizes[:count] = np.where(most < least + _NARROW, most, np.nan)
    sizes[:count][program.integer & (most <= 0)] = 0.0
    sizes[:count] = np.where(program.has_given_scale, np.log(usual), sizes[:count])
    asks_for_something = np.append((program.row_lower > 0) | (program.row_upper < 0), False)
    sizes[count:] = np.where(asks_for_something, side, np.nan)
    sizes[count:-1] = np.where(program.has_given_row_scale, np.log(program.row_scale), sizes[count:-1])

    preferred, own_bound = np.append(np.log(usual), np.zeros(len(side))), np.append(bound, side)
    # A ceiling may stand for none, and a floor for "positive", so one counts alone only where nothing else does.
    for last_resort in (np.nan, own_bound):
        sizes = np.where(np.isnan(sizes), last_resort, sizes)
        for _ in range(_ROUNDS):
            owners, votes = _votes(clues, constants, sizes)
            if not len(owners):
                break
            also = np.flatnonzero((np.bincount(owners, minlength=len(sizes)) > 0) & np.isfinite(own_bound))
            found = _nearest_within(np.append(owners, also), np.append(votes, own_bound[also]), preferred)
            found[:count] = np.clip(found[:count], least, np.where(np.isneginf(most), 0.0, most))
            sizes = np.where(np.isnan(sizes), found, sizes)
            _follow_blocks(program, sizes, preferred)
    return np.where(np.isnan(sizes[:count]), usual, np.exp(np.clip(sizes[:count], -100, 100)))


def _follow_blocks(program: Program, sizes: np.ndarray, preferred: np.ndarray) -> None:
    """The entries of a block share a unit. That is a better clue for its last few than a chain of rows is."""
    for block in program.variables.values():
        own, usual = sizes[block.span], preferred[block.span]
        if (np.abs(own - usual) < _NARROW).sum() > _NEARLY_ALL * block.size:
            np.copyto(own, usual, where=np.isnan(own))


def _log_of_larger(lower: np.ndarray, upper: np.ndarray) -> np.ndarray:
    """Of the bounds that there are. NaN if there are none, or only zeros."""
    larger = np.fmax(*(np.where(np.abs(side) < _NO_BOUND, np.abs(side), 0.0) for side in (lower, upper)))
    return np.where(larger > 0, np.log(larger), np.nan)


def _votes(
    clues: sparse.coo_array, constants: np.ndarray, sizes: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Each clue in which one size is unknown gives a value for it."""
    is_unknown = np.isnan(sizes)
    entries = np.flatnonzero(is_unknown[clues.col])
    equations = clues.row[entries]
    is_decisive = (np.bincount(equations, minlength=len(constants)) == 1)[equations]
    entries, equations = entries[is_decisive], equations[is_decisive]
    rest = clues @ np.where(is_unknown, 0.0, sizes) + constants
    return clues.col[entries], -rest[equations] / clues.data[entries]


def _nearest_within(owners: np.ndarray, votes: np.ndarray, preferred: np.ndarray) -> np.ndarray:
    """The preferred size, unless all votes lie to one side of it. NaN with no vote."""
    low, high = np.full((2, len(preferred)), np.nan)
    np.fmin.at(low, owners, votes)
    np.fmax.at(high, owners, votes)
    return np.clip(preferred, low, high)


@dataclass(frozen=True)
class _Size:
    """For each instance of a pattern, a logarithm: `constant` plus `powers` times those of its variables.

    `powers` has a row for each variable, and a single column while all instances agree.
    """

    powers: np.ndarray
    constant: np.ndarray | float

    def plus(self, other: "_Size", times: Any = 1.0) -> "_Size":
        return _Size(self.powers + times * other.powers, self.constant + times * other.constant)


def _clues(program: Program) -> tuple[sparse.coo_array, np.ndarray]:
    """`clues @ logarithms + constants = 0`, in the sizes of the variables, then of the rows and the objective."""
    evaluator, count = program.evaluator, len(program.start)
    linear, each = evaluator.linear.tocoo(), np.arange(count)
    parts: list[_Part] = [
        ([each], [1.0], -np.log(np.abs(program.start))),
        ([linear.col, count + linear.row], [1.0, -1.0], np.log(np.abs(linear.data))),
    ]
    by_instance = evaluator.weights.tocsc()
    for batch, first in zip(evaluator.batches, evaluator.offsets, strict=False):
        size, balanced = _analyse(batch)
        parts += [
            (list(batch.variables), list(difference.powers), difference.constant) for difference in balanced
        ]
        uses = by_instance[:, first : first + batch.size].tocoo()
        unknowns = [*(numbers[uses.col] for numbers in batch.variables), count + uses.row]
        powers = size.powers if size.powers.shape[1] == 1 else size.powers[:, uses.col]
        constant = np.broadcast_to(size.constant, batch.size)[uses.col]
        parts.append((unknowns, [*powers, -1.0], constant + np.log(np.abs(uses.data))))
    return _stacked(parts, count + evaluator.row_count + 1)


def _stacked(parts: list[_Part], width: int) -> tuple[sparse.coo_array, np.ndarray]:
    """The equations whose constant is finite."""
    columns: list[np.ndarray] = []
    values: list[np.ndarray] = []
    lengths, constants = [], []
    for unknowns, coefficients, constant in parts:
        constant = np.broadcast_to(constant, len(unknowns[0]))
        slots = [slot for slot, coefficient in enumerate(coefficients) if np.any(coefficient)]
        if slots:
            kept = np.flatnonzero(np.isfinite(constant))
            for pieces, by_slot in ((columns, unknowns), (values, coefficients)):
                of_all = (np.broadcast_to(by_slot[slot], len(constant)) for slot in slots)
                pieces.append(np.column_stack([each[kept] for each in of_all]).ravel())
            lengths.append(np.full(len(kept), len(slots)))
            constants.append(constant[kept])
    starts = np.concatenate([[0], *lengths]).cumsum()
    clues = sparse.csr_array(
        (np.concatenate(values), np.concatenate(columns), starts), (len(starts) - 1, width)
    )
    clues.sum_duplicates()
    clues.data[np.abs(clues.data) < 0.1] = 0.0  # A variable under so low a power says nothing of its size.
    clues.eliminate_zeros()
    return clues.tocoo(), np.concatenate(constants)


def _analyse(batch: Batch) -> tuple[_Size, list[_Size]]:
    """The size of each instance, and the differences in size that should be zero."""
    slots, balanced = len(batch.variables), []
    one = _Size(np.zeros((slots, 1)), 0.0)

    def size_of(value: Any) -> _Size:
        return value if isinstance(value, _Size) else _Size(one.powers, np.log(np.abs(value)))

    def apply(operation: str, *operands: Any) -> Any:
        if not any(isinstance(operand, _Size) for operand in operands):
            return NUMPY[operation](*operands)
        first, last = size_of(operands[0]), size_of(operands[-1])
        match operation:
            case "add" | "sub" | "Larger":
                balanced.append(first.plus(last, -1.0))
                use_last = np.isfinite(last.constant) & ~(
                    np.isfinite(first.constant) & first.powers.any(axis=0)
                )
                if use_last.all() or not use_last.any():
                    return last if use_last.all() else first
                return _Size(
                    np.where(use_last, last.powers, first.powers),
                    np.where(use_last, last.constant, first.constant),
                )
            case "mul" | "div":
                return first.plus(last, 1.0 if operation == "mul" else -1.0)
            case "neg" | "Magnitude":
                return first
            case "sqrt":
                return one.plus(first, 0.5)
            case "pow" if not isinstance(operands[1], _Size):
                return one.plus(first, operands[1])
            case "log" | "Log10":
                return one
        balanced.append(last)
        return one

    variables = [_Size(np.eye(slots)[:, [slot]], 0.0) for slot in range(slots)]
    functions = {operation: partial(apply, operation) for operation in NUMPY}
    return size_of(batch.curved.value([*variables, *batch.data], functions)[0]), balanced
