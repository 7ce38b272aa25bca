from typing import Any

from skrobust._typing import Floats, Indices, Matrix

class Partition:
    caps: Any
    costs: Any
    rivals: Any
    temperature: float
    seed: int

class DensePartition(Partition):
    def __init__(
        self,
        rows: Matrix,
        factors: Matrix,
        norms: Matrix,
        weights: Matrix,
        labels: Matrix,
        homes: Matrix,
        sums: Matrix,
        masses: Floats,
        spherical: bool,
        sizes: tuple[int, int],
        level: int = 2,
    ) -> None: ...
    def rank(self, rows: Indices, neighbors: Matrix, reach: float) -> None: ...
    def forget_changes(self) -> None: ...
    def screen(self, rows: Indices) -> None: ...
    def move(self, rows: Indices) -> float: ...
    def accept(self, rows: Indices) -> Indices: ...
    def follow(self, moves: Indices, clusters: slice) -> None: ...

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
