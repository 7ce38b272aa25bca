from skrobust._typing import Floats, Matrix

CHUNK_ROWS: int

def cell_gains(
    sites: Matrix,
    rows: Matrix,
    columns: Matrix,
    weights: Matrix,
    prices: Matrix,
    is_manhattan: bool,
    exponent: float,
) -> tuple[Floats, int]: ...
