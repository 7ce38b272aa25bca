from skrobust._typing import Floats, Indices

class Swaps:
    objective: float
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
    @property
    def nearest(self) -> tuple[Indices, Floats]: ...
    def swap(self, slot: int, site: int) -> None: ...
    def sweep(self, sites: Indices) -> int: ...
    def kick(self, slots: Indices, sites: Indices, anchors: Indices, n_tries: int) -> None: ...
