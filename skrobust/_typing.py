"""Names for the array types that the package passes around."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.float64]
Indices: TypeAlias = NDArray[np.intp]
Mask: TypeAlias = NDArray[np.bool_]

# Validated rows: a C-ordered array or a canonical CSR matrix, of float32 or float64.
Matrix: TypeAlias = Any

# Free centres are float64 points of shape (k, n_features). Other centres are k site numbers.
Centers: TypeAlias = NDArray[Any]
