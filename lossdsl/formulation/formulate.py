"""Joins a model and a network into a Program."""

from dataclasses import dataclass, field

import numpy as np

from lossdsl.algebra.declarations import Algebra, Constraint
from lossdsl.algebra.values import Family
from lossdsl.formulation.angle_start import with_turned_angles
from lossdsl.formulation.coupling import RAMPS, coupled
from lossdsl.formulation.dispatch import Dispatch, add_dispatch
from lossdsl.formulation.security import guarded_outages
from lossdsl.language.specification import Specification
from lossdsl.network.grid import Grid
from lossdsl.physics.linearization import Expansion, base_expansion, fitted_loss
from lossdsl.physics.system import OperatingPoint, System
from lossdsl.program.builder import Builder
from lossdsl.program.formula import as_vector
from lossdsl.program.program import Block, Program

_FEW_RAMPS = 1500  # One solve with this many is quicker than several without.


@dataclass(frozen=True, eq=False)
class Formulation:
    model: Specification
    grid: Grid | None
    program: Program
    dispatch: Dispatch | None
    quantities: dict[str, Family]
    constraints: dict[str, Constraint]
    warnings: list[str]
    # Under `security`, the positions of the lines that may fail. `with_outages` makes states of them.
    outages: np.ndarray = field(default_factory=lambda: np.zeros(0, int))

    def built_in(self, *names: str) -> list[Constraint]:
        """Those of these constraints that ramps, storage or commitment have added."""
        return [self.constraints[self.model.built_in[name]] for name in names if name in self.model.built_in]

    @property
    def lazy_rows(self) -> list[Block]:
        """Each row of a ramp joins two periods in a factorisation, and often few of them bind."""
        blocks = [block for ramps in self.built_in(*RAMPS) for block in ramps.blocks]
        is_few = sum(block.size for block in blocks) <= _FEW_RAMPS
        return [] if is_few or self.program.integer.any() or self.model.options.iterate else blocks


def formulate(model: Specification, grid: Grid | None, point: OperatingPoint | None) -> Formulation:
    model = coupled(model, grid)
    model.require_values()
    if grid and model.options.minimum_output == "commit":
        grid = grid.with_timing()
    algebra = Algebra(model, grid, Builder())
    if model.physics is None:
        return _finish(algebra, None)
    assert grid is not None and point is not None
    system = System(model, grid, point, algebra.parameter_column)
    about = None if model.options.linearize == "off" else base_expansion(system)
    loss = fitted_loss(system)
    if model.options.fit and grid.lines.is_after.any():
        loss = loss.of_lines(grid.lines.intact)  # A line keeps its parabola after an outage.
    return _finish(algebra, add_dispatch(algebra, system, loss, about))


def relinearize(earlier: Formulation, about: Expansion) -> Formulation:
    """The same problem about another point."""
    assert earlier.dispatch is not None
    algebra = Algebra(earlier.model, earlier.grid, Builder())
    return _finish(algebra, add_dispatch(algebra, earlier.dispatch.system, earlier.dispatch.loss_law, about))


def with_outages(intact: Formulation, outages: np.ndarray) -> Formulation:
    """The problem with a state for each of these outages. Voltages and the base point are the intact network's."""
    if not len(outages):
        return intact
    assert intact.grid is not None and intact.dispatch is not None
    grid, system = intact.grid.with_outages(outages), intact.dispatch.system
    base = system.base_angles[grid.buses.intact] if system.point.base_angles is not None else None
    point = OperatingPoint(system.point.voltage[grid.buses.intact], base)
    return formulate(intact.model, grid, point)


def _finish(algebra: Algebra, dispatch: Dispatch | None) -> Formulation:
    model, grid = algebra.model, algebra.grid
    algebra.declare_all()
    objective = algebra.objective()
    maximize = model.maximizes
    if dispatch and dispatch.about and dispatch.about.stiffness is not None:
        move = dispatch.lines.difference - dispatch.system.differences(dispatch.about.angles)
        charge = (move**2.0 * (dispatch.about.stiffness / 2)).to_vector().total()
        objective = as_vector(objective, 1) + charge * (-1.0 if maximize else 1.0)
    program = algebra.builder.finish(objective, maximize)
    warnings = [
        *(grid.warnings if grid else []),
        *(dispatch.system.warnings if dispatch else []),
        *algebra.warnings,
    ]
    outages = np.zeros(0, int)
    if dispatch and model.options.security and not len(dispatch.system.grid.states.outage_lines):
        outages, remarks = guarded_outages(algebra, dispatch.system, model.options.security)
        warnings += remarks
    quantities = {name: family for name, family in algebra.known.items() if isinstance(family, Family)}
    program = with_turned_angles(program, model, grid, quantities)
    return Formulation(
        model,
        grid,
        program,
        dispatch,
        quantities,
        algebra.constraints,
        list(dict.fromkeys(warnings)),
        outages,
    )
