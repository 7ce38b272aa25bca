from skrobust._typing import Floats, Indices, Matrix

class ListedSwaps:
    objective: float
    def __init__(
        self,
        starts: Indices,
        rows: Matrix,
        costs: Floats,
        weights: Floats,
        caps: Floats,
        centers: Indices,
    ) -> None: ...
    @property
    def centers(self) -> Indices: ...
    def sweep(self, sites: Indices, allowances: Floats) -> int: ...
