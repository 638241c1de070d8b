"""What two buses can generate together, under several models."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from lossdsl.errors import Error, count_of
from lossdsl.formulation.dispatch import Dispatch
from lossdsl.formulation.formulate import Formulation
from lossdsl.report.charts import style
from lossdsl.report.charts.style import Axes, short
from lossdsl.report.escaping import as_label


@dataclass(frozen=True, eq=False)
class FeasibleSet:
    """In the plane of the two buses' generation. A row of NaN parts two pieces of a curve."""

    buses: list[object]
    outline: np.ndarray
    is_polygon: bool
    optimum: np.ndarray
    cost: float
    marginal_costs: np.ndarray | None  # where each bus has one generator


def feasible_set(formulation: Formulation, x: np.ndarray) -> FeasibleSet:
    model, program, dispatch = formulation.model, formulation.program, formulation.dispatch
    if formulation.grid and formulation.grid.periods is not None:
        raise Error("a feasible set is drawn for one period\nSolve the network without its periods.")
    if model.options.security:
        raise Error("a feasible set is drawn with all lines in service\nSet `security = off`.")
    if dispatch is None or len(dispatch.system.grid.buses) != 2:
        cause = f"is on {count_of(len(dispatch.system.grid.buses), 'bus')}" if dispatch else "has no flow"
        raise Error(
            f"a feasible set is drawn for a dispatch on two buses, and `{model.name}` {cause}\n"
            "Solve a dispatch model on a network such as `two_bus`."
        )
    grid, outputs = dispatch.system.grid, dispatch.output.operands[0]
    generation = np.zeros((2, len(x)))
    generation[grid.generators["bus"], outputs] = 1
    reach = 3 * max(np.abs(dispatch.system.demand).sum(), np.abs(generation @ x).max(), 1e-3)
    has_algebra = model.injections or any(
        d.kind in ("variable", "constraint") for d in model.declarations.values()
    )
    has_more = model.options.unserved is not None or len(grid.links) or dispatch.system.is_tie.any()
    is_polygon = program.has_linear_rows and not program.integer.any()
    if is_polygon:
        outline = _polygon(formulation, x, generation, reach)
    elif len(grid.lines) and not (has_algebra or has_more or model.options.approximates):
        outline = _curve(dispatch, reach)
    else:
        raise Error(
            f"the feasible set of `{model.name}` is neither a polygon nor the curve of one line\n"
            "Plot a model with linear constraints, or one with nothing but its four formulas."
        )
    has_slope = sorted(grid.generators["bus"]) == [0, 1] and model.objective is None
    has_slope = has_slope and program.evaluator.gradient(x)[outputs].all()
    slopes = generation @ program.evaluator.gradient(x) if has_slope else None
    cost = program.sense * program.evaluator.objective(x)
    return FeasibleSet(list(grid.buses.ids), outline, is_polygon, generation @ x, cost, slopes)


def _curve(dispatch: Dispatch, reach: float) -> np.ndarray:
    """Each angle difference within the limits fixes what both buses must generate."""
    system, grid = dispatch.system, dispatch.system.grid
    limits, lines = system.limits, grid.lines
    sign = np.where(lines["from_bus"] == 0, 1.0, -1.0)
    bounds = np.sort([sign * limits.lower, sign * limits.upper], axis=0)
    shifts = sign * lines["shift"]
    centre = (shifts.min() + shifts.max()) / 2
    widest = min(np.pi / 2, reach / np.abs(system.flow.at(lines["shift"], 1)).sum() + np.ptp(shifts))
    angles = np.linspace(max(bounds[0].max(), centre - widest), min(bounds[1].min(), centre + widest), 2001)
    flows, losses = (
        np.broadcast_to(law.at(angles[:, None] * sign), (len(angles), len(sign)))
        for law in (system.flow, system.loss)
    )
    points = np.array(
        [system.outflow(flow) + system.allocated(loss) for flow, loss in zip(flows, losses, strict=True)]
    )
    points += system.demand
    least, most = (
        grid.at_buses(bound, grid.generators["bus"]) for bound in (system.pmin, grid.generators["pmax"])
    )
    points[((points < least - 1e-9) | (points > most + 1e-9)).any(axis=1)] = np.nan
    return points


def _polygon(formulation: Formulation, x: np.ndarray, generation: np.ndarray, reach: float) -> np.ndarray:
    """The corner that lies furthest in each direction, and then beyond each edge until no corner is left."""
    from scipy.optimize import Bounds, LinearConstraint, milp

    program = formulation.program
    jacobian = program.evaluator.jacobian(x)
    offset = program.evaluator.constraints(x) - jacobian @ x
    rows = [
        LinearConstraint(jacobian, program.row_lower - offset, program.row_upper - offset),
        LinearConstraint(sparse.csr_array(generation), -reach, reach),
    ]

    def furthest(direction: np.ndarray) -> np.ndarray:
        found = milp(-direction @ generation, constraints=rows, bounds=Bounds(program.lower, program.upper))
        return generation @ (x if found.x is None else found.x)

    def between(start: np.ndarray, end: np.ndarray, depth: int) -> list[np.ndarray]:
        normal = (end - start)[::-1] * [1, -1]
        if depth == 0 or np.abs(normal).max() < 1e-6 * reach:
            return []
        normal /= np.linalg.norm(normal)
        corner = furthest(normal)
        if normal @ (corner - start) < 1e-6 * reach:
            return []
        return [*between(start, corner, depth - 1), corner, *between(corner, end, depth - 1)]

    right, left = furthest(np.array([1.0, 0.013])), furthest(np.array([-1.0, -0.013]))
    return np.array([right, *between(right, left, 6), left, *between(left, right, 6), right])


def feasible_sets(ax: Axes, sets: Sequence[FeasibleSet], names: Sequence[str]) -> Axes:
    for place, (found, name) in enumerate(zip(sets, names, strict=True)):
        look = style.line_style(place)
        ax.plot(*found.outline.T[:, : -1 if len(found.outline) == 3 else None], linewidth=2, **look)
        if found.is_polygon:
            ax.fill(*found.outline.T, color=look["color"], alpha=0.15, linewidth=0)
        label = f"{as_label(name, 36)}: cost {short(found.cost)}"
        spot = {"marker": style.marker(place), "markersize": 9, "markeredgecolor": "white", "zorder": 4}
        ax.plot(*found.optimum, label=label, **look, **spot)
    if (slopes := sets[0].marginal_costs) is not None:
        view = ax.get_xlim(), ax.get_ylim()
        level = {"color": style.GREY, "linewidth": 0.8, "zorder": 1, "label": "equal cost, to first order"}
        ax.axline(sets[0].optimum, slope=-slopes[0] / slopes[1], **level)
        ax.set(xlim=view[0], ylim=view[1])
    labels = [f"generation at bus {as_label(bus, 20)}, MW" for bus in sets[0].buses]
    return style.finish(ax, labels[0], labels[1], "Feasible sets and their optima")
