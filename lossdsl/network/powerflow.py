"""The AC power flow at a network's own set points, by Newton's method. Reactive limits are not enforced."""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from lossdsl.errors import NoOperatingPoint
from lossdsl.network.grid import Grid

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
    target = (real + 1j * reactive) / grid.base_mva

    admittance = _admittance(grid)
    free_angles = np.setdiff1d(np.arange(len(buses)), slack)
    flat = (np.ones(len(buses)), grid.flat_angles + (buses["angle"] - grid.flat_angles)[slack][grid.island])
    for magnitude, angle in ((buses["voltage"], buses["angle"]), flat):
        magnitude, angle = np.where(held, set_point, magnitude), angle.copy()
        if _newton(admittance, target, magnitude, angle, free_angles, np.flatnonzero(~held)):
            return magnitude, angle
    raise NoOperatingPoint(
        f"The AC power flow of {grid.name} does not converge at its own set points. "
        "Check the generators' `output` and `voltage`, or take the operating point from `acopf`."
    )


def _admittance(grid: Grid) -> sparse.csr_array:
    lines, buses = grid.lines, grid.buses
    if (shorted := (lines["r"] == 0) & (lines["x"] == 0)).any():
        raise NoOperatingPoint(
            f"An AC power flow needs an impedance, and there is none on {lines.name_some(shorted)}. "
            "Give it a small `x`, or merge its two buses."
        )
    series = lines["g"] + 1j * lines["b"]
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
        mismatch = voltage * current.conj() - target
        residual = np.concatenate([mismatch.real[free_angles], mismatch.imag[free_magnitudes]])
        if (np.abs(residual) <= tolerance).all():
            return bool((magnitude > 0).all())
        if not np.abs(residual).max() < 1e9:
            return False
        by_angle = 1j * diagonal(voltage) @ (diagonal(current) - admittance @ diagonal(voltage)).conj()
        by_magnitude = diagonal(voltage) @ (admittance @ diagonal(direction)).conj()
        by_magnitude += diagonal(current.conj() * direction)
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
