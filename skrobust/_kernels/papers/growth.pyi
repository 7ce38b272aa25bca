from skrobust._typing import Floats, Indices, Mask

def grow(
    costs: Floats,
    weights: Floats,
    floors: Floats,
    caps: Floats,
    opening_costs: Floats,
    since: float,
    until: float,
) -> Indices: ...
def mark_shared(pays: Mask, shared: Mask) -> None: ...
