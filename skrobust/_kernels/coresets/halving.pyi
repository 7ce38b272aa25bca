from skrobust._typing import Floats, Indices

def halve_groups(
    X: Floats, weights: Floats, order: Indices, ends: Indices, n_cells: float, labels: Indices
) -> None: ...
