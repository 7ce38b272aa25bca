from skrobust._typing import Floats, Indices

class Swaps:
    objective: float
    n_priced: int
    def __init__(
        self,
        table: Floats,
        weights: Floats,
        penalties: Floats,
        budget: float,
        opening: Floats,
        centers: Indices,
    ) -> None: ...
    @property
    def centers(self) -> Indices: ...
    def sweep(self, sites: Indices) -> int: ...
    def kick(self, slots: Indices, sites: Indices, anchors: Indices, slack: float) -> None: ...
