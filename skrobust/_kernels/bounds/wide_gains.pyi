from skrobust._typing import Floats, Matrix

def add_row_gains(
    table: Matrix, factor: float, power: float, weights: Floats, prices: Floats, gains: Floats
) -> None: ...
def add_column_gains(
    table: Matrix, factor: float, power: float, weights: Floats, prices: Floats, gains: Floats
) -> None: ...
