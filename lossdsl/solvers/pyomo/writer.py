"""A Program as a plain Pyomo model, of numbers alone, for a solver or a file."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import pyomo.environ as pyo

from lossdsl.program.program import Program
from lossdsl.solvers.symbolic import Translator, finite_or_none, scalar_functions


@dataclass(frozen=True)
class Written:
    """`variables` and `rows` are in the Program's order. A row that constrains nothing is None."""

    model: Any
    variables: list[Any]
    rows: list[Any]


def write(program: Program, name: str) -> Written:
    model = pyo.ConcreteModel(name=name)
    taken = {*program.variables, *program.rows}
    model.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)

    def add(name: str, kind: Any, labels: Any, **options: Any) -> Any:
        while hasattr(model, name):  # Pyomo keeps names such as `load` and `write` for itself.
            name += "__" if f"{name}_" in taken else "_"
        component = kind(**options) if labels is None else kind(labels.tolist(), **options)
        model.add_component(name, component)
        return component

    variables: list[Any] = []
    for block in program.variables.values():
        component = add(block.name, pyo.Var, block.labels)
        variables += [component[key] for key in component_keys(block.labels)]
    columns = (part.tolist() for part in (program.lower, program.upper, program.start, program.integer))
    for variable, lower, upper, start, integer in zip(variables, *columns, strict=True):
        if integer:
            variable.domain = pyo.Binary if lower >= 0 and upper <= 1 else pyo.Integers
        variable.bounds = finite_or_none(lower), finite_or_none(upper)
        variable.set_value(round(start) if integer else start, skip_validation=True)

    translator = Translator(variables, scalar_functions(pyo), pyo.quicksum)
    *bodies, objective = translator.translate(program.evaluator.functions)
    rows: list[Any] = []
    for block in program.rows.values():
        component = add(block.name, pyo.Constraint, block.labels)
        sides = (program.row_lower[block.span].tolist(), program.row_upper[block.span].tolist())
        for key, body, lower, upper in zip(
            component_keys(block.labels), bodies[block.span], *sides, strict=True
        ):
            if np.isinf(lower) and np.isinf(upper) and lower < upper:
                rows.append(None)
                continue
            if not pyo.is_potentially_variable(body):
                body = 0 * variables[0] + body
            component[key] = (
                body == lower if lower == upper else (finite_or_none(lower), body, finite_or_none(upper))
            )
            rows.append(component[key])
    sense = pyo.minimize if program.sense > 0 else pyo.maximize
    add("objective", pyo.Objective, None, expr=objective if program.sense > 0 else -objective, sense=sense)
    return Written(model, variables, rows)


def component_keys(labels: pd.Index | None) -> list[Any]:
    return [None] if labels is None else labels.tolist()
