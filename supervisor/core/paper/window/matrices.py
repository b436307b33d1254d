"""Matrices that are dense on a small site, where that is far quicker, and sparse on a large one."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from supervisor.arrays import Floats, Ints

# A numpy array or a scipy.sparse array.
Matrix = Any


class Algebra:
    def __init__(self, *, dense: bool) -> None:
        self.dense = dense

    def assemble(self, values: Floats | float, rows: Ints, columns: Ints, shape: tuple[int, int]) -> Matrix:
        """The three arrays are broadcast together. No place may be given twice."""
        if self.dense:
            matrix = np.zeros(shape)
            matrix[rows, columns] = values
            return matrix
        entries, rows, columns = (array.ravel() for array in np.broadcast_arrays(values, rows, columns))
        kept = entries != 0
        return sparse.csr_array((entries[kept], (rows[kept], columns[kept])), shape=shape)

    def adopt(self, matrix: Matrix) -> Matrix:
        """A sparse matrix in this algebra's form."""
        return matrix.toarray() if self.dense else matrix

    def diagonal(self, values: Floats) -> Matrix:
        return np.diag(values) if self.dense else sparse.diags_array(values, format="csr")

    def stack(self, matrices: list[Matrix]) -> Matrix:
        return np.vstack(matrices) if self.dense else sparse.vstack(matrices, format="csr")

    def inverse(self, matrix: Matrix) -> Callable[[Floats], Floats]:
        """Multiplication by the inverse of a positive definite matrix."""
        if self.dense:
            return np.linalg.inv(matrix).__matmul__
        factors = splu(matrix.tocsc(), "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True})
        return factors.solve  # type: ignore[no-any-return]
