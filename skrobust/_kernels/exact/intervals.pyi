from skrobust._typing import Floats, Indices

class Intervals:
    def __init__(self, values: Floats, weights: Floats, power: int, on_values: bool) -> None: ...
    def clusters(
        self, starts: Indices, stops: Indices
    ) -> tuple[Floats, Floats, Floats, Indices]: ...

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

def bound_gains(
    intervals: Intervals,
    cuts: Indices,
    firsts: Indices,
    lasts: Indices,
    totals: Floats,
    spread: float,
    stride: int,
    best_starts: Indices,
    losses: Floats,
    gains: Floats,
) -> None: ...
