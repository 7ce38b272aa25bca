from numpy.typing import DTypeLike

from skrobust._typing import Floats, Indices, Matrix

def frame(centers: Floats, dtype: DTypeLike) -> tuple[Matrix, float, Matrix, Matrix]: ...
def nearest_centers(
    X: Matrix,
    centers: Floats,
    middle: Matrix,
    scale: float,
    directions: Matrix,
    offsets: Matrix,
    labels: Indices,
    costs: Floats,
) -> None: ...
