"""Bound free medians by centres on rows, which cost at most a known factor more.

Move each centre to the best of its cluster's own rows, and multiply the penalties by the factor.
The labels stay, so all limits still hold, and the cost grows by at most the factor. No lower factor
holds: the 2d rows ±e_i cost 1 each at the origin, and nearly the factor at a row as d grows.
"""

from dataclasses import dataclass, replace

from skrobust._model import Medians, Problem, Scope, Sites, Trait
from skrobust._proofs.proof import ANY_ROWS, Proof, Strength, checked_value
from skrobust._proofs.sites.own_rows import OwnRowsProof, own_row_factor


@dataclass(frozen=True, eq=False)
class OnRowsProof(Proof):
    """A proof for centres on rows, whose penalties are multiplied by the factor too."""

    proof: Proof
    method = "lp-rows"
    scope = Scope(Trait.MEDIANS, ANY_ROWS | Trait.LOADS)
    strength = Strength.ROUGH

    def value(self, problem: Problem) -> float:
        return checked_value(self.proof, centered_on_rows(problem)) / row_factor(problem)


@dataclass(frozen=True, eq=False)
class PartsProof(Proof):
    """A proof by parts of the rows. It has the factor in it, and holds for any centres."""

    proof: OwnRowsProof
    method = OwnRowsProof.method
    scope = OnRowsProof.scope
    strength = Strength.ROUGH

    def value(self, problem: Problem) -> float:
        return checked_value(self.proof, unlimited_on_rows(problem))


def row_factor(problem: Problem[Medians]) -> float:
    return own_row_factor(problem.geometry.metric)


def centered_on_rows(problem: Problem[Medians]) -> Problem[Sites]:
    return problem.with_geometry(problem.geometry.on_sites()).with_limits(
        penalties=row_factor(problem) * problem.penalties
    )


def unlimited_on_rows(problem: Problem[Medians]) -> Problem[Sites]:
    sites = problem.with_geometry(problem.geometry.on_sites())
    return replace(sites.without_limits(), n_clusters=problem.most_clusters)
