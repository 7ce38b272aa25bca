from skrobust._typing import Floats, Matrix

def rough_levels(
    squares: Matrix,
    scale: float,
    weights: Matrix,
    tolls: Matrix,
    own_tolls: Matrix,
    tolerance: float,
    levels: Floats,
    masses: Floats,
) -> None: ...
