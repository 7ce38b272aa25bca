from numpy.typing import DTypeLike

from skrobust._typing import Floats, Indices, Matrix

class CodedPoints:
    scale: float
    errors: Matrix
    def __init__(self, points: Floats, dtype: DTypeLike, level: int = 2) -> None: ...
    def distances(self, X: Matrix) -> tuple[Matrix, Matrix]: ...
    def nearest(self, X: Matrix, most: int, labels: Indices, costs: Floats) -> None: ...
    def cheapest(self, X: Matrix, weights: Floats, prices: Floats, count: int) -> Floats: ...
    def lower_levels(
        self,
        points: Matrix,
        first: int,
        table: Matrix,
        weights: Floats,
        tolls: Matrix,
        twice_opening: float,
        levels: Floats,
    ) -> None: ...
