from skrobust._typing import Matrix

def near_pairs(
    table: Matrix, first_site: int, first_row: int, limits: Matrix, is_mirrored: bool
) -> tuple[Matrix, Matrix, Matrix]: ...
