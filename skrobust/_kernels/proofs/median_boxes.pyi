from skrobust._typing import Floats

class BoxSearch:
    level: float
    tolerance: float
    ceiling: float
    n_pairs: float
    n_open: int
    def __init__(
        self,
        X: Floats,
        grid: Floats | None,
        weights: Floats,
        prices: Floats,
        min_size: int,
        max_size: int,
        level: float,
        tolerance: float,
    ) -> None: ...
    def run(self, n_pairs: float) -> Floats: ...
