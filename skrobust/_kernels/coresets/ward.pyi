from skrobust._typing import Floats, Indices

def ward_merges(
    points: Floats,
    weights: Floats,
    groups: Indices,
    order: Indices,
    block_size: int,
    parents: Indices,
    rises: Floats,
) -> None: ...
def distances_at(points: Floats, centers: Floats, labels: Indices, out: Floats) -> None: ...
