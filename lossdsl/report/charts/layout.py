"""Where to draw the buses of a network that has no coordinates. The same network always looks the same."""

from functools import lru_cache

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components, shortest_path

from lossdsl.report.charts.geometry import as_complex, as_pairs
from lossdsl.report.charts.lattice import ASPECT, on_lattice

# Up to this many buses are drawn one by one, each with its id, generators and load.
DIAGRAM_BUSES = 150
_LATTICE_FROM = 10
_ALL_PAIRS_UP_TO = 400
_PIVOTS = 80
_ROUNDS = 120
_GOLDEN = (np.sqrt(5) - 1) / 2


def layout(count: int, starts: np.ndarray, ends: np.ndarray) -> np.ndarray:
    """A point for each bus, with connected buses near each other. `starts` and `ends` are the lines' buses."""
    return _layout(count, np.array([starts, ends], np.int64)[:, starts != ends].tobytes()).copy()


@lru_cache(maxsize=8)
def _layout(count: int, lines: bytes) -> np.ndarray:
    starts, ends = np.frombuffer(lines, np.int64).reshape(2, -1).astype(np.int32)
    graph = sparse.csr_array((np.ones(len(starts)), (starts, ends)), shape=(count, count))
    graph = ((graph + graph.T) > 0).astype(float)
    points = _islands_in_rows(graph)
    if count < _LATTICE_FROM:
        return points
    spread = _evened(as_complex(points))
    return as_pairs(on_lattice(spread, graph) if count <= DIAGRAM_BUSES else spread)


def _evened(points: np.ndarray) -> np.ndarray:
    """Loosens the crowded parts. Along one direction after another, it spaces the points as a filled page has them."""
    count, size = len(points), np.sqrt(len(points))
    places = np.arange(count)
    page = size * (ASPECT * (places + 0.5) / count + 1j * (places * _GOLDEN % 1))
    page -= page.mean()
    points = points - points.mean()
    points = rough = points.real * page.real.std() / points.real.std() + 1j * points.imag * min(
        page.imag.std() / (points.imag.std() or 1), 4 * page.real.std() / points.real.std()
    )
    for direction in np.exp(1j * np.pi * _GOLDEN * np.arange(60)):
        along = (points / direction).real
        wanted = np.sort((page / direction).real)[along.argsort(kind="stable").argsort()]
        points = points + 0.5 * (wanted - along) * direction
    return 0.85 * points + 0.15 * rough


def _islands_in_rows(graph: sparse.csr_array) -> np.ndarray:
    """Points about as far apart as there are lines between their buses."""
    count = graph.shape[0]
    labels = connected_components(graph, directed=False)[1]
    islands = sorted(
        np.split(np.argsort(labels, kind="stable"), np.cumsum(np.bincount(labels))[:-1]),
        key=len,
        reverse=True,
    )
    drawn = [_island(graph[members][:, members]) for members in islands]
    sizes = np.array([np.ptp(points, axis=0) + 1 for points in drawn])
    row_width = max(sizes[0, 0], 1.6 * np.sqrt(sizes.prod(axis=1).sum()))
    placed, corner, row_height = np.zeros((count, 2)), np.zeros(2), 0.0
    for members, points, size in zip(islands, drawn, sizes, strict=True):
        if corner[0] + size[0] > row_width * 1.01:
            corner, row_height = np.array([0, corner[1] + row_height]), 0.0
        placed[members] = points - points.min(axis=0) + corner
        corner, row_height = corner + np.array([size[0], 0]), max(row_height, size[1])
    return placed


def _island(graph: sparse.csr_array) -> np.ndarray:
    count = graph.shape[0]
    if count <= 2:
        return np.array([[0.0, 0.0], [1.0, 0.0]])[:count]
    if count == 3 and graph.nnz == 6:
        return np.array([[0.0, 0.0], [0.5, np.sqrt(0.75)], [1.0, 0.0]])
    pivots, distances = _distances(graph)
    squares = distances**2
    centred = squares - squares.mean(axis=0) - squares.mean(axis=1, keepdims=True) + squares.mean()
    axes, lengths, _ = np.linalg.svd(centred, full_matrices=False)
    points = axes[:, :2] * np.sqrt(lengths[:2])
    points *= distances.mean() / np.linalg.norm(points[:, None] - points[pivots], axis=2).mean()
    # Buses with the same neighbours start on one spot, and nothing would part them.
    points += np.random.default_rng(0).normal(0, 0.05, points.shape)
    points = _relaxed(points[:, 0] + 1j * points[:, 1], graph, pivots, distances)
    points -= points.mean()
    points *= np.exp(-0.5j * np.angle((points**2).sum()))  # The long side lies flat.
    return np.column_stack([points.real * (-1 if points[0].real > 0 else 1), points.imag])


def _distances(graph: sparse.csr_array) -> tuple[np.ndarray, np.ndarray]:
    """From each bus to all others, or on a large network to a few that lie far apart."""
    count = graph.shape[0]
    if count <= _ALL_PAIRS_UP_TO:
        return np.arange(count), shortest_path(graph, unweighted=True)
    pivots, columns, nearest = [], [], np.full(count, np.inf)
    for _ in range(_PIVOTS):
        pivots.append(int(nearest.argmax()))
        columns.append(shortest_path(graph, unweighted=True, indices=pivots[-1]))
        nearest = np.minimum(nearest, columns[-1])
    return np.array(pivots), np.column_stack(columns)


def _relaxed(
    points: np.ndarray, graph: sparse.csr_array, pivots: np.ndarray, distances: np.ndarray
) -> np.ndarray:
    """Stress majorisation, on points as complex numbers: each bus moves to where the others would have it."""
    count = len(points)
    weights = np.divide(1, distances**2, out=np.zeros_like(distances), where=distances > 0)
    weights *= np.sqrt(count / len(pivots))  # A pivot stands for the buses around it.
    here, there = graph.nonzero() if len(pivots) < count else (np.zeros(0, int),) * 2
    total = weights.sum(axis=1) + np.bincount(here, minlength=count)
    for _ in range(_ROUNDS if len(pivots) == count else _ROUNDS // 3):
        away = points[:, None] - points[pivots]
        wanted = (weights * (points[pivots] + distances * away / np.maximum(np.abs(away), 1e-9))).sum(axis=1)
        step = points[here] - points[there]
        np.add.at(wanted, here, points[there] + step / np.maximum(np.abs(step), 1e-9))
        points = 0.2 * points + 0.8 * wanted / total
    return points
