from skrobust._typing import Floats, Indices

def costs(
    X: Floats, centers: Floats, terms: Floats, is_mean: bool, out: Floats, first: int
) -> None: ...
def nearest_prototypes(
    X: Floats, centers: Floats, terms: Floats, labels: Indices, least: Floats
) -> None: ...
def means_and_modes(
    X: Floats, weights: Floats, rows: Indices, starts: Indices, firsts: Indices, centers: Floats
) -> None: ...
