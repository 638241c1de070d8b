"""What a certificate leaves open, as problems of their own. An island, or an hour that no ramp holds, is one."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from lossdsl.program.evaluator import Evaluator
from lossdsl.program.program import Block, Program
from lossdsl.program.vector import Batch, Term, Vector
from lossdsl.proof.lagrangian import Box, Coordinates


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
        evaluator, places = program.evaluator, np.append(np.cumsum(is_inside) - 1, -1)
        outside = np.bincount(
            evaluator.jacobian_rows, ~is_inside[evaluator.jacobian_columns], evaluator.row_count
        )
        is_kept = (outside == 0) & (np.bincount(evaluator.jacobian_rows, minlength=evaluator.row_count) > 0)
        functions = evaluator.functions.take(np.flatnonzero(np.append(is_kept, True)))
        terms = tuple(_inside(term, is_inside, places) for term in functions.terms)
        part = Program(
            variables=_blocks(program.variables, is_inside),
            rows=_blocks(program.rows, is_kept),
            evaluator=Evaluator(Vector(np.append(functions.constant[:-1], 0.0), terms), int(is_inside.sum())),
            **{
                name: getattr(program, name)[is_inside]
                for name in ("lower", "upper", "start", "scale", "integer")
            },
            **{name: getattr(program, name)[is_kept] for name in ("row_lower", "row_upper", "row_scale")},
        )
        if (region := self.region) is None:
            return part, None
        kept = is_inside[region.first] & np.append(is_inside, True)[region.second]
        return part, Region(
            places[region.first[kept]], places[region.second[kept]], region.lower[kept], region.upper[kept]
        )


def _inside(term: Term, is_inside: np.ndarray, places: np.ndarray) -> Term:
    term = term.select(is_inside[term.batch.variables[0][term.instances]])
    used, instances = np.unique(term.instances, return_inverse=True)
    batch = term.batch.take(used)
    renumbered = Batch(batch.pattern, tuple(places[numbers] for numbers in batch.variables), batch.data)
    return Term(renumbered, term.rows, instances, term.weights)


def _blocks(blocks: dict[str, Block], is_kept: np.ndarray) -> dict[str, Block]:
    return {
        name: replace(
            block, first=int(is_kept[: block.first].sum()), labels=pd.RangeIndex(is_kept[block.span].sum())
        )
        for name, block in blocks.items()
    }
