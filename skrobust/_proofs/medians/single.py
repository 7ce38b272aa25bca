"""The bound for one median that serves all rows, from a subgradient of its convex cost.

Let a subgradient of the cost f at p have the dual norm s W, where W is the total weight. For any
centre c, convexity gives f(c) >= f(p) - s W |c - p|, and the triangle inequality gives
W |c - p| <= f(c) + f(p). So f(c) >= f(p) (1 - s) / (1 + s).
"""

from dataclasses import dataclass

import numpy as np

from skrobust._model import Problem, Scope, Trait
from skrobust._model.geometry.euclidean import BLOCK
from skrobust._proofs.proof import MARGIN, Proof, Strength, check_shape
from skrobust._runtime import chunks
from skrobust._typing import Floats

# A smaller distance has lost digits in its square, and is taken to be 0.
TINY = 1e-145


@dataclass(frozen=True, eq=False)
class SingleProof(Proof):
    """A point. The flatter the cost is there, the nearer the bound is to that cost."""

    point: Floats
    method = "convex"
    scope = Scope(Trait.MEDIANS, Trait.SIZE_LIMITS | Trait.LOADS)
    strength = Strength.NEARLY_EXACT

    def value(self, problem: Problem) -> float:
        X, is_manhattan = problem.geometry.X, problem.geometry.norm == 1
        check_shape(self.point, X.shape[1])
        if problem.n_clusters != 1:
            raise ValueError("The proof is for a single centre.")
        point = np.clip(self.point, X.min(axis=0), X.max(axis=0))
        # The rows pull the point towards them. Those on it can hold against as much as they weigh.
        cost, pull, held = 0.0, np.zeros(len(point)), np.zeros(len(point) if is_manhattan else 1)
        for rows in chunks(problem.n_rows, BLOCK // len(point)):
            offsets, weights = X[rows] - point, problem.weights[rows]
            lengths = np.abs(offsets) if is_manhattan else np.linalg.norm(offsets, axis=1)[:, None]
            is_on = lengths < TINY
            cost += float(np.sum(weights @ np.where(is_on, 0.0, lengths)))
            pull += weights @ (offsets / np.where(is_on, np.inf, lengths))
            held += weights @ is_on
        strength = np.abs(pull) if is_manhattan else np.linalg.norm(pull)
        slope = max(float(np.max(strength - held)), 0.0) / problem.total_weight + MARGIN
        return cost * (1 - slope) / (1 + slope) - len(point) * TINY * problem.total_weight
