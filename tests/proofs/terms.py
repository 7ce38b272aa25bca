"""The problem that a certificate states, and its optimum. Nothing here uses the package."""

import itertools
from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial.distance import cdist

from tests.reference.medians import least_costs


@dataclass(frozen=True)
class Terms:
    """A problem of a few rows.

    Attributes
    ----------
    centers : "means", "sphere", "medians", "prototypes" or "sites".
    costs : `costs[site, row]`, or for free centres the costs at the fixed ones.
    fixed : the rows of `costs` that must stay open.
    kind : that of the stored limits.
    lower, upper, opening : one for each site or cluster, or one for all.
    params : those of the metric.
    """

    X: np.ndarray
    centers: str
    metric: str
    squared: bool
    costs: np.ndarray
    fixed: list
    k: int
    weights: np.ndarray
    penalties: np.ndarray
    budget: float
    kind: str
    demands: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    opening: np.ndarray
    params: dict | None = None

    @classmethod
    def of(cls, claim, X):
        space, limits = claim["space"], claim["constraint"]
        metric = space["metric"].get("name", "euclidean").replace("manhattan", "cityblock")
        squared, fixed = space["metric"].get("squared", False), space.get("fixed")
        if space.get("is_free"):
            centers = "sphere" if metric == "cosine" else "means" if squared else "medians"
            places = X[:0] if fixed is None else fixed
            fixed = range(len(places))
        else:
            centers, places = "sites", X if space.get("sites") is None else space["sites"]
        if metric == "prototypes":  # Its examples have no fixed centres.
            centers, costs = metric, np.zeros((0, len(X)))
        else:
            costs = X.T if metric == "precomputed" else cdist(places, X, metric) ** (1 + squared)
        return cls(
            X / np.linalg.norm(X, axis=1, keepdims=True) if centers == "sphere" else X,
            centers,
            metric,
            squared,
            costs,
            [] if fixed is None else list(fixed),
            claim["n_clusters"],
            claim["weights"],
            limits["penalties"],
            limits.get("n_outliers", 0),
            limits["kind"],
            limits.get("demands", np.ones(len(X))),
            np.atleast_1d(limits.get("min_loads", limits.get("min_size", 0))),
            np.atleast_1d(limits.get("max_loads", limits.get("max_size") or np.inf)),
            limits.get("opening_costs", np.zeros(1)),
            space["metric"].get("params"),
        )

    @property
    def has_whole_rows(self):
        return self.kind not in ("penalties", "budget", "k-center")

    @property
    def subsets(self):
        """Subset s holds row j if bit j of s is set. The shape is (n_subsets, n_rows)."""
        return np.arange(2 ** len(self.X))[:, None] >> np.arange(len(self.X)) & 1

    def allows(self, entry=0):
        """Tell which subsets have a load within the limits of a site or a cluster."""
        loads = self.subsets @ self.demands
        return (at(self.lower, entry) <= loads) & (loads <= at(self.upper, entry))

    def free_costs(self):
        """Return the cost of each subset at its best free centre."""
        masses = self.subsets * self.weights
        if self.centers == "medians":
            return least_costs(self.X, masses, self.metric)
        if self.centers == "prototypes":
            return sum(self.column_costs(masses, at) for at in range(self.X.shape[1]))
        if self.centers == "sphere":
            return masses.sum(axis=1) - np.linalg.norm(masses @ self.X, axis=1)
        pairs = np.sum(masses @ cdist(self.X, self.X, "sqeuclidean") * masses, axis=1)
        return pairs / (2 * masses.sum(axis=1)).clip(min=1e-300)

    def column_pairs(self, at):
        """Return what two rows differ by in a column of a mixed table, which is 0 at a gap."""
        steps = np.nan_to_num(self.X[:, at, None] - self.X[:, at])
        if self.params["kinds"][at] == "category":
            return self.params["weights"][at] * self.params["gamma"] * (steps != 0)
        return self.params["weights"][at] * (steps / self.params["scales"][at]) ** 2

    def column_costs(self, masses, at):
        """Return each subset's cost at its mode or its mean in a column of a mixed table."""
        is_there = ~np.isnan(self.X[:, at])
        masses, pairs = masses[:, is_there], self.column_pairs(at)[is_there][:, is_there]
        if self.params["kinds"][at] == "category":
            return (masses @ pairs).min(axis=1, initial=np.inf if is_there.any() else 0.0)
        return np.sum(masses @ pairs * masses, axis=1) / (2 * masses.sum(axis=1)).clip(min=1e-300)

    def pairs(self):
        """Return the table on which the radius and the semidefinite bound rest."""
        if self.centers == "prototypes":
            return sum(map(self.column_pairs, range(self.X.shape[1])))
        return cdist(self.X, self.X, "sqeuclidean")

    def without_loads(self):
        return replace(self, lower=np.zeros(1), upper=np.full(1, np.inf))

    def on_sites(self, sites):
        costs = cdist(sites, self.X, self.metric) ** (1 + self.squared)
        return replace(self, centers="sites", costs=costs)

    def take(self, rows, weights):
        per_row = {"penalties": self.penalties[rows], "demands": self.demands[rows]}
        return replace(self, X=self.X[rows], costs=self.costs[:, rows], weights=weights, **per_row)

    def merged(self):
        """Return the problem of the distinct rows, in the order in which they first come."""
        if self.has_whole_rows or self.fixed or len(set(self.penalties)) > 1:
            return self
        X = np.nan_to_num(self.X, nan=np.inf)
        firsts = np.sort(np.unique(X, axis=0, return_index=True)[1])
        merged = self.take(firsts, (X[firsts, None] == X).all(axis=2) @ self.weights)
        return merged.on_sites(merged.X) if len(self.costs) == len(self.X) else merged


def at(values, entry):
    return values[entry if len(values) > 1 else 0]


def least_radius(t):
    others = np.setdiff1d(range(len(t.costs)), t.fixed)
    choices = itertools.combinations(others, t.k - len(t.fixed))
    nearest = [t.costs[[*t.fixed, *sites]].min(axis=0) for sites in choices]
    return min(cost for own in nearest for cost in own if t.weights @ (own > cost) <= t.budget)


@np.errstate(over="ignore")
def optimum(terms):
    """Return the least cost over all labels, and all sites for the clusters."""
    if terms.kind == "k-center":
        return least_radius(terms)
    t = terms.merged()
    if t.budget > 0 and not t.has_whole_rows:
        # The cost is concave in what is dropped, so the budget is best spent on one row.
        assert t.budget <= t.weights.min()
        lighter = t.weights - t.budget * np.eye(len(t.X))
        return min(optimum(replace(t, weights=weights, budget=0)) for weights in lighter)
    labels = np.array(list(itertools.product(range(-1, t.k), repeat=len(t.X))))
    dues = np.sort(t.weights * np.where((labels < 0) & (t.weights > 0), t.penalties, 0.0), axis=1)
    paid = dues[:, : len(t.X) - int(t.budget)].sum(axis=1)
    labels, paid = labels[paid < np.inf], paid[paid < np.inf]
    clusters = [(labels == cluster) @ 2 ** np.arange(len(t.X)) for cluster in range(t.k)]
    table = np.where(t.subsets, (t.costs * t.weights)[:, None], 0.0).sum(axis=2)
    if t.centers == "sites":
        others = np.setdiff1d(range(len(table)), t.fixed)
        choices = itertools.permutations(others, t.k - len(t.fixed))
    else:
        table, choices = np.vstack([table, t.free_costs()]), [[-1] * (t.k - len(t.fixed))]

    def cost(cluster, place):
        costs = table[place] + at(t.opening, place)
        costs = np.where(t.allows(place if t.kind == "facilities" else cluster), costs, np.inf)
        if t.kind != "cluster loads":  # it may be empty, and then closes unless it is fixed
            costs[0] = at(t.opening, place) if place in t.fixed else 0.0
        return costs[clusters[cluster]]

    return min(
        np.min(paid + sum(itertools.starmap(cost, enumerate([*t.fixed, *places]))))
        for places in choices
    )
