"""The AC power flow at a network's own set points, by Newton's method. Reactive limits are not enforced."""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import splu

from lossdsl.errors import NoOperatingPoint
from lossdsl.network.grid import COLLAPSED_VOLTAGE, Grid
from lossdsl.network.phases import Phases, wrapped

_TOLERANCE = 1e-9
_MAX_ITERATIONS = 30


def power_flow(grid: Grid) -> tuple[np.ndarray, np.ndarray]:
    """The voltage in p.u. and the angle in radians at each bus."""
    buses, generators, links = grid.buses, grid.generators, grid.links
    site = generators["bus"]
    has_generator = np.bincount(site, minlength=len(buses)) > 0
    held = has_generator & (buses["regulated"] | buses["reference"])
    # As in MATPOWER, a reference bus with no generator hands its role to a bus that has one.
    order = np.lexsort((~buses["is_slack"], ~held, ~has_generator, grid.island))
    slack = order[np.searchsorted(grid.island[order], np.arange(grid.island_count))]
    held[slack] = True
    set_point = buses["voltage"].copy()
    set_point[site] = generators["voltage"]

    delivered = links["output"] - links["loss_0"] - links["loss_1"] * np.abs(links["output"])
    real = grid.at_buses(generators["output"], site) - buses["demand"]
    real += grid.at_buses(delivered, links["to_bus"]) - grid.at_buses(links["output"], links["from_bus"])
    reactive = grid.at_buses(generators["reactive_output"], site) - buses["reactive_demand"]
    for end in ("from", "to"):
        if f"reactive_{end}" in links:
            reactive += grid.at_buses(links[f"reactive_{end}"], links[f"{end}_bus"])
    current_load, admittance_load = _load_share(grid, "current"), _load_share(grid, "admittance")
    target = (real + 1j * reactive) / grid.base_mva + current_load + admittance_load

    node, leader, ratio = _merge_ties(grid, held, slack)
    if (clash := held & (np.abs(set_point - set_point[leader][node] * np.abs(ratio)) > 1e-6)).any():
        raise NoOperatingPoint(
            f"Lines with no impedance join {buses.name_some(held & np.isin(node, node[clash]))}, whose generators "
            "hold different voltages. Give them the same `voltage`."
        )
    spread = sparse.csr_array((ratio, (np.arange(len(buses)), node)))
    admittance = _admittance(grid) + sparse.diags_array(admittance_load.conj())
    admittance = (spread.conj().T @ admittance @ spread).tocsr()
    current_load = abs(spread).T @ current_load
    target = np.bincount(node, target.real) + 1j * np.bincount(node, target.imag)
    free_angles = np.setdiff1d(np.arange(len(leader)), node[slack])
    free_magnitudes = np.flatnonzero(~held[leader])
    flat = (np.ones(len(buses)), grid.flat_angles + (buses["angle"] - grid.flat_angles)[slack][grid.island])
    found = []
    for magnitude, angle in ((buses["voltage"], buses["angle"]), flat):
        magnitude, angle = np.where(held, set_point, magnitude)[leader], angle[leader]
        if _newton(admittance, target, current_load, magnitude, angle, free_angles, free_magnitudes):
            found.append(
                (magnitude[node] * np.abs(ratio), grid.phases.unwound(angle[node] + np.angle(ratio)))
            )
            if magnitude.min() >= COLLAPSED_VOLTAGE:
                break
    if not found:
        raise NoOperatingPoint(
            f"The AC power flow of {grid.name} does not converge at its own set points. "
            "Check the generators' `output` and `voltage`, or take the operating point from `acopf`."
        )
    return max(found, key=lambda state: state[0].min())


def midline_flows(grid: Grid, voltage: np.ndarray, angle: np.ndarray) -> np.ndarray:
    """The MW through the middle of each line. The voltages do not tell the flow on a tie, which is left at zero."""
    lines, series = grid.lines, _series_admittance(grid)
    u, v = voltage[lines["from_bus"]] / lines["tap"], voltage[lines["to_bus"]]
    d = grid.phases.across(angle) - lines["shift"]
    return grid.base_mva * (series.real / 2 * (u**2 - v**2) - series.imag * u * v * np.sin(d))


def _load_share(grid: Grid, kind: str) -> np.ndarray:
    """The part of the demand at 1 p.u. that is a constant current or admittance, as complex power in p.u."""
    buses, load = grid.buses, np.zeros(len(grid.buses), dtype=complex)
    for prefix, unit in (("", 1), ("reactive_", 1j)):
        if (name := f"{prefix}constant_{kind}_share") in buses and buses[name].dtype.kind in "fi":
            load += unit * np.nan_to_num(buses[name]) * buses[f"{prefix}demand"]
    return load / grid.base_mva


def _is_tie(grid: Grid) -> np.ndarray:
    return (grid.lines["r"] == 0) & (grid.lines["x"] == 0)


def _series_admittance(grid: Grid) -> np.ndarray:
    is_tie = _is_tie(grid)
    return np.where(is_tie, 0.0, grid.lines["g"]) + 1j * np.where(is_tie, 0.0, grid.lines["b"])


def _merge_ties(grid: Grid, held: np.ndarray, slack: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Buses joined by ties are one node.

    Gives each bus's node, each node's leading bus, and each bus's complex voltage over its leader's.
    """
    lines, count, ties = grid.lines, len(grid.buses), np.flatnonzero(_is_tie(grid))
    start, end = lines["from_bus"][ties], lines["to_bus"][ties]
    graph = sparse.csr_array((np.ones(len(ties)), (start, end)), shape=(count, count))
    node = connected_components(graph, directed=False)[1]
    order = np.lexsort((~held, ~np.isin(np.arange(count), slack), node))
    leader = order[np.unique(node[order], return_index=True)[1]]
    tied = Phases(start, end, np.zeros(len(ties)), leader, count)
    log_tap, shift = np.log(lines["tap"][ties]), lines["shift"][ties]
    size, turn = tied.along_tree(log_tap), tied.along_tree(shift)
    if (shorted := np.hypot(tied.across(size) - log_tap, wrapped(tied.across(turn) - shift)) > 1e-9).any():
        raise NoOperatingPoint(
            f"The taps or shifts differ around a loop with no impedance, through {lines.name_some(ties[shorted])}. "
            "Give it a small `x`."
        )
    return node, leader, np.exp(size + 1j * turn)


def _admittance(grid: Grid) -> sparse.csr_array:
    lines, buses, series = grid.lines, grid.buses, _series_admittance(grid)
    ratio = lines["tap"] * np.exp(1j * lines["shift"])
    own = series + 0.5j * lines["charging"]
    start, end, each = lines["from_bus"], lines["to_bus"], np.arange(len(buses))
    shunts = (buses["gs"] + 1j * buses["bs"]) / grid.base_mva
    values = [own / lines["tap"] ** 2, -series / ratio.conj(), -series / ratio, own, shunts]
    places = np.concatenate([start, start, end, end, each]), np.concatenate([start, end, start, end, each])
    return sparse.csr_array((np.concatenate(values), places), shape=(len(buses), len(buses)))


def _newton(
    admittance: sparse.csr_array,
    target: np.ndarray,
    current_load: np.ndarray,
    magnitude: np.ndarray,
    angle: np.ndarray,
    free_angles: np.ndarray,
    free_magnitudes: np.ndarray,
) -> bool:
    """Moves `magnitude` and `angle` in place. True once the injections are met."""
    diagonal = sparse.diags_array
    rounding = 1e-14 * (abs(admittance) @ np.ones(len(target)))
    tolerance = _TOLERANCE + np.concatenate([rounding[free_angles], rounding[free_magnitudes]])
    for _ in range(_MAX_ITERATIONS):
        direction = np.exp(1j * angle)
        voltage = magnitude * direction
        current = admittance @ voltage
        mismatch = voltage * current.conj() + current_load * magnitude - target
        residual = np.concatenate([mismatch.real[free_angles], mismatch.imag[free_magnitudes]])
        if (np.abs(residual) <= tolerance).all():
            return bool((magnitude > 0).all())
        if not np.abs(residual).max() < 1e9:
            return False
        by_angle = 1j * diagonal(voltage) @ (diagonal(current) - admittance @ diagonal(voltage)).conj()
        by_magnitude = diagonal(voltage) @ (admittance @ diagonal(direction)).conj()
        by_magnitude += diagonal(current.conj() * direction + current_load)
        slopes = sparse.hstack(
            [by_angle.tocsc()[:, free_angles], by_magnitude.tocsc()[:, free_magnitudes]]
        ).tocsr()
        try:
            step = splu(
                sparse.vstack([slopes.real[free_angles], slopes.imag[free_magnitudes]]).tocsc()
            ).solve(residual)
        except RuntimeError:
            return False
        angle[free_angles] -= step[: len(free_angles)]
        magnitude[free_magnitudes] -= step[len(free_angles) :]
    return False
