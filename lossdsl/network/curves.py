"""Piecewise-linear curves of any shape, as arrays of their segments."""

from dataclasses import dataclass, replace

import numpy as np


@dataclass(frozen=True, eq=False)
class Curves:
    """Segment k belongs to the curve `owners[k]`. Those of one curve are next to each other, from left to right."""

    owners: np.ndarray
    left: np.ndarray
    right: np.ndarray
    slopes: np.ndarray
    intercepts: np.ndarray

    @property
    def is_first(self) -> np.ndarray:
        return np.diff(self.owners, prepend=-1) != 0

    @property
    def is_last(self) -> np.ndarray:
        return np.diff(self.owners, append=-1) != 0

    def take(self, segments: np.ndarray, owners: np.ndarray | None = None) -> "Curves":
        taken = Curves(**{name: values[segments] for name, values in vars(self).items()})
        return taken if owners is None else replace(taken, owners=owners)

    def evaluate(self, values: np.ndarray) -> np.ndarray:
        """Beyond its ends a curve goes straight on. It is zero for a value that owns no segment."""
        at = values[self.owners]
        is_inside = (self.is_first | (at >= self.left)) & (self.is_last | (at < self.right))
        heights = np.where(is_inside | np.isnan(at), self.intercepts + self.slopes * at, 0.0)
        return np.bincount(self.owners, heights, len(values)).astype(float)
