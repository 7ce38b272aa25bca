from typing import Any

from skrobust._typing import Floats, Indices

def squared_distances(
    data: Any, indices: Any, indptr: Any, columns: Floats, norms: Floats, out: Floats
) -> None: ...
def add_rows(
    data: Any, indices: Any, indptr: Any, weights: Floats, labels: Indices, sums: Floats
) -> None: ...
