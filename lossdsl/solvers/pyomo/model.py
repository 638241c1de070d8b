"""A template as the Pyomo model that a user goes on to change: its parameters and named expressions are live."""

from functools import partial
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.common.numeric_types import native_types

from lossdsl.algebra.values import Family, keys_of, parts_of
from lossdsl.formulation.template import (
    Expressions,
    Leaves,
    Maxima,
    Parameters,
    Parts,
    Rows,
    Template,
    Variables,
)
from lossdsl.program.vector import Vector
from lossdsl.solvers.pyomo.kinks import StandIns, as_data, keeps_signs, largest, refuse_changes, varies
from lossdsl.solvers.pyomo.writer import component_keys
from lossdsl.solvers.symbolic import Translator, scalar_functions


class Duals(pyo.Suffix):
    """Pyomo's own solvers fail if they are asked for the duals of a problem with integers."""

    def import_enabled(self) -> bool:
        variables = self.model().component_data_objects(pyo.Var, active=True)
        return super().import_enabled() and not any(v.is_integer() and not v.fixed for v in variables)


def model_of(template: Template) -> Any:
    return _Writer(template).model


class _Writer:
    def __init__(self, template: Template) -> None:
        self._template = template
        self.model = pyo.ConcreteModel(name=template.name)
        self.model.dual = Duals(direction=pyo.Suffix.IMPORT)
        self._names = self._choose_names()
        self._stand_ins = StandIns(self.model, self._add_helper)
        self._leaves: list[Any] = []
        self._is_data: list[bool] = []
        functions = scalar_functions(pyo, Larger=lambda *branches: largest(list(branches)))
        self._translate = Translator(self._leaves, functions, pyo.quicksum).translate
        for leaves in template.leaves:
            written = self._write(leaves)
            self._leaves += written
            # The user may give a named expression a formula with variables.
            self._is_data += [not isinstance(leaves, Expressions) and not varies(leaf) for leaf in written]
        for name, family in template.frozen.items():
            self._add_frozen(name, family)
        self._data_mask = np.array(self._is_data, bool)
        for rows in template.rows:
            self._add_rows(rows)
        goal = self._stand_ins.estimate(
            self._translate(template.objective)[0], -1.0 if template.maximize else 1.0
        )
        sense = pyo.maximize if template.maximize else pyo.minimize
        self._add(self._names[None], pyo.Objective, [None], expr=goal, sense=sense)

    def _choose_names(self) -> dict[Any, str]:
        """For each block, each frozen parameter, and None for the objective. Parameters choose last."""
        template = self._template
        wanted: dict[Any, str] = {
            block: block.name
            for kind in (Variables, Expressions, Rows)
            for block in [*template.leaves, *template.rows]
            if isinstance(block, kind)
        }
        wanted[None] = "objective"
        wanted |= {name: name for name in template.frozen}
        wanted |= {
            block: block.name
            for block in template.leaves
            if isinstance(block, Parameters) and block.name not in template.frozen
        }
        asked = set(wanted.values())
        chosen: dict[str, Any] = {}
        for owner, name in wanted.items():
            if hasattr(self.model, name) or name in chosen:  # Pyomo keeps names such as `load` for itself.
                name = self._free_name(f"{name}_", asked | chosen.keys())
            chosen[name] = owner
        return {owner: name for name, owner in chosen.items()}

    def _free_name(self, name: str, taken: set[str]) -> str:
        while name in taken or hasattr(self.model, name):
            name += "_"
        return name

    def _add(self, name: str, kind: Any, keys: list[Any], **options: Any) -> Any:
        component = kind(**options) if keys == [None] else kind(keys, **options)
        self.model.add_component(name, component)
        return component

    def _add_helper(self, name: str, kind: Any, keys: list[Any], **options: Any) -> Any:
        return self._add(self._free_name(name, set(self._names.values())), kind, keys, **options)

    def _write(self, leaves: Leaves) -> list[Any]:
        keys = component_keys(leaves.labels)
        match leaves:
            case Variables():
                return self._add_variables(leaves, keys)
            case Parameters():
                return self._add_parameters(leaves, keys)
            case Expressions():
                component = self._add_expressions(leaves, keys, self._translate(leaves.formula))
                if leaves.name in self._template.reported:
                    refuse_changes(component)
                return [component[key] for key in keys]
            case Parts():
                return self._translate(leaves.formula)
        assert isinstance(leaves, Maxima)
        branches: list[list[Any]] = [[] for _ in keys]
        for owner, branch in zip(leaves.owners.tolist(), self._translate(leaves.branches), strict=True):
            branches[owner].append(float(branch) if type(branch) in native_types else branch)
        return self._stand_ins.maxima(leaves.name, keys, branches, leaves.is_magnitude)

    def _add_variables(self, block: Variables, keys: list[Any]) -> list[Any]:
        component = self._add(self._names[block], pyo.Var, keys)
        variables = [component[key] for key in keys]
        starts = self._template.starts.get(block.name, np.zeros(0))
        if len(starts) != len(keys):
            starts = np.zeros(len(keys))
        bounds = self._translate(block.lower), self._translate(block.upper)
        for variable, lower, upper, start, integer in zip(
            variables, *bounds, starts.tolist(), block.integer.tolist(), strict=True
        ):
            if integer:
                lower, upper = _rounded(lower, 1), _rounded(upper, -1)
                is_binary = {type(lower), type(upper)} <= native_types and lower >= 0 and upper <= 1
                variable.domain = pyo.Binary if is_binary else pyo.Integers
            variable.bounds = _bound(lower, -np.inf), _bound(upper, np.inf)
            variable.set_value(round(start) if integer else start, skip_validation=True)
        return variables

    def _add_parameters(self, block: Parameters, keys: list[Any]) -> list[Any]:
        values = self._translate(block.formula)
        if block.name in self._template.frozen:
            return [float(value) for value in values]
        if not all(type(value) in native_types for value in values):
            # A Param holds a number, and could not follow the parameters that it is worked out from.
            component = self._add_expressions(block, keys, values)
            return [as_data(component[key]) for key in keys]
        name = self._names[block]
        component = self._add(
            name,
            pyo.Param,
            keys,
            initialize={key: float(value) for key, value in zip(keys, values, strict=True)},
            within=pyo.Reals,
            mutable=True,
            validate=partial(keeps_signs, name),
        )
        return [component[key] for key in keys]

    def _add_frozen(self, name: str, family: Family) -> None:
        parts = [keys_of(part).tolist() for part in parts_of(family.value)]
        values = parts[0] if len(parts) == 1 else list(zip(*parts, strict=True))
        keys = component_keys(family.domain.labels)
        note = f"This shapes the problem. To change it, compile `model.replace({name}=...)`."
        initial = dict(zip(keys, values, strict=True))
        self._add(self._names[name], pyo.Param, keys, initialize=initial, within=pyo.Any, doc=note)

    def _add_expressions(self, block: Leaves, keys: list[Any], formulas: list[Any]) -> Any:
        component = self._add(self._names[block], pyo.Expression, keys)
        for key, formula in zip(keys, formulas, strict=True):
            component[key] = formula
        return component

    def _add_rows(self, rows: Rows) -> None:
        keys = component_keys(rows.labels)
        component = self._add(self._names[rows], pyo.Constraint, keys)
        varying, data = self._split(rows.body)
        sides = []
        for bound, endless in ((rows.lower, -np.inf), (rows.upper, np.inf)):
            moved = zip(self._translate(bound - data), (bound.constant == endless).tolist(), strict=True)
            sides.append([None if is_absent else _bound(side, endless) for side, is_absent in moved])
        is_equality = (rows.lower.constant == rows.upper.constant) & (
            (rows.lower.widths() + rows.upper.widths()) == 0
        )
        for key, body, lower, upper, equal in zip(
            keys, self._translate(varying), *sides, is_equality.tolist(), strict=True
        ):
            if lower is None and upper is None:
                continue
            if not pyo.is_potentially_variable(body):
                if _always_holds(lower, upper):
                    continue
                # The row has no variable, and is kept so that a solver sees whether it holds.
                body = 0 * next(self.model.component_data_objects(pyo.Var)) + body
            if equal:
                component[key] = body == lower
            else:
                if lower is None or upper is None:
                    body = self._stand_ins.estimate(body, 1.0 if lower is None else -1.0)
                component[key] = (lower, body, upper)

    def _split(self, body: Vector) -> tuple[Vector, Vector]:
        """The terms with variables, and those with data alone, which belong on the right-hand side."""
        varying, data = [], []
        for term in body.pruned().terms:
            is_data = np.all(
                [self._data_mask[numbers[term.instances]] for numbers in term.batch.variables], axis=0
            )
            varying.append(term.select(~is_data))
            data.append(term.select(is_data))
        return Vector(np.zeros(body.size), tuple(varying)), Vector(body.constant, tuple(data))


def _bound(value: Any, endless: float) -> Any:
    if type(value) in native_types:
        return None if value == endless else value
    return as_data(value)


def _rounded(bound: Any, side: int) -> Any:
    return float(side * np.ceil(side * bound - 1e-9)) + 0.0 if type(bound) in native_types else bound


def _always_holds(lower: Any, upper: Any) -> bool:
    if not {type(lower), type(upper)} <= native_types:
        return False
    return (lower is None or lower <= 1e-9) and (upper is None or upper >= -1e-9)
