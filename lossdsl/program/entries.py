"""A sparse matrix for the products that a solver repeats in every step."""

from functools import cached_property

import numpy as np
from scipy import sparse


class Entries:
    """Its cells are fixed, and its `values` may be replaced. Values in one cell add up.

    A network's rows are so short that a plain list of entries multiplies twice as fast as compressed rows.
    """

    def __init__(
        self, values: np.ndarray, rows: np.ndarray, columns: np.ndarray, shape: tuple[int, int]
    ) -> None:
        self.values, self.shape = values, shape
        self.rows, self.columns = (np.asarray(part, np.int32) for part in (rows, columns))

    @classmethod
    def joined(
        cls,
        values: list[np.ndarray],
        rows: list[np.ndarray],
        columns: list[np.ndarray],
        shape: tuple[int, int],
    ) -> "Entries":
        cells = [np.concatenate([np.zeros(0, int), *parts], dtype=np.int32) for parts in (rows, columns)]
        return cls(np.concatenate([np.zeros(0), *values]), cells[0], cells[1], shape)

    def times(self, vector: np.ndarray, values: np.ndarray | None = None) -> np.ndarray:
        return _product(self._matrix, self.values if values is None else values, vector)

    def transposed_times(self, vector: np.ndarray, values: np.ndarray | None = None) -> np.ndarray:
        return _product(self._transposed, self.values if values is None else values, vector)

    def compressed(self) -> sparse.csr_array:
        return sparse.csr_array((self.values, (self.rows.astype(int), self.columns.astype(int))), self.shape)

    @cached_property
    def _matrix(self) -> sparse.coo_array:
        return sparse.coo_array((self.values, (self.rows, self.columns)), self.shape)

    @cached_property
    def _transposed(self) -> sparse.coo_array:
        return sparse.coo_array((self.values, (self.columns, self.rows)), self.shape[::-1])


def _product(matrix: sparse.coo_array, values: np.ndarray, vector: np.ndarray) -> np.ndarray:
    matrix.data = values
    result = matrix @ vector
    return result if result.ndim else result.reshape(1)  # scipy gives a scalar for a single row.
