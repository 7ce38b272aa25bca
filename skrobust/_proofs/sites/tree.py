"""A tree with its duals as flat arrays, and the check that replays it."""

from __future__ import annotations

import math
from dataclasses import dataclass, field

import numpy as np

from skrobust._model import Problem, Sites
from skrobust._model.geometry.euclidean import BLOCK
from skrobust._proofs.proof import MARGIN, Proof, Strength, check_shape
from skrobust._proofs.sites.lp import SiteProof
from skrobust._proofs.sites.node import MAX_DEPTH, Branch, Node, Relaxation
from skrobust._proofs.sites.passes import ExactPasses
from skrobust._runtime import chunks, stop_if_cancelled
from skrobust._typing import Floats, Indices

# No weighted dual may be larger, so that no sum of them overflows.
MAX_DUAL = 1e250


@dataclass(eq=False)
class Tree:
    """A node's duals, if it has any, and its children for the answers no and yes."""

    duals: Floats = field(default_factory=lambda: np.zeros(0))
    branch: Branch | None = None
    children: tuple[Tree, ...] = ()


@dataclass(frozen=True, eq=False)
class SiteTreeProof(Proof):
    """The nodes of a tree in depth-first order, with the answer no before the answer yes.

    Attributes
    ----------
    cutoff : solutions that cost at least this are set aside, so the bound is no higher.
    n_duals, n_sites : how many of `duals` and of `sites` belong to each node. A leaf has no sites.
    rows : the row of each node's branch, or -1.
    """

    cutoff: float
    n_duals: Indices
    duals: Floats
    n_sites: Indices
    sites: Indices
    rows: Indices
    method = "branch-and-bound"
    scope = SiteProof.scope
    strength = Strength.EXACT

    @classmethod
    def of(cls, root: Tree, cutoff: float, sites: Indices) -> SiteTreeProof:
        """Flatten a tree whose branches name positions in `sites`."""
        nodes, stack = [], [root]
        while stack:
            nodes.append(stack.pop())
            stack.extend(reversed(nodes[-1].children))
        branches = [node.branch or Branch(sites[:0]) for node in nodes]
        return cls(
            cutoff,
            np.array([len(node.duals) for node in nodes], dtype=np.intp),
            np.concatenate([node.duals for node in nodes]),
            np.array([len(branch.sites) for branch in branches], dtype=np.intp),
            sites[np.concatenate([branch.sites for branch in branches])],
            np.array([branch.row for branch in branches], dtype=np.intp),
        )

    def value(self, problem: Problem) -> float:
        duals, branches = _split(self.duals, self.n_duals), _split(self.sites, self.n_sites)
        self._check(problem, duals, branches)
        ceilings = np.zeros(problem.n_rows)
        for own in filter(len, duals):
            np.maximum(ceilings, own[: problem.n_rows], out=ceilings)
        relaxation = Relaxation(ExactPasses(problem), ceilings)
        positions = np.argsort(relaxation.sites)
        # Rounding on another processor must not undo a reduction that later nodes rely on.
        lowest = cutoff = self.cutoff * (1 - MARGIN / 4)
        stack: list[tuple[Node | None, float]] = [(Node.root(len(positions)), 0.0)]
        for own, sites, row in zip(duals, branches, self.rows.tolist(), strict=True):
            stop_if_cancelled()
            if not stack:
                raise ValueError("The tree has nodes without a parent.")
            node, bound = stack.pop()
            if node is not None and node.depth > MAX_DEPTH:
                raise ValueError("The tree is too deep.")
            if node is not None and len(own) > 0 and bound < cutoff:
                check_shape(own, problem.n_rows + len(node.covers))
                value, node = relaxation.reduced(node, own, cutoff)
                bound = max(bound, value)
            if len(sites) > 0:
                branch = Branch(positions[sites], row)
                stack += [(node and node.child(branch, answer), bound) for answer in (True, False)]
            elif node is not None:
                lowest = min(lowest, bound)
        if stack:
            raise ValueError("The tree lacks some nodes.")
        return final_bound(problem, lowest, has_whole_costs(problem))

    def _check(self, problem: Problem[Sites], duals: list[Floats], branches: list[Indices]) -> None:
        n_rows, n_sites = problem.n_rows, problem.geometry.n_sites
        check_shape(self.rows, len(duals))
        largest = np.abs(self.duals).max(initial=0.0) * max(problem.weights.max(), 1.0)
        if not (largest < MAX_DUAL and 0 <= self.cutoff < MAX_DUAL):
            raise ValueError("The cutoff or a dual is out of range.")
        if any(own[n_rows:].min(initial=0.0) < 0 for own in duals):
            raise ValueError("The multiplier of a cover is negative.")
        if np.any((self.sites < 0) | (self.sites >= n_sites)) or self.rows.max() >= n_rows:
            raise ValueError("A branch names a site or a row that does not exist.")
        if np.any((self.rows >= 0) & (self.n_sites != 1)):
            raise ValueError("A branch on a row must name one site.")
        if self.rows.max() >= 0 and problem.limits.rows_are_divisible:
            raise ValueError("A row that may be split cannot be branched on.")


def _split(values: np.ndarray, lengths: Indices) -> list[np.ndarray]:
    if lengths.ndim != 1 or np.any((lengths < 0) | (lengths > values.size)):
        raise ValueError("The lengths do not suit the values.")
    check_shape(values, int(lengths.sum()))
    return np.split(values, np.cumsum(lengths)[:-1])


def has_whole_costs(problem: Problem[Sites]) -> bool:
    """Tell whether the optimum is a whole number, because all that it is made of are."""
    geometry, terms = problem.geometry, problem.site_terms()

    def is_whole(values: Floats | float) -> bool:
        stop_if_cancelled()
        return bool(np.all(values == np.floor(values)))

    sites = np.arange(geometry.n_sites)
    blocks = [slice(1), *chunks(len(sites), BLOCK * len(sites) // (geometry.n_pairs + 1))]
    return (
        is_whole(problem.budget)
        and all(map(is_whole, (problem.weights, problem.penalties, terms.opening_costs)))
        and all(is_whole(geometry.keep_sites(sites[block]).pairs(np.inf).costs) for block in blocks)
    )


def final_bound(problem: Problem[Sites], lowest: float, is_whole: bool) -> float:
    """Return the bound of a tree, given the lowest bound of its leaves."""
    value = float(math.ceil(lowest)) if is_whole else lowest
    return problem.geometry.metric.lowered(value, problem.total_weight)
