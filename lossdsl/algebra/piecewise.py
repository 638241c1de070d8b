"""Piecewise-linear functions of variables."""

import numpy as np
import pandas as pd

from lossdsl.algebra.values import Frame, Members, Sets, is_text
from lossdsl.language import syntax
from lossdsl.network.curves import Curves
from lossdsl.program.builder import Builder
from lossdsl.program.formula import Expression, as_vector
from lossdsl.program.program import Program
from lossdsl.program.vector import Vector


def piecewise(
    builder: Builder, call: syntax.Call, value: Expression, points: Sets, frame: Frame
) -> Expression:
    """`piecewise(value, points)`. A convex or concave curve needs binaries only if the model pushes against it."""
    curves = _curves(call.arguments[1], points, frame)
    least, most = curves.left[curves.is_first], curves.right[curves.is_last]
    if isinstance(value, np.ndarray):
        if (is_outside := (value < least) | (value > most)).any():
            entry = int(is_outside.argmax())
            raise call.arguments[0].span.error(
                f"this is {value[entry]:g}{frame.describe(entry)}, and the points run from "
                f"{least[entry]:g} to {most[entry]:g}",
                "Add a point that reaches it.",
            )
        return curves.evaluate(value)
    argument, labels = as_vector(value, frame.size), pd.RangeIndex(frame.size)
    bends = np.diff(curves.slopes)[~curves.is_last[:-1]]
    bends = bends[np.abs(bends) > 1e-12 * np.abs(curves.slopes[1:])[~curves.is_last[:-1]]]
    if (bends > 0).any() and (bends < 0).any():
        return with_binaries(builder, curves, argument)
    sign = -1.0 if (bends < 0).any() else 1.0
    builder.add_rows("piecewise_range", labels, argument, least, most, internal=True)
    branches = (argument.take(curves.owners) * curves.slopes + Vector(curves.intercepts)) * sign

    def exact() -> Vector:
        return branches if branches.size == frame.size else with_binaries(builder, curves, argument) * sign

    return builder.largest("piecewise", branches, curves.owners, labels, exact) * sign


def with_binaries(builder: Builder, curves: Curves, argument: Vector, on: Vector | None = None) -> Vector:
    """The incremental formulation: a segment is entered only when the one before it is full.

    It keeps the argument between the ends of its curve. Where `on` is 0, the argument and the value are too.
    """
    size, earlier, first = argument.size, np.flatnonzero(~curves.is_last), np.flatnonzero(curves.is_first)
    widths, joints = curves.right - curves.left, pd.RangeIndex(len(earlier))
    filled = builder.add_variables("piece", pd.RangeIndex(len(widths)), 0.0, 1.0, scale=1.0, internal=True)
    is_full = builder.add_variables("piece_full", joints, 0.0, 1.0, integer=True, internal=True)
    builder.add_rows(
        "piece_filled", joints, filled.take(earlier) - is_full, lower=0.0, scale=1.0, internal=True
    )
    builder.add_rows(
        "piece_open", joints, is_full - filled.take(earlier + 1), lower=0.0, scale=1.0, internal=True
    )
    if on is None:
        on = Vector(np.ones(size))
    else:
        entered = on - filled.take(first).to_vector()
        builder.add_rows("piece_on", pd.RangeIndex(size), entered, lower=0.0, scale=1.0, internal=True)
    covered = on * curves.left[first] + (filled * widths).to_vector().scatter(curves.owners, size)
    builder.add_rows("piece_sum", pd.RangeIndex(size), argument - covered, 0.0, 0.0, internal=True)
    rise = (filled * (widths * curves.slopes)).to_vector().scatter(curves.owners, size)
    return on * (curves.intercepts + curves.slopes * curves.left)[first] + rise


def has_curve_binaries(program: Program) -> bool:
    return any(block.internal and name.startswith("piece_full") for name, block in program.variables.items())


def _curves(place: syntax.Node, points: Sets, frame: Frame) -> Curves:
    columns = [part for part in points.columns if not isinstance(part, Members) and not is_text(part)]
    if len(points.columns) != 2 or len(columns) != 2 or not np.isfinite(columns).all():
        raise place.span.error(
            "these are not the points of a curve",
            "Give pairs of finite numbers: `[(0, 0), (50, 900), (80, 1200)]`.",
        )
    (x, y), owners = np.array(columns, dtype=float), points.owners
    starts = np.flatnonzero(owners[1:] == owners[:-1])
    is_wrong = np.bincount(owners[starts], minlength=frame.size) == 0
    is_wrong[owners[starts[x[starts + 1] <= x[starts]]]] = True
    if is_wrong.any():
        raise place.span.error(
            f"these points make no curve{frame.describe(int(is_wrong.argmax()))}",
            "Give two or more, such that their first numbers rise.",
        )
    slopes = np.diff(y)[starts] / np.diff(x)[starts]
    return Curves(
        owners=owners[starts],
        left=x[starts],
        right=x[starts + 1],
        slopes=slopes,
        intercepts=y[starts] - slopes * x[starts],
    )
