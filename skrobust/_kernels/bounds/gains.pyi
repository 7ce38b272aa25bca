import numpy as np
from numpy.typing import NDArray

from skrobust._typing import Floats, Indices, Matrix

def table_gains(
    costs: Floats, weights: Floats, prices: Floats, min_size: int, max_size: int, out: Floats
) -> None: ...
def list_rows(
    costs: Floats,
    weights: Floats,
    floors: Floats,
    ceilings: Floats,
    min_size: int,
    lengths: Indices,
    rows: NDArray[np.intc],
    listed_costs: Floats,
) -> None: ...
def list_gains(
    starts: Indices,
    rows: NDArray[np.intc],
    costs: Floats,
    prices: Floats,
    min_size: int,
    max_size: int,
    out: Floats,
) -> None: ...
def count_cover(
    starts: Indices,
    rows: NDArray[np.intc],
    costs: Floats,
    prices: Floats,
    min_size: int,
    max_size: int,
    sites: Indices,
    cover: Floats,
) -> None: ...
def add_row_gains(
    table: Matrix, factor: float, power: float, weights: Floats, prices: Floats, gains: Floats
) -> None: ...
def add_column_gains(
    table: Matrix, factor: float, power: float, weights: Floats, prices: Floats, gains: Floats
) -> None: ...
