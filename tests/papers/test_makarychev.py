"""The LP and its roundings, against HiGHS on the whole LP and against Makarychev et al."""

import itertools
from functools import cache

import numpy as np
import pytest
from scipy.spatial.distance import cdist

from skrobust import BicriteriaKMeans
from skrobust._assign import assign
from skrobust._model import Metric, Problem, Sites
from skrobust._papers.makarychev import alpha, draw_from_groups, form_groups, pipage
from skrobust._papers.subroutines import fractional
from skrobust._papers.subroutines.fractional import radii, solve_lp
from tests.reference.relaxation import lp_value
from tests.support.problems import tune
from tests.support.tiny import tiny_rows, tiny_weights


def equation_14(beta):
    gamma = np.linspace(1e-9, 1, 2001)[:-1]
    far = beta / (beta - 1) + np.maximum(beta / (beta - 1), 2 * beta / (beta - gamma))
    near = beta * np.exp(-beta) * (1 - np.exp(gamma) * (1 - gamma)) / gamma
    return np.max(1 - np.exp(-beta) + 3 * np.exp(gamma - beta) * (1 - gamma) * far + near)


def solved(X, k, weights=1.0, sites=None):
    """The costs, and the LP's openings from a poor start."""
    problem = Problem.of(Sites.of(X, Metric(squared=True), sites), k, weights)
    opened, _ = solve_lp(problem, assign(problem, np.arange(k)))
    return cdist(X if sites is None else sites, X) ** 2, opened


@cache
def fractional_instances():
    """Rows on the edges of complete graphs, sites on their vertices, and k too few for a cover."""
    instances = []
    for seed, (n_vertices, k) in enumerate([(4, 2), (6, 2), (8, 4), (9, 4)]):
        sites = np.eye(n_vertices)
        X = np.array([(one + other) / 2 for one, other in itertools.combinations(sites, 2)])
        X += np.random.default_rng(seed).normal(scale=0.01, size=X.shape)
        costs, opened = solved(X, k, sites=sites)
        assert np.abs(opened - opened.round()).max() > 0.2
        instances.append((costs[opened > 0], opened[opened > 0], k, lp_value(costs, k)))
    return instances


@pytest.mark.parametrize("volume_rounds", [0, 4])
def test_the_lp_is_solved_however_far_off_its_first_prices_are(volume_rounds, monkeypatch):
    tune(monkeypatch, fractional, volume_rounds=volume_rounds)
    for seed in range(0, 18, 2 if volume_rounds else 5):
        X, weights, k = tiny_rows(seed, 20, 4).astype(float), tiny_weights(seed, 20), 1 + seed % 5
        costs, opened = solved(X, k, weights)
        assert opened.min() >= 0
        assert opened.sum() == pytest.approx(k)
        assert weights @ radii(costs, opened) == pytest.approx(lp_value(costs, k, weights), 2e-5)


def test_a_fractional_lp_is_solved():
    for costs, opened, _, value in fractional_instances():
        assert radii(costs, opened).sum() == pytest.approx(value, rel=2e-5)


@pytest.mark.parametrize("beta", [1, 1.5, 2, 3])
def test_groups_share_out_the_openings_and_each_row_has_a_witness(beta):
    for seed in range(10):
        rng = np.random.default_rng(seed)
        costs = cdist(rng.normal(size=(15, 2)), rng.normal(size=(25, 2))) ** 2
        opened = 4 * rng.dirichlet(np.full(15, 2.0))
        groups = form_groups(costs, opened, int(4 * beta))
        np.testing.assert_allclose(groups.sum(axis=1), np.ones(int(4 * beta)))
        np.testing.assert_allclose(groups.sum(axis=0) / beta, opened)
        balls = np.zeros((25, 15))
        for row in range(25):
            for site in np.argsort(costs[:, row]):
                balls[row, site] = min(beta * opened[site], max(1 - balls[row].sum(), 0))
        is_group = np.isclose(balls[:, None], groups).all(axis=2).any(axis=1)
        paid = radii(costs, opened)
        is_witness = is_group & (balls @ balls.T > 1e-12) & (paid <= paid[:, None])
        assert is_witness.any(axis=1).all()


def test_equation_14_gives_the_quoted_factors():
    assert 4.7 < equation_14(1.5) < 4.8
    assert 2.58 < equation_14(2) < 2.59
    for beta in (1.1, 1.5, 2, 3, 10):
        assert alpha(beta) == pytest.approx(equation_14(beta), rel=1e-3)


@pytest.mark.parametrize("beta", [1.5, 2, 3])
def test_mean_rounded_cost_is_within_equation_14(beta):
    rng = np.random.default_rng(0)
    for costs, opened, k, value in fractional_instances():
        groups = form_groups(costs, opened, int(beta * k))
        drawn = [costs[draw_from_groups(None, None, groups, rng)].min(axis=0) for _ in range(200)]
        assert np.mean(drawn, axis=0).sum() <= equation_14(beta) * value
        assert np.all(np.mean(drawn, axis=0) <= equation_14(beta) * radii(costs, opened))


@pytest.mark.parametrize("beta", [1.5, 2, 3])
def test_each_row_expects_no_more_than_equation_14_allows(beta):
    """Far clusters of openings, of which a careless grouping would leave one without a centre."""
    for seed in range(10):
        rng = np.random.default_rng(seed)
        sites = 100 * np.eye(4)[np.arange(24) % 4] + rng.normal(size=(24, 4))
        costs = cdist(sites, sites + rng.normal(size=(24, 4))) ** 2
        opened = rng.dirichlet(np.ones(6), size=4).T.ravel()
        groups = form_groups(costs, opened, int(4 * beta))
        for row, paid in zip(costs.T, radii(costs, opened), strict=True):
            levels = np.sort(row)
            reaches = (groups @ (row[:, None] >= levels)).prod(axis=0)
            assert reaches @ np.diff(levels, prepend=0) <= equation_14(beta) * paid


@pytest.mark.parametrize("algorithm", ["lp-rounding", "pipage"])
def test_where_the_lp_for_k_is_whole_the_rounding_opens_its_sites(algorithm):
    for seed in range(4):
        X = np.random.default_rng(seed).normal(size=(24, 2))
        costs, pairs = cdist(X, X) ** 2, itertools.combinations(range(24), 2)
        best = list(min(pairs, key=lambda sites: costs[list(sites)].min(axis=0).sum()))
        assert costs[best].min(axis=0).sum() == pytest.approx(lp_value(costs, 2))
        model = BicriteriaKMeans(2, algorithm=algorithm, candidates="data", bound=None)
        assert set(best) < set(model.set_params(random_state=seed).fit(X).medoid_indices_)


def test_draws_follow_the_shares():
    groups, rng = np.array([[0.2, 0.0, 0.8], [0.0, 1.0, 0.0]]), np.random.default_rng(0)
    drawn = np.array([draw_from_groups(None, None, groups, rng) for _ in range(1000)])
    np.testing.assert_allclose((drawn[:, :, None] == range(3)).mean(axis=0), groups, atol=0.04)


def test_pipage_settles_each_group_on_its_site_of_least_expected_cost():
    def expected_cost(groups):
        return sum(
            groups[range(4), sites].prod() * weights @ costs[list(sites)].min(axis=0)
            for sites in itertools.product(*map(np.flatnonzero, groups))
        )

    for seed in range(10):
        rng = np.random.default_rng(seed)
        costs, weights = rng.exponential(size=(8, 15)), rng.uniform(0.1, 3, 15)
        groups = form_groups(costs, 2 * rng.dirichlet(np.full(8, 0.5)), 4)
        chosen, before = pipage(costs, weights, groups, rng), expected_cost(groups)
        assert weights @ costs[chosen].min(axis=0) <= before
        for group, site in enumerate(chosen):
            outcomes = {}
            for other in np.flatnonzero(groups[group]):
                groups[group] = np.eye(8)[other]
                outcomes[other] = expected_cost(groups)
            assert outcomes[site] == pytest.approx(min(outcomes.values()))
            groups[group] = np.eye(8)[site]
