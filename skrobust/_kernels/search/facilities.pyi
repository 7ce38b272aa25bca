from skrobust._typing import Floats, Indices

class FacilitySearch:
    objective: float
    work: int
    def __init__(
        self,
        table: Floats,
        terms: Floats,
        demands: Floats,
        near: Indices,
        anchors: Indices,
        centers: Indices,
        n_fixed: int,
        labels: Indices,
        rates: tuple[float, float],
        broken: float,
        seed: int,
    ) -> None: ...
    @property
    def sites(self) -> Indices: ...
    def anneal(self, n_trials: int, work: int, temperature: float) -> int: ...
