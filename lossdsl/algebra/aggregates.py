"""`sum`, `prod`, `minimum`, `maximum` and `length`, for all entries of a frame at once."""

import numpy as np
import pandas as pd

from lossdsl.algebra.loops import Formulas
from lossdsl.algebra.values import (
    Family,
    Frame,
    is_numeric,
)
from lossdsl.language import syntax
from lossdsl.language.syntax import Name, Node
from lossdsl.program.formula import Expression, as_vector
from lossdsl.program.vector import Vector, add_into, largest_into, matching_pairs


def aggregate(formulas: Formulas, name: str, node: syntax.Call, frame: Frame) -> Expression:
    argument = node.arguments[0]
    if name == "length":
        return np.bincount(formulas.loops.sets(argument, frame).owners, minlength=frame.size).astype(float)
    terms, owners = _terms(formulas, name, argument, frame)
    if name == "prod":
        return formulas.calculator.product(terms, owners, frame.size)
    if name == "sum":
        if isinstance(terms, np.ndarray):
            return add_into(owners, terms, frame.size)
        return as_vector(terms, len(owners)).scatter(owners, frame.size)
    if len(empty := np.flatnonzero(np.bincount(owners, minlength=frame.size) == 0)):
        raise node.span.error(
            f"this is the {name} of nothing{frame.describe(empty[0])}", "Check the set and its filter."
        )
    sign = 1.0 if name == "maximum" else -1.0
    if isinstance(terms, np.ndarray):
        return sign * largest_into(owners, sign * terms, frame.size)
    branches = as_vector(terms, len(owners)) * sign

    def exact() -> Vector:
        if len(owners) == frame.size:
            return branches
        raise node.span.error(
            f"the model gains from {'raising' if sign > 0 else 'lowering'} this {name}, which is not convex",
            "Choose the extreme entry with binary variables.",
        )

    return (
        formulas.calculator.builder.largest(name, branches, owners, pd.RangeIndex(frame.size), exact) * sign
    )


def _terms(formulas: Formulas, function: str, node: Node, frame: Frame) -> tuple[Expression, np.ndarray]:
    """What `sum` and its kin run over, and the entry of the frame that each term belongs to."""
    if isinstance(node, syntax.Comprehension):
        inner, owners = formulas.loops.expand(node.clauses, frame, grouped=function != "sum")
        return formulas.number(node.body, inner), owners
    if isinstance(node, Name) and node.name not in frame.indices:
        family = formulas.lookup(node)
        if frame.across and isinstance(family, Family):
            family = formulas.seen(family, node, node, frame)
        if isinstance(family, Family) and family.domain.columns:
            value, domain = family.value, family.domain
            if is_numeric(value):
                periods = domain.period[0].positions if domain.period else np.zeros(domain.size, int)
                wanted = frame.in_root if domain.period else np.zeros(frame.size, int)
                owners, entries = matching_pairs(wanted, periods, frame.root.size)
                return formulas.calculator.take(value, entries), owners
    raise node.span.error(f"`{function}` needs terms to run over", f"Write `{function}(x[i] for i in set)`.")
