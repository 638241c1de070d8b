"""Sets, and the `for ... if ...` clauses that run over them, as joins on arrays."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, Protocol

import numpy as np
import pandas as pd

from lossdsl.algebra.size import Budget, TooLarge, conjuncts
from lossdsl.algebra.values import (
    Column,
    Domain,
    Family,
    Frame,
    Keys,
    Members,
    SetFamily,
    Sets,
    Value,
    as_array,
    joint_codes,
    keys_of,
    parts_of,
)
from lossdsl.errors import Error, count_of
from lossdsl.language import syntax
from lossdsl.language.names import names_in
from lossdsl.language.syntax import Node
from lossdsl.program.calculator import Calculator
from lossdsl.program.formula import Expression
from lossdsl.program.vector import matching_pairs, runs

# Pairs of formulas that must be equal: one of the outer indices, one of the new index.
_Pairs = list[tuple[Node, Node]]


class Formulas(Protocol):
    """What loops, conditions and sums need of the interpreter, which in turn needs them."""

    lookup: Callable[[syntax.Name], Family | SetFamily]
    calculator: Calculator
    loops: "Loops"

    def seen(self, family: Any, node: Node, name: syntax.Name, frame: Frame) -> Any: ...
    def value(self, node: Node, frame: Frame) -> Value: ...
    def number(self, node: Node, frame: Frame) -> Expression: ...
    def data(self, node: Node, frame: Frame) -> np.ndarray: ...
    def truth(self, node: Node, frame: Frame) -> np.ndarray: ...
    def columns(self, node: Node, frame: Frame) -> Keys: ...
    def entries(self, node: Node, name: str, domain: Domain, frame: Frame) -> np.ndarray: ...


class Loops:
    def __init__(self, interpreter: Formulas) -> None:
        self.interpreter = interpreter
        self.budget = Budget()

    def expand(
        self, clauses: Sequence[syntax.Clause], frame: Frame, *, grouped: bool = True
    ) -> tuple[Frame, np.ndarray]:
        """The frame inside the clauses, and for each of its entries the outer entry that it belongs to.

        A sum does not need them `grouped` by that entry. Its terms then stay in the order of their own set.
        """
        parents = np.arange(frame.size)
        for clause in clauses:
            try:
                frame, inner = self._expand(clause, frame, join=True, grouped=grouped)
            except Error as error:
                # A join tests conditions out of order, so it may have run into what an earlier one guards.
                try:
                    frame, inner = self._expand(clause, frame, join=False, grouped=True)
                except TooLarge:
                    raise error from None
            parents = parents[inner]
        if clauses:
            self.budget.spend(clauses[-1], frame.size)
        return frame, parents

    def _expand(
        self, clause: syntax.Clause, frame: Frame, join: bool, grouped: bool
    ) -> tuple[Frame, np.ndarray]:
        waiting, parents = conjuncts(clause.condition), np.arange(frame.size)
        for place, binder in enumerate(clause.binders):
            later = {name.name for other in clause.binders[place + 1 :] for name in other.names}
            ready = [test for test in waiting if not later or (join and not names_in(test) & later)]
            waiting = [test for test in waiting if test not in ready]
            names = index_names(binder, place)
            if join and not names_in(binder.members) & frame.indices.keys():
                outer, members, ready = self._join(binder, names, frame, ready, grouped)
            else:
                sets = self.sets(binder.members, frame)
                outer, members = sets.owners, _bind(binder, names, sets.columns)
            frame, parents = frame.take(outer), parents[outer]
            frame = replace(frame, indices=frame.indices | members.indices)
            if ready:
                kept = self._passing(ready, frame)
                frame, parents = frame.take(kept), parents[kept]
        return frame, parents

    def _passing(self, tests: list[Node], frame: Frame) -> np.ndarray:
        kept = np.arange(frame.size)
        for test in tests:
            kept = kept[self.interpreter.truth(test, frame.take(kept))]
        return kept

    def _join(
        self, binder: syntax.Binder, names: list[str], frame: Frame, tests: list[Node], grouped: bool
    ) -> tuple[np.ndarray, Frame, list[Node]]:
        """Outer entries, the member paired with each, and the tests that are still to be applied."""
        new, old = set(names), frame.indices.keys() - set(names)
        sets = self.sets(binder.members, frame.root)
        members = replace(frame.root.take(sets.owners), indices=_bind(binder, names, sets.columns).indices)
        members = members.take(self._passing([test for test in tests if not names_in(test) & old], members))
        tests = [test for test in tests if names_in(test) & old]
        choices = [found for test in tests if (found := _equalities(test, old, new))]
        keys = [pair for found in choices if len(found) == 1 for pair in found[0]]
        alternatives = [keys] if keys or not choices else choices[0]
        pairs = [self._matches(binder, keys, frame, members, grouped) for keys in alternatives]
        outer, inner = pairs[0]
        if pairs[1:]:
            width = max(members.size, 1)
            outer, inner = np.divmod(np.unique(np.concatenate([i * width + j for i, j in pairs])), width)
        return outer, members.take(inner), tests

    def _matches(
        self, place: Node, keys: _Pairs, frame: Frame, members: Frame, grouped: bool
    ) -> tuple[np.ndarray, np.ndarray]:
        left, right, count = frame.in_root, members.in_root, frame.root.size
        if keys:
            columns = [
                comparable(new, self.interpreter.columns(old, frame), self.interpreter.columns(new, members))
                for old, new in keys
            ]
            columns.append((frame.period, members.period))
            left, right, count = joint_codes(
                *([part for pair in columns for part in pair[side]] for side in (0, 1))
            )
        self.budget.check(place, np.bincount(right, minlength=count)[left].sum())
        if keys and not grouped:
            inner, outer = matching_pairs(right, left, count)
            return outer, inner
        return matching_pairs(left, right, count)

    def sets(self, node: Node, frame: Frame) -> Sets:
        match node:
            case syntax.Range():
                return self._range(node, frame)
            case syntax.List() | syntax.Tuple():
                return self._listed(node, frame)
            case syntax.Comprehension():
                inner, parents = self.expand(node.clauses, frame)
                return Sets(parents, self.interpreter.columns(node.body, inner))
            case syntax.Given(value=list() | tuple() | range() as members):
                self.budget.check(node, len(members))
                rows = [parts_of(member) for member in members]
                if len(set(map(len, rows))) > 1:
                    raise _mixed(node)
                columns = tuple(map(as_array, zip(*rows, strict=True))) or (np.zeros(0),)
                return self._repeat(
                    node, Sets(np.zeros(len(rows), int), columns), np.zeros(frame.size, int), 1
                )
            case syntax.Name() | syntax.Index(owner=syntax.Name()):
                name = node.owner if isinstance(node, syntax.Index) else node
                assert isinstance(name, syntax.Name)
                family = None if name.name in frame.indices else self.interpreter.lookup(name)
                if isinstance(family, SetFamily):
                    family = self.interpreter.seen(family, node, name, frame)
                    entries = self.interpreter.entries(node, name.name, family.domain, frame)
                    return self._repeat(node, family.sets, entries, family.domain.size)
        raise node.span.error(
            "this is not a set", "Write a set's name, a range such as `1:24`, or a list such as `[1, 2, 5]`."
        )

    def _repeat(self, place: Node, sets: Sets, entries: np.ndarray, count: int) -> Sets:
        self.budget.check(place, np.bincount(sets.owners, minlength=count)[entries].sum())
        owners, members = matching_pairs(entries, sets.owners, count)
        return Sets(owners, tuple(column[members] for column in sets.columns))

    def steps(self, node: syntax.Range, frame: Frame) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The first member of a range, its step, and how many members it has."""
        if len(node.items) > 3:
            raise node.span.error("this is not a range", "Write `first:last` or `first:step:last`.")
        first, *middle, last = (self.interpreter.data(item, frame) for item in node.items)
        step = middle[0] if middle else np.ones(frame.size)
        if not np.isfinite([first, step, last]).all() or not step.all():
            raise node.span.error(
                "this range has no end", "Give it finite ends, and a step that is not zero."
            )
        with np.errstate(over="ignore"):
            return first, step, np.maximum(np.floor((last - first) / step + 1e-9) + 1, 0)

    def _range(self, node: syntax.Range, frame: Frame) -> Sets:
        first, step, counts = self.steps(node, frame)
        self.budget.check(node, counts.sum())
        owners, steps = runs(np.zeros(frame.size, int), counts.astype(int))
        # Rounding lets 0.3 be found in 0:0.1:1.
        values = first[owners] + steps * step[owners]
        return Sets(owners, (values if (step % 1 == 0).all() else values.round(12),))

    def _listed(self, node: syntax.Items, frame: Frame) -> Sets:
        self.budget.check(node, frame.size * len(node.items))
        items = [self.interpreter.columns(item, frame) for item in node.items] or [(np.zeros(0),)]
        if len(set(map(len, items))) > 1:
            raise _mixed(node)
        order = np.arange(frame.size * len(node.items)).reshape(len(node.items), frame.size).T.ravel()
        columns = tuple(join_columns(node, parts)[order] for parts in zip(*items, strict=True))
        return Sets(np.repeat(np.arange(frame.size), len(node.items)), columns)


def index_names(binder: syntax.Binder, place: int) -> list[str]:
    """A bare set in a declaration gets a name that no formula can spell."""
    return [name.name for name in binder.names] or [f"#{place}"]


def comparable(place: Node, left: Keys, right: Keys) -> tuple[Keys, Keys]:
    """Refuses two sides that could never be equal, which is always a slip."""
    if len(left) != len(right):
        raise place.span.error("the two sides have different numbers of parts", "Compare like with like.")
    for pair in zip(left, right, strict=True):
        both_members = all(isinstance(column, Members) for column in pair)
        kinds = [c.table.noun if both_members and isinstance(c, Members) else _kind(keys_of(c)) for c in pair]
        if None not in kinds and kinds[0] != kinds[1]:
            raise place.span.error(
                f"this compares a {kinds[0]} with a {kinds[1]}",
                'Compare like with like, as in `g.bus == b`, `b.area == 1` or `g.fuel == "coal"`.',
            )
    return left, right


def join_columns(place: Node, parts: Sequence[Column]) -> Column:
    tables = {part.table for part in parts if isinstance(part, Members)}
    if len(tables) > 1:
        raise _mixed(place)
    if all(isinstance(part, Members) for part in parts):
        return Members(tables.pop(), np.concatenate([p.positions for p in parts if isinstance(p, Members)]))
    return np.concatenate([keys_of(part) for part in parts])


def _bind(binder: syntax.Binder, names: list[str], columns: tuple[Column, ...]) -> Frame:
    size = len(columns[0])
    if len(names) == 1:
        return Frame(size, {names[0]: columns if columns[1:] else columns[0]})
    if len(names) != len(columns) and size:
        raise binder.span.error(
            f"a member of this set has {count_of(len(columns), 'part')}, not {len(names)}",
            "Write one name for each part.",
        )
    return Frame(size, dict(zip(names, columns if size else [columns[0]] * len(names), strict=True)))


def _equalities(test: Node, old: set[str], new: set[str]) -> list[_Pairs]:
    """Alternatives, of which one holds whenever the test does. None are known if the list is empty."""

    def as_keys(one: Node, other: Node) -> _Pairs:
        sides = ((one, other), (other, one))
        return [
            (a, b) for a, b in sides if names_in(a) & old and not names_in(a) & new and not names_in(b) & old
        ]

    match test:
        case syntax.Comparison(operators=("==",), operands=(one, other)):
            alternatives = [as_keys(one, other)]
        case syntax.Comparison(operators=("in",), operands=(one, syntax.List() | syntax.Tuple() as listed)):
            alternatives = [as_keys(one, item) for item in listed.items]
        case syntax.Logic(operators=("or", *_)):
            alternatives = [
                keys for operand in test.operands for keys in _equalities(operand, old, new) or [[]]
            ]
        case syntax.Logic():
            return next(filter(None, (_equalities(operand, old, new) for operand in test.operands)), [])
        case _:
            return []
    return alternatives if all(alternatives) else []


def _kind(keys: np.ndarray) -> str | None:
    if keys.dtype != object:
        return "number" if len(keys) else None
    return "text" if pd.api.types.infer_dtype(keys, skipna=True) == "string" else None


def _mixed(place: Node) -> Error:
    return place.span.error("these members are of different kinds", "Keep each kind in a set of its own.")
