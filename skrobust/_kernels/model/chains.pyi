from skrobust._typing import Floats, Indices

class Chains:
    best: Indices
    is_feasible: bool
    def __init__(
        self,
        starts: Indices,
        targets: Indices,
        costs: Floats,
        sizes: Floats,
        lower: Floats,
        upper: Floats,
        multipliers: Floats,
    ) -> None: ...
    def remember(self, arcs: Indices) -> None: ...
    def advance(self, work: int) -> bool: ...

def enumerate_labels(
    starts: Indices,
    targets: Indices,
    excess: Floats,
    sizes: Floats,
    lower: Floats,
    upper: Floats,
    multipliers: Floats,
    cutoff: float,
    n_nodes: int,
    best: Indices,
) -> bool: ...
