"""What can be said of a model, and of a network with it, without solving."""

from collections.abc import Iterator

from lossdsl.algebra.declarations import Algebra
from lossdsl.errors import Error
from lossdsl.formats.blocks import network_from_block
from lossdsl.formulation.coupling import coupled
from lossdsl.formulation.formulate import formulate
from lossdsl.language import syntax
from lossdsl.language.physics import KINDS
from lossdsl.language.resolver import Resolver
from lossdsl.language.scope import Scope
from lossdsl.language.specification import Specification, specify
from lossdsl.network.grid import Grid
from lossdsl.physics.properties import properties, sample_network
from lossdsl.physics.system import OperatingPoint, System
from lossdsl.physics.unit_mistakes import unit_mistakes
from lossdsl.program.builder import Builder
from lossdsl.solving.diagnosis import plain_shortage

_FAULTS = {
    "strictly monotonic": "does not keep growing with the angle",
    "non-negative": "is negative at some angles",
    "convex": "is not convex at some angles",
    "symmetric about its minimum": "depends on the direction of the flow, at some angles",
    "increasing from its minimum": "falls as the flow grows, at some angles",
}


def check(model: Specification, grid: Grid | None) -> list[str]:
    """Raises the first error, and otherwise returns the warnings."""
    _check_definitions(model.scope)
    coupled(model, grid).require_values()
    if grid is None and model.needs_network:
        system = sample_system(model)
        return list(_broken_properties(system, on_sample=True)) if system else []
    formulation = formulate(model, grid, stand_in(model, grid) if grid else None)
    system = formulation.dispatch.system if formulation.dispatch else None
    warnings = unit_mistakes(grid, system) + formulation.warnings
    if model.options.base:  # The stand-in says nothing of the real base point.
        warnings = [warning for warning in warnings if "base point" not in warning]
    if shortage := plain_shortage(formulation):
        warnings.append(" ".join(shortage.sentences))
    elif formulation.program.contradiction:
        warnings.append(formulation.program.contradiction)
    return warnings + list(_broken_properties(system, on_sample=False) if system else [])


def sample_system(model: Specification) -> System | None:
    """The model's line formulas on sample lines. None if they need data that only the real network has."""
    if model.physics is None:
        return None
    grid = Grid(sample_network())
    try:
        model.require_values()
        return System(model, grid, stand_in(model, grid), Algebra(model, grid, Builder()).parameter_column)
    except Error:
        return None


def stand_in(model: Specification, grid: Grid) -> OperatingPoint:
    """The case's own state, in place of one that would have to be solved for."""
    voltage = grid.buses["voltage"]
    return OperatingPoint(voltage**0 if model.options.voltage == "nominal" else voltage, grid.buses["angle"])


def _check_definitions(scope: Scope) -> None:
    """Also what the chosen model does not use."""
    parameters = []
    for block in scope.written_here("model"):
        assert isinstance(block, syntax.ModelBlock)
        parameters += [s.name for s in block.statements if isinstance(s, syntax.Declaration | syntax.Let)]
        if block.parent or not _is_extended(block, scope):
            specify(block, scope)
    for definition in (definition for kind in (*KINDS, "network") for definition in scope.written_here(kind)):
        if isinstance(definition, syntax.Primitive):
            Resolver(scope, {}, {}, parameters).check(definition)
        elif isinstance(definition, syntax.NetworkBlock):
            network_from_block(definition)


def _is_extended(block: syntax.ModelBlock, scope: Scope) -> bool:
    """Such a model may leave settings to those that extend it."""
    parents = (getattr(other, "parent", None) for other in scope.written_here("model"))
    return any(parent and parent.name == block.name for parent in parents)


def _broken_properties(system: System, on_sample: bool) -> Iterator[str]:
    lines = system.grid.lines
    for found in properties(system):
        # Negative resistance has a warning of its own.
        broken = found.broken & ((lines["r"] >= 0) | (found.subject == "flow"))
        if broken.any():
            where = "a typical line" if on_sample else lines.name_some(broken)
            yield f"On {where}, the {found.subject} {_FAULTS[found.name]} between -90° and 90°."
