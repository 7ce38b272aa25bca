import numpy as np
from numpy.typing import NDArray

from skrobust._typing import Floats, Indices

def add_gains(
    starts: Indices, sites: NDArray[np.intc], costs: Floats, prices: Floats, gains: Floats
) -> None: ...
def shortened(
    starts: Indices, sites: NDArray[np.intc], costs: Floats, numbers: NDArray[np.intc], caps: Floats
) -> tuple[Indices, NDArray[np.intc], Floats]: ...
def sweep(
    starts: Indices,
    sites: NDArray[np.intc],
    costs: Floats,
    caps: Floats,
    working: Indices,
    prices: Floats,
    opened: Floats,
    pulls: Floats,
    n_open: float,
    level: float,
    rate: float,
    n_sweeps: int,
) -> float: ...
