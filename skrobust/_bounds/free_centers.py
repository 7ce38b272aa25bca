"""Bound Euclidean k-means on sites by letting its centres stand anywhere, which costs no more."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from skrobust._bounds.proof import Bound, Effort, Incumbent, Proof
from skrobust._problem import FreeSpace, Problem, SiteSpace
from skrobust._problem.euclidean import as_points


@dataclass(frozen=True, eq=False)
class FreeCentersProof:
    """A proof for free centres."""

    proof: Proof

    @property
    def method(self) -> str:
        return self.proof.method

    def value(self, problem: Problem) -> float:
        if not _applies(problem):
            raise ValueError("The proof belongs to another problem.")
        return self.proof.value(_freed(problem))


def bound(
    free_bound: Callable[[Problem, Incumbent, Effort, np.random.Generator], Bound],
    problem: Problem,
    incumbent: Incumbent,
    effort: Effort,
    rng: np.random.Generator,
) -> Bound | None:
    """Return what `free_bound` proves for free centres, or None if the cost is not k-means'."""
    if not _applies(problem):
        return None
    space, solution = problem.space, incumbent.solution
    points = as_points(space.site_data[space.sites[solution.centers]])
    found = free_bound(_freed(problem), Incumbent(replace(solution, centers=points)), effort, rng)
    return Bound(found.value, FreeCentersProof(found.proof))


def _applies(problem: Problem) -> bool:
    space = problem.space
    return isinstance(space, SiteSpace) and space.metric.is_euclidean and space.metric.squared


def _freed(problem: Problem[SiteSpace]) -> Problem[FreeSpace]:
    space = problem.space
    return problem.in_space(FreeSpace(space.X[space.rows]))
