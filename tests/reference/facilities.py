"""Facility location by enumeration and by HiGHS. Nothing here uses the package."""

import itertools
from dataclasses import dataclass

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, milp
from scipy.sparse import bmat, diags, identity, kron


@dataclass
class Instance:
    """`costs[client, site]`, and arrays with one entry for each client or for each site."""

    costs: np.ndarray
    weights: np.ndarray
    demands: np.ndarray
    penalties: np.ndarray
    opening: np.ndarray
    low: np.ndarray
    high: np.ndarray
    fixed: np.ndarray
    k: int
    n_outliers: int

    @classmethod
    def drawn(cls, seed, n_clients, n_sites):
        """Each feature is on in about half of the draws, some of which have no solution."""
        rng = np.random.default_rng(seed)

        def maybe(values, otherwise, chance=0.5):
            return values * 1.0 if rng.random() < chance else np.full(values.shape, otherwise * 1.0)

        clients, sites = rng.random((n_clients, 2)), rng.random((n_sites, 2))
        costs = 10 * np.linalg.norm(clients[:, None] - sites, axis=2)
        costs += maybe(np.where(costs * rng.uniform(0.5, 1.5, costs.shape) > 6, np.inf, 0), 0, 0.4)
        k = int(rng.integers(2, n_sites + 1))
        demands = maybe(rng.integers(0, 9, n_clients) / rng.choice([1, 7]), 1, 0.7)
        share = demands.sum() / k
        low = maybe(share * rng.uniform(0.3, 1.5, n_sites), 0, 0.4)
        penalties = np.where(rng.random(n_clients) < 0.7, rng.uniform(0, 8, n_clients), np.inf)
        return cls(
            costs,
            weights=maybe(rng.uniform(0.2, 3, n_clients), 1),
            demands=demands,
            penalties=maybe(penalties, np.inf, 0.35),
            opening=maybe(rng.uniform(0, 3 * n_clients / n_sites, n_sites), 0, 0.6),
            low=low,
            high=np.maximum(maybe(share * rng.uniform(0.7, 1.8, n_sites), np.inf, 0.6), 1.3 * low),
            fixed=rng.permutation(n_sites)[: rng.choice([0, 0, 1, 2])],
            k=k,
            n_outliers=int(rng.choice([0, 0, 1, 2])),
        )

    def cost(self, sites):
        """The objective if each client goes to its entry of `sites`, or with -1 to none."""
        sites = np.asarray(sites)
        served = np.flatnonzero(sites >= 0)
        used = np.unique(sites[served])
        loads = np.bincount(sites[served], self.demands[served], len(self.low))[used]
        opened = np.union1d(used, self.fixed)
        is_outside = (loads < self.low[used] - 1e-9) | (loads > self.high[used] + 1e-9)
        if len(opened) > self.k or is_outside.any():
            return np.inf
        dues = np.sort((self.weights * self.penalties)[sites < 0])[::-1][self.n_outliers :]
        travel = self.weights[served] @ self.costs[served, sites[served]]
        return travel + dues.sum() + self.opening[opened].sum()

    def enumerated(self):
        n_clients, n_sites = self.costs.shape
        return min(map(self.cost, itertools.product(range(-1, n_sites), repeat=n_clients)))

    def programmed(self):
        """The columns are the pairs, paying, being an outlier, and the sites that serve."""
        n, m = self.costs.shape
        opening = np.where(np.isin(np.arange(m), self.fixed), 0, self.opening)
        travel, dues = self.weights[:, None] * self.costs, self.weights * self.penalties
        objective = np.concatenate([travel.ravel(), dues, np.zeros(n), opening])
        loads, high = kron(self.demands[None], identity(m)), np.minimum(self.high, 1e4)
        matrix = bmat(
            [
                [kron(identity(n), np.ones((1, m))), identity(n), identity(n), None],
                [identity(n * m), None, None, -kron(np.ones((n, 1)), identity(m))],
                [loads, None, None, -diags(high)],
                [-loads, None, None, diags(self.low)],
                [None, None, np.ones((1, n)), None],
                [None, None, None, 1.0 * ~np.isin(np.arange(m), self.fixed)[None]],
            ]
        )
        upper = [*[1] * n, *[0] * (n * m + 2 * m), self.n_outliers, self.k - len(self.fixed)]
        lower = np.where(np.arange(len(upper)) < n, 1, -np.inf)
        result = milp(
            np.where(objective < np.inf, objective, 0),
            integrality=np.ones(len(objective)),
            bounds=Bounds(0, 1.0 * (objective < np.inf)),
            constraints=LinearConstraint(matrix, lower, upper),
            options={"mip_rel_gap": 0},
        )
        return np.inf if result.x is None else result.fun + self.opening[self.fixed].sum()
