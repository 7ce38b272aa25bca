import numpy as np
from numpy.typing import NDArray

from skrobust._typing import Floats, Indices

class Loads:
    def __init__(self, min_loads: Floats, max_loads: Floats, demands: Floats) -> None: ...

def table_gains(
    costs: Floats, weights: Floats, prices: Floats, loads: Loads, out: Floats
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
    loads: Loads,
    sites: Indices,
    out: Floats,
    cover: Floats | None = None,
) -> None: ...
