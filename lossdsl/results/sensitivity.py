"""The derivative of a solution by its data, from the KKT conditions: K dz = -(the residual's slope) d(input).

It is worked out for both sides of any kink that the solution lies on, and is blank where the two differ.
"""

from collections.abc import Callable
from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse.linalg import norm

from lossdsl.errors import Error, enumerate_some
from lossdsl.formulation.formulate import Formulation
from lossdsl.program.differences import Differences
from lossdsl.program.evaluator import Evaluator
from lossdsl.program.program import Program
from lossdsl.program.vector import Vector, add_into
from lossdsl.results.factors import MAX_ENTRIES
from lossdsl.results.outcome import Outcome
from lossdsl.results.sensitivity_ends import Inputs, Outputs, inputs_named, outputs_named
from lossdsl.results.sensitivity_problem import whole_problem
from lossdsl.solvers.kinks import on_same_sides
from lossdsl.solvers.kkt import KKT
from lossdsl.solving.search import Answer

_ROUNDING = 1e-14  # of the terms of a sum
# These are shares of the natural size of a derivative: an output's slope times an input's, in scaled units.
_UNDETERMINED, _ZERO, _SIDES_DIFFER = 1e-6, 1e-10, 1e-7
_AGREEMENT = 1e-4  # of the two sides, as a share of their own size
_ASIDE = 1e-8  # So far from the point, in scaled units, a kink of an output shows one of its sides.


def sensitivity(answer: Answer, outcome: Outcome, of: str, to: str, ids: Any) -> tuple[pd.DataFrame, str]:
    """The table, and what to say of its blanks."""
    answer, caution = whole_problem(answer)
    formulation, solution = answer.formulation, answer.solution
    inputs = inputs_named(to, formulation, outcome)
    inputs = inputs if ids is None else inputs.chosen(ids)

    def smooth(program: Program) -> Program:
        fixed = program.with_integers_at(solution.x)
        return on_same_sides(fixed, solution.smooth[0]) if solution.smooth else fixed

    solved, there = solution.smooth or (smooth(formulation.program), solution)
    assert there.duals is not None
    kkt = KKT(solved, there.x, there.duals)
    outputs = outputs_named(of, formulation, outcome, kkt)
    if (size := len(outputs.labels) * len(inputs.labels)) > MAX_ENTRIES:
        raise Error(f"this table would have {size:,} entries\nAsk for some columns with `ids=[...]`.")

    gradients = _gradients(formulation, outputs, kkt)
    slopes, is_broken = _slopes(formulation, inputs, outputs, kkt, smooth, gradients[0])
    table, scale = _derivatives(kkt, gradients[0], slopes[0])
    if kkt.hold_weak() or len(gradients) > 1 or len(slopes) > 1:
        other = _derivatives(kkt, gradients[-1], slopes[-1])[0]
        allowed = _AGREEMENT * np.abs(table) + _SIDES_DIFFER * np.outer(*scale)
        table[~(np.abs(table - other) <= allowed)] = np.nan
    table[:, is_broken] = np.nan
    is_blank = np.logical_or.outer(np.broadcast_to(outputs.is_blank, len(table)), inputs.is_blank)
    warning = _warning(np.isnan(table) & ~is_blank, of, outputs.labels, to, inputs.labels)
    table[is_blank] = np.nan
    return pd.DataFrame(table, outputs.labels, inputs.labels, copy=False), f"{warning} {caution}".strip()


def _gradients(formulation: Formulation, outputs: Outputs, kkt: KKT) -> list[sparse.csr_array]:
    """Of the outputs, by the scaled x and by minus the scaled multipliers. There are two if they have a kink."""
    program, vector = formulation.program, outputs.vector(formulation)
    x, scale = kkt.x[: len(program.scale)], program.scale
    aside = _ASIDE * scale * np.random.default_rng(0).normal(size=len(x))
    evaluator = Evaluator(Vector.stack([vector, Vector(np.zeros(1))]), len(x))
    one, other = (
        _through_helpers(program, evaluator, program.complete(x + sign * aside)) for sign in (1, -1)
    )
    one, other = (side @ sparse.diags_array(scale) for side in (one, other))
    if not np.isfinite(np.append(one.data, other.data)).all():
        raise Error(
            "this expression has no finite slope at the solution\nKeep its roots and divisors from zero."
        )
    has_kink = (norm(one - other, axis=1) > _AGREEMENT * norm(one, axis=1)).any()
    by_multiplier = sparse.csr_array((vector.size, len(kkt.unit)))
    if outputs.per_multiplier is not None:
        by_multiplier = outputs.per_multiplier @ sparse.diags_array(-kkt.slope / kkt.unit)
    by_kink = sparse.csr_array((vector.size, kkt.count - len(x)))
    sides = [one, other] if has_kink else [(one + other) / 2]
    return [sparse.hstack([side, by_kink, by_multiplier], format="csr") for side in sides]


def _through_helpers(program: Program, evaluator: Evaluator, x: np.ndarray) -> sparse.csr_array:
    """The Jacobian, with each helper variable replaced by the branch that it equals."""
    jacobian = evaluator.jacobian(x)
    for definition in reversed(program.definitions):
        span = definition.block.span
        if (by_helper := jacobian[:, span]).nnz:
            order = np.lexsort((-definition.branches.evaluate(x), definition.owners))
            largest = order[np.searchsorted(definition.owners[order], np.arange(definition.block.size))]
            branches = Evaluator(
                Vector.stack([definition.branches.take(largest), Vector(np.zeros(1))]), len(x)
            )
            jacobian.data[(jacobian.indices >= span.start) & (jacobian.indices < span.stop)] = 0.0
            jacobian = jacobian + by_helper @ branches.jacobian(x)
    return jacobian


def _slopes(
    formulation: Formulation,
    inputs: Inputs,
    outputs: Outputs,
    kkt: KKT,
    smooth: Callable[[Program], Program],
    gradient: sparse.csr_array,
) -> tuple[list[sparse.csc_array], np.ndarray]:
    """By the inputs: of the residual, and then of the outputs at this same point. Upwards, and if it differs down."""
    x = kkt.x[: len(formulation.program.start)]

    def values(moved: Formulation, program: Program) -> np.ndarray:
        return np.append(kkt.residual(program), outputs.vector(moved).evaluate(moved.program.complete(x)))

    def change(move: np.ndarray) -> np.ndarray | None:
        try:
            moved = inputs.moved(move)
        except Error:  # Such as a cost that is no longer convex. A side that does not exist cannot differ.
            refused.append(move)
            return None
        if _form(moved.program) != _form(formulation.program):
            return None
        after = values(moved, smooth(moved.program))
        with np.errstate(invalid="ignore"):
            return after - before if len(after) == len(before) else None

    refused: list[np.ndarray] = []
    before = values(formulation, kkt.program)
    terms = abs(gradient[:, : kkt.count]) @ np.abs(kkt.x / kkt.program.scale) + np.abs(
        before[len(kkt.entries) :]
    )
    upwards = Differences(change, inputs.steps, _ROUNDING * np.append(kkt.residual_sizes(), terms))
    slopes, is_broken = upwards.jacobian()
    downwards = replace(upwards, steps=-inputs.steps * ~is_broken)
    refused.clear()
    if downwards.fits(slopes) or refused:
        return [slopes], is_broken
    other, is_broken_below = downwards.jacobian()
    return [slopes, other], is_broken | is_broken_below


def _form(program: Program) -> list[tuple[str, int]]:
    return [(name, block.size) for name, block in [*program.variables.items(), *program.rows.items()]]


def _derivatives(
    kkt: KKT, gradient: sparse.csr_array, slopes: sparse.csc_array
) -> tuple[np.ndarray, tuple[np.ndarray, np.ndarray]]:
    """And the sizes of the outputs and of the inputs. It takes one solve for each of whichever are fewer."""
    size, null = len(kkt.entries), kkt.null_vectors()
    outputs, direct = gradient[:, kkt.entries], slopes[size:].tocoo()
    inputs = sparse.csr_array(slopes[:size].T * (-1.0 * kkt.is_equation))
    is_adjoint = outputs.shape[0] < inputs.shape[0]
    many, few = (inputs, outputs) if is_adjoint else (outputs, inputs)  # The matrix is symmetric.
    table = np.empty((many.shape[0], few.shape[0]), order="F")
    for place, (start, end) in enumerate(pairwise(few.indptr)):
        table[:, place] = many @ kkt.solve(add_into(few.indices[start:end], few.data[start:end], size))
    table = table.T if is_adjoint else table
    np.add.at(table, (direct.row, direct.col), direct.data)

    sizes = norm(outputs, axis=1), norm(inputs, axis=1)
    table[np.abs(table) <= _ZERO * np.outer(*sizes)] = 0.0
    # Such an output is not unique. Such an input makes the solution jump, or other constraints bind.
    table[~(np.abs(outputs @ null).max(axis=1) <= _UNDETERMINED * sizes[0])] = np.nan
    table[:, ~(np.abs(inputs @ null).max(axis=1) <= _UNDETERMINED * sizes[1])] = np.nan
    return table, sizes


def _warning(is_kink: np.ndarray, of: str, rows: pd.Index, to: str, columns: pd.Index) -> str:
    if not is_kink.any():
        return ""

    def named(name: str, labels: pd.Index) -> str:
        return f"`{name}`" if labels[0] == name else f"`{name}` at {enumerate_some(labels)}"

    return (
        f"The sensitivity is blank (NaN) in {is_kink.sum():,} of {is_kink.size:,} entries: for "
        f"{named(of, rows[is_kink.any(axis=1)])}, by {named(to, columns[is_kink.any(axis=0)])}. "
        "There the solution is at a kink, where the two sides differ, or it is not unique. "
        "Solve again with a little more and a little less to see each side."
    )
