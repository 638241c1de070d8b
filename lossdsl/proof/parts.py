"""What a certificate leaves open, as problems of their own. An island, or an hour that no ramp holds, is one."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from lossdsl.program.evaluator import Evaluator
from lossdsl.program.program import Block, Program
from lossdsl.program.vector import Batch, Term, Vector
from lossdsl.proof.lagrangian import Box, Coordinates, components


@dataclass(frozen=True, eq=False)
class Region:
    """Ranges of variables and of differences, `x[first] - x[second]`. A `second` of -1 stands for zero."""

    first: np.ndarray
    second: np.ndarray
    lower: np.ndarray
    upper: np.ndarray

    @classmethod
    def of(cls, coordinates: Coordinates, box: Box) -> "Region":
        first, second = coordinates.first, coordinates.second
        centre = coordinates.x[first] - np.append(coordinates.x, 0.0)[second]
        return cls(first, second, centre + box.lower[: len(first)], centre + box.upper[: len(first)])


@dataclass(frozen=True, eq=False)
class OpenParts:
    """The objective is a sum over parts. `gaps` says how far each open part can fall, and `closed_gap` the rest."""

    of_variable: np.ndarray  # the number of its open part, or -1
    gaps: np.ndarray
    closed_gap: float = 0.0
    region: Region | None = None  # If a part has a cheaper point, it has one in here.

    @classmethod
    def whole(cls, program: Program, gap: float = np.inf, region: Region | None = None) -> "OpenParts":
        return cls(np.zeros(len(program.start), int), np.array([gap]), 0.0, region)

    def problem(self, program: Program, number: int) -> tuple[Program, Region | None]:
        """One part's terms of the objective, and the rows that lie wholly within it."""
        is_inside = self.of_variable == number
        if is_inside.all():
            return program, self.region
        part, places = restricted(program, is_inside)[0], np.append(np.cumsum(is_inside) - 1, -1)
        if (region := self.region) is None:
            return part, None
        kept = is_inside[region.first] & np.append(is_inside, True)[region.second]
        return part, Region(
            places[region.first[kept]], places[region.second[kept]], region.lower[kept], region.upper[kept]
        )


def pieces_of(program: Program) -> np.ndarray:
    """For each variable, the number of its piece: an island in one period. Only rows across periods join pieces."""
    evaluator = program.evaluator
    rows, columns = evaluator.jacobian_rows, evaluator.jacobian_columns
    is_joined = (rows[1:] == rows[:-1]) & ~program.is_across[rows[1:]]
    pairs = [(columns[:-1][is_joined], columns[1:][is_joined])]
    pairs += [(batch.variables[0], other) for batch in evaluator.batches for other in batch.variables[1:]]
    one, other = map(np.concatenate, zip(*pairs, strict=True))
    return components(one, other, len(program.start))


def restricted(
    program: Program, is_inside: np.ndarray, duals: np.ndarray | None = None
) -> tuple[Program, np.ndarray]:
    """The problem in these variables, and which rows lie wholly within it. No term may join them to the others.

    With `duals`, the objective pays for its share of each other row at that price.
    """
    evaluator, places = program.evaluator, np.append(np.cumsum(is_inside) - 1, -1)
    rows, count = evaluator.jacobian_rows, evaluator.row_count
    outside = np.bincount(rows, ~is_inside[evaluator.jacobian_columns], count)
    is_kept = (outside == 0) & (np.bincount(rows, minlength=count) > 0)
    factors = np.append(np.where(is_kept, 1.0, 0.0 if duals is None else -duals), 1.0)
    targets = np.append(np.where(is_kept, np.cumsum(is_kept) - 1, is_kept.sum()), is_kept.sum())
    terms = []
    for term in evaluator.functions.terms:
        term = term.select(is_inside[term.batch.variables[0]][term.instances])
        terms.append(_renumbered(term, places, targets[term.rows], term.weights * factors[term.rows]))
    functions = Vector(np.append(evaluator.constant[:-1][is_kept], 0.0), tuple(terms))
    part = Program(
        variables=_blocks(program.variables, is_inside),
        rows=_blocks(program.rows, is_kept),
        evaluator=Evaluator(functions, int(is_inside.sum())),
        **{
            name: getattr(program, name)[is_inside]
            for name in ("lower", "upper", "start", "scale", "integer")
        },
        **{name: getattr(program, name)[is_kept] for name in ("row_lower", "row_upper", "row_scale")},
    )
    return part, is_kept


def _renumbered(term: Term, places: np.ndarray, rows: np.ndarray, weights: np.ndarray) -> Term:
    used, instances = np.unique(term.instances, return_inverse=True)
    batch = term.batch.take(used)
    renumbered = Batch(batch.pattern, tuple(places[numbers] for numbers in batch.variables), batch.data)
    return Term(renumbered, rows, instances, weights)


def _blocks(blocks: dict[str, Block], is_kept: np.ndarray) -> dict[str, Block]:
    return {
        name: replace(
            block, first=int(is_kept[: block.first].sum()), labels=pd.RangeIndex(is_kept[block.span].sum())
        )
        for name, block in blocks.items()
    }
