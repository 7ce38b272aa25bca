from collections.abc import Callable

from skrobust._typing import Floats, Matrix

class CodedRows:
    errors: Matrix
    def __init__(self, points: Matrix) -> None: ...
    def levels(
        self,
        weights: Floats,
        tolls: Matrix,
        twice_opening: float,
        leeway: float,
        loss: float,
        usual: int,
        capacity: int,
        check: Callable[[], None],
    ) -> Floats: ...
