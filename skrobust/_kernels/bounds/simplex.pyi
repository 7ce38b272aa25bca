from skrobust._typing import Matrix

def project_rows(
    spectral: Matrix,
    carried: Matrix,
    multipliers: Matrix,
    costs: Matrix,
    roots: Matrix,
    first: int,
    ceilings: Matrix,
    levels: Matrix,
    relaxation: float,
) -> None: ...
