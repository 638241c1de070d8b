"""Where a model's own assumptions take it far from the AC power flow, on this network.

The yardstick is r * flow^2, which a real line loses if it carries no reactive power.
"""

import numpy as np

from lossdsl.physics.system import System

_ADVICE = "Use `quadratic` or `acopf`."
_NOTICEABLE = 0.01  # of the demand
_MUCH_OF_THE_LOSS = 0.25
_MUCH_OF_THE_LARGEST_FLOW = 0.1
# A smaller island is a teaching example, whose losses are large on purpose.
_FEWEST_BUSES = 10


def unrealistic_losses(system: System, flow: np.ndarray, drawn: np.ndarray) -> list[str]:
    """For the MW that flow on each line, and the MW of loss that each bus draws."""
    grid, columns = system.grid, system.columns
    ohmic = grid.lines["r"] * flow**2 / (grid.base_mva * columns["Vi"] * columns["Vj"])
    found = [_missing_losses(system, flow, ohmic, drawn)]
    if system.physics.loss != 0 and system.options.voltage in ("nominal", "case"):
        noticeable = _NOTICEABLE * grid.buses.total(np.abs(system.demand))
        found += [
            _resistive_losses(system, ohmic, drawn, noticeable),
            _standing_losses(system, ohmic, noticeable),
        ]
    return [warning for warning in found if warning]


def resistive_obstacle(system: System) -> str | None:
    """Why a feeder that works may have no solution at fixed voltages."""
    factor = _overstatement(system)
    if not (factor > 1).any():
        return None
    return (
        f"Resistance exceeds reactance on {_largest_first(system, factor - 1)}. At fixed voltages such a line "
        f"loses up to {factor.max():,.3g} times r * flow^2, and can deliver little power. "
        "If the network is sound, use `quadratic` or `acopf`."
    )


def _overstatement(system: System) -> np.ndarray:
    """1 + (r/x)^2 on each line with r > |x| that loses so many times r * flow^2, and 1 elsewhere.

    Real power crosses a resistance by a drop in voltage. With none, it needs r/x times as much reactive power.
    """
    r, x, shift = system.columns["r"], system.columns["x"], system.grid.lines["shift"]
    is_resistive = (r > np.abs(x)) & ~system.is_tie
    if not is_resistive.any() or system.options.voltage not in ("nominal", "case"):
        return np.ones(len(r))
    factor = 1 + (r / x) ** 2
    bend = 2 * factor * r * system.flow.at(shift, 1) ** 2 / system.grid.base_mva
    return np.where(is_resistive & np.isclose(system.loss.at(shift, 2), bend, rtol=0.3, atol=0), factor, 1.0)


def _resistive_losses(system: System, ohmic: np.ndarray, drawn: np.ndarray, noticeable: float) -> str | None:
    excess = (_overstatement(system) - 1) * ohmic
    grid, unit = system.grid, system.grid.states.unit
    booked, due = grid.buses.total(drawn), grid.lines.total(ohmic)
    # A case's voltages may hold the true drop, and then the excess is never booked.
    if min(grid.lines.total(excess), booked - due) <= max(noticeable, abs(due)):
        return None
    return (
        f"Resistance exceeds reactance on {_largest_first(system, excess)}, so fixed voltages overstate the "
        f"losses: {booked:,.4g} {unit}, where r * flow^2 gives {due:,.4g} {unit}. {_ADVICE}"
    )


def _standing_losses(system: System, ohmic: np.ndarray, noticeable: float) -> str | None:
    """Such as between a generator's set point and a neighbour that was left at 1 p.u."""
    columns, total, unit = system.columns, system.grid.lines.total, system.grid.states.unit
    drop = columns["Vi"] / columns["tap"] - columns["Vj"]
    standing = system.grid.base_mva * columns["g"] * drop**2
    standing = np.minimum(standing, system.loss.at(system.grid.lines["shift"])).clip(0)
    if system.options.voltage != "case" or total(standing) <= noticeable + 2 * total(np.abs(ohmic)):
        return None
    return (
        f"The case's voltages differ across {_largest_first(system, standing)}. That alone loses "
        f"{total(standing):,.4g} {unit}, where r * flow^2 gives {total(ohmic):,.4g} {unit}. "
        "Check that they come from a power flow, or set `voltage = acopf`."
    )


def _missing_losses(system: System, flow: np.ndarray, ohmic: np.ndarray, drawn: np.ndarray) -> str | None:
    """A power flow sends them all from the slack bus, so one of its lines takes at least an equal share."""
    grid, lines = system.grid, system.grid.lines
    is_slack, due = grid.buses["is_slack"], system.at_line_ends(ohmic)
    missing, total = grid.island_totals((due - drawn) * ~is_slack), grid.island_totals(due)
    island = grid.island[lines["from_bus"]]
    is_outlet = is_slack[lines["from_bus"]] | is_slack[lines["to_bus"]]
    outlets = np.bincount(island[is_outlet], minlength=grid.island_count)
    largest = np.abs(flow).max(initial=0)
    matters = (
        (missing > _MUCH_OF_THE_LARGEST_FLOW * largest * outlets)
        & (missing > _MUCH_OF_THE_LOSS * np.abs(total) + 1e-6 * grid.power_unit)
        & (np.bincount(grid.island) >= _FEWEST_BUSES)
    )
    if not matters.any():
        return None
    worst = np.argmax(missing * matters)
    return (
        f"These flows leave out about {missing[worst]:,.4g} MW of losses, by r * flow^2. In a power flow, the slack "
        f"{grid.buses.name_some([grid.slack[worst]])} sends that too, over "
        f"{lines.name_some(is_outlet & (island == worst))}. The largest flow here is {largest:,.4g} MW. {_ADVICE}"
    )


def _largest_first(system: System, amounts: np.ndarray) -> str:
    order = np.argsort(-amounts, kind="stable")
    return system.grid.lines.name_some(order[: np.count_nonzero(amounts > 1e-3 * amounts.max())])
