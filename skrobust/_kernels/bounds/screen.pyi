from skrobust._typing import Floats, Matrix

CHUNK_ROWS: int

class Cell:
    def __init__(self, sites: Matrix) -> None: ...
    def gains(
        self,
        rows: Matrix,
        columns: Matrix,
        weights: Matrix,
        prices: Matrix,
        is_manhattan: bool,
        exponent: float,
        terms: Matrix | None = None,
    ) -> tuple[Floats, int]: ...
