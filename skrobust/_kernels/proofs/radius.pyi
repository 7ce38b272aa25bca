from skrobust._typing import Floats, Indices

def enclose(points: Floats, starts: Indices) -> tuple[Floats, Floats]: ...
def point_prices(
    points: Floats,
    weights: Floats,
    tolls: Floats,
    starts: Indices,
    centers: Floats,
    radii: Floats,
    opening_cost: float,
    first: int,
    prices: Floats,
    masses: Floats,
) -> None: ...
def table_prices(
    costs: Floats,
    weights: Floats,
    tolls: Floats,
    own_tolls: Floats,
    opening_cost: float,
    prices: Floats,
    masses: Floats,
) -> None: ...
def sized_prices(
    costs: Floats,
    weights: Floats,
    opening_cost: float,
    min_size: int,
    max_size: int,
    prices: Floats,
    masses: Floats,
) -> None: ...
def add_sparse_squares(
    data: Floats,
    indices: Indices,
    starts: Indices,
    rows: Indices,
    column_data: Floats,
    column_rows: Indices,
    column_starts: Indices,
    norms: Floats,
    costs: Floats,
) -> None: ...
