"""A formulated problem stated again, with its parameters and its named expressions left as names.

A Program has numbers in their place. Here each is a *leaf*: it is numbered like a variable, so that all the
arithmetic on formulas serves unchanged, and whoever reads the template puts what it likes in its place.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, fields, is_dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import sympy

from lossdsl.algebra.cost_curves import CostCurves
from lossdsl.algebra.declarations import Algebra, both_sides
from lossdsl.algebra.indicators import Reach
from lossdsl.algebra.interpreter import Interpreter
from lossdsl.algebra.parameters import is_listing
from lossdsl.algebra.piecewise import has_curve_binaries
from lossdsl.algebra.row_formulas import Columns
from lossdsl.algebra.values import Domain, Family, Frame, SetFamily, is_numeric
from lossdsl.formulation.dispatch import add_dispatch
from lossdsl.formulation.formulate import Formulation
from lossdsl.language import syntax
from lossdsl.language.functions import Choice
from lossdsl.language.names import free_names, names_in
from lossdsl.network.grid import Table
from lossdsl.physics.system import System
from lossdsl.program.builder import Builder
from lossdsl.program.calculator import Calculator
from lossdsl.program.formula import Expression, Formula, as_vector
from lossdsl.program.program import Block
from lossdsl.program.vector import Vector

# A sum of more terms than this, in more rows than this, gets a variable, which keeps those rows sparse.
_WIDE = 20


@dataclass(frozen=True, eq=False)
class Leaves:
    name: str
    labels: pd.Index | None


@dataclass(frozen=True, eq=False)
class Variables(Leaves):
    lower: Vector
    upper: Vector
    integer: np.ndarray


@dataclass(frozen=True, eq=False)
class Parameters(Leaves):
    formula: Vector  # Constant, unless it follows from other parameters.


@dataclass(frozen=True, eq=False)
class Expressions(Leaves):
    formula: Vector


@dataclass(frozen=True, eq=False)
class Parts(Leaves):
    """Parts of a formula, with no name of the user's."""

    formula: Vector


@dataclass(frozen=True, eq=False)
class Maxima(Leaves):
    """Each is the largest of the branches that it owns."""

    branches: Vector
    owners: np.ndarray
    is_magnitude: bool = False  # Each has two branches, and one is minus the other.


@dataclass(frozen=True, eq=False)
class Rows:
    name: str
    labels: pd.Index | None
    body: Vector
    lower: Vector
    upper: Vector


@dataclass(frozen=True, eq=False)
class Template:
    """Leaves are numbered in order, and the formulas of each use earlier ones alone."""

    name: str
    leaves: list[Leaves]
    rows: list[Rows]
    objective: Vector
    maximize: bool
    starts: dict[str, np.ndarray]
    # The parameters that shape the problem, and so cannot change in it.
    frozen: dict[str, Family]
    # The built-in expressions that are only reported: no built-in row uses them.
    reported: tuple[str, ...]


def template_of(formulation: Formulation) -> Template:
    model, dispatch, program = formulation.model, formulation.dispatch, formulation.program
    builder = _Recorder(curves_have_binaries=has_curve_binaries(program))
    algebra = _OpenAlgebra(formulation, builder)
    if dispatch:
        for name in _shaping_names(dispatch.system):
            algebra.freeze(name)
        add_dispatch(algebra, dispatch.system, dispatch.loss_law, dispatch.about)
    algebra.declare_all()
    objective = as_vector(algebra.objective(), 1)
    return Template(
        model.name,
        builder.leaves,
        builder.stated,
        objective,
        maximize=program.sense < 0,
        starts={name: program.start[block.span] for name, block in program.variables.items()},
        frozen={name: formulation.quantities[name] for name in model.data if name in algebra.frozen},
        reported=("loss",) if dispatch and model.options.linearize not in ("off", "direct") else (),
    )


def _shaping_names(system: System) -> set[str]:
    """The names in the settings that are worked out as numbers before any row is stated."""
    physics, options, own = system.physics, system.options, system.limits.own
    settings: list[Any] = [options.reference, options.segments, options.fit, options.security]
    nothing_is_rated = system.limits.uses_rating and np.isinf(system.limits.rating).all()
    if not nothing_is_rated or np.isfinite([own.lower, own.upper]).any():
        settings.append(physics.limit)
    if system.shares is not None:
        settings.append(physics.allocation)
    if options.segments or options.base:
        settings += [physics, options.base_flow]
    names = {str(symbol) for formula in _formulas_in(tuple(settings)) for symbol in formula.free_symbols}
    listed = options.security and options.security.outages
    return (names | names_in(listed)) if listed else names


def _formulas_in(setting: Any) -> Iterator[sympy.Expr]:
    if isinstance(setting, sympy.Expr):
        yield setting
    elif isinstance(setting, tuple):
        for part in setting:
            yield from _formulas_in(part)
    elif is_dataclass(setting) and not isinstance(setting, syntax.Node):
        yield from _formulas_in(tuple(getattr(setting, part.name) for part in fields(setting)))


class _Recorder(Builder):
    """Keeps what it is given as it is given. The base class numbers the leaves and names the blocks."""

    def __init__(self, curves_have_binaries: bool) -> None:
        super().__init__()
        self._curves_have_binaries = curves_have_binaries
        self.leaves: list[Leaves] = []
        self.stated: list[Rows] = []

    def add_leaves(self, leaves: Leaves) -> Formula:
        self.leaves.append(leaves)
        return super().add_variables(f"#{len(self.leaves)}", leaves.labels)

    def add_variables(
        self,
        name: str,
        labels: pd.Index | None,
        lower: Any = -np.inf,
        upper: Any = np.inf,
        start: Any = np.nan,
        scale: Any = np.nan,
        integer: np.ndarray | bool = False,
        internal: bool = False,
    ) -> Formula:
        variables = super().add_variables(name, labels, internal=internal)
        name, size = next(reversed(self.variables)), variables.size
        bounds = as_vector(lower, size), as_vector(upper, size)
        self.leaves.append(Variables(name, labels, *bounds, np.broadcast_to(integer, size)))
        return variables

    def add_rows(
        self,
        name: str,
        labels: pd.Index | None,
        body: Expression,
        lower: Any = -np.inf,
        upper: Any = np.inf,
        scale: Any = np.nan,
        internal: bool = False,
    ) -> Block:
        block = super().add_rows(name, labels, np.zeros(()), internal=internal)
        parts = (as_vector(part, block.size) for part in (body, lower, upper))
        self.stated.append(Rows(block.name, labels, *parts))
        return block

    def largest(
        self,
        name: str,
        branches: Vector,
        owners: np.ndarray,
        labels: pd.Index,
        exact: Callable[[], Vector],
        scale: float = np.nan,
    ) -> Formula:
        if name == "piecewise" and self._curves_have_binaries:
            return self.add_leaves(Parts(name, labels, exact()))
        if len(owners) == len(labels):
            return self.add_leaves(Parts(name, labels, branches))
        return self.add_leaves(Maxima(name, labels, branches, owners))


class _OpenCalculator(Calculator):
    def __init__(self, builder: _Recorder) -> None:
        super().__init__(builder)
        self.widths: dict[Expression, np.ndarray] = {}  # of the formula behind each named expression
        self._shared: dict[Expression, Formula] = {}
        self._leaves = builder.leaves

    def apply(self, operation: str, *operands: Expression) -> Expression:
        result = super().apply(operation, *operands)
        if operation == "Magnitude" and not isinstance(result, np.ndarray):
            assert isinstance(self._leaves[-1], Maxima)
            self._leaves[-1] = replace(self._leaves[-1], is_magnitude=True)
        return result

    def take(self, value: Expression, entries: np.ndarray) -> Expression:
        if isinstance(value, np.ndarray):
            return value[entries]
        widths = value.widths() if isinstance(value, Vector) else self.widths.get(value)
        if widths is None or widths[entries].sum() <= _WIDE * (widths.sum() + len(entries)) // 2:
            return value.take(entries)
        if len(entries) <= _WIDE:
            return value.take(entries)
        if value not in self._shared:
            labels = pd.RangeIndex(value.size)
            helper = self._shared[value] = self.builder.add_variables("value", labels, internal=True)
            body = helper.to_vector() - as_vector(value, value.size)
            name = f"{next(reversed(self.builder.variables))}_definition"
            self.builder.add_rows(name, labels, body, 0.0, 0.0, internal=True)
        return self._shared[value].take(entries)


class _OpenAlgebra(Algebra):
    """Sets, indices and conditions are read by an ordinary algebra, and each parameter that it reads is frozen."""

    def __init__(self, formulation: Formulation, builder: _Recorder) -> None:
        model, grid = formulation.model, formulation.grid
        super().__init__(model, grid, builder)
        self._formulation, self._recorder = formulation, builder
        self.frozen: set[str] = set()
        self._read: set[str] = set()
        self._numeric = Algebra(model, grid, Builder())
        self._numeric.known |= formulation.quantities
        fixed = Interpreter(self._numeric.calculator, self._numeric.costs, self._fixed_lookup)
        self.calculator: _OpenCalculator = _OpenCalculator(builder)
        self.costs = CostCurves(self.calculator, grid.name if grid else "")
        self.interpreter = Interpreter(self.calculator, self.costs, self.lookup, fixed)

    def freeze(self, name: str) -> None:
        """Freezes a parameter, and all that a declaration follows from."""
        declaration = self.model.declarations.get(name)
        if declaration is None or name in self._read:
            return
        self._read.add(name)
        if declaration.kind == "parameter":
            self.frozen.add(name)
        for use in free_names(declaration):
            self.freeze(use.name)

    def _fixed_lookup(self, name: syntax.Name) -> Family | SetFamily:
        self.freeze(name.name)
        return self._numeric.lookup(name)

    def named(self, name: str, domain: Domain, value: Expression) -> Formula:
        formula = as_vector(value, domain.size)
        leaves = self._recorder.add_leaves(Expressions(name, domain.labels, formula))
        if not isinstance(getattr(self._formulation.quantities.get(name), "value", None), np.ndarray):
            self.calculator.widths[leaves] = formula.widths()
        return leaves

    def parameter_column(self, name: str, table: Table) -> np.ndarray:
        return self._numeric.parameter_column(name, table)

    def formula_on(self, columns: Columns, formula: sympy.Expr, angles: Any = 0.0) -> Any:
        tested = {str(symbol) for choice in formula.atoms(Choice) for symbol in choice.args[0].free_symbols}
        used = set(map(str, formula.free_symbols)) & set(self.model.names("parameter"))
        for name in used & tested:
            self.freeze(name)
        leaves: dict[str, Any] = {name: self._on_rows(name, columns.table) for name in sorted(used - tested)}
        return super().formula_on(columns.including(leaves), formula, angles)

    def _declare(self, declaration: syntax.Declaration) -> Family | SetFamily:
        if declaration.kind == "variable":
            return super()._declare(declaration)
        numeric = self._numeric.lookup(declaration.target)
        if not (isinstance(numeric, Family) and is_numeric(numeric.value)):
            return self._fixed_lookup(declaration.target)
        if declaration.kind == "expression":
            return super()._declare(declaration)
        node, frame, value = declaration.value, self._domain(declaration)[1], numeric.value
        assert node is not None
        if is_listing(node) or self.given_by_periods(declaration.name):
            for use in free_names(declaration):
                self.freeze(use.name)
        else:
            value = self.interpreter.number(node, frame)
        formula = as_vector(value, numeric.domain.size)
        leaves = self._recorder.add_leaves(Parameters(declaration.name, numeric.domain.labels, formula))
        return Family(numeric.domain, leaves)

    def _variable(self, variable: syntax.Variable, domain: Domain, frame: Frame) -> Formula:
        least, most = (0.0, 1.0) if variable.number_type == "binary" else (-np.inf, np.inf)
        bounds = []
        for node, widest, sign in ((variable.lower, least, 1.0), (variable.upper, most, -1.0)):
            bound: Expression = np.full(frame.size, widest)
            if node is not None:
                given = self.interpreter.number(node, frame)
                bound = given if np.isinf(widest) else self._tighter(given, bound, sign)
            bounds.append(bound)
        lower, upper = bounds
        integer = variable.number_type != "real"
        return self._recorder.add_variables(variable.name, domain.labels, lower, upper, integer=integer)

    def _tighter(self, one: Expression, other: Expression, sign: float) -> Expression:
        return self.calculator.apply("Larger", one * sign, other * sign) * sign

    def _range_rows(
        self, name: str, low: Vector, middle: Vector, high: Vector
    ) -> list[tuple[Vector, Any, Any]]:
        if len(self._formulation.constraints[name].blocks) == 1:
            return [(middle, low, high)]
        return both_sides(low, middle, high)

    def _reaches(self, constraint: syntax.Declaration, rows: Any) -> list[Reach]:
        """They hold only for the parameters that they were worked out with."""
        self.freeze(constraint.name)
        return self._formulation.constraints[constraint.name].reach or []

    def _defined(self, place: syntax.Node, value: Vector, frame: Frame, finite: bool = False) -> Vector:
        """The numbers were checked already, and here a missing rating may be an infinite weight."""
        return value
