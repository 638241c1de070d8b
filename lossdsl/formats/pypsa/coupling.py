"""What joins PyPSA's snapshots: their weightings, ramps, commitment and storage."""

from typing import Any

import numpy as np
import pandas as pd

from lossdsl.errors import name_some
from lossdsl.formats.pypsa.snapshots import Components, Snapshots, times

_COSTS = ("marginal_cost", "marginal_cost_quadratic", "marginal_cost_storage", "spill_cost")


def hours_of(snapshots: Snapshots) -> np.ndarray:
    """PyPSA weights costs and storage apart. Where they differ, a factor on the costs makes up for it."""
    source = snapshots.source
    weightings = source.snapshot_weightings.iloc[snapshots.positions]
    for_costs, for_storage = (weightings[name].to_numpy(dtype=float) for name in ("objective", "stores"))
    has_storage = source.storage_units["active"].any() or source.stores["active"].any()
    if not has_storage or (for_costs == for_storage).all() or not (for_storage > 0).all():
        return for_storage if has_storage else for_costs
    snapshots.warnings.append(
        "The weightings `objective` and `stores` differ. `hours` is the second, and `cost_scale` is their "
        "ratio. The cost equals PyPSA's, and a price is PyPSA's times that ratio."
    )
    snapshots.changes["cost_scale"] = for_costs / for_storage
    if len(source.links):
        snapshots.changes["links.cost_scale"] = for_costs / for_storage
    return for_storage


def with_timing(units: Components, columns: dict[str, Any], hours: np.ndarray) -> dict[str, Any]:
    """The generators' columns, with their ramps and commitment. Power is still PyPSA's own, before `sign`."""
    columns = columns | _ramps(units, columns, hours)
    return columns | _commitment(units, columns, hours)


def _ramps(units: Components, columns: dict[str, Any], hours: np.ndarray) -> dict[str, Any]:
    """PyPSA's ramp is a share of the capacity from one snapshot to the next, however long that takes."""
    up, down = (times(units[name], units["p_nom"]) for name in ("ramp_limit_up", "ramp_limit_down"))
    is_limited = ~np.isnan(up) | ~np.isnan(down)
    has_own = pd.notna(units["ramp_limit_start_up"]) | pd.notna(units["ramp_limit_shut_down"])
    may_start = units["committable"] | (units["up_time_before"] == 0)
    units.warn(
        may_start & (is_limited | has_own),
        "PyPSA's ramps at a start and a stop are left out for {}, so the optimum may differ from PyPSA's.",
    )
    up, down = (np.where(np.isnan(step), np.inf, step) for step in (up, down))
    found = {"ramp_up": up / hours[:, np.newaxis], "ramp_down": down / hours[:, np.newaxis]}
    before = np.where(may_start, np.nan, units.get("p_init", np.nan))
    if not np.isnan(before).all():  # The first snapshot ramps from `p_init`.
        is_first = (np.arange(len(hours)) == 0)[:, np.newaxis]
        found["pmin"] = np.fmax(columns["pmin"], np.where(is_first, before - down, np.nan))
        found["pmax"] = np.fmin(columns["pmax"], np.where(is_first, before + up, np.nan))
    return found


def _commitment(units: Components, columns: dict[str, Any], hours: np.ndarray) -> dict[str, Any]:
    is_free = units["committable"].astype(bool)
    if not is_free.any():
        return {"must_run": True}
    elapsed = np.arange(len(hours))[:, np.newaxis]
    was_up, was_down = units["up_time_before"], units["down_time_before"]
    stays_up = (was_up > 0) & (was_up + elapsed < units["min_up_time"])
    stays_down = (was_down > 0) & (was_down + elapsed < units["min_down_time"])
    is_held_at_zero = (units["p_set"] == 0) & (units["p_min_pu"] > 0)
    cannot_run = stays_down | is_held_at_zero | (columns["pmin"] > columns["pmax"])
    return {
        "in_service": columns["in_service"] & ~(is_free & cannot_run),
        "must_run": ~is_free | stays_up | (np.nan_to_num(units["p_set"]) != 0),
        "initially_on": ~is_free | (was_up > 0),
        "min_up": _hours_from_each(hours, is_free * units["min_up_time"]),
        "min_down": _hours_from_each(hours, is_free * units["min_down_time"]),
        "startup_cost": is_free * units["start_up_cost"],
        "shutdown_cost": is_free * units["shut_down_cost"],
    }


def _hours_from_each(hours: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """How long so many snapshots last, from each one on. PyPSA's least times count snapshots."""
    if (hours == hours[0]).all():
        return counts * hours[0]
    clock, first = np.append(0, hours.cumsum()), np.arange(len(hours))[:, np.newaxis]
    return clock[np.minimum(first + counts.astype(int), len(hours))] - clock[first]


def storage_table(snapshots: Snapshots, hours: np.ndarray) -> pd.DataFrame | None:
    units = Components(snapshots, "storage_units", "storage unit")
    stores = Components(snapshots, "stores", "store")
    clashing = stores.ids.intersection(units.ids)
    if len(clashing):
        snapshots.warnings.append(
            f"The id of {name_some('store', clashing)} starts with `store_`, since a storage unit has the same name."
        )
    store_ids = stores.ids.where(~stores.ids.isin(clashing), "store_" + stores.ids.astype(str))
    frames = []
    if len(units.ids):
        frames.append(_table(snapshots, units.ids, _storage_units(units, hours)))
    if len(stores.ids):
        frames.append(_table(snapshots, store_ids, _stores(stores, hours)))
    return pd.concat(frames) if frames else None


def _table(snapshots: Snapshots, ids: pd.Index, columns: dict[str, Any]) -> pd.DataFrame:
    """A store's own `energy` is the most that it ever holds, and periods may lower it."""
    energy = columns["energy"]
    largest = np.maximum(energy.max(axis=0), columns["initial"][0])
    snapshots.add_changes("storage", "energy", ids, energy, largest)
    return snapshots.table("storage", ids, columns | {"energy": largest})


def _storage_units(units: Components, hours: np.ndarray) -> dict[str, Any]:
    units.warn_of_expansion("p_nom")
    _warn_of_the_rest(units, ("inflow",), ("p_set", "p_dispatch_set", "p_store_set"))
    efficiencies = units["efficiency_store"], units["efficiency_dispatch"]
    is_usable = (np.minimum(*efficiencies) > 0) & (np.maximum(*efficiencies) <= 1)
    units.warn(~is_usable, "An efficiency of 0, or above 1, leaves {} idle.")
    charging, discharging = (
        times(-units["p_min_pu"], units["p_nom"]),
        times(units["p_max_pu"], units["p_nom"]),
    )
    units.warn(
        is_usable & (charging != discharging), "The smaller of the two power limits holds both ways for {}."
    )
    energy = times(units["max_hours"], units["p_nom"])
    levels = _levels(units, hours, np.zeros_like(energy), energy, "state_of_charge")
    return levels | {
        "power": np.where(is_usable, np.minimum(charging, discharging).clip(min=0), 0.0),
        "charge_efficiency": np.where(is_usable, efficiencies[0], 1.0),
        "discharge_efficiency": np.where(is_usable, efficiencies[1], 1.0),
    }


def _stores(stores: Components, hours: np.ndarray) -> dict[str, Any]:
    stores.warn_of_expansion("e_nom")
    _warn_of_the_rest(stores, (), ("p_set",))
    lower, upper = (times(stores[share], stores["e_nom"]) for share in ("e_min_pu", "e_max_pu"))
    levels = _levels(stores, hours, lower, upper, "e")
    # It has no limit on its power, but can do no more than fill up in the shortest snapshot.
    power = np.maximum(levels["energy"].max(axis=0), levels["initial"]) / hours.min()
    return levels | {"power": power, "charge_efficiency": 1.0, "discharge_efficiency": 1.0}


def _levels(
    stores: Components, hours: np.ndarray, lower: np.ndarray, upper: np.ndarray, level: str
) -> dict[str, Any]:
    """`level` is PyPSA's name for it."""
    is_cyclic = stores["e_cyclic" if level == "e" else "cyclic_state_of_charge"].astype(bool)
    is_endless = (np.isinf(lower) | np.isinf(upper)).any(axis=0)
    stores.warn(is_endless, "An infinite capacity takes {} out of service. Give a large one instead.")
    lower, upper, initial = (
        np.where(is_endless, 0.0, part) for part in (lower, upper, stores[f"{level}_initial"])
    )
    # A level that is set at the end is both a floor and a ceiling there.
    wanted = stores.get(f"{level}_set", np.nan)
    is_end = (np.arange(len(hours)) == len(hours) - 1)[:, np.newaxis] & ~is_cyclic
    stores.warn(
        ~np.isnan(wanted) & ~is_end, f"`{level}_set` of {{}} is left out, unless it is the last level."
    )
    is_set = is_end & ~np.isnan(wanted) & ~is_endless
    lower, upper = np.where(is_set, wanted, lower), np.where(is_set, wanted, upper)
    floor = np.minimum(lower.min(axis=0), np.where(is_cyclic, np.inf, initial))
    stores.warn(floor != 0, "The level of {} is counted from the least that it may hold.")
    stores.warn((lower > floor) & ~is_end, "Only the lowest `e_min_pu` of {} is kept.")
    return {
        "bus": stores["bus"],
        "energy": upper - floor,
        "initial": np.where(is_cyclic, 0.0, initial - floor),
        "final": np.where(is_cyclic, 0.0, lower[-1] - floor),
        "cyclic": is_cyclic,
        "in_service": stores["active"] & ~is_endless,
        "carrier": stores["carrier"],
    }


def _warn_of_the_rest(stores: Components, zero: tuple[str, ...], blank: tuple[str, ...]) -> None:
    """On the attributes that have no column here, where they are not 0 or blank."""
    for name in (*zero, "standing_loss", *_COSTS):
        stores.warn(stores.get(name, 0.0) != 0, f"`{name}` of {{}} is left out.")
    for name in blank:
        stores.warn(pd.notna(stores.get(name, np.nan)), f"`{name}` of {{}} is left out.")
    stores.warn(stores["sign"] != 1, "`sign` of {} is left out.")
