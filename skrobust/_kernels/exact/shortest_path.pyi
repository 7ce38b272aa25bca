from skrobust._kernels.proofs.intervals import Intervals
from skrobust._typing import Floats, Indices

class ShortestPath:
    def __init__(
        self,
        intervals: Intervals,
        cuts: Indices,
        firsts: Indices,
        lasts: Indices,
        opening_cost: float,
        penalty: float,
        totals: Floats,
    ) -> None: ...
    def advance(self, begin: int, end: int) -> None: ...
    def clusters(self) -> tuple[Indices, Indices]: ...
