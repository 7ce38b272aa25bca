from skrobust._typing import Floats, Indices, Matrix

def improve(
    X: Matrix,
    weights: Floats,
    rows: Indices,
    starts: Indices,
    origins: Floats,
    shifts: Floats,
    is_done: Matrix,
    n_steps: int,
    tolerance: float,
) -> None: ...
