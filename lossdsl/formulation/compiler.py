"""Adds the statement of the dispatch problem to a Program. Its names live apart from the user's.

The statement runs over the rows of all states at once. Only a total is one value for each period.
"""

from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from lossdsl.algebra.declarations import Algebra
from lossdsl.algebra.interpreter import Interpreter
from lossdsl.algebra.values import ONE, Domain, Family, Frame, Members, SetFamily, Sets, Value, keys_of
from lossdsl.formulation.statement import DECIDED_BEFORE, PRIME, Statement
from lossdsl.formulation.supplied import Supplied
from lossdsl.language import syntax
from lossdsl.language.names import DISPATCH_QUANTITIES
from lossdsl.language.syntax import Name, Node
from lossdsl.network.grid import Grid
from lossdsl.program.formula import Formula, as_vector
from lossdsl.program.program import Block
from lossdsl.program.vector import Vector


class _Rows(Domain):
    """Labelled by ids that tell the states apart."""

    @cached_property
    def labels(self) -> pd.Index:
        first, *others = self.columns
        if not isinstance(first, Members):
            return pd.Index(first.astype(int), name="island")
        is_whole = len(first) == len(first.table) and not others
        ids = first.table.ids if is_whole else first.table.ids[first.positions]
        if not others:
            return ids
        levels = [*map(ids.get_level_values, range(ids.nlevels)), keys_of(others[0]).astype(int)]
        return pd.MultiIndex.from_arrays(levels, names=[*ids.names, "segment"])


class Compiler(Interpreter):
    """The interpreter of the algebra, with the line laws, and with short cuts for what runs over a whole table."""

    def __init__(self, statement: Statement, supplied: Supplied, algebra: Algebra, grid: Grid) -> None:
        super().__init__(algebra.calculator, algebra.costs, lambda name: self.find(name.name))
        self._statement, self._supplied, self._algebra, self._grid = statement, supplied, algebra, grid
        self._tables = {name: Members(table, np.arange(len(table))) for name, table in grid.tables.items()}
        self.rows: dict[str, Block] = {}
        self.positions: dict[str, np.ndarray] = {}  # For rows over a part of a table, their places in it.
        self.known: dict[str, Family | SetFamily] = {
            name: algebra.known[name] for name in ("Inf", "base_mva")
        }
        for name, members in (self._tables | {"islands": np.arange(1.0, grid.island_count + 1)}).items():
            self.known[name] = SetFamily(Domain(), Sets(np.zeros(len(members), int), (members,)))

    def add_variables(self) -> None:
        for name, declaration in self._statement.items():
            if declaration.kind == "variable":
                self.find(name)

    def add_rows(self) -> None:
        for declaration in self._statement.values():
            if declaration.kind == "constraint":
                self._constrain(declaration)

    def quantity(self, name: str, absent: Any = None) -> Any:
        """The value of a name, or `absent` where no chosen fragment declares it."""
        family = self.find(name) if name in self._statement else None
        return family.value if isinstance(family, Family) else absent

    def find(self, name: str) -> Family | SetFamily:
        if name not in self.known:
            self.known[name] = self._declare(self._statement[name])
        return self.known[name]

    def value(self, node: Node, frame: Frame) -> Value:
        match node:
            case syntax.Call(function=Name(name=law)) if law.removesuffix(PRIME) in self._supplied.laws:
                return self._supplied.law(law, self.number(node.arguments[0], frame))
            case syntax.Call(function=Name(name="sum"), arguments=(syntax.Comprehension() as terms,)):
                if (total := self._sum_over_table(terms, frame)) is not None:
                    return total
            case syntax.Attribute(attribute=Name(name="island")):
                return self._grid.island[self._members(node, frame).positions] + 1.0
            case syntax.Index(owner=Name(name=name), indices=(index,)):
                family, members = self.find(name), self.value(index, frame)
                if isinstance(family, Family) and isinstance(members, Members):
                    whole, value = self._tables[members.table.name], family.value
                    if family.domain.columns[0] is whole and not isinstance(value, Members | tuple):
                        return value if members is whole else self.calculator.take(value, members.positions)
        return super().value(node, frame)

    def _sum_over_table(self, terms: syntax.Comprehension, frame: Frame) -> Vector | None:
        """A total, or a sum at each bus. With no join, the two ends of a line share one evaluation of its law."""
        (clause,) = terms.clauses
        members = self._tables.get(clause.binders[0].members.span.text)
        if members is None:
            return None
        inner = Frame(len(members), {clause.binders[0].names[0].name: members})
        match clause.condition:
            case None if not frame.indices:
                return self._algebra.by_period(members.table, self.number(terms.body, inner))
            case syntax.Comparison(operators=("==",), operands=(site, Name(name=bus))):
                if frame.indices[bus] is self._tables["buses"]:
                    sites = self.value(site, inner)
                    assert isinstance(sites, Members)
                    power = as_vector(self.number(terms.body, inner), inner.size)
                    return power.scatter(sites.positions, frame.size)
        return None

    def _domain(self, declaration: syntax.Declaration) -> tuple[Domain, Frame]:
        if declaration.domain is None:
            is_total = declaration.kind == "expression"
            return (self._algebra.each_period, self._algebra.root) if is_total else (Domain(), ONE)
        first, *others = declaration.domain.binders
        if not others and (members := self._tables.get(first.members.span.text)) is not None:
            frame = Frame(len(members), {first.names[0].name: members})
            if declaration.domain.condition:
                frame = frame.take(np.flatnonzero(self.truth(declaration.domain.condition, frame)))
        else:
            frame = self.loops.expand([declaration.domain], ONE)[0]
        return _Rows(tuple(frame.indices.values())), frame

    def _declare(self, declaration: syntax.Declaration) -> Family | SetFamily:
        name, node, (domain, frame) = declaration.name, declaration.value, self._domain(declaration)
        if isinstance(declaration, syntax.Variable):
            return Family(domain, self._variable(declaration, domain, frame))
        if node is None:
            value = self._supplied.parameter(name)
            is_data = not isinstance(value, Formula | Vector)
            return Family(domain, np.broadcast_to(value, domain.size).astype(float) if is_data else value)
        if declaration.kind == "set":
            return SetFamily(domain, self.loops.sets(node, frame))
        value = self.number(node, frame)
        return Family(
            domain, self._algebra.named(name, domain, value) if name in DISPATCH_QUANTITIES else value
        )

    def _variable(self, variable: syntax.Variable, domain: Domain, frame: Frame) -> Formula:
        name, is_binary = variable.name, variable.number_type == "binary"
        least, most = (0.0, 1.0) if is_binary else (-np.inf, np.inf)
        columns = {
            "lower": self.data(variable.lower, frame) if variable.lower else least,
            "upper": self.data(variable.upper, frame) if variable.upper else most,
            "start": self._supplied.start(name),
        }
        labels, members = domain.labels, domain.columns[0]
        is_shared = name in DECIDED_BEFORE and len(self._grid.states.outage_lines) > 0
        if is_shared:
            assert isinstance(members, Members) and labels is not None
            count = np.count_nonzero(~members.table.is_after)
            columns = {key: np.broadcast_to(values, frame.size)[:count] for key, values in columns.items()}
            labels = labels[:count].droplevel("outage")
        variables = self._algebra.builder.add_variables(
            name,
            labels,
            **columns,
            scale=self._supplied.scale(name),
            integer=is_binary,
            internal=name not in DISPATCH_QUANTITIES,
        )
        return (
            variables.take(members.table.intact) if is_shared and isinstance(members, Members) else variables
        )

    def _constrain(self, constraint: syntax.Declaration) -> None:
        name, node, (domain, frame) = constraint.name, constraint.value, self._domain(constraint)
        assert isinstance(node, syntax.Comparison)
        sides: list[Any] = [self.number(side, frame) for side in node.operands]
        if len(sides) == 3:
            lower, body, upper = sides
        else:
            body = as_vector(sides[0], frame.size) - as_vector(sides[1], frame.size)
            lower, upper = {"==": (0.0, 0.0), ">=": (0.0, np.inf), "<=": (-np.inf, 0.0)}[node.operators[0]]
        if isinstance(members := domain.columns[0], Members):
            self.positions[name] = members.positions
        scale = (
            self._supplied.limit_scales()[self.positions[name]]
            if name == "limit"
            else self._supplied.scale(name)
        )
        self.rows[name] = self._algebra.builder.add_rows(
            name, domain.labels, body, lower, upper, scale, internal=name != "balance"
        )
