"""A model's declarations, added to a Program."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import sympy

from lossdsl.algebra.cost_curves import CostCurves
from lossdsl.algebra.indicators import Reach, Rows, binary_of, reaches, switched
from lossdsl.algebra.interpreter import Interpreter
from lossdsl.algebra.loops import index_names
from lossdsl.algebra.own_balance import OwnBalance
from lossdsl.algebra.parameters import align, by_periods, read_listing, read_members
from lossdsl.algebra.row_formulas import Columns
from lossdsl.algebra.size import Budget, forecast
from lossdsl.algebra.values import (
    ONE,
    Domain,
    Family,
    Frame,
    Members,
    SetFamily,
    Sets,
    Value,
    each_of,
    find,
    first_of_each,
    is_numeric,
    is_text,
    parts_of,
    show,
    take_index,
)
from lossdsl.language import syntax
from lossdsl.language.names import free_names, names_in
from lossdsl.language.specification import Specification
from lossdsl.language.syntax import Name, Node
from lossdsl.network.grid import Grid, Table
from lossdsl.program.builder import Builder
from lossdsl.program.calculator import Calculator
from lossdsl.program.formula import FORMULAS, Expression, Formula, as_vector
from lossdsl.program.program import Block
from lossdsl.program.vector import Vector

PERIOD_OBJECTIVE = "#objective"  # No formula can spell this name.


@dataclass(frozen=True)
class Constraint:
    """One with variables at both of its ends is two blocks of rows."""

    domain: Domain
    blocks: list[Block]
    reach: list[Reach] | None = None  # The "big M" of its rows, where a binary switches it.

    def duals(self, duals: np.ndarray) -> np.ndarray:
        """Those of a constraint in each period are per hour, as prices are."""
        return np.sum([duals[block.span] for block in self.blocks], axis=0) / self.domain.hours


class Algebra:
    """A declaration is evaluated when it is first used, so their order does not matter."""

    def __init__(self, model: Specification, grid: Grid | None, builder: Builder) -> None:
        self.model, self.grid, self.builder = model, grid, builder
        builder.reserved |= model.declarations.keys()
        self.calculator = Calculator(builder)
        self.costs = CostCurves(self.calculator, grid.name if grid else "")
        self.interpreter = Interpreter(self.calculator, self.costs, self.lookup)
        self.interpreter.loops.budget = Budget(lambda: forecast(model, self._known_size))
        self.constraints: dict[str, Constraint] = {}
        self.warnings: list[str] = []
        self.known: dict[str, Family | SetFamily] = {"pi": _scalar(np.pi), "Inf": _scalar(np.inf)}
        self.root = each_of(grid.periods) if grid and grid.periods is not None else ONE
        self.each_period = Domain(period=self.root.period, takes_period=True)
        if grid:
            self.known["base_mva"] = _scalar(grid.base_mva)
            self.known |= {name: self._rows_of(table) for name, table in grid.tables.items()}

    def _rows_of(self, table: Table) -> SetFamily:
        rows = Domain.of_table(table)
        return SetFamily(Domain(period=self.root.period), Sets(table.state[: rows.size], rows.columns), True)

    def offer(self, name: str, table: Table | None, value: Expression) -> None:
        """Lets the user's formulas see a built-in quantity."""
        domain = self.each_period if table is None else replace(Domain.of_table(table), takes_period=True)
        if domain.size < value.size:
            value = value.take(np.arange(domain.size))
        self.known[name] = Family(domain, value)

    def by_period(self, table: Table, values: Expression) -> Vector:
        """The sum over a table's rows in each period. The states after an outage are left out."""
        totals = as_vector(values, len(table)).scatter(table.state, len(table.states))
        return totals.take(np.arange(self.root.size)) if totals.size > self.root.size else totals

    def named(self, name: str, domain: Domain, value: Expression) -> Any:
        """What later formulas use for a named expression: here, its value."""
        return value

    def formula_on(self, columns: Columns, formula: sympy.Expr, angles: Any = 0.0) -> Any:
        """The formula of a line or of a bus, as it enters the rows."""
        return columns.including(self.line_variables(columns.table)).run(formula, angles, functions=FORMULAS)

    def line_variables(self, table: Table) -> dict[str, Any]:
        """The variables that stand in the formulas of a line, each with one entry for each line."""
        names = self.model.physics.variables if self.model.physics and table.name == "lines" else ()
        return {name: self._on_rows(name, table) for name in names}

    def _on_rows(self, name: str, table: Table) -> Formula:
        family = self.lookup(self.model.declarations[name].target)
        assert isinstance(family, Family) and isinstance(family.value, Formula)
        return family.value.take(family.domain.places_of(table))

    def lookup(self, name: Name) -> Family | SetFamily:
        if name.name not in self.known:
            declaration = self.model.declarations.get(name.name)
            self.known[name.name] = self._declare(declaration) if declaration else self._built_in(name)
        return self.known[name.name]

    def _built_in(self, name: Name) -> Family | SetFamily:
        """A name that yields to a user's own, and then has underscores."""
        assert self.grid is not None
        match name.name.rstrip("_"):
            case "periods":
                every = each_of(self.grid.all_periods)
                return SetFamily(
                    Domain(takes_period=False), Sets(np.zeros(every.size, int), every.period), True
                )
            case "storage":
                return self._rows_of(self.grid.storage)
            case "hours":
                return Family(Domain(period=self.root.period), self.grid.states.hours)
            case "total":
                return Family(Domain(takes_period=False), self._total())
        raise name.span.error(
            f"`{name.name}` is not known before solving", "Use it in an `expression` or a `constraint`."
        )

    def value_of(self, built_in: str) -> Any:
        """Of a declaration that ramps, storage or commitment have added."""
        return self._value(self.model.built_in[built_in])

    def declare_all(self) -> None:
        for declaration in self.model.declarations.values():
            if declaration.kind == "constraint":
                self._constrain(declaration)
            else:
                self.lookup(declaration.target)

    def row_bounds(self, name: str) -> tuple[np.ndarray, np.ndarray]:
        """Of one constraint, which is stated with no more of the model than it needs."""
        self._constrain(self.model.declarations[name])
        return self.builder.row_bounds(self.constraints[name].blocks[0])

    def objective(self) -> Expression:
        total = self._total()
        if self.model.across_objective is None:
            return total
        node, frame = self.model.across_objective.value, self._across()
        return self._defined(node, as_vector(self.interpreter.number(node, frame), 1), frame, finite=True)

    def _across(self) -> Frame:
        assert self.grid is not None
        return Frame(1, across=self.grid.all_periods)

    def _total(self) -> Vector:
        """The sum of the periods' objectives, weighted by their hours."""
        if PERIOD_OBJECTIVE not in self.known:
            self.known[PERIOD_OBJECTIVE] = Family(self.each_period, self._period_objective())
        each = self._value(PERIOD_OBJECTIVE)
        return (each * self.grid.states.hours).total() if self.grid and self.root.period else each

    def _period_objective(self) -> Vector:
        if self.model.objective is None:
            return as_vector(self._value("cost") if self.model.physics else 0.0, self.root.size)
        node = self.model.objective.value
        each = as_vector(self.interpreter.number(node, self.root), self.root.size)
        return self._defined(node, each, self.root, finite=True)

    def _value(self, name: str) -> Any:
        declared = self.model.declarations.get(name)
        family = self.lookup(declared.target) if declared else self.known[name]
        assert isinstance(family, Family)
        return family.value

    def injections(self, buses: Table) -> Vector:
        """The MW that `inject` statements add at each bus."""
        total = Vector(np.zeros(len(buses)))
        for injection in self.model.injections:
            frame = self.interpreter.loops.expand(injection.clauses, self.root)[0]
            site, *more = self.interpreter.columns(injection.bus, frame)
            if more or (isinstance(site, Members) and site.table is not buses):
                raise injection.bus.span.error(
                    "this is not a bus", "Write a bus or its id, as in `at g.bus` or `at 5`."
                )
            places = find([site, *frame.period], Domain.of_table(buses).keys)
            if len(missing := np.flatnonzero(places < 0)):
                raise injection.bus.span.error(
                    f"the network has no bus {show(site, missing[0])} in service",
                    "Give the id of a bus that is connected.",
                )
            power = as_vector(self.interpreter.number(injection.power, frame), frame.size)
            total += self._defined(injection.power, power, frame, finite=True).scatter(places, len(buses))
        return total.take(buses.intact) if buses.states.is_stacked else total

    def parameter_column(self, name: str, table: Table) -> np.ndarray:
        """A parameter as the formula of a line or of a bus sees it: one number for each. For a variable, its start."""
        declaration = self.model.declarations[name]
        if isinstance(declaration, syntax.Variable):
            domain, frame = self._domain(declaration)
            lower, upper, start = self._bounds(declaration, frame)
            family: Family | SetFamily = Family(domain, np.clip(np.nan_to_num(start), lower, upper))
            fix = f"Declare `{name}` or `{name}[l in lines]`. To leave a line out, give it equal bounds."
        else:
            family = self.lookup(declaration.target)
            fix = f"Declare `parameter {name} = ...` or `parameter {name}[{table.name}] = ...`."
        assert isinstance(family, Family)
        places = family.domain.places_of(table)
        if not isinstance(family.value, np.ndarray) or is_text(family.value) or (places < 0).any():
            raise declaration.target.span.error(
                f"the formula of a {table.noun} uses `{name}`, which is not a number for each {table.noun}",
                fix,
            )
        return family.value[places].astype(float)

    def _known_size(self, members: Node) -> float | None:
        """The size of a network's set, or of a range that needs no index."""
        if isinstance(members, Name) and self.grid and members.name in self.grid.tables:
            return len(self.grid.tables[members.name])
        if isinstance(members, syntax.Range) and names_in(members) <= self.model.data.keys():
            return float(self.interpreter.loops.steps(members, self.root)[2].min())
        return None

    def _domain(self, declaration: syntax.Declaration) -> tuple[Domain, Frame]:
        root = self.root if self.root.period and self._is_repeated(declaration) else ONE
        takes_period = None if declaration.kind in ("set", "parameter") else True
        if declaration.is_across:
            root, takes_period = self._across(), False
        if declaration.domain is None:
            return Domain((), (), root.period, takes_period), root
        frame = self.interpreter.loops.expand([declaration.domain], root)[0]
        indices: list[tuple[str | None, Any]] = []
        for place, binder in enumerate(declaration.domain.binders):
            set_name = binder.members.span.text if isinstance(binder.members, Name) else None
            for name in index_names(binder, place):
                label = name if binder.names else set_name
                indices += [(label, part) for part in parts_of(frame.indices[name])]
        names, columns = zip(*indices, strict=True)
        kept = first_of_each([*columns, *frame.period])
        frame = frame.take(kept)
        return Domain(take_index(columns, kept), names, frame.period, takes_period), frame

    def _is_repeated(self, declaration: syntax.Declaration) -> bool:
        """Data that follows from nothing in the network is the same in all periods."""
        uses = (self.lookup(use).domain.period for use in free_names(declaration))
        return not declaration.is_across and (declaration.kind in ("variable", "constraint") or any(uses))

    def given_by_periods(self, name: str) -> dict[Any, np.ndarray]:
        given = self.grid.states.parameters if self.grid and name not in self.model.built_in.values() else {}
        return {key: values for (owner, key), values in given.items() if owner == name}

    def _declare(self, declaration: syntax.Declaration) -> Family | SetFamily:
        if isinstance(declaration.value, syntax.Given) and isinstance(declaration.value.value, Family):
            return declaration.value.value
        domain, frame = self._domain(declaration)
        if isinstance(declaration, syntax.Variable):
            return Family(domain, self._variable(declaration, domain, frame))
        node, name = declaration.value, declaration.name
        assert node is not None
        if declaration.kind == "set":
            sets = self.interpreter.loops.sets(read_members(node), frame)
            self.interpreter.loops.budget.spend(declaration.target, len(sets.owners))
            kept = first_of_each([sets.owners, *sets.columns])
            return SetFamily(domain, Sets(sets.owners[kept], take_index(sets.columns, kept)))
        if declaration.kind == "expression":
            value = self.interpreter.value(node, frame)
            if is_numeric(value):
                value = self.named(name, domain, value)
            return Family(domain, value)
        root = frame.root if any(free_names(node)) else ONE
        listing = read_listing(self.interpreter, node, name, len(domain.columns) or None, root)
        if listing is None:
            columns = self.interpreter.columns(node, frame)
            family = Family(domain, columns if columns[1:] else columns[0])
        else:
            if not domain.columns:
                self.interpreter.loops.budget.spend(declaration.target, len(listing.values))
            default = self.interpreter.columns(declaration.default, frame) if declaration.default else None
            family = align(listing, domain if domain.columns else None, node, name, self.warnings, default)
        if self.grid and (given := self.given_by_periods(name)):
            family = by_periods(family, declaration.target, given, self.grid.all_periods)
            domain = family.domain
            frame = Frame(domain.size, period=domain.period) if domain.period else frame
        self._require_number(node, family.value, frame if family.domain is domain else None)
        return family

    def _require_number(self, place: Node, value: Value, frame: Frame | None) -> None:
        if isinstance(value, np.ndarray) and value.dtype == float and np.isnan(value).any():
            raise place.span.error(
                f"this has no value{frame.describe(int(np.isnan(value).argmax())) if frame else ''}",
                "Check it for a blank cell, `0/0`, or a root or log of a negative number.",
            )

    def _variable(self, variable: syntax.Variable, domain: Domain, frame: Frame) -> Formula:
        integer = variable.number_type != "real"
        return self.builder.add_variables(
            variable.name, domain.labels, *self._bounds(variable, frame), integer=integer
        )

    def _bounds(self, variable: syntax.Variable, frame: Frame) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The lower and the upper bound, and the start."""

        def data(node: Node | None, default: float) -> np.ndarray:
            if node is None:
                return np.full(frame.size, default)
            value = self.interpreter.data(node, frame)
            self._require_number(node, value, frame)
            return value

        lower, upper = data(variable.lower, -np.inf), data(variable.upper, np.inf)
        if variable.number_type == "binary":
            lower, upper = np.maximum(lower, 0), np.minimum(upper, 1)
        if variable.number_type != "real":
            lower, upper = np.ceil(lower - 1e-9), np.floor(upper + 1e-9)
        return lower, upper, data(variable.value, np.nan)

    def _constrain(self, constraint: syntax.Declaration) -> None:
        node, (domain, frame) = constraint.value, self._domain(constraint)
        assert node is not None
        condition, node = node.items if isinstance(node, syntax.Pair) else (None, node)
        forms = (("<=",), (">=",), ("==",), ("<=", "<="), (">=", ">="))
        if not isinstance(node, syntax.Comparison) or node.operators not in forms:
            raise node.span.error(
                "this is not a constraint",
                "Write `a <= b`, `a >= b`, `a == b` or `a <= b <= c`. There is no strict `<` or `>`.",
            )
        sides = self._sides(constraint.name, node, frame)
        relation = node.operators[0]
        if len(sides) == 2:
            lower, upper = -np.inf if relation == "<=" else 0.0, np.inf if relation == ">=" else 0.0
            rows: Rows = [(sides[0] - sides[1], lower, upper)]
        else:
            low, middle, high = (
                self._defined(node, side, frame) for side in sides[:: 1 if relation == "<=" else -1]
            )
            rows = (
                both_sides(low, middle, high)
                if condition
                else self._range_rows(constraint.name, low, middle, high)
            )
        reach = None
        if condition:
            binary = binary_of(condition, self.model.declarations)
            on = self.interpreter.number(binary, frame)
            on = on if binary is condition else self.calculator.apply("sub", np.ones(frame.size), on)
            reach = self._reaches(
                constraint, [(self._defined(node, body, frame), *ends) for body, *ends in rows]
            )
            rows = switched(self.calculator, rows, on, reach)
        blocks = []
        for place, (body, lower, upper) in enumerate(rows):
            body = self._defined(node, body, frame)
            blocks.append(
                self.builder.add_rows(constraint.name, domain.labels, body, lower, upper, internal=place > 0)
            )
        if constraint.is_across:
            blocks = [replace(block, is_across=True) for block in blocks]
            self.builder.rows |= {block.name: block for block in blocks}
        self.constraints[constraint.name] = Constraint(domain, blocks, reach)

    def _reaches(self, constraint: syntax.Declaration, rows: Any) -> list[Reach]:
        return reaches(self.builder, rows)

    def _sides(self, name: str, node: syntax.Comparison, frame: Frame) -> list[Vector]:
        if name == "balance" and self.grid and self.model.physics is None and self.model.injections:
            return OwnBalance(self.interpreter, self.grid, self.injections(self.grid.buses)).sides(
                node, frame
            )
        return [as_vector(self.interpreter.number(operand, frame), frame.size) for operand in node.operands]

    def _range_rows(self, name: str, low: Vector, middle: Vector, high: Vector) -> Rows:
        if low.terms or high.terms:
            return both_sides(low, middle, high)
        return [(middle, low.constant, high.constant)]

    def _defined(self, place: Node, value: Vector, frame: Frame, finite: bool = False) -> Vector:
        if len(wrong := np.flatnonzero(value.undefined() | (finite & np.isinf(value.constant)))):
            raise place.span.error(
                f"a number in this is infinite or undefined{frame.describe(wrong[0])}",
                "Check it for a blank cell, a division by zero, or a product with an infinite limit.",
            )
        return value


def both_sides(low: Vector, middle: Vector, high: Vector) -> Rows:
    return [(middle - low, 0.0, np.inf), (middle - high, -np.inf, 0.0)]


def _scalar(value: float) -> Family:
    return Family(Domain(), np.array([value]))
