"""Every method under penalties, a budget, size limits and fixed centres together."""

import itertools
from dataclasses import replace

import numpy as np
import pytest
from sklearn.datasets import load_iris

from skrobust import LowerBoundedKMeans, LowerBoundedKMedian
from skrobust._assign import assign
from skrobust._bounds import fixed_centers, radius
from skrobust._bounds.proof import Incumbent
from skrobust._bounds.selection import METHODS, find_bound
from skrobust._bounds.semidefinite import relaxation
from skrobust._bounds.site_lp import own_rows
from skrobust._coresets.sizing import Size
from skrobust._model import Means, Metric, Sites
from skrobust._model.fixed_centers import FixedCenters
from skrobust._proofs.proof import checked_value
from tests.support.problems import has_limits, problem_of, size_limits, tune
from tests.support.tiny import distances, tiny_rows

N_ROWS, DROPPED, PAYS = 6, -2, -1
IRIS = load_iris().data


def optimum(problem):
    """Enumerate the labellings. All terms are positive, so no weights or offsets can cancel."""
    X, weights, k = problem.geometry.X.astype(float), problem.weights, problem.n_clusters
    labels = np.array(list(itertools.product(range(DROPPED, k), repeat=N_ROWS)))
    left = problem.budget - (labels == DROPPED) @ (
        np.ones(N_ROWS) if has_limits(problem) else weights
    )
    sizes, (least, most) = (labels[:, :, None] == np.arange(k)).sum(axis=1), size_limits(problem)
    fits = (left >= 0) & np.all((sizes == 0) | (sizes >= least) & (sizes <= (most or N_ROWS)), 1)
    labels, kept = labels[fits], np.tile(weights, (fits.sum(), 1))
    if not has_limits(problem):  # What is left of the budget goes to one more row.
        kept = np.vstack(
            [np.maximum(kept - np.outer(left[fits], row), 0) for row in np.eye(N_ROWS)]
        )
        labels = np.tile(labels, (N_ROWS, 1))
    total = (kept * np.where((labels == PAYS) & (kept > 0), problem.penalties, 0)).sum(axis=1)
    masses = [kept * (labels == cluster) for cluster in range(k)]
    costs, fixed = distances(X, X) ** problem.geometry.power, problem.fixed.centers
    if isinstance(problem.geometry, Sites):
        others = [site for site in range(N_ROWS) if site not in fixed]
        at_sites = [mass @ costs for mass in masses]
        return min(
            (
                total
                + sum(at[:, site] for at, site in zip(at_sites, [*fixed, *sites], strict=True))
            ).min()
            for sites in itertools.permutations(others, k - len(fixed))
        )
    for mass, center in zip(masses, fixed, strict=False):
        total += mass @ distances(X, center[None])[:, 0] ** 2
    for mass in masses[len(fixed) :]:
        total += ((mass @ costs) * mass).sum(axis=1) / np.maximum(2 * mass.sum(axis=1), 1e-300)
    return total.min()


def hard_problem(seed, k, has_penalties):
    """A problem with offsets, a constant column or weights far apart, and random constraints."""
    rng = np.random.default_rng([seed, 3])
    X = tiny_rows(seed, N_ROWS)
    if rng.random() < 0.3:
        X = np.column_stack([X, np.full(N_ROWS, 1.7e18, dtype=X.dtype)])
    weights = 10 ** rng.uniform(-1, 1, N_ROWS) if seed % 5 else np.ones(N_ROWS)
    if seed % 5 > 2:
        weights *= rng.choice([1e-29, 1, 1e29], N_ROWS)
    options = {"budget": rng.choice([0, 0.5, 1.5]) * weights.min()}
    if rng.random() < 0.6:
        least, most = [(2, None), (1, 3), (2, 3), (3, 3), (1, -(-N_ROWS // k))][rng.integers(5)]
        most = most and max(most, -(-N_ROWS // k))
        options = {
            "budget": rng.integers(3),
            "min_size": least,
            "max_size": most,
            "has_limits": True,
        }
    if has_penalties:
        options["penalties"] = rng.choice([0, 0.3, 2, 10, np.inf], N_ROWS)
    geometry = [Means(X), Means(X), Sites.of(X, Metric()), Sites.of(X, Metric(squared=True))]
    return problem_of(geometry[rng.integers(4)], k, weights, **options)


def check(problem, found, best):
    value = checked_value(found.proof, problem)
    assert max(value, found.value) <= best
    assert max(value, 0) >= found.value * (1 - 1e-6)


@pytest.mark.parametrize("seed", range(90))
def test_every_method_holds_with_penalties_and_other_constraints(seed, monkeypatch):
    problem = hard_problem(seed, 2, has_penalties=True)
    if seed % 7 < 3:  # Cut the rows into parts.
        tune(monkeypatch, radius, min_part=Size(4, 1), work_share=0)
        tune(monkeypatch, own_rows, part=Size(4, 1))
        tune(monkeypatch, relaxation, min_part=Size(4, 1))
        monkeypatch.setattr(relaxation, "default_work", lambda _: 2e6)
    best = optimum(problem)
    start = assign(problem.without_limits(), problem.geometry.at(np.array([0, 1])))
    # Aiming above the optimum lets a false bound show.
    incumbent = Incumbent(replace(start, objective=1.2 * best))
    for method in METHODS:
        if best > 0 and method.proof.scope.covers(problem.traits):
            for found in method.steps(problem, incumbent, "auto", np.random.default_rng(0)):
                check(problem, found, best)


@pytest.mark.parametrize("seed", range(60))
def test_fixed_centers_hold_at_any_surcharges(seed):
    rng, k = np.random.default_rng(seed), 2 + (seed % 7 == 0)
    problem = hard_problem(seed, k, has_penalties=False)
    centers = problem.geometry.at(np.arange(k))
    if centers.ndim == 2:  # Free centres need not stand on rows, and must differ.
        centers[:, 0] += 0.5 * np.arange(k)
    n_fixed = 1 + (seed % 4 == 0)
    problem = replace(problem, fixed=FixedCenters(centers[:n_fixed]))
    best, solution = optimum(problem), assign(problem, centers)
    check(problem, find_bound(problem, Incumbent(solution), "auto", rng), best)
    surcharges = rng.exponential(size=n_fixed) * rng.choice(problem.weights)
    found = fixed_centers._relaxed_bound(
        find_bound, problem, Incumbent(solution), surcharges, "auto", rng
    )
    check(problem, found, best)


@pytest.mark.parametrize(
    ("model", "share"),
    [
        # The best multiples of the assignment's multipliers are about 0.06, 0.1, 0.3 and 1.
        (
            LowerBoundedKMeans(
                4, fixed_centers=[[5, 3, 1.5, 0.2]], min_cluster_size=30, max_cluster_size=45
            ),
            0.74,
        ),
        (
            LowerBoundedKMedian(
                4, fixed_centers=IRIS[:1], min_cluster_size=30, max_cluster_size=45
            ),
            0.905,
        ),
        (
            LowerBoundedKMeans(
                4, fixed_centers=IRIS[[0, 70]], min_cluster_size=20, max_cluster_size=40
            ),
            0.65,
        ),
        (
            LowerBoundedKMeans(
                3, fixed_centers=IRIS[[70]], min_cluster_size=1, max_cluster_size=50
            ),
            0.99,
        ),
    ],
)
def test_surcharges_raise_the_bound_of_a_full_fixed_center(model, share, monkeypatch):
    found = model.set_params(random_state=0).fit(IRIS).lp_lower_bound_
    assert share * model.objective_ <= found <= model.objective_
    if isinstance(model, LowerBoundedKMedian):  # the LP over sites heeds a fixed site's size itself
        return
    monkeypatch.setattr(
        fixed_centers, "_multipliers", lambda problem, _: np.zeros(len(problem.fixed))
    )
    assert model.fit(IRIS).lp_lower_bound_ < found
