"""Starting angles for a model that writes its own network equations.

From flat angles, a 150° transformer carries hundreds of times its rating, and the solver finds a collapsed
voltage or nothing. So the angles start turned by the large shifts, if the model has shifts, and flat if not.
"""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from lossdsl.algebra.values import Family, Members
from lossdsl.language import syntax
from lossdsl.language.names import attributes_in, walk
from lossdsl.language.specification import Specification
from lossdsl.language.syntax import Node
from lossdsl.network.grid import Grid
from lossdsl.program.program import Program

_SHIFT_COLUMNS = ("shift", "shift_deg")


def has_shifts(model: Specification) -> bool:
    """Whether the model's own declarations use the lines' phase shifts."""
    return any(attributes_in(own).intersection(_SHIFT_COLUMNS) for own in model.declarations.values())


def with_turned_angles(
    program: Program, model: Specification, grid: Grid | None, quantities: Mapping[str, Family]
) -> Program:
    if grid is None or model.physics is not None or not grid.phases.offsets.any():
        return program
    start, unwanted = program.start.copy(), 0.0 if has_shifts(model) else grid.phases.offsets
    for name in _angle_variables(model):
        span = program.variables[name].span
        for index in quantities[name].domain.columns:
            if isinstance(index, Members) and index.table is grid.buses:
                angles = np.zeros(len(grid.buses))
                angles[index.positions] = start[span]
                turn = grid.phases.followed(angles) - unwanted - angles
                start[span] = np.clip(
                    start[span] + turn[index.positions], program.lower[span], program.upper[span]
                )
                break
    if np.allclose(start, program.start, rtol=0, atol=1e-9):
        return program
    return replace(program, start=program.complete(start))


def _angle_variables(model: Specification) -> list[str]:
    """`theta`, those that start at `b.angle`, and those that stand in a sum with a line's shift."""
    names = {"theta"}
    for declaration in model.declarations.values():
        match declaration:
            case syntax.Variable(value=syntax.Attribute(attribute=syntax.Name(name="angle"))):
                names.add(declaration.name)
        for node in walk(declaration):
            is_sum = isinstance(node, syntax.Arithmetic) and node.operators[0] in ("+", "-")
            if is_sum and any(_is(term, ("shift",)) for term in node.children()):
                names.update(
                    term.owner.span.text for term in node.children() if isinstance(term, syntax.Index)
                )
    return [name for name, found in model.declarations.items() if name in names and found.kind == "variable"]


def _is(node: Node, columns: tuple[str, ...]) -> bool:
    return isinstance(node, syntax.Attribute) and node.attribute.name in columns
