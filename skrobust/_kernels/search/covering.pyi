from skrobust._typing import Floats, Indices, Matrix

class RowWeighting:
    ceiling: float
    least_uncovered: float
    work: int
    def __init__(
        self,
        by_site: tuple[Matrix, Matrix],
        by_row: tuple[Matrix, Matrix],
        sizes: Floats,
        budget: float,
        weights: Floats,
        ceiling: float,
        centers: Indices,
        count: int,
    ) -> None: ...
    @property
    def centers(self) -> Indices: ...
    def sweep(
        self, draws: Floats, n_tried: int, increment: float, forgotten: float, work: int
    ) -> None: ...
