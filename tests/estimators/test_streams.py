"""`partial_fit`, against the rows kept aside and against brute force."""

import itertools
import pickle
import pickletools
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from scipy.spatial.distance import cdist
from sklearn.base import clone
from sklearn.cluster import MiniBatchKMeans
from sklearn.datasets import load_digits, load_iris, make_blobs

import skrobust
from skrobust import OutlierKMeans, PenalizedKMeans, PrimalDualKMeans, SphericalKMeans
from skrobust._bounds import accounts, stream_spectrum
from skrobust._bounds import stream as stream_bounds
from skrobust._coresets import summary
from skrobust._coresets.sizing import Size
from skrobust._data import stream
from skrobust._estimators.stream_state import from_plain
from skrobust._search import stream as stream_search
from tests.reference.brute_force import optimum_with_fixed, spherical_optimum, trimmed
from tests.support.problems import resize, tune

IRIS = load_iris().data
MIXED = np.random.default_rng(0).permutation(IRIS)
STORED = Path(__file__).parents[1] / "streams"
FAMILIES = [
    PrimalDualKMeans(3, random_state=0),
    OutlierKMeans(3, random_state=0),
    PenalizedKMeans(3, random_state=0),
    SphericalKMeans(3, n_outliers=2, random_state=0),
]
each_family = pytest.mark.parametrize("model", FAMILIES, ids=lambda model: type(model).__name__)


@pytest.fixture
def few_cells(monkeypatch):
    """Merge cells, keep their labels, buffer rows and price them in parts, from a few rows on."""
    tune(monkeypatch, stream, min_cells=4, cells_per_center=4, min_cells_per_center=4, slack=1)
    tune(monkeypatch, summary, block_size=4, sketch_columns=2)
    tune(monkeypatch, stream_search, small_work=0, small_cells=0)
    tune(monkeypatch, stream_search, buffer_share=0.5, drift=2, change=0.5)
    tune(monkeypatch, stream_bounds, part=Size(3, 1))
    tune(monkeypatch, stream_spectrum, columns_per_center=1)
    tune(monkeypatch, accounts, tight_cells=-1, held_parts=2)


def streamed(model, X, size, **per_row):
    for start in range(0, X.shape[0], size):
        rows = slice(start, start + size)
        model.partial_fit(X[rows], **{name: values[rows] for name, values in per_row.items()})
    return model


def costs_at(model, X, centers):
    X, centers = np.asarray(X, dtype=float), np.asarray(centers, dtype=float)
    if isinstance(model, SphericalKMeans):
        return np.nan_to_num(cdist(centers, X, "cosine"), nan=1.0)
    return cdist(centers, X, "sqeuclidean")


def terms(model, weights, penalties=None):
    """The penalty of each row and the budget. NaN stands for a row without a penalty of its own."""
    default = np.full(len(weights), getattr(model, "penalty_", np.inf))
    budget = getattr(model, "n_outliers", 0)
    if isinstance(budget, float):
        budget *= weights.sum()
        budget = np.floor(budget + 1e-9) if np.all(weights % 1 == 0) else budget
    own = default if penalties is None else np.where(np.isnan(penalties), default, penalties)
    return own, budget


def true_cost(model, X, weights=None, penalties=None):
    """What the centres cost on the rows, each of which is treated on its own."""
    weights = np.ones(len(X)) if weights is None else weights
    penalties, budget = terms(model, weights, penalties)
    costs = costs_at(model, X, model.cluster_centers_).min(axis=0)
    return trimmed(np.minimum(costs, penalties), weights, budget)


def optimum(model, X, weights, penalties):
    penalties, budget = terms(model, weights, penalties)
    fixed = np.empty((0, X.shape[1])) if model.fixed_centers is None else model.fixed_centers
    if budget >= weights.sum():
        return 0.0
    if isinstance(model, SphericalKMeans):
        fixed = fixed / np.linalg.norm(fixed, axis=1, keepdims=True)
        return spherical_optimum(X, model.n_clusters, weights, n_outliers=budget, fixed=fixed)
    costs, n_others = costs_at(model, X, fixed), model.n_clusters - len(fixed)
    return optimum_with_fixed(costs, n_others, weights, X=X, penalties=penalties, budget=budget)


def costs_of_all_labellings(model, X, weights, penalties):
    costs = costs_at(model, X, model.cluster_centers_)
    table = np.vstack([costs, terms(model, weights, penalties)[0]]) * weights
    labellings = np.array(list(itertools.product(range(len(table)), repeat=len(X))))
    return table[labellings, np.arange(len(X))].sum(axis=1)


def random_terms(model, rng, offset):
    k, points = int(rng.choice([1, 1, 2])), offset + np.array([[1.0, 0.5], [1.0, 0.0]])
    fixed = [None, None, points[:1], points[1:]]
    params = {"n_clusters": k, "fixed_centers": fixed[rng.integers(4)]}
    params["bound"] = [None, "tight", *["auto"] * 18][rng.integers(20)]
    if isinstance(model, PenalizedKMeans):
        params["penalty"] = ["auto", 0.3, 2.0, np.inf][rng.integers(4)]
    elif not isinstance(model, PrimalDualKMeans):
        params["n_outliers"] = [0, 1, 2, 0.3][rng.integers(4)]
    return params


def check_tiny_stream(model, seed):
    """Check every call of a random stream. Return the last bound as a share of the optimum."""
    rng, n_rows = np.random.default_rng(seed), 8
    X = rng.normal(size=(n_rows, 2)) * rng.choice([0.3, 1, 1, 3], size=(n_rows, 1))
    X[rng.random(n_rows) < 0.1] = 0
    offset = 1e7 if seed % 5 == 4 and not isinstance(model, SphericalKMeans) else 0.0
    X += offset
    weights, penalties = np.ones(n_rows), np.full(n_rows, np.nan)
    if seed % 2 and not isinstance(model, SphericalKMeans):
        weights = rng.uniform(0.5, 3, n_rows)
    model = clone(model).set_params(**random_terms(model, rng, offset))
    start, share = 0, 0.0
    while start < n_rows:
        is_fit = start == 0 and seed % 3 == 0
        rows = slice(start, start + (5 if is_fit else int(rng.integers(1, 5))))
        extra = {"sample_weight": weights[rows]}
        if isinstance(model, PenalizedKMeans) and rng.random() < 0.3:
            penalties[rows] = rng.choice([0.1, 1.0, 5.0, np.inf], size=len(X[rows]))
            extra["sample_penalty"] = penalties[rows]
        if start > 0 and rng.random() < 0.3:
            model.set_params(**random_terms(model, rng, offset))
        batch = sparse.csr_array(X[rows]) if rng.random() < 0.25 else X[rows]
        (model.fit if is_fit else model.partial_fit)(batch, **extra)
        start = rows.stop
        if not is_fit:
            seen = X[:start], weights[:start], penalties[:start]
            best = optimum(model, *seen)
            assert model.lp_lower_bound_ <= best + 1e-12
            assert true_cost(model, *seen) <= model.objective_ * (1 + 1e-6) + 1e-12
            assert model.n_clusters_ <= model.n_clusters
            if terms(model, *seen[1:])[1] == 0:
                found = costs_of_all_labellings(model, *seen)
                assert np.abs(found - model.objective_).min() <= 1e-6 * model.objective_ + 1e-12
            share = model.lp_lower_bound_ / best if best > 1e-9 else 0.0
    return share


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
@pytest.mark.parametrize("has_few_cells", [False, True])
@each_family
def test_the_bound_and_the_cost_enclose_the_optimum(model, has_few_cells, request):
    if has_few_cells:
        request.getfixturevalue("few_cells")
    assert max(check_tiny_stream(model, seed) for seed in range(6)) > 0.5


@each_family
@pytest.mark.parametrize("container", [np.array, sparse.csr_matrix, np.float32])
def test_the_cost_is_that_of_the_centres_while_no_rows_are_merged(model, container):
    weights = np.random.default_rng(0).integers(0, 3, len(IRIS)).astype(float)
    X = container(IRIS)
    model = streamed(clone(model), X, 50, sample_weight=weights)
    rows = X.toarray() if sparse.issparse(X) else X
    assert model.objective_ == pytest.approx(true_cost(model, rows, weights), rel=1e-9)
    assert model.cluster_centers_.dtype == X.dtype
    assert model.lp_lower_bound_ > 0.4 * model.objective_
    np.testing.assert_array_equal(model.labels_, model.predict(X[100:]))


@pytest.mark.parametrize("container", [np.array, sparse.csr_array])
@pytest.mark.parametrize("offset", [0, 1e9])
def test_merged_cells_cost_exactly_what_their_rows_do(few_cells, container, offset):
    X = make_blobs(300, centers=[[0, 0], [50, 0], [0, 50]], random_state=0)[0] + offset
    weights = np.random.default_rng(0).uniform(0.1, 9, len(X))
    model = streamed(
        PrimalDualKMeans(3, bound=None, random_state=0), container(X), 60, sample_weight=weights
    )
    assert model.objective_ == pytest.approx(true_cost(model, X, weights), rel=1e-6)


def test_a_budget_drops_the_costliest_cells_of_a_partition_of_the_rows(few_cells, monkeypatch):
    """Each row has a faint column of its own, so the mean of a cell tells which rows are in it."""
    X = np.hstack([MIXED, 1e-6 * np.eye(len(MIXED))])
    model = streamed(OutlierKMeans(3, n_outliers=20, bound=None, random_state=0), X[:-5], 30)
    tune(monkeypatch, stream, slack=np.inf)  # so that the cells stay those that were costed
    members = model.partial_fit(X[-5:])._stream["cells"]["means"][:, 4:] > 1e-12
    assert len(members) < 30
    assert np.all(members.sum(axis=0) == 1)
    costs = costs_at(model, X, model.cluster_centers_)[model._stream["groups"] // stream.N_KINDS]
    sizes = members.sum(axis=1)
    assert model.objective_ == pytest.approx(trimmed((costs * members).sum(1) / sizes, sizes, 20))


@pytest.fixture
def waiting():
    """A model whose last batch waits in the buffer, and the rows that it has seen."""
    X = make_blobs(1100, centers=[[0, 0], [9, 0], [0, 9]], random_state=0)[0]
    X[1000:1050] = X[1050:] = (X[:50] + 9 * np.round(X[:50] / 9)) / 2
    model = PenalizedKMeans(3, penalty=8, random_state=0).partial_fit(X[:1000])
    centers = model.cluster_centers_
    assert model.partial_fit(X[1000:]).cluster_centers_ is centers
    assert model.objective_ == pytest.approx(true_cost(model, X))
    np.testing.assert_array_equal(model.labels_, model.predict(X[1000:]))
    return pickle.loads(pickle.dumps(model)), X


@pytest.mark.parametrize(
    "params", [{"n_clusters": 9}, {"penalty": 0.1}, {"fixed_centers": [[4, 4]]}, {"bound": None}]
)
def test_new_parameters_hold_for_the_rows_that_wait(waiting, params):
    model, X = waiting
    model.set_params(**params).partial_fit(X[:1])
    X = np.concatenate([X, X[:1]])
    whole = clone(model).set_params(bound=None).fit(X)
    assert model.objective_ == pytest.approx(true_cost(model, X))
    assert model.objective_ < 1.05 * whole.objective_
    assert model.lp_lower_bound_ <= (whole.objective_ if model.bound else 0)


def test_a_new_group_does_not_wait(waiting):
    model, X = waiting
    model.set_params(penalty=np.inf).partial_fit(X[:1]).partial_fit([[900, 900]])
    assert [900, 900] in model.cluster_centers_.tolist()


def test_a_group_that_is_no_costlier_than_others_gets_centres():
    rng = np.random.default_rng(0)
    old, new = rng.uniform(size=(1000, 2)), rng.uniform(0, 0.3, size=(400, 2))
    model = streamed(PrimalDualKMeans(16, bound=None, random_state=0).partial_fit(old), new, 50)
    whole = clone(model).fit(np.concatenate([old, new]))
    assert model.objective_ < 1.03 * whole.objective_


@pytest.mark.parametrize("is_sorted", [False, True])
def test_a_long_stream_is_nearly_as_good_as_a_fit(is_sorted):
    rng = np.random.default_rng(0)
    X = make_blobs(20_000, centers=12, random_state=0)[0]
    X = X[np.argsort(X[:, 0])] if is_sorted else rng.permutation(X)
    model = streamed(PrimalDualKMeans(8, random_state=0), X, 1000)
    whole = PrimalDualKMeans(8, bound=None, random_state=0).fit(X)
    peer = streamed(MiniBatchKMeans(8, random_state=0), X, 1000)
    assert -model.score(X) <= model.objective_ < 1.05 * whole.objective_
    assert model.score(X) > peer.score(X)
    assert 0.35 * whole.objective_ < model.lp_lower_bound_ < whole.objective_


def test_a_tight_bound_at_the_last_batch():
    model = streamed(PrimalDualKMeans(3, random_state=0), IRIS[:100], 50)
    model.set_params(bound="tight").partial_fit(IRIS[100:])
    assert 0.98 * 78.8514 < model.lp_lower_bound_ < 78.8515  # the published optimum
    assert model.objective_ == pytest.approx(78.8514, rel=1e-5)


def test_new_rows_add_to_the_bound_where_cells_are_wide(monkeypatch):
    tune(monkeypatch, stream, min_cells=50, cells_per_center=5)
    X = np.random.default_rng(0).permutation(load_digits().data)
    model = streamed(PrimalDualKMeans(10, random_state=0), X, 300)
    assert 0.6 * model.objective_ < model.lp_lower_bound_ < -model.score(X) <= model.objective_


@pytest.mark.parametrize("size", [30, 200, 900])
@pytest.mark.parametrize("is_sorted", [False, True])
def test_the_gap_of_wide_rows_is_near_that_of_a_fit(size, is_sorted, monkeypatch):
    tune(monkeypatch, stream, min_cells=50, cells_per_center=5)
    X = np.random.default_rng(0).permutation(load_digits().data)[:1000]
    whole = PrimalDualKMeans(20, bound=None, random_state=0).fit(X)
    order = np.argsort(whole.labels_, kind="stable") if is_sorted else np.arange(len(X))
    model = streamed(PrimalDualKMeans(20, random_state=0), X[order], size)
    assert 0.65 * whole.objective_ < model.lp_lower_bound_ < whole.objective_


def test_rows_in_the_buffer_are_priced_and_no_row_twice(monkeypatch):
    tune(monkeypatch, accounts, tight_cells=-1, held_parts=2)
    X, model = np.random.default_rng(0).normal(size=(4000, 7)), PrimalDualKMeans(2, random_state=0)
    n_audited = 0
    for stop in range(100, len(X), 100):
        state = from_plain(model.partial_fit(X[stop - 100 : stop])._stream)
        ledgers = state.accounts.ledger, state.accounts.draft
        assert 0.94 * stop < sum(own.masses.sum() for own in ledgers if own) < stop + 1e-6
        n_audited += state.n_audited
    assert n_audited > 0


@pytest.mark.parametrize("offset", [0, 1e9])
def test_the_spectral_bound_holds_in_any_order_while_all_rows_are_served(offset, monkeypatch):
    tune(monkeypatch, stream_bounds, part=Size(8, 1))  # which weakens the radius bound
    X = np.random.default_rng(0).normal(size=(400, 40))
    X[:, 0] += 30 * (np.arange(len(X)) // 200)
    tail = np.sum(np.linalg.svd(X - X.mean(axis=0), compute_uv=False)[1:] ** 2)
    model = streamed(PenalizedKMeans(2, penalty=np.inf, random_state=0), X + offset, 100)
    assert model.bound_method_ == "spectral"
    assert model.lp_lower_bound_ == pytest.approx(tail, rel=1e-6)
    model.set_params(penalty=1.0).partial_fit(X[:1] + offset)
    assert model.lp_lower_bound_ <= len(X) + 1


@pytest.mark.parametrize("seed", range(4))
def test_an_exact_bound_is_not_above_the_cost_of_rounded_cells(few_cells, monkeypatch, seed):
    tune(monkeypatch, stream_search, buffer_share=0)
    X = np.random.default_rng(seed).normal(size=(40, 2))
    assert 0 < streamed(PrimalDualKMeans(1), 1e10 + X, 10).optimality_gap_ < 1e-3
    model = PrimalDualKMeans(1, fixed_centers=[[2, 2]]).fit(X[:30]).partial_fit(X[30:])
    assert 0 < model.optimality_gap_ < 1e-5


def test_the_spectral_bound_of_one_direction_is_its_cost():
    X = 1 + np.random.default_rng(0).normal(size=(200, 8))
    model = streamed(SphericalKMeans(1, random_state=0), X, 50)
    assert 1 - 1e-6 < model.lp_lower_bound_ / true_cost(model, X) < 1


@pytest.mark.parametrize("n_outliers", [10, 0.05])
def test_a_budget_is_for_the_whole_stream(n_outliers):
    far = 100 * np.random.default_rng(0).normal(size=(10, 4))
    X = np.concatenate([far, MIXED, MIXED[:40]])  # the first batch is all outliers
    model = streamed(OutlierKMeans(3, n_outliers=n_outliers, random_state=0), X, 10)
    np.testing.assert_array_equal(np.flatnonzero(model.predict(X) < 0), np.arange(10))
    assert model.objective_ == pytest.approx(true_cost(model, X))


def test_the_default_penalty_follows_the_stream():
    X = np.concatenate([IRIS[0] + 1e-3 * MIXED[:10], MIXED, MIXED])
    model = streamed(PenalizedKMeans(3, random_state=0), X, 10)
    whole = PenalizedKMeans(3, bound=None, random_state=0).fit(X)
    assert 0.5 < model.penalty_ / whole.penalty_ < 2


def test_centres_open_as_rows_arrive_and_keep_their_numbers():
    model = PrimalDualKMeans(3, random_state=0)
    for count, row in enumerate([[5.0], [0.0], [9.0]], start=1):
        assert model.partial_fit([row]).transform([row]).shape == (1, count)
        assert model.labels_.tolist() == [count - 1]
    model.partial_fit([[9.5], [0.5], [5.5]])
    assert model.cluster_centers_.ravel().tolist() == [5.25, 0.25, 9.25]


def test_init_waits_for_enough_rows():
    model = PrimalDualKMeans(3, init=IRIS[[100, 0, 50]]).partial_fit(IRIS[:2])
    assert model.partial_fit(IRIS[2:]).predict(IRIS[[100, 0, 51]]).tolist() == [0, 1, 2]


@each_family
@pytest.mark.parametrize("container", [np.array, sparse.csr_array])
def test_a_stream_goes_on_after_fit(model, container):
    model = clone(model).fit(container(MIXED[:100]))
    earlier = model.lp_lower_bound_
    model = pickle.loads(pickle.dumps(model)).partial_fit(container(MIXED[100:]))
    assert true_cost(model, MIXED) <= model.objective_ * (1 + 1e-7) < 1.1 * true_cost(model, MIXED)
    assert model.lp_lower_bound_ < clone(model).set_params(bound=None).fit(MIXED).objective_
    # A share of outliers has grown, which the bound of the fit does not cover.
    assert (model.lp_lower_bound_ > earlier) != isinstance(model, OutlierKMeans)


def test_the_rows_of_a_fit_are_costed_exactly_even_if_it_did_not_converge():
    model = PrimalDualKMeans(1, fixed_centers=[[0, 0, 0, 0]]).fit(IRIS[:100])
    model.set_params(fixed_centers=None).partial_fit(IRIS[100:])
    assert model.objective_ == pytest.approx(len(IRIS) * IRIS.var(axis=0).sum(), rel=1e-6)
    assert model.lp_lower_bound_ < model.objective_


@pytest.mark.parametrize("container", [np.asarray, sparse.csr_array])
@pytest.mark.parametrize("distance", [1e4, 1e8])
def test_the_rows_of_a_far_fixed_centre_are_costed_exactly_once_it_is_free(distance, container):
    X = np.random.default_rng(0).normal(size=(40, 2))
    model = PrimalDualKMeans(1, fixed_centers=[[distance, distance]]).fit(container(X[:20]))
    model.set_params(fixed_centers=None).partial_fit(container(X[20:]))
    assert model.objective_ == pytest.approx(len(X) * X.var(axis=0).sum(), rel=1e-7)


def test_fit_forgets_the_stream():
    model = PrimalDualKMeans(3, random_state=0).partial_fit(100 * IRIS).fit(IRIS).partial_fit(IRIS)
    assert model.objective_ == pytest.approx(2 * 78.8514, rel=1e-5)


@pytest.mark.parametrize("name", ["PrimalDualKMeans", "OutlierKMeans", "PenalizedKMeans"])
def test_a_stream_goes_on_from_the_first_release(name):
    model = pickle.loads((Path(__file__).parents[1] / f"pickles/1/{name}.pickle").read_bytes())
    with pytest.warns(UserWarning, match="is an estimate"):
        model.partial_fit(IRIS[:50])
    X = np.concatenate([IRIS, IRIS[:50]])
    assert model.objective_ == pytest.approx(true_cost(model, X), rel=0.1)
    assert model.lp_lower_bound_ < true_cost(model, X)


@pytest.mark.parametrize("path", sorted(STORED.glob("*/*.pickle")), ids=lambda path: path.stem)
def test_a_stream_that_an_earlier_release_stored_goes_on(path):
    """Each has seen the even rows of iris, and then those at 1, 5, 9 and so on."""
    model = pickle.loads(path.read_bytes())
    assert model.partial_fit(IRIS[3::4]).objective_ >= true_cost(model, IRIS) * (1 - 1e-7)
    best = clone(model).set_params(bound=None).fit(IRIS).objective_
    assert 0.3 * best < model.lp_lower_bound_ < best
    assert model.objective_ < 1.15 * best


def test_fewer_clusters_in_mid_stream():
    model = SphericalKMeans(3, random_state=0).partial_fit(IRIS[::2])
    assert model.set_params(n_clusters=2).partial_fit(IRIS[1::2]).n_clusters_ == 2
    assert model.objective_ == pytest.approx(true_cost(model, IRIS))


@each_family
def test_a_pickle_resumes_and_a_bad_batch_changes_nothing(model, few_cells):
    model = clone(model).set_params(random_state=None).partial_fit(sparse.csr_array(MIXED[:100]))
    stored = pickle.dumps(model)
    for X, weights, message in [
        (MIXED[:5, :3], None, "features"),
        (np.full((2, 4), np.nan), None, "NaN"),
        (np.full((2, 4), np.inf), None, "infinity"),
        (MIXED[:2], [1, -1], "sample_weight"),
    ]:
        with pytest.raises(ValueError, match=message):
            model.partial_fit(X, sample_weight=weights)
    assert pickle.dumps(model) == stored
    words = [word for _, word, _ in pickletools.genops(pickle.dumps(vars(model)))]
    assert not [word for word in words if "skrobust" in str(word) or "scipy" in str(word)]
    first, second = (streamed(one, MIXED[100:], 25) for one in (model, pickle.loads(stored)))
    np.testing.assert_array_equal(first.cluster_centers_, second.cluster_centers_)
    assert (first.objective_, first.lp_lower_bound_) == (second.objective_, second.lp_lower_bound_)


def test_the_batch_is_copied_and_its_column_names_are_kept():
    frame, model = pd.DataFrame(IRIS, columns=list("abcd")), PrimalDualKMeans(3, random_state=0)
    assert model.partial_fit(frame).feature_names_in_.tolist() == list("abcd")
    with pytest.raises(ValueError, match="feature names"):
        model.partial_fit(frame.rename(columns={"a": "z"}))
    model, buffer = clone(model), np.empty((50, 4))
    for batch in np.split(IRIS, 3):
        buffer[:] = batch
        model.partial_fit(buffer)
    assert model.objective_ == pytest.approx(true_cost(model, IRIS))


@pytest.mark.parametrize("is_sparse", [False, True])
def test_memory_does_not_grow(is_sparse, monkeypatch):
    tune(monkeypatch, stream, min_cells=100, cells_per_center=4, max_values=1000)
    resize(monkeypatch, SAMPLE=(300, 1))
    tune(monkeypatch, stream_search, buffer_share=0.5)
    tune(monkeypatch, accounts, held_parts=2)
    rng, model, sizes = np.random.default_rng(0), PrimalDualKMeans(2, random_state=0), []
    for _ in range(16):
        X = rng.random((600, 50)) * (rng.random((600, 50)) < 0.1)
        model.partial_fit(sparse.csr_array(X) if is_sparse else X)
        sizes.append(len(pickle.dumps(model)))
    assert max(sizes[8:]) < 1.3 * max(sizes[:4])


def test_only_free_means_take_a_stream():
    names = [name for name in skrobust.__all__ if hasattr(getattr(skrobust, name), "partial_fit")]
    assert sorted(names) == sorted(type(model).__name__ for model in FAMILIES)
    for params in [{"metric": "cosine"}, {"candidates": "data"}, {"candidates": IRIS}]:
        for Estimator in (PrimalDualKMeans, OutlierKMeans, PenalizedKMeans):
            assert not hasattr(Estimator(**params), "partial_fit")
    with pytest.raises(ValueError, match="algorithm must be 'auto' in partial_fit"):
        PrimalDualKMeans(algorithm="lloyd").partial_fit(IRIS)
