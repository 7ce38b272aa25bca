from skrobust._typing import Floats, Indices, Matrix

class SiteExchanges:
    objective: float
    work: int
    def __init__(
        self,
        by_site: tuple[Matrix, Matrix, Floats],
        by_row: tuple[Matrix, Matrix, Floats],
        opening: Floats,
        floors: Floats,
        fines: Floats,
        limits: tuple[float, float],
        centers: Indices,
        most: int,
    ) -> None: ...
    @property
    def centers(self) -> Indices: ...
    def sweep(
        self, order: Indices, allowances: Floats, growth: float, decay: float, rises: Floats
    ) -> None: ...
