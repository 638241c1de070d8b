"""`on => a <= b`: a constraint that holds only while a binary variable is 1."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from lossdsl.language import syntax
from lossdsl.program.builder import Builder
from lossdsl.program.calculator import Calculator
from lossdsl.program.formula import Expression, as_vector
from lossdsl.program.vector import Vector

Rows = list[tuple[Vector, Any, Any]]  # Each is a body and its two bounds.
Reach = dict[int, np.ndarray]  # -1 is for a row's lower bound, and 1 for its upper.
# A row is moved a little farther than it must be, so that it never binds, or takes a dual, while it is off.
_MARGIN = 1.001


def binary_of(condition: syntax.Node, declarations: Mapping[str, syntax.Declaration]) -> syntax.Node:
    """`on[g]`, from `on[g]` or `not on[g]`."""
    is_denied = isinstance(condition, syntax.Unary) and condition.operator == "not"
    binary = next(condition.children()) if is_denied else condition
    name = binary.owner if isinstance(binary, syntax.Index) else binary
    declared = declarations.get(name.name) if isinstance(name, syntax.Name) else None
    if not (isinstance(declared, syntax.Variable) and declared.number_type == "binary"):
        raise condition.span.error(
            "this is not a binary variable",
            "Write `on => ...` or `not on => ...`, with `variable on, binary`. Test data with a filter: `if ...`.",
        )
    return binary


def reaches(builder: Builder, rows: Rows) -> list[Reach]:
    """How far each row can miss each of its bounds, by the bounds of its variables."""
    return [
        {
            sign: np.maximum(builder.most(body * sign), 0)
            for sign, bound in ((-1, lower), (1, upper))
            if bound == 0
        }
        for body, lower, upper in rows
    ]


def switched(calculator: Calculator, rows: Rows, on: Expression, reaches: list[Reach]) -> Rows:
    """Rows whose bounds are zero or infinite, as "big M" rows. One with no finite M is multiplied by the binary."""
    off, found = Vector(np.ones(on.size)) - as_vector(on, on.size), []
    for (body, lower, upper), reach in zip(rows, reaches, strict=True):
        farthest = np.max(list(reach.values()), axis=0)
        if np.isfinite(farthest).all():
            for sign, most in reach.items():
                found.append(
                    (body - off * (sign * _MARGIN * most), *((-np.inf, 0.0) if sign > 0 else (0.0, np.inf)))
                )
        else:
            # An entry such as `y <= Inf` always holds, and must stay out of the product.
            counted = np.flatnonzero(farthest > 0)
            product = calculator.apply("mul", calculator.take(on, counted), body.take(counted))
            found.append((as_vector(product, len(counted)).scatter(counted, on.size), lower, upper))
    return found
