"""A one-line diagram: each bus with its id, its generation and its load, and an arrow on each line.

Lengths are in units of the spacing between buses.
"""

import numpy as np
import pandas as pd

from lossdsl.report.charts import network_symbols as symbols
from lossdsl.report.charts import style
from lossdsl.report.charts.geometry import as_complex, as_pairs, distance_to_line
from lossdsl.report.charts.network_data import NOTICEABLE, sources_and_sinks, stored_at_buses
from lossdsl.report.charts.routes import along
from lossdsl.report.charts.style import Axes, short
from lossdsl.report.escaping import as_label
from lossdsl.results.outcome import Outcome

RADIUS, CLEARANCE = 0.25, 0.38
_STEM = 0.07
_LONGEST_INSIDE = 4  # If an id is longer, all stand beside their buses.
_ARROW_SHARES = np.array([0.5, 0.42, 0.58, 0.35, 0.65, 0.25, 0.75])
_SMALLEST, _LARGEST = 0.075, 0.19
_DIRECTIONS = np.exp(2j * np.pi * np.arange(24) / 24)


def spacing(points: np.ndarray) -> float:
    """The least distance between buses, unless it would make them too small to see or too large."""
    buses, extent = as_complex(points), np.ptp(points, axis=0).max() or 1.0
    distances = np.abs(buses[:, None] - buses)
    return float(np.clip(distances[distances > 0].min(initial=extent), extent / 32, extent / 5))


class _Room:
    """Finds the freest side of a bus. What is drawn already is kept as lines of some thickness."""

    def __init__(self, buses: np.ndarray, corners: np.ndarray) -> None:
        self.starts, self.ends = np.append(corners[:, :-1], buses), np.append(corners[:, 1:], buses)
        self.radii = np.append(np.full(corners[:, 1:].size, 0.08), np.full(len(buses), RADIUS))

    def beside(self, bus: complex, radius: float, preferred: complex) -> complex:
        """The centre for a circle."""
        spots = bus + (RADIUS + _STEM + radius) * _DIRECTIONS
        near = distance_to_line(np.array(bus), self.starts, self.ends) < 1.2
        near &= (self.starts != bus) | (self.ends != bus)
        gaps = (
            distance_to_line(spots[:, None], self.starts[near], self.ends[near]) - self.radii[near] - radius
        )
        spot = spots[(gaps.min(axis=1, initial=0.15) + 0.02 * (_DIRECTIONS / preferred).real).argmax()]
        self.starts, self.ends = np.append(self.starts, spot), np.append(self.ends, spot)
        self.radii = np.append(self.radii, radius)
        return spot


def draw(
    ax: Axes,
    result: Outcome,
    points: np.ndarray,
    branches: pd.DataFrame,
    ways: np.ndarray,
    faces: np.ndarray,
    unit: float,
    size: float,
) -> None:
    """The spacing is `unit` in the data, and about `size` points on the page."""
    buses = as_complex(points)
    arrows, arrow_sizes = _draw_arrows(ax, branches, as_complex(ways), unit)
    is_negative = result.buses["price"].to_numpy() < -1e-6
    for chosen, outline, edge, width in (
        (~is_negative, symbols.CIRCLE, style.INK, 0.02),
        (is_negative, symbols.SQUARE, style.VERMILION, 0.05),
    ):
        look = {"facecolors": faces[chosen], "edgecolors": edge, "linewidths": width * size}
        symbols.shapes(ax, outline, buses[chosen], RADIUS * unit, zorder=3, gid="buses", **look)
    if is_negative.any():
        symbols.name_negative_prices(ax)

    room = _Room(buses / unit, as_complex(ways) / unit)
    _draw_equipment(ax, result, buses, room, unit)
    if "export" in result.buses:
        _draw_exports(ax, result.buses["export"].to_numpy(), buses, room, unit)
    names = [as_label(bus, 16) for bus in result.buses.index]
    if max(len(str(bus)) for bus in result.buses.index) <= _LONGEST_INSIDE:
        for name, point, face in zip(names, points, faces, strict=True):
            symbols.write_id(ax, name, point, face, min(size * min(0.72 / max(len(name), 1), 0.3), 12))
        return
    from lossdsl.report.charts.placing import Labels

    labels, is_round = Labels(ax, min(0.22 * size, 10), unit), room.starts == room.ends
    labels.avoid(as_pairs(unit * room.starts[is_round]), room.radii[is_round].clip(max=0.85 * RADIUS))
    labels.avoid(as_pairs(arrows), 1.1 * arrow_sizes / unit)
    labels.avoid(as_pairs(along(as_complex(ways), np.linspace(0, 1, 12))[0].ravel()), 0.04, is_firm=False)
    sides, gaps = as_pairs(np.tile(-_DIRECTIONS[::2], 2)), RADIUS + np.repeat([0.0, 0.12], 12)
    for name, point in zip(names, points, strict=True):
        labels.add(name, point, sides, gaps, 200 * gaps, bbox=None, path_effects=style.halo())


def _draw_arrows(
    ax: Axes, branches: pd.DataFrame, corners: np.ndarray, unit: float
) -> tuple[np.ndarray, np.ndarray]:
    """Each stands near the middle of its line, but not where another line crosses. Returns places and sizes."""
    flow, rows = branches["flow"].fillna(0).to_numpy(), np.arange(len(branches))
    spots, headings = along(corners, _ARROW_SHARES)
    room = distance_to_line(spots[..., None, None], corners[:, :-1], corners[:, 1:]).min(
        axis=3, initial=np.inf
    )
    room[rows, :, rows] = np.inf
    room = np.minimum(
        room.min(axis=2, initial=0.2 * unit),
        np.abs(spots[..., None] - corners[:, None, [0, -1]]).min(axis=2) - 0.27 * unit,
    )
    best = room.round(9).argmax(axis=1) if len(rows) else rows
    shares = np.where(
        branches["binds"].to_numpy(bool), 1.0, np.abs(flow) / np.abs(flow).max(initial=NOTICEABLE)
    )
    sizes = unit * (0.1 + 0.07 * shares)  # A line at its limit is drawn wide, whatever its flow.
    sizes, flows = sizes * np.sign(flow) * headings[rows, best], np.abs(flow) >= NOTICEABLE
    symbols.arrows(ax, spots[rows, best][flows], sizes[flows], 2)
    return spots[rows, best][flows], np.abs(sizes[flows])


def _draw_equipment(ax: Axes, result: Outcome, buses: np.ndarray, room: _Room, unit: float) -> None:
    (given, drawn), stored = sources_and_sinks(result), stored_at_buses(result)
    most = np.nanmax([*given, *drawn, *np.abs(stored), NOTICEABLE])

    def attached(chosen: np.ndarray, power: np.ndarray, preferred: complex) -> tuple[np.ndarray, np.ndarray]:
        radii = _SMALLEST + (_LARGEST - _SMALLEST) * np.sqrt(power[chosen] / most)
        pairs = zip(buses[chosen] / unit, radii, strict=True)
        centres = unit * np.array([room.beside(bus, radius, preferred) for bus, radius in pairs], complex)
        symbols.strokes(
            ax, np.column_stack([buses[chosen], centres]), colors=style.INK, linewidths=0.7, zorder=2.5
        )
        return centres, radii * unit

    generates, draws = np.isfinite(given), drawn >= NOTICEABLE
    label = f"generation, up to {short(np.nan_to_num(given).max())} MW"
    symbols.generators(ax, *attached(generates, given, 1j), given[generates] < NOTICEABLE, label)
    centres, radii = attached(draws, drawn, -1j)
    outwards = np.exp(1j * np.angle(centres - buses[draws]))
    symbols.loads(ax, centres, 0.85 * radii * outwards, f"load, up to {short(drawn.max())} MW")
    if (stores := np.isfinite(stored)).any():
        centres, radii = attached(stores, np.abs(stored), 1)
        outwards = np.exp(1j * np.angle(centres - buses[stores]))
        stored = np.where(np.abs(stored[stores]) >= NOTICEABLE, stored[stores], 0.0)
        label = f"storage, up to {short(np.abs(stored).max())} MW" if stored.any() else "idle storage"
        symbols.stores(ax, centres, 1.1 * radii * outwards, stored, label)


def _draw_exports(ax: Axes, export: np.ndarray, buses: np.ndarray, room: _Room, unit: float) -> None:
    """One stub at a bus stands for all its lines that leave the picture."""
    if not (leaves := np.isfinite(export)).any():
        return
    starts, middle = buses[leaves], buses.mean()
    centres = unit * np.array(
        [room.beside(bus / unit, 0.22, np.exp(1j * np.angle(bus - middle))) for bus in starts]
    )
    outwards, look = np.exp(1j * np.angle(centres - starts)), {"color": style.BLUE, "linewidth": 1.5}
    symbols.strokes(ax, np.column_stack([starts, centres + 0.2 * unit * outwards]), zorder=1, **look)
    sizes = np.where(np.abs(export[leaves]) >= NOTICEABLE, 0.1 * unit * outwards * np.sign(export[leaves]), 0)
    symbols.arrows(ax, centres, sizes, 2)
    ax.plot([], [], label="to the other buses", **look)
