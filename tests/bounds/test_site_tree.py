"""Branch and bound over sites, against brute force and HiGHS."""

from dataclasses import replace

import numpy as np
import pytest

from skrobust import OutlierKMedian, PrimalDualKMedian, certify
from skrobust._assign import assign
from skrobust._bounds.proof import Incumbent
from skrobust._bounds.site_tree import branch_and_bound, solutions
from skrobust._bounds.site_tree.crossover import crossed
from skrobust._model import Limits, Metric, Problem, Sites
from skrobust._model.fixed_centers import FixedCenters
from skrobust._proofs.proof import MARGIN
from skrobust._proofs.sites import node
from skrobust._proofs.sites import tree as tree_proof
from skrobust._proofs.sites.node import Branch
from skrobust._proofs.sites.tree import SiteTreeProof, Tree
from skrobust._search.iterated import Settings
from skrobust._search.selection import solve
from tests.reference.brute_force import site_optimum
from tests.reference.facilities import Instance
from tests.reference.relaxation import lp_value
from tests.support.facilities import fitted
from tests.support.problems import tune


def drawn(seed, n_clients=9, n_sites=5):
    """An instance with any constraints, whose costs obey no metric, so that its LP has a gap."""
    instance, random = Instance.drawn(seed, n_clients, n_sites), np.random.default_rng(seed)
    costs = np.where(instance.costs < np.inf, random.uniform(0, 10, instance.costs.shape), np.inf)
    return replace(instance, costs=np.floor(costs) if seed % 3 == 0 else costs)


def problem_of(instance):
    terms = instance.low, instance.high, instance.demands, instance.opening
    constraint = Limits(instance.penalties, float(instance.n_outliers), "site", *terms)
    geometry = Sites.of(instance.costs, Metric("precomputed"))
    fixed = FixedCenters(instance.fixed.astype(np.intp))
    return Problem(geometry, instance.k, instance.weights, constraint, fixed)


def tree_bound(problem, solution):
    polish = lambda centers, places: solution  # noqa: E731
    incumbent = Incumbent(solution, polish)
    return branch_and_bound.bound(problem, incumbent, "open", np.random.default_rng(0))


def check_tree(instance):
    """With an incumbent that claims too much, the tree must end at the optimum, and not above."""
    if not 0 < (optimum := instance.programmed()) < np.inf:
        return None
    problem = problem_of(instance)
    solution = solve(problem, Settings(patience=0), np.random.default_rng(0))
    found = tree_bound(problem, replace(solution, objective=1.05 * optimum))
    for value in found.value, found.proof.value(problem):
        assert optimum * (1 - 1e-5) <= value <= optimum * (1 + 1e-9)
    return found.proof


def test_the_tree_ends_at_the_optimum_under_every_constraint(monkeypatch):
    monkeypatch.setattr(solutions.Solutions, "_accept", lambda self, found: None)
    proofs = list(filter(None, (check_tree(drawn(seed, 6, 4)) for seed in range(8))))
    assert any(proof.rows.max() >= 0 for proof in proofs)


def random_tree(random, instance, n_covers=0, depth=3):
    n_clients, n_sites = instance.costs.shape
    duals = np.append(random.uniform(-1, 9, n_clients), random.exponential(2, n_covers))
    if depth == 0:
        return Tree(duals)
    sites = random.permutation(n_sites)[: random.integers(1, 4)]
    branch = Branch(sites, random.integers(-1, n_clients) if len(sites) == 1 else -1)
    no = random_tree(random, instance, n_covers, depth - 1)
    return Tree(
        duals, branch, (no, random_tree(random, instance, n_covers + (len(sites) > 1), depth - 1))
    )


@pytest.mark.parametrize("seed", range(10))
def test_any_tree_with_any_duals_is_a_bound(seed):
    instance, random = drawn(seed, 3, 4), np.random.default_rng(seed)
    problem, optimum = problem_of(instance), instance.enumerated()
    for _ in range(15):
        cutoff = min(optimum, 50) * random.uniform(1, 1.5)
        proof = SiteTreeProof.of(random_tree(random, instance), cutoff, np.arange(4))
        assert proof.value(problem) <= optimum * (1 + 1e-12)


@pytest.fixture(scope="module")
def hard():
    """Distances whose LP is well below the optimum with three centres."""
    distances = np.random.default_rng(1).uniform(1, 2, (22, 22)) * (1 - np.eye(22))
    optimum = site_optimum(distances.T, 3)
    assert lp_value(distances.T, 3) < 0.995 * optimum
    problem = Problem.of(Sites.of(distances, Metric("precomputed")), 3)
    solution = solve(problem, Settings(), np.random.default_rng(0))
    return distances, optimum, problem, solution


def test_a_target_of_zero_gives_an_optimum_whose_certificate_verifies(hard):
    distances, optimum = hard[:2]
    model = PrimalDualKMedian(3, metric="precomputed", target_gap=0, max_no_improvement=0)
    model.set_params(random_state=0).fit(distances)
    assert optimum * (1 - 1e-6) <= model.lp_lower_bound_ <= optimum
    assert model.objective_ == pytest.approx(optimum)
    certificate = certify(model, distances, target_gap=0)
    assert certificate.method == "branch-and-bound"
    assert certificate.gap <= 1e-6
    assert certificate.verify(distances)


def test_a_budget_that_splits_a_row_is_solved_exactly():
    random = np.random.default_rng(0)
    distances, weights = random.uniform(1, 2, (12, 12)) * (1 - np.eye(12)), random.uniform(1, 2, 12)
    model = OutlierKMedian(2, n_outliers=2, metric="precomputed", target_gap=0, random_state=0)
    model.fit(distances, sample_weight=weights)
    optimum = site_optimum(distances.T, 2, weights, budget=2.0)
    assert optimum * (1 - 1e-6) <= model.lp_lower_bound_ <= optimum


def test_whole_costs_round_the_bound_up_to_the_optimum():
    distances = np.floor(np.random.default_rng(2).uniform(10, 20, (16, 16))) * (1 - np.eye(16))
    model = PrimalDualKMedian(3, metric="precomputed", target_gap=0, random_state=0).fit(distances)
    assert model.lp_lower_bound_ == site_optimum(distances.T, 3) > lp_value(distances.T, 3)


@pytest.mark.parametrize(
    ("max_numbers", "in_cache", "n_nearest"), [(1000, 2**18, 4), (2**25, 0, 4), (2**25, 0, 2)]
)
def test_limits_on_memory_leave_a_valid_bound(hard, monkeypatch, max_numbers, in_cache, n_nearest):
    _, optimum, problem, solution = hard
    tune(monkeypatch, branch_and_bound, n_nearest=n_nearest)
    monkeypatch.setattr(branch_and_bound, "IN_CACHE", in_cache)
    monkeypatch.setattr(branch_and_bound, "MAX_NUMBERS", max_numbers)
    found = tree_bound(problem, solution)
    assert 0.9 * optimum < found.value <= optimum
    assert found.proof.value(problem) == pytest.approx(found.value)
    assert len(found.proof.duals) < max_numbers


def test_a_tree_that_runs_out_of_time_keeps_the_bound_of_its_leaves(hard, monkeypatch):
    _, optimum, problem, solution = hard
    splits, split = [], branch_and_bound.BranchAndBound._split
    monkeypatch.setattr(
        branch_and_bound.BranchAndBound, "_split", lambda *a: splits.append(1) or split(*a)
    )
    monkeypatch.setattr(branch_and_bound, "out_of_time", lambda: len(splits) > 0)
    found = tree_bound(problem, solution)
    assert len(found.proof.rows) > 1
    assert 0.9 * optimum < found.value < 0.9999 * optimum
    assert found.proof.value(problem) == pytest.approx(found.value)


def test_a_tree_that_is_not_whole_is_refused(hard):
    _, _, problem, solution = hard
    proof = tree_bound(problem, solution).proof
    without_last = {name: getattr(proof, name)[:-1] for name in ("n_duals", "n_sites", "rows")}
    without_last["duals"] = proof.duals[: without_last["n_duals"].sum()]
    forgeries = [
        without_last,
        {"n_sites": 0 * proof.n_sites, "sites": proof.sites[:0]},
        {"sites": proof.sites - 22},
        {"duals": proof.duals * 1e300},
        {"n_duals": proof.n_duals + 1},
        {"rows": 0 * proof.rows},
    ]
    for changes in forgeries:
        with pytest.raises(ValueError, match=r"tree|branch|dual|multiplier"):
            replace(proof, **changes).value(problem)


def test_crossing_two_solutions_is_no_worse_than_either_and_often_better():
    n_better = 0
    for seed in range(40):
        random = np.random.default_rng(seed)
        places = np.sort(random.uniform(0, 60, 60))
        costs, weights = np.abs(places[:, None] - places), random.uniform(1, 2, 60)
        penalties, opening = random.uniform(1, 9, 60), random.uniform(0, seed % 3, 60)
        terms = np.zeros(60), np.full(60, np.inf), np.ones(60), opening
        geometry = Sites.of(costs, Metric("precomputed"))
        problem = Problem(geometry, 20, weights, Limits(penalties, 0.0, "site", *terms))
        old, new = (np.sort(random.permutation(60)[: 20 - n]) for n in (seed % 2, seed % 5))
        found = crossed(problem, assign(problem, old), assign(problem, new))
        *parents, child = (
            weights @ np.minimum(costs[sites].min(axis=0), penalties) + opening[sites].sum()
            for sites in (old, new, found)
        )
        assert len(found) <= 20
        assert child <= min(parents) * (1 + 1e-12)
        n_better += child < min(parents) * (1 - 1e-9)
    assert n_better > 20


def plain_instance(costs, k, **changes):
    (n_clients, n_sites), ones = costs.shape, np.ones(len(costs))
    sites = np.zeros(n_sites), np.zeros(n_sites), np.full(n_sites, np.inf), np.zeros(0, dtype=int)
    return replace(Instance(costs, ones, ones, np.full(n_clients, np.inf), *sites, k, 0), **changes)


@pytest.mark.parametrize("seed", [1, 7, 20])
def test_huge_costs_do_not_hide_the_cheapest_way_to_a_minimum_load(seed):
    random = np.random.default_rng(seed)
    costs, is_far = random.uniform(1, 10, (7, 3)), random.random((7, 3)) < 0.2
    demands = random.integers(1, 6, 7).astype(float)
    terms = {"demands": demands, "low": np.full(3, demands.sum() // 3.3)}
    optimum = plain_instance(np.where(is_far, np.inf, costs), 3, **terms).programmed()
    model = fitted(plain_instance(np.where(is_far, 1e20, costs), 3, **terms), target_gap=0)
    assert optimum * (1 - 1e-6) <= model.lp_lower_bound_ <= optimum


def test_a_site_may_be_too_small_for_any_client():
    costs = np.random.default_rng(0).uniform(1, 9, (6, 4))
    instance = plain_instance(costs, 2, high=np.array([0.5, 3, 3, 3]))
    model = fitted(instance, target_gap=0)
    assert model.lp_lower_bound_ == pytest.approx(instance.programmed(), rel=1e-6)


def test_multipliers_that_vanish_in_a_gain_close_no_site():
    """Each site costs 1 to open. A bound just above that would be rounded up to 2."""
    problem = problem_of(plain_instance(np.zeros((1, 2)), 1, opening=np.ones(2)))
    leaves = (Tree(np.append(9.0, np.zeros(20))),) * 2
    tree = Tree(np.append(0.0, np.full(20, 2e-17)), Branch(np.arange(1)), leaves)
    for n_covers in reversed(range(20)):
        closed = Tree(np.append(9.0, np.zeros(n_covers)))
        tree = Tree(branch=Branch(np.arange(2)), children=(closed, tree))
    cutoff = np.nextafter(1, 2) / (1 - MARGIN / 4)
    assert SiteTreeProof.of(tree, cutoff, np.arange(2)).value(problem) <= 1


def test_a_leaf_whose_cover_is_closed_by_its_reduced_costs_is_empty():
    """The search drops such a leaf, so the check must not hold its bound against the tree."""
    problem = problem_of(plain_instance(np.zeros((1, 3)), 1, opening=np.array([9, 9, 1.5])))
    children = Tree(np.array([2.0])), Tree(np.zeros(2))
    tree = Tree(branch=Branch(np.arange(2)), children=children)
    assert SiteTreeProof.of(tree, 1.5, np.arange(3)).value(problem) == pytest.approx(1.5)


@pytest.mark.parametrize(("limit", "error"), [("DEPTH", ValueError), ("PAIRS", MemoryError)])
def test_a_tree_of_absurd_size_is_neither_grown_nor_checked(hard, monkeypatch, limit, error):
    _, optimum, problem, solution = hard
    whole = tree_bound(problem, solution).proof
    for module in branch_and_bound, node, tree_proof:
        monkeypatch.setattr(module, f"MAX_{limit}", 1, raising=False)
    with pytest.raises(error, match=r"too deep|too many"):
        whole.value(problem)
    found = tree_bound(problem, solution)
    assert found is None or found.proof.value(problem) == pytest.approx(found.value)
    assert found is None or found.value < 0.9999 * optimum


def test_a_site_that_is_overloaded_by_the_rows_it_needs_does_not_stop_the_tree():
    """At site 0 one client is too little and two are too much, which its gain does not see."""
    terms = {"demands": np.array([2, 2.5]), "low": np.array([3.0, 0]), "high": np.array([3.0, 9])}
    instance = plain_instance(np.array([[1.0, 5.0], [1.0, 5.0]]), 2, **terms)
    assert fitted(instance, target_gap=0).lp_lower_bound_ == instance.enumerated() == 10


def test_a_pair_that_is_joined_twice_counts_once_towards_the_load():
    problem = problem_of(plain_instance(np.ones((1, 1)), 1, high=np.ones(1)))
    tree = leaf = Tree(np.array([9.0]))
    for _ in range(2):
        tree = Tree(branch=Branch(np.arange(1), 0), children=(leaf, tree))
    assert SiteTreeProof.of(tree, 5.0, np.arange(1)).value(problem) == 1


def test_a_node_whose_bound_is_one_unit_short_gets_past_it():
    random = np.random.default_rng(26)
    table = random.integers(1, 20, (15, 15))
    table, weights = (table + table.T) * (1.0 - np.eye(15)), random.integers(1, 5, 15) * 1.0
    model = OutlierKMedian(3, n_outliers=3, metric="precomputed", target_gap=0, random_state=0)
    model.fit(table, sample_weight=weights)
    assert model.lp_lower_bound_ == site_optimum(table, 3, weights, budget=3.0) == 242


@pytest.mark.parametrize("seed", [None, 2, 5, 53])
def test_weights_that_differ_by_orders_of_magnitude_are_proved(seed):
    costs = np.abs(np.array([[-2.0], [2], [2]]) - [-1, -1, 2, 2, 0])
    terms = {"opening": np.array([1.9, 2.6, 0.1, 0.3, 2.4]), "high": np.full(5, 2.0)}
    instance = plain_instance(costs, 5, weights=np.array([1e-3, 1e-3, 1e3]), **terms)
    if seed is not None:
        weights = 10.0 ** np.random.default_rng(seed).choice([-3, 3], 5)
        instance = replace(drawn(seed, 5, 3), weights=weights)
    optimum = instance.enumerated()
    problem = problem_of(instance)
    found = tree_bound(problem, solve(problem, Settings(), np.random.default_rng(0)))
    for value in found.value, found.proof.value(problem):
        assert optimum * (1 - 1e-6) <= value <= optimum
