from skrobust._typing import Floats, Indices

class Transport:
    flows: Indices
    prices: Floats
    is_stuck: bool
    def __init__(
        self,
        starts: Indices,
        targets: Indices,
        costs: Floats,
        counts: Indices,
        lower: Indices,
        upper: Indices,
        prices: Floats,
    ) -> None: ...
    def advance(self, work: int) -> bool: ...

def shortlist(
    table: Floats, weights: Floats, prices: Floats, targets: Indices, costs: Floats, rest: Floats
) -> None: ...
