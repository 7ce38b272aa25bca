"""How many rows may stand in for a large problem, and how many passes over them are cheap."""

from dataclasses import dataclass
from typing import NamedTuple

from skrobust._model import Problem


class Size(NamedTuple):
    """A number of rows: at least so many, and so many for each centre."""

    least: int
    per_center: int

    def __call__(self, n_clusters: int) -> int:
        return max(self.least, self.per_center * n_clusters)

    def pays_for(self, problem: Problem) -> bool:
        """Tell whether so many rows are half of the problem's at most."""
        return problem.n_rows >= 2 * self(problem.n_clusters)


# Rows drawn by weight, for first centres or for the scale of the costs.
ROUGH = Size(2000, 30)
# Tight cells on which a search runs. Each stands for its rows far better than a drawn row does.
CELLS = Size(2000, 16)
# Rows drawn by importance, on which a search runs. With fewer, the centres fit the sample's noise.
SAMPLE = Size(8000, 200)


@dataclass(frozen=True)
class Tuning:
    # Columns. With more, cells hide too much of their rows, and a sample serves better.
    max_features: int = 32
    # Multiply-adds that a search may spend by default on work that gains little.
    spare_work: float = 7e8
    # What a row costs in a pass besides its products, as so many more columns and centres.
    overhead: int = 64


TUNING = Tuning()


def suits_cells(problem: Problem) -> bool:
    """Tell whether the means of cells stand in well for the rows."""
    return problem.geometry.width <= TUNING.max_features


def spare_passes(problem: Problem) -> int:
    """Return how many passes over the rows are cheap enough to make for a small gain."""
    work = (problem.n_clusters + TUNING.overhead) * (problem.geometry.width + TUNING.overhead)
    return int(TUNING.spare_work // (work * problem.n_rows))
