"""Which lines hold back the solution of a model with no flow, by the names that `acopf` gives to its limits."""

import numpy as np

from lossdsl.formulation.quantities import on_table
from lossdsl.network.grid import Table
from lossdsl.solvers.check import optimality
from lossdsl.solving.search import Answer

_LIMITS = ("from_limit", "to_limit", "angle_limit")


def binding_lines(answer: Answer, lines: Table) -> np.ndarray:
    """A flag for each line in service."""
    formulation, solution, binds = answer.formulation, answer.solution, np.zeros(len(lines), bool)
    limits = [formulation.constraints[name] for name in _LIMITS if name in formulation.constraints]
    if formulation.dispatch or solution.duals is None or not limits:
        return binds
    # An interior-point solver leaves a small dual on every row.
    noise = 100 * optimality(formulation.program, solution.x, solution.duals).dual_noise
    is_pressing = (np.abs(solution.duals) > noise).astype(float)
    for limit in limits:
        if (pressing := on_table(limit.duals(is_pressing), limit.domain, lines)) is not None:
            binds |= pressing > 0
    return binds
