"""Why a problem has no solution, in the user's terms: from its totals, or from an elastic re-solve."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np

from lossdsl.algebra.values import Domain
from lossdsl.errors import enumerate_some
from lossdsl.formulation.coupling import RAMPS
from lossdsl.formulation.dispatch import Dispatch
from lossdsl.formulation.formulate import Formulation
from lossdsl.physics.system import System
from lossdsl.solvers import native
from lossdsl.solvers.solution import Request
from lossdsl.solving.elastic import Relief, least_relief, linear_relief, penalised_relief

# In variables. On a problem with no solution, Ipopt's seconds turn into minutes beyond this size.
_LARGE = 1_500
# For each built-in constraint across periods: the kind of cause, its unit, and how to say it.
_COUPLING_WORDS = {
    **dict.fromkeys(RAMPS, ("ramp", "MW", "Ramp limits must widen")),
    "stored": ("storage", "MWh", "A store must go below empty, or above full"),
    "final_level": ("storage", "MWh", "The final level must fall"),
    "min_up": ("min_up", "", "The minimum up time must be cut short"),
    "min_down": ("min_down", "", "The minimum down time must be cut short"),
}


@dataclass(eq=False)
class Diagnosis:
    """Each cause has a `kind`, the `id` of its place (and any `period` or `outage`), an `amount` and its `unit`."""

    sentences: list[str] = field(default_factory=list)
    causes: list[dict[str, Any]] = field(default_factory=list)
    proved: bool = False
    feasible_point: np.ndarray | None = None
    relief: Relief | None = None  # that the causes were read from
    is_cut_short: bool = False  # by the time limit

    @property
    def kinds(self) -> set[str]:
        return {cause["kind"] for cause in self.causes}

    def add(self, kind: str, places: list[dict], amounts: np.ndarray, unit: str) -> None:
        self.causes += [
            {"kind": kind, **place, "amount": float(amount), "unit": unit}
            for place, amount in zip(places, amounts, strict=True)
        ]


def diagnose(
    formulation: Formulation, request: Request, is_refuted: bool, solver: str = "auto"
) -> Diagnosis | None:
    """What must give for there to be a solution. None if not even that was found."""
    program, least = formulation.program, partial(least_relief, solver=solver)
    ways: list[Callable[..., Relief | None]] = [least, penalised_relief]
    if len(program.start) > _LARGE and native.suits(program) and not program.integer.any():
        ways = [linear_relief if program.has_linear_rows else penalised_relief, least]
    reliefs = (way(formulation, request, is_refuted=is_refuted) for way in ways)
    return _explain(formulation, next(filter(None, reliefs), None))


def early_diagnosis(formulation: Formulation, request: Request, totals: Diagnosis | None) -> Diagnosis | None:
    """A cause, or a feasible point, that is sure enough not to wait for Ipopt, which can take minutes to give up."""
    dispatch, is_large = formulation.dispatch, len(formulation.program.start) > _LARGE
    found = diagnose(formulation, request, is_refuted=False, solver="native")
    if found and found.proved:
        return found
    # Only a line with no limit can be driven so hard that it burns a real surplus.
    if totals and dispatch and len(dispatch.limited) == len(dispatch.system.grid.lines):
        return totals if found is None else found if found.causes else None
    return found if is_large and found and (found.causes or found.feasible_point is not None) else None


def plain_shortage(formulation: Formulation) -> Diagnosis | None:
    """Islands whose totals cannot balance, whatever the flows. It is proved where losses cannot close the gap."""
    has_stores = "stored" in formulation.model.built_in  # They are one of the injections.
    if formulation.dispatch is None or len(formulation.model.injections) > has_stores:
        return None
    system = formulation.dispatch.system
    grid, options, generators, links = system.grid, system.options, system.grid.generators, system.grid.links
    demand, site = grid.island_totals(system.demand), grid.island[generators["bus"]]
    least, most = (np.bincount(site, bound, len(demand)) for bound in (system.pmin, generators["pmax"]))
    if has_stores:
        power = np.bincount(grid.island[grid.storage["bus"]], grid.storage["power"], len(demand))
        least, most = least - power, most + power
    closed = np.ones(len(demand), bool)
    closed[grid.island[np.concatenate([links["from_bus"], links["to_bus"]])]] = False
    no_lines = np.bincount(grid.island[grid.lines["from_bus"]], minlength=len(demand)) == 0
    lossless = no_lines | (system.physics.loss == 0 and not options.fit)
    short = closed & (demand > most + 1e-6) & (options.unserved is None)
    over = closed & (least > demand + 1e-6) & (options.relax != "balance" and options.unserved is None)
    if not (short.any() or over.any()):
        return None
    is_sure = (over & lossless) | (short & (lossless | _never_gains(formulation.dispatch)))
    found = Diagnosis(proved=bool(is_sure.any()))
    for island in np.flatnonzero(short | over)[:5]:
        place = grid.name_island(island)
        found.sentences.append(
            f"{place[0].upper()}{place[1:]} lacks {demand[island] - most[island]:,.6g} MW: "
            f"demand is {demand[island]:,.6g} MW, and generators{' and stores' * has_stores} there can give "
            f"{most[island]:,.6g} MW."
            if short[island]
            else f"In {place}, minimum outputs{', less all that stores can take,' * has_stores} of "
            f"{least[island]:,.6g} MW exceed the demand of {demand[island]:,.6g} MW "
            f"by {least[island] - demand[island]:,.6g} MW."
        )
    found.sentences += _remedies(bool(short.any()), bool(over.any()))
    found.add("shortage", grid.buses.places(grid.slack[short]), (demand - most)[short], "MW")
    found.add("surplus", grid.buses.places(grid.slack[over]), (least - demand)[over], "MW")
    return found


def _never_gains(dispatch: Dispatch) -> bool:
    """Whether every line's loss is a parabola that stays at or above zero."""
    law, options = dispatch.loss_law, dispatch.system.options
    if (
        options.linearize != "off"
        or options.segments
        or not (law.is_quadratic and dispatch.system.physics.has_fixed_laws)
    ):
        return False
    value, slope, bend = (law.at(dispatch.system.grid.lines["shift"], order) for order in range(3))
    return bool(((bend >= 0) & (value >= 0) & (slope**2 <= 2 * value * bend * (1 + 1e-9))).all())


def _remedies(short: bool, over: bool) -> list[str]:
    more = ["Add supply, or let demand be shed with `unserved = 1000`."] if short else []
    return more + (["Take units out of service, or set `minimum_output = ignore`."] if over else [])


def _explain(formulation: Formulation, relief: Relief | None) -> Diagnosis | None:
    if relief is None:
        return None
    dispatch, move = formulation.dispatch, relief.move
    if not move.any():
        return Diagnosis(feasible_point=relief.x, relief=relief)
    found = Diagnosis(proved=relief.is_proved, relief=relief)
    if dispatch:
        _explain_balances(dispatch.system, move[dispatch.balance.span], found)
        _explain_limits(dispatch.at(relief.x), relief, found)
    _explain_constraints(formulation, move, found)
    return found


def _explain_constraints(formulation: Formulation, move: np.ndarray, found: Diagnosis) -> None:
    words = {own: _COUPLING_WORDS.get(name) for name, own in formulation.model.built_in.items()}
    for name, constraint in formulation.constraints.items():
        if coupling := words.get(name):
            _explain_coupling(constraint.domain, move[constraint.blocks[0].span], found, *coupling)
            continue
        rows = np.concatenate([block.numbers for block in constraint.blocks])
        rows = rows[np.argsort(-np.abs(move[rows]), kind="stable")][: np.count_nonzero(move[rows])]
        if len(rows):
            names = [formulation.program.row_name(row) for row in rows]
            found.add("constraint", [{"id": name} for name in names], np.abs(move[rows]), "")
            listed = enumerate_some(
                f"`{name}` by {abs(move[row]):,.4g}" for name, row in zip(names, rows, strict=True)
            )
            subject = "These constraints" if len(rows) > 1 else "One constraint"
            found.sentences.append(f"{subject} must give: {listed}.")


def _explain_coupling(
    domain: Domain, move: np.ndarray, found: Diagnosis, kind: str, unit: str, words: str
) -> None:
    """Of rows that are indexed by a generator or a store, and by the period."""
    order = np.argsort(-np.abs(move), kind="stable")[: np.count_nonzero(move)]
    if len(order) and domain.labels is not None:
        labels, amounts = domain.labels[order].tolist(), np.abs(move[order])
        found.add(kind, [{"period": period, "id": id} for id, period in labels], amounts, unit)
        noun = "store" if kind == "storage" else "generator"
        named = (
            f"{noun} {id} in period {period}{f' by {amount:,.4g} {unit}' if unit else ''}"
            for (id, period), amount in zip(labels, amounts, strict=True)
        )
        found.sentences.append(f"{words}: {enumerate_some(named)}.")


def _explain_balances(system: System, lacking: np.ndarray, found: Diagnosis) -> None:
    grid = system.grid
    for kind, amounts in (("shortage", np.maximum(lacking, 0)), ("surplus", np.maximum(-lacking, 0))):
        totals = grid.island_totals(amounts)
        found.add(kind, grid.buses.places(grid.slack[totals > 0]), totals[totals > 0], "MW")
        for island in np.argsort(-totals)[: min(5, np.count_nonzero(totals))]:
            here = np.where(grid.island == island, amounts, 0)
            where = grid.buses.name_some(np.argsort(-here)[: np.count_nonzero(here)])
            place = grid.name_island(island)
            found.sentences.append(
                f"With its losses, {place} lacks {totals[island]:,.6g} MW. More supply helps most at {where}."
                if kind == "shortage"
                else f"In {place}, {totals[island]:,.6g} MW of minimum output has nowhere to go. "
                f"Less output helps most at {where}."
            )
    found.sentences += _remedies(bool((lacking > 0).any()), bool((lacking < 0).any()))


def _explain_limits(dispatch: Dispatch, relief: Relief, found: Diagnosis) -> None:
    system, limits, table = dispatch.system, dispatch.system.limits, dispatch.system.grid.lines
    move, ratings, angles = relief.move[dispatch.limit_rows.span], np.zeros(len(table)), np.zeros(len(table))
    lines, move = dispatch.limited[move != 0], move[move != 0]
    reached = np.where(move > 0, limits.lower[lines], limits.upper[lines]) - move
    ratings[lines] = limits.rating_needed(lines, reached)
    angles[lines] = np.maximum(table["angle_min"][lines] - reached, reached - table["angle_max"][lines])
    for condition, rows in zip(system.conditions, dispatch.conditions, strict=True):
        lines = np.flatnonzero(condition.applies)[relief.move[rows.span] != 0]
        needed = condition.rating_needed(system.columns, dispatch.lines.difference.evaluate(relief.x))
        ratings[lines] = np.maximum(ratings, needed * system.grid.base_mva)[lines]
    for kind, words, unit, amounts in (
        ("rating", "Ratings must rise", "MW", ratings),
        ("angle_limit", "Angle limits must widen", "degrees", np.degrees(angles)),
    ):
        order = np.argsort(-amounts, kind="stable")[: np.count_nonzero(amounts > 0)]
        if len(order):
            found.add(kind, table.places(order), amounts[order], unit)
            steps = [
                f"by {amount:,.4g} {unit}" if np.isfinite(amount) else "past what any rating allows"
                for amount in amounts[order]
            ]
            named = (f"{table.name_some([line])} {step}" for line, step in zip(order, steps, strict=True))
            found.sentences.append(f"{words}: {enumerate_some(named)}.")
