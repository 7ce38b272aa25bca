from skrobust._typing import Floats, Mask

class PrototypeSearch:
    tolerance: float
    ceiling: float
    n_pairs: float
    n_open: int
    def __init__(
        self,
        X: Floats,
        is_category: Mask,
        column_weights: Floats,
        weights: Floats,
        prices: Floats,
        level: float,
        tolerance: float,
    ) -> None: ...
    def run(self, n_pairs: float) -> Floats: ...
