from skrobust._typing import Floats, Indices

class Groups:
    labels: Indices
    objective: float
    def __init__(
        self,
        table: Floats,
        weights: Floats,
        neighbours: Indices,
        labels: Indices,
        min_size: int,
        max_size: int,
        spare: int,
        has_means: bool,
        seed: int,
    ) -> None: ...
    def sweep(self, temperatures: Floats) -> None: ...
