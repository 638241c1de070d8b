"""Bus angles that follow the phase shifts of transformers. Angles are in radians.

A transformer's vector group turns all that lies behind it by a multiple of 30°, and changes no flow.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import breadth_first_order, connected_components, minimum_spanning_tree

_LARGE_SHIFT = np.radians(15)
_Tree = tuple[np.ndarray, np.ndarray, np.ndarray]


def connected_parts(from_bus: np.ndarray, to_bus: np.ndarray, bus_count: int) -> np.ndarray:
    """For each bus, the number of the part that these lines join it to."""
    graph = sparse.coo_array((np.ones(len(from_bus)), (from_bus, to_bus)), shape=(bus_count, bus_count))
    return connected_components(graph, directed=False)[1]


def whole_turns(angles: np.ndarray) -> np.ndarray:
    """The nearest multiple of 360°."""
    return 2 * np.pi * np.round(angles / (2 * np.pi))


def wrapped(angles: np.ndarray) -> np.ndarray:
    """The same angles, between -180° and 180°."""
    return angles - whole_turns(angles)


@dataclass(frozen=True, eq=False)
class Phases:
    from_bus: np.ndarray
    to_bus: np.ndarray
    stated_shift: np.ndarray
    slack: np.ndarray
    bus_count: int

    def across(self, angles: np.ndarray) -> np.ndarray:
        return angles[self.from_bus] - angles[self.to_bus]

    @cached_property
    def offsets(self) -> np.ndarray:
        """How far the large shifts turn each bus from its slack bus."""
        return (
            self.along_tree(self.stated_shift * self._turning[0])
            if self._may_turn
            else np.zeros(self.bus_count)
        )

    @cached_property
    def shift(self) -> np.ndarray:
        """The shifts, such that none add up to a whole turn around a loop: 330° beside -30° is -30°."""
        return self.stated_shift - whole_turns(self.stated_shift - self.across(self.offsets))

    def unwound(self, angles: np.ndarray) -> np.ndarray:
        """The same phasors, with each line's angle difference within 180° of its shift."""
        return angles - self.along_tree(whole_turns(self.across(angles) - self.shift))

    def left_out(self, angles: np.ndarray) -> np.ndarray:
        """For each line, the part of its shift that these angles ignore, as flat angles do."""
        if not self.offsets.any():
            return np.zeros(len(self.from_bus))
        turn, differences = self.across(self.offsets), self.across(angles)
        return turn * (np.abs(wrapped(differences)) < np.abs(wrapped(differences - turn)) - 1e-9)

    def followed(self, angles: np.ndarray) -> np.ndarray:
        """The angles, turned by the large shifts that they ignore."""
        return self.unwound(angles + self.along_tree(self.left_out(angles)))

    def along_tree(self, differences: np.ndarray) -> np.ndarray:
        """Angles, zero at the slack buses, with these differences on the lines of a spanning tree."""
        if not differences.any():
            return np.zeros(self.bus_count)
        return _sum_from_roots(self._turning[1], differences)

    @property
    def _may_turn(self) -> bool:
        """A large shift turns nothing if other lines join its two buses as well."""
        is_large = np.abs(self.stated_shift) >= _LARGE_SHIFT
        if not is_large.any():
            return False
        parts = connected_parts(self.from_bus[~is_large], self.to_bus[~is_large], self.bus_count)
        return bool(self.across(parts).any())

    @cached_property
    def _turning(self) -> tuple[np.ndarray, _Tree]:
        """The lines with a large shift, other than phase shifters that work against each other in a loop.

        With them comes a spanning tree that avoids them where it can.
        """
        shift = self.stated_shift
        turning = np.abs(shift) >= _LARGE_SHIFT
        while True:
            tree = self._spanning_tree(turning)
            turn = self.across(_sum_from_roots(tree, shift * turning))
            opposed = turning & (np.abs(wrapped(shift - turn)) > np.abs(wrapped(shift)) + 1e-9)
            if not opposed.any():
                return turning, tree
            turning = turning & ~opposed

    def _spanning_tree(self, avoided: np.ndarray) -> _Tree:
        """For each bus its parent, the line that joins them, and +1 if the bus is that line's from end, else -1."""
        count, order = self.bus_count, np.argsort(avoided, kind="stable")
        low, high = np.sort([self.from_bus[order], self.to_bus[order]], axis=0).astype(np.int64)
        pairs, first = np.unique(low * count + high, return_index=True)
        # One more node joins the slack buses, so that one search covers every island.
        rows = np.concatenate([low[first], self.slack]).astype(np.int32)
        columns = np.concatenate([high[first], np.full(len(self.slack), count)]).astype(np.int32)
        weights = np.concatenate([first + 1.0, np.ones(len(self.slack))])
        tree = minimum_spanning_tree(sparse.csr_array((weights, (rows, columns)), shape=(count + 1,) * 2))
        parent = breadth_first_order(tree, count, directed=False)[1][:count].astype(np.int64)
        parent[self.slack] = self.slack
        each = np.arange(count)
        places = np.searchsorted(pairs, np.minimum(each, parent) * count + np.maximum(each, parent))
        line = order[first[np.minimum(places, len(pairs) - 1)]]
        return parent, line, np.where(self.from_bus[line] == each, 1.0, -1.0) * (parent != each)


def _sum_from_roots(tree: _Tree, differences: np.ndarray) -> np.ndarray:
    """Each pass doubles the length of the paths that are summed."""
    ancestor, line, sign = tree
    total = sign * differences[line]
    while (ancestor[ancestor] != ancestor).any():
        total, ancestor = total + total[ancestor], ancestor[ancestor]
    return total
