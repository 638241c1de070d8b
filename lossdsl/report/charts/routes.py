"""The way that each line takes between its buses: straight, unless it must avoid a bus or a parallel line."""

import numpy as np
import pandas as pd

from lossdsl.report.charts.geometry import as_complex, as_pairs, distance_to_line

# A route has four corners: its buses, and two more at these shares of the way, which may stand to the side.
SHARES = np.array([0, 0.3, 0.7, 1])
_STEPS = np.array([0, 1, -1, 2, -2, 3, -3, 4, -4, 5, -5, 7, -7, 9, -9, 12, -12])
_DETOURS = np.stack(np.meshgrid(0, _STEPS, _STEPS, 0), axis=-1).reshape(-1, 4)
# The smallest first, and the even before the lopsided.
_DETOURS = _DETOURS[np.argsort(np.abs(_DETOURS).sum(axis=1) + np.abs(np.diff(_DETOURS)[:, 1]), kind="stable")]


def routes(points: np.ndarray, ends: np.ndarray, gap: float, clearance: float = 0.0) -> np.ndarray:
    """Corners by line, as (x, y). Parallel lines run `gap` apart, and all keep `clearance` where they can."""
    buses, pairs = as_complex(points), np.sort(ends, axis=1)
    parallel = pd.DataFrame(pairs).groupby([0, 1])[0]
    count = parallel.transform("size").to_numpy()
    lane = (parallel.cumcount().to_numpy() - (count - 1) / 2) * np.minimum(1, 2.5 / count)
    start, span = buses[pairs[:, :1]], buses[pairs[:, 1:]] - buses[pairs[:, :1]]
    side = 1j * np.exp(1j * np.angle(span))
    straight, apart = start + SHARES * span, np.array([0, gap, gap, 0]) * lane[:, None] * side
    corners = straight + apart
    if clearance:
        for pair in np.unique(pairs[clearances(buses, pairs, corners) < clearance], axis=0):
            bundle = np.flatnonzero((pairs == pair).all(axis=1))
            tried = corners[bundle] + clearance / 2 * _DETOURS[:, None] * side[bundle]
            room = clearances(buses, pairs[bundle], tried).min(axis=1)
            corners[bundle] = tried[np.minimum(room, clearance).argmax()]
    return as_pairs(np.where(ends[:, :1] > ends[:, 1:], corners[:, ::-1], corners))


def clearances(buses: np.ndarray, ends: np.ndarray, corners: np.ndarray) -> np.ndarray:
    """From each route to the nearest bus that it does not touch. Points are complex numbers."""
    distances = distance_to_line(buses, corners[..., :-1, None], corners[..., 1:, None]).min(axis=-2)
    # A bus on the very spot of a line's end cannot be avoided.
    is_touched = (buses == buses[ends[:, :1]]) | (buses == buses[ends[:, 1:]])
    return np.where(is_touched, np.inf, distances).min(axis=-1)


def along(corners: np.ndarray, shares: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """By route and share of the way: the point there, and the heading. All are complex numbers."""
    leg = np.searchsorted(SHARES[1:-1], shares)
    step = np.diff(corners)[..., leg]
    return corners[..., leg] + step * (shares - SHARES[leg]) / np.diff(SHARES)[leg], np.exp(
        1j * np.angle(step)
    )
