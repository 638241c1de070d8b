"""Comparisons, `in`, `and` and `or`, for all entries of a frame at once."""

import operator

import numpy as np

from lossdsl.algebra.loops import Formulas, comparable
from lossdsl.algebra.values import (
    Frame,
    Keys,
    Members,
    as_array,
    find,
    is_text,
    joint_codes,
    keys_of,
)
from lossdsl.language import syntax
from lossdsl.language.names import names_in
from lossdsl.language.syntax import Node

_ORDERINGS = {"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge}


def logic(formulas: Formulas, node: syntax.Logic, frame: Frame) -> np.ndarray:
    """An operand is evaluated only for the entries that are still undecided."""
    decisive = node.operators[0] == "or"
    undecided, result = np.arange(frame.size), np.full(frame.size, decisive)
    for operand in node.operands:
        undecided = undecided[formulas.truth(operand, frame.take(undecided)) != decisive]
    result[undecided] = not decisive
    return result


def comparison(formulas: Formulas, node: syntax.Comparison, frame: Frame) -> np.ndarray:
    result = np.ones(frame.size, bool)
    for left, symbol, right in zip(node.operands, node.operators, node.operands[1:], strict=False):
        if symbol == "in":
            result &= _membership(formulas, node, formulas.columns(left, frame), right, frame)
        elif symbol in _ORDERINGS:
            result &= _ORDERINGS[symbol](*_ranks(formulas, (left, right), frame))
        else:
            sides = comparable(node, formulas.columns(left, frame), formulas.columns(right, frame))
            result &= np.equal(*joint_codes(*sides)[:2]) == (symbol == "==")
    return result


def _ranks(formulas: Formulas, sides: tuple[Node, Node], frame: Frame) -> list[np.ndarray]:
    """Two periods are ordered by time, and other members by their ids."""
    values = [formulas.value(side, frame) for side in sides]
    periods = [each.positions for each in values if isinstance(each, Members) and each.table is frame.across]
    if len(periods) == 2:
        return periods
    return [
        ids
        if isinstance(value, Members) and not is_text(ids := as_array(keys_of(value)))
        else formulas.data(side, frame)
        for side, value in zip(sides, values, strict=True)
    ]


def _membership(formulas: Formulas, place: Node, wanted: Keys, node: Node, frame: Frame) -> np.ndarray:
    varies = not names_in(node).isdisjoint(frame.indices)
    sets = formulas.loops.sets(node, frame if varies else frame.root)
    if not len(sets.owners):
        return np.zeros(frame.size, bool)
    wanted, members = comparable(place, wanted, sets.columns)
    if varies or frame.period:
        owners = np.arange(frame.size) if varies else frame.in_root
        wanted, members = (owners, *wanted), (sets.owners, *members)
    return find(wanted, members) >= 0
