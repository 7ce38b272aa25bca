from skrobust._typing import Floats

class BoxSearch:
    level: float
    work: int
    sites: Floats
    gains: Floats
    def __init__(
        self, rows: Floats, corners: Floats, piece: Floats, min_size: int, max_size: int
    ) -> None: ...
    def open_boxes(self) -> list[tuple[float, Floats]]: ...
    def run(self, level: float, slack: float, max_work: int, lowers: bool) -> None: ...
