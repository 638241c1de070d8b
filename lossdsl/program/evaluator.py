"""Values and exact derivatives of a vector of functions, in a sparsity structure that is fixed once."""

import copy
from collections import defaultdict
from functools import cached_property
from itertools import chain, pairwise

import numpy as np
from scipy import sparse

from lossdsl.program.entries import Entries
from lossdsl.program.pattern import Pattern
from lossdsl.program.ridges import Ridges
from lossdsl.program.schedule import DistinctArrays, Schedule
from lossdsl.program.vector import Batch, Term, Vector, add_into, number_cells

_Part = tuple[Batch, np.ndarray | slice]
_FEW = 0.5  # of a batch's instances. With more, picking them out would not pay.
_VALUE, _GRADIENT, _HESSIAN = range(3)  # the stages of the schedule


class Evaluator:
    """The functions are the constraint rows and then, last, the objective.

    They equal `constant + linear @ x + weights @ instances(x)`, with the instances of all batches in a row.
    """

    def __init__(self, functions: Vector, variable_count: int) -> None:
        self.row_count, self.variable_count = functions.size - 1, variable_count
        self.functions, self.constant = functions, functions.constant
        by_pattern: dict[Pattern | None, list[Term]] = defaultdict(list)
        for term in functions.pruned().terms:
            by_pattern[term.batch.pattern].append(term)
        linear = by_pattern.pop(None, [])
        self._terms = [_gather(terms) for terms in by_pattern.values()]
        self.batches = [term.batch for term in self._terms]
        self.offsets = np.cumsum([0, *(batch.size for batch in self.batches)])
        self._weights = Entries.joined(
            [term.weights for term in self._terms],
            [term.rows for term in self._terms],
            [term.instances + offset for term, offset in zip(self._terms, self.offsets, strict=False)],
            (functions.size, self.offsets[-1]),
        )
        is_linear = np.ones(functions.size, bool)
        is_linear[self._weights.rows] = False
        self.is_linear_row, self.has_linear_objective = is_linear[:-1], bool(is_linear[-1])
        self._lay_out_jacobian(linear)
        self._lay_out_hessian()
        self._latest: dict[str, tuple[np.ndarray, np.ndarray]] = {}
        self._wholes: list[_Part] = [(batch, slice(None)) for batch in self.batches]
        # Of each batch, the instances that are differentiated, and where they are in it.
        self._parts = self._wholes

    def _lay_out_jacobian(self, linear: list[Term]) -> None:
        width = self.variable_count
        cells = [term.rows * width + term.batch.variables[0][term.instances] for term in linear]
        coefficients = np.concatenate([np.zeros(0), *(term.weights for term in linear)])
        sources, weights, offset = [], [], 0
        for term in self._terms:
            for numbers in term.batch.variables:
                cells.append(term.rows * width + numbers[term.instances])
                sources.append(term.instances + offset)
                weights.append(term.weights)
                offset += term.batch.size
        distinct, places = number_cells(np.concatenate([np.zeros(0, int), *cells]))
        fixed = add_into(places[: len(coefficients)], coefficients, len(distinct))
        varying, is_used = places[len(coefficients) :], fixed != 0
        is_used[varying] = True
        if not is_used.all():  # Linear terms have cancelled.
            distinct, fixed, varying = distinct[is_used], fixed[is_used], (np.cumsum(is_used) - 1)[varying]
        rows, columns = _rows_and_columns(distinct, width)
        own = np.flatnonzero(fixed) if not fixed.all() else slice(None)
        self._linear = Entries(fixed[own], rows[own], columns[own], (self.row_count + 1, width))
        self._fixed_slopes = fixed
        self._spread_slopes = Entries.joined(weights, [varying], sources, (len(distinct), offset))
        self._split = int(np.searchsorted(rows, self.row_count))
        self.jacobian_rows, self.jacobian_columns = rows[: self._split], columns[: self._split]
        self._gradient_columns = columns[self._split :]

    def _lay_out_hessian(self) -> None:
        """Batches often hold the same variables, so each pair of arrays of them is laid out once."""
        slots = DistinctArrays()
        pairs = []
        for batch in self.batches:
            own = slots.places(batch.variables)
            pairs.append(
                [(*sorted((own[one], own[other])), one != other) for one, other in batch.curved.second]
            )
        cells, factors = {}, {}
        for pair in dict.fromkeys(chain(*pairs)):
            one, other, is_mixed = slots.arrays[pair[0]], slots.arrays[pair[1]], pair[2]
            cells[pair] = np.maximum(one, other) * self.variable_count + np.minimum(one, other)
            # Where two slots hold one variable, both mixed derivatives land on the diagonal.
            factors[pair] = 1.0 + ((one == other) & is_mixed)
        distinct, joined = number_cells(np.concatenate([np.zeros(0, np.int64), *cells.values()]))
        places = dict(
            zip(cells, np.split(joined, np.cumsum([*map(len, cells.values())], dtype=int)), strict=False)
        )
        self.hessian_rows, self.hessian_columns = _rows_and_columns(distinct, self.variable_count)
        self._curvature_cells = [[(factors[pair], places[pair]) for pair in own] for own in pairs]

    @cached_property
    def _spread_curvatures(self) -> Entries:
        """From the second derivatives of the parts, in a row, to the cells of the Hessian."""
        factors, places = [], []
        for (_, used), cells in zip(self._parts, self._curvature_cells, strict=True):
            factors += [factor[used] for factor, _ in cells]
            places += [place[used] for _, place in cells]
        count = sum(map(len, places))
        return Entries.joined(factors, places, [np.arange(count)], (len(self.hessian_rows), count))

    @cached_property
    def _schedule(self) -> Schedule:
        values = [(batch.curved.value, batch) for batch in self.batches]
        gradients = [(part.curved.gradient, part) for part, _ in self._parts]
        return Schedule([values, gradients, [(part.curved.hessian, part) for part, _ in self._parts]])

    @cached_property
    def linear(self) -> sparse.csr_array:
        return self._linear.compressed()

    @cached_property
    def weights(self) -> sparse.csr_array:
        return self._weights.compressed()

    @cached_property
    def _row_starts(self) -> np.ndarray:
        return np.append(0, np.cumsum(np.bincount(self.jacobian_rows, minlength=self.row_count)))

    @cached_property
    def ridges(self) -> Ridges:
        return Ridges(self.batches, self.variable_count)

    def narrowed(self, is_wanted: np.ndarray) -> "Evaluator":
        """It has the same structure and values, but its derivatives hold only for these rows and the objective."""
        is_used = np.zeros(self.offsets[-1], bool)
        is_used[self._weights.columns[np.append(is_wanted, True).take(self._weights.rows)]] = True
        narrow = copy.copy(self)
        narrow._latest = {name: known for name, known in self._latest.items() if name == "values"}
        for name in ("_schedule", "_spread_curvatures"):
            vars(narrow).pop(name, None)
        masks = [is_used[start:end] for start, end in pairwise(self.offsets)]
        few = [number for number, mask in enumerate(masks) if mask.mean() < _FEW]
        narrow._parts = list(self._wholes)
        for number in few:
            # Batches of one size are often terms of the same lines. With the same instances, they share their steps.
            alike = [masks[other] for other in few if len(masks[other]) == len(masks[number])]
            used = np.flatnonzero(np.any(alike, axis=0))
            narrow._parts[number] = self.batches[number].take(used), used
        return narrow

    def objective(self, x: np.ndarray) -> float:
        return float(self._values(x)[-1])

    def constraints(self, x: np.ndarray) -> np.ndarray:
        return self._values(x)[:-1]

    def gradient(self, x: np.ndarray) -> np.ndarray:
        slopes = self._fixed_slopes if self.has_linear_objective else self._slopes(x)
        return add_into(self._gradient_columns, slopes[self._split :], self.variable_count)

    def jacobian_values(self, x: np.ndarray) -> np.ndarray:
        """In the order of `jacobian_rows` and `jacobian_columns`, which is that of a CSR matrix."""
        return self._slopes(x)[: self._split]

    def jacobian(self, x: np.ndarray) -> sparse.csr_array:
        parts = (self.jacobian_values(x), self.jacobian_columns, self._row_starts)
        return sparse.csr_array(parts, shape=(self.row_count, self.variable_count), copy=True)

    def instance_weights(self, multipliers: np.ndarray, objective_factor: float = 1.0) -> list[np.ndarray]:
        """For each batch, the weight of each instance in `objective_factor * f + multipliers @ g`."""
        weights = self._weights.transposed_times(np.append(multipliers, objective_factor))
        return [weights[start:end] for start, end in zip(self.offsets, self.offsets[1:], strict=False)]

    def hessian_values(
        self, x: np.ndarray, multipliers: np.ndarray, objective_factor: float = 1.0
    ) -> np.ndarray:
        """The lower triangle of the Hessian of `objective_factor * f + multipliers @ g`."""
        return self.weighted_hessian_values(x, self.instance_weights(multipliers, objective_factor))

    def weighted_hessian_values(self, x: np.ndarray, instance_weights: list[np.ndarray]) -> np.ndarray:
        entries, start = np.empty(self._spread_curvatures.shape[1]), 0
        with np.errstate(all="ignore"):
            curvatures = self._schedule.outputs(_HESSIAN, x)
            for (part, used), weights, own in zip(self._parts, instance_weights, curvatures, strict=True):
                weights = weights[used]
                for entry in own:
                    np.multiply(weights, entry, out=entries[start : start + part.size])
                    start += part.size
        return self._spread_curvatures.times(entries)

    def hessian_values_of_squares(self, ridges: np.ndarray) -> np.ndarray:
        """Of half the sum of the squared arguments of these ridges."""
        first, second = self.ridges.first[ridges], self.ridges.second[ridges]
        one, other = first[second >= 0], second[second >= 0]
        wanted = np.concatenate([first, other, one]) * self.variable_count + np.concatenate(
            [first, other, other]
        )
        cells = self.hessian_rows * self.variable_count + self.hessian_columns
        values = np.repeat([1.0, -1.0], [len(first) + len(other), len(other)])
        return add_into(np.searchsorted(cells, wanted), values, len(cells))

    def hessian(
        self, x: np.ndarray, multipliers: np.ndarray, objective_factor: float = 1.0
    ) -> sparse.csr_array:
        return self.symmetric(self.hessian_values(x, multipliers, objective_factor))

    def symmetric(self, lower_triangle: np.ndarray) -> sparse.csr_array:
        rows, columns = self.hessian_rows, self.hessian_columns
        off = rows != columns
        shape = (self.variable_count, self.variable_count)
        return Entries.joined(
            [lower_triangle, lower_triangle[off]], [rows, columns[off]], [columns, rows[off]], shape
        ).compressed()

    def _outputs(self, stage: int, parts: list[_Part], x: np.ndarray, size: int) -> np.ndarray:
        """Of this stage for every batch, in a row. They are zero outside the parts."""
        outputs, start = np.zeros(size), 0
        for batch, (_, used), own in zip(self.batches, parts, self._schedule.outputs(stage, x), strict=True):
            for output in own:
                outputs[start : start + batch.size][used] = output
                start += batch.size
        return outputs

    def _values(self, x: np.ndarray) -> np.ndarray:
        if (values := self._known("values", x)) is None:
            instances = self._outputs(_VALUE, self._wholes, x, self.offsets[-1])
            with np.errstate(all="ignore"):
                values = self.constant + self._linear.times(x) + self._weights.times(instances)
            self._latest["values"] = x.copy(), values
        return values

    def _slopes(self, x: np.ndarray) -> np.ndarray:
        if not self.batches:
            return self._fixed_slopes
        if (slopes := self._known("slopes", x)) is None:
            outputs = self._outputs(_GRADIENT, self._parts, x, self._spread_slopes.shape[1])
            slopes = self._spread_slopes.times(outputs)
            slopes += self._fixed_slopes
            self._latest["slopes"] = x.copy(), slopes
        return slopes

    def _known(self, name: str, x: np.ndarray) -> np.ndarray | None:
        """Solvers ask for the objective and for the rows at one point, in two calls."""
        point, values = self._latest.get(name, (None, None))
        return values if point is not None and (point == x).all() else None


def _rows_and_columns(cells: np.ndarray, width: int) -> tuple[np.ndarray, np.ndarray]:
    rows = cells // max(width, 1)
    return rows, cells - rows * width


def _first_equal(batch: Batch) -> np.ndarray:
    """For each instance the first that is the same. A line's term stands in several rows, and is worked out once."""
    columns = np.array([*batch.variables, *batch.data], dtype=float)
    order = np.lexsort(columns)
    is_new = np.append(True, (columns[:, order[1:]] != columns[:, order[:-1]]).any(axis=0))
    first = np.empty(batch.size, int)
    first[order] = order[is_new][np.cumsum(is_new) - 1]
    return first


def _gather(terms: list[Term]) -> Term:
    """The terms of one pattern as a single term, whose batch has only the instances in use."""
    batches = list(dict.fromkeys(term.batch for term in terms))
    starts = dict(zip(batches, np.cumsum([0, *(batch.size for batch in batches)]), strict=False))
    joined = Batch(
        batches[0].pattern,
        tuple(map(np.concatenate, zip(*(batch.variables for batch in batches), strict=True))),
        tuple(map(np.concatenate, zip(*(batch.data for batch in batches), strict=True))),
    )
    instances = np.concatenate([term.instances + starts[term.batch] for term in terms])
    if len(batches) > 1:
        instances = _first_equal(joined)[instances]
    used = np.zeros(joined.size, bool)
    used[instances] = True
    return Term(
        joined.take(np.flatnonzero(used)),
        np.concatenate([term.rows for term in terms]),
        (np.cumsum(used) - 1)[instances],
        np.concatenate([term.weights for term in terms]),
    )
