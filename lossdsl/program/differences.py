"""The sparse Jacobian of a function that can only be called, from a few calls however many inputs it has.

Data reaches a Program through arbitrary Python, but nearly every entry that moves follows one input alone. So all
inputs are moved at once, by three sets of steps. The ratio of the first two answers names an entry's input, and the
third checks it. Where that check fails, the inputs are tried in smaller groups.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from lossdsl import progress

_FEW = 3  # So many inputs are moved one at a time.
_PARTS = 16
_AGREEMENT = 1e-6


@dataclass(frozen=True, eq=False)
class Differences:
    """`change` gives the function's change for a move of the inputs, or None if that changes its form."""

    change: Callable[[np.ndarray], np.ndarray | None]
    steps: np.ndarray  # Each input moves this way alone, so the slopes are those of one side.
    noise: np.ndarray  # of each entry

    def jacobian(self) -> tuple[sparse.csc_array, np.ndarray]:
        """And which inputs have no slope, since they change the form."""
        count, waiting = len(self.steps), [np.flatnonzero(self.steps)]
        cells, is_broken, done = [(np.zeros(0), np.zeros(0, int), np.zeros(0, int))], np.zeros(count, bool), 0
        while waiting:
            group = waiting.pop()
            if (found := self._cells(group)) is not None:
                cells.append(found)
                done += len(group)
                progress.report(f"{done:,} of {count:,} inputs")
            elif len(group) == 1:
                is_broken[group] = True
            else:
                waiting += [group[first::_PARTS] for first in range(min(_PARTS, len(group)))]
        values, entries, inputs = map(np.concatenate, zip(*cells, strict=True))
        return sparse.csc_array((values, (entries, inputs)), shape=(len(self.noise), count)), is_broken

    def along(self, move: np.ndarray) -> np.ndarray | None:
        """The derivative in one direction, by a one-sided difference of second order."""
        if (near := self.change(move)) is None or (far := self.change(2 * move)) is None:
            return None
        slope = 2 * near - far / 2
        return slope if np.isfinite(slope).all() else None

    def fits(self, jacobian: sparse.csc_array) -> bool:
        """Whether a Jacobian holds for these steps too."""
        move = self.steps * np.random.default_rng(1).uniform(1, 2, len(self.steps))
        return self._agree(self.along(move), jacobian @ move, abs(jacobian) @ np.abs(move))

    def _agree(self, found: np.ndarray | None, expected: np.ndarray, size: np.ndarray) -> bool:
        return found is not None and bool(
            (np.abs(found - expected) <= _AGREEMENT * size + 4 * self.noise).all()
        )

    def _cells(self, group: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray] | None:
        def answer(weights: np.ndarray | float) -> np.ndarray | None:
            move = np.zeros(len(self.steps))
            move[group] = self.steps[group] * weights
            return self.along(move)

        if 1 < len(group) <= _FEW or (plain := answer(1.0)) is None:
            return None
        entries = np.flatnonzero(np.abs(plain) > self.noise)
        places = np.zeros(len(entries), int)
        if len(group) > 1:
            if (ranked := answer(1 + np.arange(len(group)) / len(group))) is None:
                return None
            places = np.clip((ranked[entries] / plain[entries] - 1) * len(group), 0, len(group) - 1)
            places, weights = places.round().astype(int), np.random.default_rng(0).uniform(1, 2, len(group))
            expected = np.zeros(len(plain))
            expected[entries] = plain[entries] * weights[places]
            if not self._agree(answer(weights), expected, np.abs(expected)):
                return None
        return plain[entries] / self.steps[group[places]], entries, group[places]
