"""Names for the array types, and two small helpers for the paths that run at every sample."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.intp]
Flags = NDArray[np.bool_]

DENSE_ENTRIES = 2000


def quickest(matrix: Any) -> Any:
    """A sparse matrix in the form that multiplies fastest: dense if it is small, and else by rows."""
    matrix = matrix.astype(float)
    return matrix.toarray() if matrix.shape[0] * matrix.shape[1] <= DENSE_ENTRIES else matrix.tocsr()


def clamp(values: Floats, low: Floats | float, high: Floats | float) -> Floats:
    """`np.clip` without its overhead, which on a few gates is most of its time."""
    return np.minimum(np.maximum(values, low), high)
