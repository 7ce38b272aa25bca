from skrobust._typing import Floats, Indices

class Intervals:
    def __init__(self, values: Floats, weights: Floats, power: int, on_values: bool) -> None: ...
    def clusters(
        self, starts: Indices, stops: Indices
    ) -> tuple[Floats, Floats, Floats, Indices]: ...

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
