"""How angles and losses answer an injection, by one sparse factorisation."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from lossdsl.errors import NoOperatingPoint
from lossdsl.network.grid import Grid
from lossdsl.physics.inverse_entries import inverse_entries

# A line with x = 0 counts as this many times stiffer than the median line.
_TIE_STIFFNESS = 1e7


@dataclass(frozen=True, eq=False)
class Sensitivity:
    """The network, linear in its angles. Slopes are MW per radian, and the reference buses keep the balance."""

    grid: Grid
    reference: np.ndarray
    flow_slopes: np.ndarray
    loss_slopes: np.ndarray | float = 0.0
    to_share: np.ndarray | float = 0.5

    @cached_property
    def incidence(self) -> sparse.csr_array:
        """Angle differences from angles."""
        return self.by_line(1.0, -1.0)

    @cached_property
    def stiffness(self) -> np.ndarray:
        is_tie = self.grid.lines["x"] == 0
        if not is_tie.any():
            return self.flow_slopes
        typical = np.median(np.abs(self.flow_slopes[~is_tie])) if not is_tie.all() else 1.0
        return np.where(is_tie, _TIE_STIFFNESS * typical, self.flow_slopes)

    @cached_property
    def nodal_loss_slopes(self) -> sparse.csr_array:
        shares = self.by_line((1 - self.to_share) * self.loss_slopes, self.to_share * self.loss_slopes)
        return (shares.T @ self.incidence).tocsr()

    def _jacobian(self) -> sparse.csc_array:
        """Of the injections in the angles. A slack bus has only a one, on the diagonal."""
        lines, is_slack = self.grid.lines, self.grid.buses["is_slack"]
        start, end, each = lines["from_bus"], lines["to_bus"], np.arange(len(is_slack))
        from_end = self.stiffness + (1 - self.to_share) * self.loss_slopes
        to_end = self.to_share * self.loss_slopes - self.stiffness
        own = self.grid.at_buses(from_end, start) - self.grid.at_buses(to_end, end)
        is_free = ~(is_slack[start] | is_slack[end])
        start, end = start[is_free], end[is_free]
        values = np.concatenate([np.where(is_slack, 1.0, own), -from_end[is_free], to_end[is_free]])
        places = np.concatenate([each, start, end]), np.concatenate([each, end, start])
        return sparse.csc_array((values, places), shape=(len(each), len(each)))

    @cached_property
    def _factors(self) -> "sparse.linalg.SuperLU":
        from scipy.sparse.linalg import splu

        try:
            return splu(
                self._jacobian(),
                permc_spec="MMD_AT_PLUS_A",
                diag_pivot_thresh=0.01,
                relax=1,
                panel_size=1,
                options={"SymmetricMode": True},
            )
        except RuntimeError:
            raise NoOperatingPoint(
                "The flow equations are singular at this operating point, so it has no sensitivities. "
                "Check for lines whose reactances cancel, or that are at the peak of their flow."
            ) from None

    def solve(self, right_side: np.ndarray, transposed: bool = False) -> np.ndarray:
        solution = self._factors.solve(right_side, "T" if transposed else "N")
        solution[self.grid.slack] = 0.0
        return solution

    @cached_property
    def delivery(self) -> np.ndarray:
        """The MW that reach the reference for each MW put in at a bus: one minus the loss factor."""
        to_slack = 1 - self.solve(
            self.incidence.T @ (self.loss_slopes * np.ones_like(self.flow_slopes)), True
        )
        return to_slack / self.reference_value(to_slack)

    def reference_value(self, values: np.ndarray) -> np.ndarray:
        """At each bus, the weighted value at the reference of its island."""
        return self.grid.island_totals(self.reference * values)[self.grid.island]

    def angles(self, injections: np.ndarray) -> np.ndarray:
        """The change in angles for one vector of injections, or for each column of a matrix."""
        grid, each = self.grid, np.arange(len(self.grid.buses))
        gather = sparse.csr_array((self.delivery, (grid.island, each)), shape=(grid.island_count, len(each)))
        spread = sparse.csr_array((self.reference, (each, grid.island)), shape=gather.shape[::-1])
        return self.solve(injections - spread @ (gather @ injections))

    def moves_from_ends(self) -> np.ndarray:
        """How each line's angle difference answers a MW put in at its from bus (first row) and at its to bus."""
        lines, is_free = self.grid.lines, ~self.grid.buses["is_slack"]
        ends = np.array([lines["from_bus"], lines["to_bus"]])
        at, by = np.broadcast_arrays(ends[:, None], ends[None])
        angles = inverse_entries(self._factors, at.ravel(), by.ravel()).reshape(at.shape) * is_free[at]
        return angles[0] - angles[1] - self.delivery[ends] * (self.incidence @ self.solve(self.reference))

    def per_injection(self, per_angle: np.ndarray) -> np.ndarray:
        """The gradient in the injections of a quantity whose gradient in the angles is given."""
        against_slack = self.solve(per_angle, transposed=True)
        return against_slack - self.delivery * self.reference_value(against_slack)

    def by_line(self, from_end: np.ndarray | float, to_end: np.ndarray | float) -> sparse.csr_array:
        lines = self.grid.lines
        values = np.column_stack([np.broadcast_to(end, len(lines)) for end in (from_end, to_end)]).ravel()
        buses = np.column_stack([lines["from_bus"], lines["to_bus"]]).ravel()
        starts = np.arange(0, 2 * len(lines) + 1, 2)
        return sparse.csr_array((values, buses, starts), shape=(len(lines), len(self.grid.buses)))
