"""Which outages a model guards against, and its problem with some of them as states."""

import numpy as np

from lossdsl.algebra.declarations import Algebra
from lossdsl.algebra.values import Domain, Members, find, keys_of, show
from lossdsl.language.options import Security
from lossdsl.language.syntax import Node
from lossdsl.network.bridges import bridges
from lossdsl.network.grid import Grid
from lossdsl.physics.emergency import pickup_shares
from lossdsl.physics.loadings import Gauge
from lossdsl.physics.system import System

_SUSPECT_FACTOR = 20  # An emergency rating of so many times the normal one was probably written in MW.


def guarded_outages(algebra: Algebra, system: System, security: Security) -> tuple[np.ndarray, list[str]]:
    """The positions of the lines that may fail, and what the user should know of them."""
    grid, splits = system.stated_grid, bridges(system.grid)
    warnings = _rating_warnings(system, security)
    if security.outages is None:
        outages = np.flatnonzero(~splits)
        if splits.any():
            warnings.append(
                f"The outage of {grid.lines.name_some(splits)} would split the network, "
                "so the dispatch is not secured against it."
            )
    else:
        outages = _listed(algebra, grid, security.outages)
        if splits[outages].any():
            raise security.outages.span.error(
                f"the outage of {grid.lines.name_some(outages[splits[outages]])} splits the network",
                "Leave it out of `outages`. Without `outages`, all other lines are taken.",
            )
    if security.move is not None:
        system.largest_moves(security)  # This refuses a formula that does not fit the network.
    elif system.physics.loss != 0 or system.options.fit:
        warnings += _check_pickup(grid, outages, security)
    return outages, warnings


def _listed(algebra: Algebra, grid: Grid, node: Node) -> np.ndarray:
    sets, lines = algebra.interpreter.loops.sets(node, algebra.root), grid.lines
    members, *more = sets.columns
    if more or (isinstance(members, Members) and members.table.name != "lines"):
        raise node.span.error("these are not lines", "List lines or their ids, as in `outages = [1, 5]`.")
    places = find([keys_of(members), *algebra.root.take(sets.owners).period], Domain.of_table(lines).keys)
    # With periods, a listed line need not be in service in all of them.
    if len(unknown := np.flatnonzero(find([keys_of(members)], [lines.keys.to_numpy()]) < 0)):
        raise node.span.error(
            f"{grid.name} has no line {show(members, unknown[0])} in service", "Leave it out of `outages`."
        )
    return np.unique(places[places >= 0])


def _check_pickup(grid: Grid, outages: np.ndarray, security: Security) -> list[str]:
    generators, affected = grid.generators, grid.island[grid.lines["from_bus"][outages]]
    shares = grid.island_totals(grid.at_buses(pickup_shares(grid), generators["bus"]))
    if len(helpless := affected[shares[affected] == 0]):
        raise security.place.span.error(
            f"no generator in {grid.name_island(helpless[0])} can cover the change in losses after an outage",
            "Give it a generator with a positive `pmax`, or list the other lines in `outages`.",
        )
    unlimited = np.isposinf(generators["pmax"]) & np.isin(grid.island[generators["bus"]], affected)
    if not unlimited.any() or unlimited.sum() == (generators["pmax"] > 0).sum():
        return []
    return [
        f"With no `pmax`, {generators.name_some(unlimited)} will cover the whole change in losses after an outage."
    ]


def _rating_warnings(system: System, security: Security) -> list[str]:
    lines, limits = system.grid.lines, system.limits_after(security)
    if not Gauge(limits, lines).is_limited.any():
        return ["No line has a limit after an outage, so `security` restricts no flow."]
    normal = lines["rating"]
    is_rated = np.isfinite(normal) & (normal > 0) & limits.uses_rating
    if (lost := is_rated & np.isinf(limits.rating)).any():
        blank = " or ".join(f"`{name}`" for name in security.line_columns if name != "rating")
        fix = (
            f"Its {blank} is blank or infinite: give it a value."
            if blank
            else "Check the formula of `rating`."
        )
        return [
            f"After an outage there is no limit on {lines.name_some(lost)}, although it has a rating. {fix}"
        ]
    if 2 * (is_rated & (limits.rating > _SUSPECT_FACTOR * normal)).sum() > is_rated.sum():
        return [
            f"Most emergency ratings are over {_SUSPECT_FACTOR} times the normal ones. The formula is in per unit: "
            f"write 150 MW as `150 / {system.grid.base_mva:g}`, and 120% as `1.2 * rating`."
        ]
    return []
