"""How near the lines are to their limits after outages."""

from dataclasses import dataclass, fields

import numpy as np

from lossdsl.network.grid import Table
from lossdsl.physics.limits import Limits

_NARROWEST = 1e-9  # stands for a limit of zero


@dataclass(frozen=True, eq=False, kw_only=True)
class Loadings:
    """One entry for each outage. An outage and a line are positions among the lines of the intact grid."""

    outage: np.ndarray
    line: np.ndarray  # the most loaded one, or -1 if none has a limit
    loading: np.ndarray  # 1 at its emergency limit. Infinite where no flows were found.
    flow: np.ndarray  # MW on that line
    pickup: np.ndarray  # MW
    lacks_room: np.ndarray  # Corrective moves cannot cover the pick-up.
    moves_of: np.ndarray  # the outage whose corrective moves are made, or -1

    @classmethod
    def unknown(cls, outages: np.ndarray) -> "Loadings":
        """Of outages after which no flows were found."""
        blank = np.full(len(outages), np.nan)
        return cls(
            outage=outages,
            line=np.full(len(outages), -1),
            loading=np.full(len(outages), np.inf),
            flow=blank,
            pickup=blank,
            lacks_room=np.zeros(len(outages), bool),
            moves_of=np.full(len(outages), -1),
        )

    @classmethod
    def joined(cls, parts: list["Loadings"]) -> "Loadings":
        """In the order of the outages."""
        names = [column.name for column in fields(cls)]
        whole = cls(**{name: np.concatenate([getattr(part, name) for part in parts]) for name in names})
        return whole.take(np.argsort(whole.outage))

    def take(self, which: np.ndarray) -> "Loadings":
        return Loadings(**{name: values[which] for name, values in vars(self).items()})


class Gauge:
    """A loading is how far a line has gone from no flow towards its limit. It is -1 where there is no limit.

    The way is measured in the angle difference, and on a tie in MW. With a linear flow, the two are the same.
    """

    def __init__(self, limits: Limits, lines: Table) -> None:
        self._lines, self._is_tie = lines, limits.is_tie
        reverse, forward = (limits.reverse_rating, limits.rating) if limits.uses_rating else (np.inf, np.inf)
        lower, upper = (
            np.where(self._is_tie, -reverse, limits.lower),
            np.where(self._is_tie, forward, limits.upper),
        )
        centre, margin = lines["shift"] * ~self._is_tie, np.minimum((upper - lower) / 2, 1.0)
        self._centre = np.where(
            centre < lower, lower + margin, np.where(centre > upper, upper - margin, centre)
        )
        self._forward = 1 / np.maximum(upper - self._centre, _NARROWEST)
        self._backward = -1 / np.maximum(self._centre - lower, _NARROWEST)
        self.is_limited = np.isfinite(lower) | np.isfinite(upper)

    def loadings(self, across: np.ndarray, tie_flows: np.ndarray | None) -> np.ndarray:
        """Of each line, in each row of angle differences."""
        gone = (across if tie_flows is None else np.where(self._is_tie, tie_flows, across)) - self._centre
        loadings = np.maximum(gone * self._forward, gone * self._backward)
        loadings[:, ~self.is_limited] = -1.0
        return loadings

    def highest(self, loadings: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """For each row and state, the most loaded line and its loading."""
        lines, count = self._lines, len(self._lines.states)
        padded = loadings[:, None]
        if count > 1:
            padded = np.full((len(loadings), count, lines.stated_count), -1.0)
            padded[:, lines.state, lines.rank] = loadings
        line = np.searchsorted(lines.state, np.arange(count)) + padded.argmax(axis=2)
        return np.minimum(line, len(lines) - 1), padded.max(axis=2)
