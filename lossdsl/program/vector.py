"""Arrays of sums: a constant, plus weighted instances of patterns."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from lossdsl.program.pattern import Pattern


@dataclass(frozen=True, eq=False)
class Batch:
    """Instances of one pattern: an array of variable numbers or of data for each slot. No pattern is linear."""

    pattern: Pattern | None
    variables: tuple[np.ndarray, ...]
    data: tuple[np.ndarray, ...]

    @property
    def size(self) -> int:
        return len(self.variables[0])

    @property
    def curved(self) -> Pattern:
        """The pattern of a batch that is known not to be linear."""
        assert self.pattern is not None
        return self.pattern

    def inputs(self, x: np.ndarray) -> list[np.ndarray]:
        return [*(x[numbers] for numbers in self.variables), *self.data]

    def evaluate(self, x: np.ndarray) -> np.ndarray:
        if self.pattern is None:
            return x[self.variables[0]]
        return np.broadcast_to(self.pattern.value(self.inputs(x))[0], self.size)

    def take(self, instances: np.ndarray) -> "Batch":
        variables = tuple(numbers[instances] for numbers in self.variables)
        return Batch(self.pattern, variables, tuple(column[instances] for column in self.data))


@dataclass(frozen=True, eq=False)
class Term:
    """Entry `rows[k]` gains `weights[k]` times instance `instances[k]` of the batch."""

    batch: Batch
    rows: np.ndarray
    instances: np.ndarray
    weights: np.ndarray

    def select(self, kept: np.ndarray) -> "Term":
        return Term(self.batch, self.rows[kept], self.instances[kept], self.weights[kept])

    def in_rows(self, rows: np.ndarray) -> "Term":
        return Term(self.batch, rows, self.instances, self.weights)

    def times(self, factors: np.ndarray | float) -> "Term":
        return Term(self.batch, self.rows, self.instances, self.weights * factors)


@dataclass(frozen=True, eq=False)
class Vector:
    constant: np.ndarray
    terms: tuple[Term, ...] = ()

    __array_ufunc__ = None

    @classmethod
    def of_batch(cls, batch: Batch) -> "Vector":
        each = np.arange(batch.size)
        return cls(np.zeros(batch.size), (Term(batch, each, each, np.ones(batch.size)),))

    @classmethod
    def stack(cls, vectors: Sequence["Vector"]) -> "Vector":
        offsets = np.cumsum([0, *(vector.size for vector in vectors)])
        terms = [
            term.in_rows(term.rows + offset) if offset else term
            for vector, offset in zip(vectors, offsets, strict=False)
            for term in vector.terms
        ]
        return cls(np.concatenate([np.zeros(0), *(vector.constant for vector in vectors)]), tuple(terms))

    @property
    def size(self) -> int:
        return len(self.constant)

    def widths(self) -> np.ndarray:
        """How many instances each entry holds."""
        return sum(
            (np.bincount(term.rows, minlength=self.size) for term in self.terms), np.zeros(self.size, int)
        )

    def __add__(self, other: "Vector") -> "Vector":
        by_batch: dict[Batch, Term] = {}
        for term in self.terms + other.terms:
            by_batch[term.batch] = _merge(by_batch[term.batch], term) if term.batch in by_batch else term
        with np.errstate(invalid="ignore"):
            return Vector(self.constant + other.constant, tuple(by_batch.values()))

    def __sub__(self, other: "Vector") -> "Vector":
        return self + Vector(0.0 - other.constant, tuple(term.times(-1.0) for term in other.terms))

    def __mul__(self, factor: np.ndarray | float) -> "Vector":
        is_one_number = np.size(factor) == 1
        with np.errstate(invalid="ignore", over="ignore"):
            terms = tuple(
                term.times(factor if is_one_number else np.asarray(factor)[term.rows]) for term in self.terms
            )
            if not self.constant.any():
                return Vector(self.constant, terms)
            return Vector(np.where(self.constant == 0, 0.0, self.constant * factor), terms)

    def scatter(self, targets: np.ndarray, size: int) -> "Vector":
        """Adds entry k into entry `targets[k]` of a new vector."""
        terms = tuple(term.in_rows(targets[term.rows]) for term in self.terms)
        return Vector(
            add_into(targets, self.constant, size) if self.constant.any() else np.zeros(size), terms
        )

    def total(self) -> "Vector":
        return self.scatter(np.zeros(self.size, int), 1)

    def take(self, entries: np.ndarray) -> "Vector":
        terms = []
        for term in self.terms:
            rows, parts = matching_pairs(entries, term.rows, self.size)
            terms.append(Term(term.batch, rows, term.instances[parts], term.weights[parts]))
        return Vector(self.constant[entries], tuple(terms))

    def evaluate(self, x: np.ndarray) -> np.ndarray:
        total = np.array(self.constant, dtype=float)
        with np.errstate(all="ignore"):
            for term in self.pruned().terms:
                total += add_into(term.rows, term.weights * term.batch.evaluate(x)[term.instances], self.size)
        return total

    def pruned(self) -> "Vector":
        """Without the instances whose weight is zero."""
        terms = (term if term.weights.all() else term.select(term.weights != 0) for term in self.terms)
        return Vector(self.constant, tuple(term for term in terms if len(term.rows)))

    def undefined(self) -> np.ndarray:
        """Which entries hold a NaN, or an infinite coefficient."""
        found = np.isnan(self.constant)
        for term in self.terms:
            bad = ~np.isfinite(term.weights)
            for column in term.batch.data:
                bad |= ~np.isfinite(column)[term.instances] & (term.weights != 0)
            found[term.rows[bad]] = True
        return found


def add_into(targets: np.ndarray, values: np.ndarray, size: int) -> np.ndarray:
    return np.bincount(targets, values, size).astype(float, copy=False)


def largest_into(targets: np.ndarray, values: np.ndarray, size: int) -> np.ndarray:
    largest = np.full(size, -np.inf)
    with np.errstate(invalid="ignore"):
        np.maximum.at(largest, targets, values)
    return largest


def sorted_codes(codes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Whole numbers in rising order, and the place that each came from. Equal ones keep their order."""
    bits = len(codes).bit_length()
    if max(int(codes.max(initial=0)), -int(codes.min(initial=0))).bit_length() + bits > 63:
        order = np.argsort(codes, kind="stable")
        return codes[order], order
    # numpy sorts numbers several times faster than it finds their order, so each carries its place in its low bits.
    keys = np.left_shift(codes, bits, dtype=np.int64)
    keys |= np.arange(len(codes))
    keys.sort()
    order = keys & ((1 << bits) - 1)
    keys >>= bits
    return keys, order


def number_cells(cells: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The distinct whole numbers in order, and the place of each cell among them. It is a quick `np.unique`."""
    ordered, order = sorted_codes(cells)
    is_new = np.ones(len(cells), bool)
    np.not_equal(ordered[1:], ordered[:-1], out=is_new[1:])
    places = np.empty(len(cells), int)
    places[order] = np.cumsum(is_new)
    places -= 1
    return ordered[is_new], places


def runs(starts: np.ndarray, counts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For each k, `counts[k]` consecutive numbers from `starts[k]`. Returns the k's and the numbers."""
    owners = np.repeat(np.arange(len(counts)), counts)
    return owners, np.arange(len(owners)) + (starts - np.cumsum(counts) + counts)[owners]


def matching_pairs(left: np.ndarray, right: np.ndarray, code_count: int) -> tuple[np.ndarray, np.ndarray]:
    """All (i, j) with `left[i] == right[j]`, in order, for codes below `code_count`."""
    counts = np.bincount(right, minlength=code_count)
    if counts.max(initial=0) <= 1:  # Then it is a look-up.
        place_of = np.full(len(counts), -1)
        place_of[right] = np.arange(len(right))
        places = place_of[left]
        owners = np.flatnonzero(places >= 0)
        return owners, places[owners]
    owners, places = runs((np.cumsum(counts) - counts)[left], counts[left])
    return owners, sorted_codes(right)[1][places]


def is_each_once(entries: np.ndarray, size: int) -> bool:
    """Whether these entries of an array of this size are all of it, in its own order."""
    return len(entries) == size and bool((entries == np.arange(size)).all())


def _merge(first: Term, second: Term) -> Term:
    """An instance that stands twice in a row stands there once, so that opposite weights cancel."""
    # The two ends of a line add the same instances to different rows, which needs no sort.
    are_whole = all(is_each_once(term.instances, term.batch.size) for term in (first, second))
    if are_whole and (first.rows != second.rows).all():
        parts = ((term.rows, term.instances, term.weights) for term in (first, second))
        return Term(first.batch, *map(np.concatenate, zip(*parts, strict=True)))
    size = max(first.batch.size, 1)
    cells = np.concatenate([term.rows * size + term.instances for term in (first, second)])
    distinct, places = number_cells(cells)
    weights = add_into(places, np.concatenate([first.weights, second.weights]), len(distinct))
    return Term(first.batch, distinct // size, distinct % size, weights)
