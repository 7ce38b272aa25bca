from typing import Any

from skrobust._typing import Floats, Indices, Matrix

class Partition:
    caps: Any
    costs: Any
    rivals: Any
    temperature: float
    seed: int

class DensePartition(Partition):
    means: Any
    def __init__(
        self,
        rows: Matrix,
        norms: Matrix,
        weights: Matrix,
        labels: Matrix,
        sums: Floats,
        masses: Floats,
        spherical: bool,
        width: int,
    ) -> None: ...
    def rank(self, first: int, dots: Matrix, reach: float) -> None: ...
    def screen(self, start: int, stop: int) -> None: ...
    def move(self) -> float: ...

class SparsePartition(Partition):
    def __init__(
        self,
        data: Matrix,
        indices: Matrix,
        indptr: Indices,
        norms: Matrix,
        weights: Matrix,
        labels: Matrix,
        sums: Matrix,
        masses: Floats,
        spherical: bool,
    ) -> None: ...
    def sweep(self, rows: Indices) -> float: ...
