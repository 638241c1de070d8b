"""Labels that find a free place inside their axes. Lengths are in points of the page.

They are placed when the figure is drawn, since only then is the size of the axes known. This module imports
matplotlib, so import it where it is used.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.text import Text

from lossdsl.report.charts.style import Axes

_BACKING = {"boxstyle": "round,pad=0.15", "facecolor": "white", "edgecolor": "none", "alpha": 0.92}
_PADDING = 0.25  # of the font's size
_SMALLEST_FONT = 5.0
_ROUNDS = 6
# The cost of a square point that must stay free. A square point of a line costs 1.
_FORBIDDEN = 100.0


@dataclass(frozen=True)
class _Label:
    text: Any
    spots: np.ndarray
    sides: np.ndarray
    gaps: np.ndarray
    costs: np.ndarray
    owner: int | None


@dataclass(frozen=True)
class _Obstacle:
    points: np.ndarray
    half: Any
    is_firm: bool
    towards: np.ndarray | None
    distance: Any
    owner: int | None


class Labels(Artist):
    """Draws nothing itself. It moves its labels before the axes draw them, and shrinks them if they do not fit."""

    def __init__(self, ax: Axes, font: float, unit: float | None = None) -> None:
        """With a `unit`, a length in the data, squares and gaps are measured in that and not in points."""
        super().__init__()
        self._ax, self._font, self._unit = ax, font, unit
        self._labels: list[_Label] = []
        self._obstacles: list[_Obstacle] = []
        self._placed_in: tuple[float, ...] = ()
        self.set(zorder=-1, in_layout=False)
        ax.add_artist(self)

    def avoid(
        self,
        points: np.ndarray,
        half: Any,
        *,
        is_firm: bool = True,
        towards: np.ndarray | None = None,
        distance: Any = 0.0,
        owner: int | None = None,
    ) -> None:
        """Keeps a square free at each point of the data, or at `distance` from it on the way `towards` another.

        A square that is not firm is covered where there is no other room, and by the label of its `owner`.
        """
        self._obstacles.append(
            _Obstacle(points, np.reshape(half, (-1, 1)), is_firm, towards, distance, owner)
        )

    def add(
        self,
        text: str,
        spots: np.ndarray,
        sides: np.ndarray,
        gaps: Any,
        costs: Any,
        owner: int | None = None,
        **look: Any,
    ) -> None:
        """Each choice is a spot in the data, the side of it on which the text stands, a gap, and a cost.

        A side is a direction of length 1, or (0, 0) for the spot itself.
        """
        spots, sides = np.broadcast_arrays(spots, sides)
        usual = {"textcoords": "offset points", "ha": "center", "va": "center", "bbox": _BACKING, "zorder": 8}
        written = self._ax.annotate(text, spots[0], (0, 0), fontsize=self._font, **(usual | look))
        written.set_in_layout(False)
        self._labels.append(_Label(written, spots, sides, np.reshape(gaps, (-1, 1)), costs, owner))

    def draw(self, renderer: Any) -> None:
        view = (*self._ax.bbox.size / renderer.points_to_pixels(1), *self._ax.viewLim.bounds)
        if view == self._placed_in or not self._labels:
            return
        self._placed_in, font = view, self._font
        while not self._place(renderer, font) and font > _SMALLEST_FONT:
            font = max(0.9 * font, _SMALLEST_FONT)

    def _place(self, renderer: Any, font: float) -> bool:
        """Returns whether all that must stay free is free."""
        pixels = renderer.points_to_pixels(1)

        def on_page(points: np.ndarray) -> np.ndarray:
            return self._ax.transData.transform(points) / pixels

        frame = self._ax.bbox.get_points() / pixels
        scale = 1.0 if self._unit is None else np.ptp(on_page(np.diag([self._unit, 0]))[:, 0])
        squares = [_centres(each, on_page) for each in self._obstacles]
        halves, choices, blocked, costs = [], [], [], []
        for label in self._labels:
            label.text.set_fontsize(font)
            # An annotation's own extent would include its pointer.
            half = Text.get_window_extent(label.text, renderer).size / pixels / 2 + _PADDING * font
            to_edge = label.sides / np.abs(label.sides).max(axis=1, keepdims=True).clip(min=1e-9)
            centres = on_page(label.spots) + scale * label.sides * label.gaps + to_edge * half
            firm = 4 * half.prod() - _overlap(centres, half, frame.mean(axis=0), np.ptp(frame, axis=0) / 2)
            soft = np.zeros(len(centres))
            for each, points in zip(self._obstacles, squares, strict=True):
                covered = _overlap(centres[:, None], half, points, scale * each.half).sum(axis=1)
                if each.is_firm:
                    firm += covered
                elif each.owner is None or each.owner != label.owner:
                    soft += covered
            halves.append(half)
            choices.append(centres)
            blocked.append(firm)
            costs.append(_FORBIDDEN * firm + soft + label.costs)

        chosen, clashes = _arrange(choices, np.array(halves), costs)
        for label, centres, best in zip(self._labels, choices, chosen, strict=True):
            label.text.xy = tuple(label.spots[best])
            label.text.xyann = tuple(centres[best] - on_page(label.spots[best]))
        return clashes + sum(firm[best] for firm, best in zip(blocked, chosen, strict=True)) < 0.5


def _centres(obstacle: _Obstacle, on_page: Any) -> np.ndarray:
    points = on_page(obstacle.points)
    if obstacle.towards is None:
        return points
    way = on_page(obstacle.towards) - points
    return points + way * (obstacle.distance / np.hypot(*way.T).clip(min=1e-9))[:, None]


def _overlap(centre: np.ndarray, half: Any, other_centre: np.ndarray, other_half: Any) -> np.ndarray:
    """The area that two boxes share."""
    low = np.maximum(centre - half, other_centre - other_half)
    return (np.minimum(centre + half, other_centre + other_half) - low).clip(min=0).prod(axis=-1)


def _arrange(
    choices: list[np.ndarray], halves: np.ndarray, costs: list[np.ndarray]
) -> tuple[list[int], float]:
    """Each label in turn takes its cheapest choice. Also returns the area in which labels still overlap.

    An overlap is cheap at first, so that a label with few choices can push aside one with many.
    """
    chosen = [int(cost.argmin()) for cost in costs]
    centres = np.array([choice[best] for choice, best in zip(choices, chosen, strict=True)])
    for weight in np.geomspace(0.3, _FORBIDDEN, _ROUNDS):
        for place, (choice, cost) in enumerate(zip(choices, costs, strict=True)):
            shared = np.delete(_overlap(choice[:, None], halves[place], centres, halves), place, axis=1)
            chosen[place] = int((cost + weight * shared.sum(axis=1)).argmin())
            centres[place] = choice[chosen[place]]
    return chosen, float(np.triu(_overlap(centres[:, None], halves[:, None], centres, halves), 1).sum())
