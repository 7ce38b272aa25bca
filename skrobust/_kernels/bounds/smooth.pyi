from skrobust._typing import Floats

TILE_ROWS: int

class Gains:
    work: int
    def __init__(
        self, points: Floats, weights: Floats, sizes: Floats, min_size: float, max_size: float
    ) -> None: ...
    def set_prices(self, prices: Floats, widths: Floats) -> None: ...
    def cover(
        self, sites: Floats, multipliers: Floats, bonuses: Floats, gains: Floats, temperature: float
    ) -> tuple[Floats, float]: ...
    def climb(
        self,
        sites: Floats,
        multipliers: Floats,
        corners: Floats,
        gains: Floats,
        max_steps: int,
        tolerance: float,
    ) -> None: ...
