"""The two inequalities behind a summary, and the factor that follows from them."""

import itertools

import dask.array as da
import numpy as np
import pytest
from scipy.spatial.distance import cdist

from skrobust import PenalizedKMeans, PenalizedKMedian
from skrobust._model import Limits, Means, Metric, Problem, Sites
from skrobust._model.geometry import sites
from skrobust._papers.guarantee import Guarantee
from skrobust._papers.makarychev import LPRounding, pipage
from skrobust._papers.summary import Summary
from tests.reference.brute_force import trimmed
from tests.support.problems import resize


@pytest.fixture(autouse=True)
def _small_tables(monkeypatch):
    monkeypatch.setattr(sites, "MAX_TABLE", 36)
    resize(monkeypatch, CELLS=(5, 1))


def summarised(problem, rng):
    return Summary.of(problem, LPRounding(pipage), rng)


def root_cost(X, weights, penalties, centers, power, budget=0.0):
    paid = np.minimum(cdist(centers, X).min(axis=0) ** power, penalties)
    return trimmed(paid, weights, budget) ** (1 / power)


def rows_of(problem):
    geometry = problem.geometry
    return geometry.X[geometry.rows] if isinstance(geometry, Sites) else geometry.X


@pytest.mark.parametrize("power", [1, 2])
@pytest.mark.parametrize("has_penalties", [False, True])
def test_no_centres_cost_more_on_the_cells_than_the_shift_allows(power, has_penalties):
    most_used = 0.0
    for seed in range(10):
        rng = np.random.default_rng(seed)
        X, weights = rng.normal(size=(14, 1)), rng.uniform(0.5, 2, 14)
        penalties = rng.uniform(1, 3.9, 14) if has_penalties else np.full(14, np.inf)
        geometry = Means(X) if power == 2 else Sites.of(X, Metric())
        found = summarised(Problem(geometry, 2, weights, Limits(penalties)), rng)
        cells = rows_of(found.cells), found.cells.weights, found.cells.penalties
        assert found.cells.total_weight == pytest.approx(weights.sum())
        for centers, budget in itertools.product([X, X[:5], X[:1] + 50], [0, 2.5]):
            rise = root_cost(*cells, centers, power, budget)
            rise -= root_cost(X, weights, penalties, centers, power, budget)
            most_used = max(most_used, rise / found.shift)
    assert 0.5 < most_used <= 1 + 1e-9


@pytest.mark.parametrize("Estimator", [PenalizedKMeans, PenalizedKMedian])
def test_the_shifts_of_a_tree_of_blocks_add_up(Estimator, large_paths):
    """With a centre on every row, the rows cost nothing and the cells all that they may."""
    X, model = np.random.default_rng(0).normal(size=(80, 1)), Estimator(2, penalty=np.inf)
    for n_rows in (10, 3):
        source = model._read(da.from_array(X, chunks=(n_rows, 1)), None, None, 2, reset=True)
        problem = model._problem(source, model._space(source.X))
        found, power = summarised(problem, np.random.default_rng(0)), problem.geometry.power
        assert found.cells.total_weight == 80
        # No matching of the rows with the cells moves them less than that in sorted order.
        places = np.repeat(rows_of(found.cells).ravel(), found.cells.weights.astype(int))
        least = np.linalg.norm(np.sort(places) - np.sort(X.ravel()), power)
        assert least <= found.shift * (1 + 1e-9) < 4 * least


@pytest.mark.parametrize("squared", [False, True])
@pytest.mark.parametrize("metric", ["euclidean", "cityblock"])
@pytest.mark.parametrize("has_sites", [False, True])
def test_every_set_of_cells_has_a_site_within_the_loss(squared, metric, has_sites):
    worst = 0.0
    for seed in range(10):
        rng = np.random.default_rng(seed)
        X = rng.normal(size=(40, 4))
        places = rng.normal(size=(60, 4)) if has_sites else X
        geometry = Sites.of(X, Metric(metric, squared=squared), places)
        found = summarised(Problem.of(geometry, 2), rng)
        subsets = np.array(list(itertools.product([0, 1], repeat=found.cells.n_rows)))[1:]
        masses, rows = subsets * found.cells.weights, rows_of(found.cells)
        totals = masses @ cdist(rows, places, metric) ** (1 + squared)
        kept = found.out_of(np.arange(found.problem.geometry.n_sites))
        assert np.all(totals[:, kept].min(axis=1) <= found.loss * totals.min(axis=1) + 1e-12)
        worst = max(worst, np.max(totals[:, kept].min(axis=1) - totals.min(axis=1)))
    assert worst > 0


def test_the_factor_counts_the_shift_and_the_way_back():
    guarantee = Guarantee(factor=4.0, cost=100.0, power=2, shift=1.0)
    # The theorem itself bounds the optimum by (5 - 1)².
    assert guarantee.factor_for(108.0, lambda: 0.0) == pytest.approx(4 * 1.25**2 + 8 / 16)
    assert guarantee.factor_for(90.0, lambda: 25.0) == pytest.approx(4 * 1.2**2)
    assert Guarantee(4.0, 100.0, 2, shift=5.0).factor_for(108.0, lambda: 0.0) == np.inf
