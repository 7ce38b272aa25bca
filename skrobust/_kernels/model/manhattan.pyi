import numpy as np
from numpy.typing import NDArray

from skrobust._typing import Floats, Indices, Matrix

def distances(X: Matrix, centers: Floats, out: Floats) -> None: ...
def nearest_centers(X: Matrix, centers: Floats, labels: Indices, costs: Floats) -> None: ...
def column_medians(
    X: Matrix,
    orders: NDArray[np.uintc],
    weights: Floats,
    labels: Indices,
    totals: Floats,
    centers: Floats,
) -> None: ...
