"""What stands in the way of a proof, in the user's words: lines, and the names of constraints."""

import numpy as np

from lossdsl.physics.system import System
from lossdsl.program.program import Program
from lossdsl.proof.lagrangian import Lagrangian
from lossdsl.proof.remainders import SQUARE


def obstacles(
    lagrangian: Lagrangian, amounts: np.ndarray, system: System | None
) -> tuple[np.ndarray, tuple[str, ...]]:
    """From how much each ridge is in the way: the lines, the worst first, and the other parts of the model."""
    program, lines, ridges = lagrangian.coordinates.program, np.zeros(0, int), np.zeros(0, int)
    if system is not None:
        table, first = system.grid.lines, program.variables["theta"].first
        lines, ridges, _ = program.evaluator.ridges.find(first + table["from_bus"], first + table["to_bus"])
    is_blamed = amounts[ridges] > 0
    worst = np.argsort(-amounts[ridges[is_blamed]], kind="stable")
    is_other = amounts > 0
    is_other[ridges] = False
    return lines[is_blamed][worst], _names(lagrangian, is_other, not lagrangian.has_convex_others)


def beyond_any_bound(program: Program, duals: np.ndarray) -> tuple[str, ...]:
    """The names of the rows with a term that counts, and is neither a ridge nor a quadratic."""
    evaluator = program.evaluator
    weights, is_beyond = evaluator.instance_weights(-duals), np.zeros(evaluator.offsets[-1], bool)
    for number in evaluator.ridges.others:
        if not evaluator.batches[number].curved.is_quadratic:
            is_beyond[evaluator.offsets[number] : evaluator.offsets[number + 1]] = weights[number] != 0
    if not is_beyond.any():
        return ()
    return _block_names(program, (abs(evaluator.weights) @ is_beyond > 0) & (np.append(duals, 1.0) != 0))


def _names(lagrangian: Lagrangian, ridges: np.ndarray, others: bool) -> tuple[str, ...]:
    """The constraints, or the objective, that bend the given ridges down, or that hold terms that are no ridges."""
    if not (others or ridges.any()):
        return ()
    coordinates, program = lagrangian.coordinates, lagrangian.coordinates.program
    remainders, multipliers = coordinates.remainders, np.append(-lagrangian.duals, 1.0)
    entries = remainders.matrix.tocoo()
    is_convex = (remainders.kinds[entries.col] == SQUARE) & (multipliers[entries.row] * entries.data >= 0)
    is_blamed = coordinates.is_opaque & others
    is_blamed[entries.row[ridges[remainders.ridges[entries.col]] & ~is_convex]] = True
    return _block_names(program, is_blamed & (multipliers != 0))


def _block_names(program: Program, is_blamed: np.ndarray) -> tuple[str, ...]:
    names = [name for name, block in program.rows.items() if is_blamed[block.span].any()]
    return (*names, "objective") if is_blamed[-1] else tuple(names)
