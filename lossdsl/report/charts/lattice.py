"""Moves the buses of a rough layout onto a square lattice, with short lines that seldom cross or pass a bus.

It is simulated annealing. Each bus in turn picks among the free places near it, the cheaper the likelier.
"""

import numpy as np
from scipy import sparse
from scipy.optimize import linear_sum_assignment

from lossdsl.report.charts.geometry import cross, distance_to_line

ASPECT = 1.4
_PLACES_PER_BUS = 2.6
# A knight's move passes its neighbours at 0.447, and the next steeper slope at 0.316.
_CLEARANCE = 0.4
# What each fault costs, beside a line's length to the power 1.5.
_CROSSING, _PASSING, _CROWDING = 9.0, 24.0, 0.45
_REACH = 2.3
_HOTTEST, _COLDEST = 3.5, 0.3
_MOVES, _MOST_SWEEPS = 3000, 60


def on_lattice(points: np.ndarray, graph: sparse.csr_array) -> np.ndarray:
    """Points are complex numbers. The lattice has a spacing of 1."""
    rows = round(np.sqrt(_PLACES_PER_BUS * len(points) / ASPECT))
    columns = round(ASPECT * rows)
    places = (np.arange(columns) + 1j * np.arange(rows)[:, None]).ravel()
    wanted = _shares(points.real) * (columns - 1) + 1j * _shares(points.imag) * (rows - 1)
    taken = linear_sum_assignment(np.abs(wanted[:, None] - places) ** 2)[1]

    random, lines = np.random.default_rng(0), np.array(sparse.triu(graph).nonzero())
    neighbours, degrees = np.split(graph.indices, graph.indptr[1:-1]), np.diff(graph.indptr)
    sweeps = min(_MOVES // len(points), _MOST_SWEEPS)
    for heat in [*np.geomspace(_HOTTEST, _COLDEST, sweeps), 0, 0]:
        for bus in random.permutation(len(points)):
            points = places[taken]
            centre = points[neighbours[bus]].mean() if degrees[bus] else points[bus]
            is_near = np.minimum(np.abs(places - points[bus]), np.abs(places - centre)) <= _REACH
            is_near[taken] = False
            choices = np.append(taken[bus], np.flatnonzero(is_near))
            costs = _costs(places[choices], bus, points, neighbours[bus], lines, degrees)
            taken[bus] = choices[(costs - heat * random.gumbel(size=len(choices))).argmin()]
    return places[taken]


def _shares(values: np.ndarray) -> np.ndarray:
    return (values - values.min()) / (np.ptp(values) or 1)


def _costs(
    choices: np.ndarray,
    bus: int,
    points: np.ndarray,
    neighbours: np.ndarray,
    lines: np.ndarray,
    degrees: np.ndarray,
) -> np.ndarray:
    """The part of the picture's cost that depends on this bus, for each place that it may take."""
    # Only what lies in the circle around the bus's possible lines can meet them.
    ends = points[neighbours]
    reached = np.append(choices, ends)
    centre = reached.mean()
    radius = np.abs(reached - centre).max() + 1
    starts, stops = points[lines[:, (lines != bus).all(axis=0)]]
    is_near = distance_to_line(centre, starts, stops) < radius
    starts, stops = starts[is_near], stops[is_near]
    is_other = (np.abs(points - centre) < radius) & (points != points[bus])
    others = points[is_other]

    here, there = choices[:, None, None], ends[:, None]
    passes = (distance_to_line(others, here, there) < _CLEARANCE) & (others != there)
    is_passed = distance_to_line(choices[:, None], starts, stops) < _CLEARANCE
    # Buses with many lines need more room, and so longer lines.
    return (
        np.abs(choices[:, None] - ends) ** 1.5 @ (2.5 / np.sqrt(degrees[bus] * degrees[neighbours]))
        + _CROSSING * cross(here, there, starts, stops).sum(axis=(1, 2))
        + _PASSING * (passes.sum(axis=(1, 2)) + is_passed.sum(axis=1))
        + _CROWDING * np.abs(choices[:, None] - others) ** -4.0 @ np.sqrt(degrees[bus] * degrees[is_other])
    )
