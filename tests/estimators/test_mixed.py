"""KPrototypes and the metrics for mixed tables: what they read, return, store and refuse."""

import copy
import datetime
import io
import pickle
import tracemalloc
from dataclasses import replace
from decimal import Decimal

import dask.array as da
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from scipy.sparse import csr_array
from sklearn import metrics
from sklearn.base import clone
from sklearn.datasets import load_iris
from sklearn.preprocessing import scale

import skrobust as sk
from skrobust import Certificate, KPrototypes, certify
from skrobust._proofs.certificate.claim import Claim
from skrobust._proofs.certificate.records import from_record
from skrobust.metrics import robust_scorer, silhouette_score
from skrobust.model_selection import cost_curve
from skrobust.plot import ClusterDisplay
from tests.reference import mixed
from tests.support.estimators import ESTIMATORS

X = mixed.random_table(np.random.default_rng(0), 40, "nncodb", gaps=0.05)
COMPLETE = X.dropna()


def prototypes(k=3, **params):
    return KPrototypes(k, **{"bound": None, "random_state": 0} | params)


def medoids(k=3, **params):
    return sk.PrimalDualKMedian(k, **{"metric": "gower", "bound": None, "random_state": 0} | params)


each_cost = pytest.mark.parametrize("make", [prototypes, medoids])


def test_centers_are_means_and_modes_in_the_tables_own_values():
    model = prototypes(tol=0).fit(X)
    for label, center in enumerate(model.cluster_centers_):
        own = X[model.labels_ == label]
        assert center[:2].tolist() == pytest.approx(own[["n0", "n1"]].mean().tolist())
        assert abs(center[4] - own.d4.mean()) < datetime.timedelta(milliseconds=1)
        assert all(center[at] in own.iloc[:, at].mode().tolist() for at in (2, 3, 5))
        assert list(map(type, center)) == [float, float, str, str, datetime.datetime, bool]
    costs = mixed.prototype_costs(X, model.cluster_centers_)
    assert model.transform(X) == pytest.approx(np.sqrt(costs.T))
    assert -model.score(X) == pytest.approx(model.objective_)
    assert model.objective_ == pytest.approx(costs.min(axis=0).sum())
    assert np.array_equal(model.predict(X), model.labels_)


def test_gower_is_as_defined_and_its_centers_are_rows():
    weights = {"n0": 3.0, "c2": 0.5, "b5": 0.0}
    model = medoids(metric_params={"weights": weights}).fit(X)
    assert model.transform(X) == pytest.approx(mixed.gower(X, weights)[:, model.medoid_indices_])
    centers = pd.DataFrame(model.cluster_centers_, model.medoid_indices_, X.columns)
    pd.testing.assert_frame_equal(centers.astype(X.dtypes), X.iloc[model.medoid_indices_])


@pytest.mark.parametrize("seed", range(3))
def test_no_change_of_one_category_saves_anything(seed):
    table = mixed.random_table(np.random.default_rng(seed), 80, "ccoob", gaps=0.1)
    model = prototypes(4, max_no_improvement=0, tol=0, random_state=seed).fit(table)
    for label, at in np.ndindex(model.cluster_centers_.shape):
        for value in table.iloc[:, at].dropna().unique():
            centers = model.cluster_centers_.copy()
            centers[label, at] = value
            assert mixed.prototype_costs(table, centers).min(axis=0).sum() >= model.objective_


def test_numbers_alone_are_k_means():
    iris = load_iris().data
    for is_scaled, rows in (True, scale(iris)), (False, iris):
        model = prototypes(scale=is_scaled, bound="auto").fit(iris)
        assert model.objective_ == pytest.approx(sk.PrimalDualKMeans(3).fit(rows).objective_, 1e-3)
        assert model.optimality_gap_ < 0.05
        assert model.cluster_centers_.dtype == np.float64


@each_cost
def test_the_shares_of_the_columns_add_up_to_the_costs(make):
    model = make().fit(X)
    rows = model._read_table(X).values
    centers = model._center_space(rows).sites
    shares = model._metric().columns.shares(centers[model.labels_], rows)
    assert shares.sum() == pytest.approx(model.objective_)
    assert not shares[X.isna()].any()
    assert pd.DataFrame(model._schema().encoding.decoded(centers)).equals(
        pd.DataFrame(model.cluster_centers_)
    )


CONTAINERS = {
    "polars": lambda X: pl.from_pandas(X),
    "arrow": lambda X: pa.Table.from_pandas(X),
    "arrow dtypes": lambda X: X.convert_dtypes(dtype_backend="pyarrow"),
    "nullable": lambda X: X.convert_dtypes(),
    "objects": lambda X: X.astype(object),
    "array": lambda X: X.to_numpy(object),
    "lists": lambda X: X.to_numpy(object, na_value=None).tolist(),
    "masked": lambda X: np.ma.masked_array(X.astype(object).fillna(-1).to_numpy(), X.isna()),
    "time zone": lambda X: X.assign(d4=X.d4.dt.tz_localize("UTC").dt.tz_convert("Asia/Tokyo")),
    "seconds": lambda X: X.astype({"d4": "datetime64[s]"}),
    "days": lambda X: X.assign(d4=X.d4.dt.date),
    "durations": lambda X: X.assign(d4=X.d4 - X.d4.min()),
    "decimals": lambda X: X.assign(n0=X.n0.map(Decimal, na_action="ignore")),
    "units": lambda X: X.assign(n0=X.n0 * 1e6 + 1e9),
}


@each_cost
@pytest.mark.parametrize("name", CONTAINERS)
def test_every_container_gives_the_same_fit(make, name):
    plain = X.astype({"o3": object})
    expected, model = make().fit(plain), make().fit(CONTAINERS[name](plain))
    assert np.array_equal(model.labels_, expected.labels_)
    assert model.objective_ == pytest.approx(expected.objective_)


def test_every_library_can_order_categories():
    levels, expected = X.o3.cat.categories.tolist(), medoids().fit(X).objective_
    frame = pl.from_pandas(X.astype({"o3": object})).cast({"o3": pl.Enum(levels)})
    for table in frame, pa.Table.from_pandas(X):
        assert medoids().fit(table).objective_ == pytest.approx(expected)
    unordered = medoids(metric_params={"categorical_features": ["o3"]}).fit(X)
    assert unordered.objective_ == medoids().fit(X.astype({"o3": object})).objective_ != expected


@pytest.mark.parametrize(
    "named", [["code"], [6], [False] * 6 + [True], pd.Series({"code": True, "n0": False})]
)
def test_codes_can_be_named_as_categories(named):
    codes = np.arange(40) % 3 * 450 + 101
    model = prototypes(categorical_features=named).fit(X.assign(code=codes))
    assert model.objective_ == prototypes().fit(X.assign(code=codes.astype(str))).objective_
    assert set(model.cluster_centers_[:, 6]) <= set(codes)
    as_floats = X.assign(code=codes * 1.0)
    assert np.array_equal(model.predict(as_floats), model.labels_)


@each_cost
def test_columns_go_by_name(make):
    turned, start = X.columns[::-1], COMPLETE[:3]
    model = make(init=start, fixed_centers=start[:1]).fit(X)
    other = make(init=start[turned], fixed_centers=pl.from_pandas(start[turned][:1])).fit(X)
    assert np.array_equal(other.labels_, model.labels_)
    assert model.cluster_centers_[0].tolist() == start.iloc[0].tolist()
    assert np.array_equal(model.transform(X[turned]), model.transform(X))
    with pytest.raises(ValueError, match=r"lacks \['c2'\]"):
        model.predict(X.drop(columns="c2"))


def test_candidates_may_hold_categories_that_no_row_has():
    sites = COMPLETE[:4].assign(c2=list("wxyz"))
    model = medoids(candidates=sites[X.columns[::-1]]).fit(X)
    assert model.cluster_centers_[:, 2].tolist() == sites.c2.iloc[model.medoid_indices_].tolist()
    assert certify(model, X).verify(X)


@each_cost
def test_a_start_may_have_gaps_or_come_from_a_function(make):
    model = make(init=X[X.isna().any(axis=1)][:3]).fit(X)
    assert np.isfinite(model.objective_)
    given = make(init=X[:3], max_no_improvement=0).fit(X)
    called = make(init=lambda rows, k, random_state: rows[:k], n_init=1, max_no_improvement=0)
    assert called.fit(X).objective_ == pytest.approx(given.objective_)


@each_cost
def test_a_warm_start_keeps_the_labels_although_the_codes_change(make):
    model = make(warm_start=True).fit(X)
    before = model.labels_
    later = pd.concat([X, X[:1].assign(c2="a first in the alphabet")])[X.columns[::-1]]
    assert np.mean(model.fit(later).labels_[:40] == before) > 0.9


@pytest.mark.parametrize("seed", range(5))
def test_ties_go_the_same_way_in_fit_and_predict(seed):
    table = mixed.random_table(np.random.default_rng(seed), 60, "cccc", gaps=0.2)
    table.iloc[0] = None
    model = prototypes(4, init=table[1:5]).fit(table)
    assert np.array_equal(model.labels_, model.predict(table))
    assert model.labels_[0] == 0


def test_sites_serve_no_row_beyond_the_largest_distance():
    model = sk.FacilityLocation(opening_cost=5, metric="gower", max_distance=0.3, random_state=0)
    assert not model.fit(COMPLETE)._metric().between(np.ones((1, 6))).obeys_triangle
    served = mixed.gower(COMPLETE)[model.medoid_indices_[model.labels_], range(len(COMPLETE))]
    assert served.max() <= 0.3 + 1e-9


def test_a_new_category_differs_from_all():
    table = pd.DataFrame({"c": list("aabb"), "o": X.o3.cat.categories[[0, 0, 3, 3]]})
    table, new = table.astype({"o": X.o3.dtype}), pd.DataFrame({"c": ["z"], "o": ["new"]})
    assert prototypes(2, gamma=2).fit(table).transform(new).tolist() == [[2.0, 2.0]]
    model = medoids(2).fit(table)
    before = copy.deepcopy(model._metric_params["categories"])
    assert model.transform(new).tolist() == [[1.0, 1.0]]
    assert sorted(model.transform(new.assign(o="mid"))[0]) == pytest.approx([2 / 3, 5 / 6])
    assert model._metric_params["categories"] == before


@each_cost
def test_constant_and_empty_columns_count_for_nothing(make):
    wider = X.assign(one=1.5, word="same", none=None, nan=np.nan, nat=pd.NaT)
    model, expected = make(bound="auto").fit(wider), make(bound="auto").fit(X)
    assert model.objective_ == pytest.approx(expected.objective_)
    assert model.cluster_centers_[0, 6:8].tolist() == [1.5, "same"]
    assert pd.isna(model.cluster_centers_[:, 8:]).all()
    filled = X.assign(one=9, word="other", none="text", nan=3.0, nat=X.d4)
    assert np.array_equal(model.transform(filled), model.transform(wider))
    assert certify(model, wider, time_limit=0).verify(wider)


@each_cost
def test_a_row_with_no_cell_gets_the_first_label(make):
    table = X.reindex(range(41))
    model = make().fit(table)
    assert model.labels_[-1] == model.predict(table[-1:])[0] == 0
    assert model.predict(pl.from_pandas(table[-1:])).tolist() == [0]


@each_cost
def test_weights_count_as_repeated_rows(make):
    counts, start = np.arange(40) % 3, {"init": COMPLETE[:3], "max_no_improvement": 0}
    model = make(**start).fit(X, sample_weight=counts)
    repeated = make(**start).fit(X.iloc[np.repeat(range(40), counts)])
    assert model._metric_params["scales"] == pytest.approx(repeated._metric_params["scales"])
    assert -repeated.score(X, sample_weight=counts) == pytest.approx(repeated.objective_)


def test_a_weight_multiplies_the_cost_of_its_column():
    twice = prototypes().fit(X.assign(again=X.c2, more=X.n0)).objective_
    for weights in {"n0": 2, "c2": 2}, pd.Series({"c2": 2, "n0": 2}), [2, 1, 2, 1, 1, 1]:
        assert prototypes(feature_weights=weights).fit(X).objective_ == pytest.approx(twice)


@pytest.mark.parametrize(
    "column",
    [
        {"key": [f"c{at}" for at in range(40)]},
        {"row": np.arange(40)[::-1]},
        {"customerId": np.arange(40) ** 3},
    ],
)
def test_an_identifier_gets_a_warning(column):
    with pytest.warns(UserWarning, match=f"{next(iter(column))}' of X looks like an identifier"):
        prototypes().fit(X.assign(**column))
    silent = prototypes(feature_weights=dict.fromkeys(column, 0)).fit(X.assign(**column))
    assert silent.objective_ == pytest.approx(prototypes().fit(X).objective_)


def test_doubtful_tables_get_a_warning():
    with pytest.warns(UserWarning, match="'n0' of X mixes numbers, times or text"):
        prototypes().fit(X.assign(n0=X.n0.astype(object).fillna("?")))
    table = X.copy()
    table.iloc[0] = [None, None, "p", None, None, None]
    with pytest.warns(UserWarning, match="lacks half of its cells"):
        medoids().fit(table)


def test_many_categories_are_never_expanded():
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"x": rng.random(20_000), "shop": rng.integers(8000, size=20_000)})
    tracemalloc.start()
    try:
        prototypes(categorical_features=["shop"], max_no_improvement=1).fit(table)
        assert tracemalloc.get_traced_memory()[1] < 20_000 * 8000 / 8
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("Estimator", [*ESTIMATORS, sk.FacilityLocation])
@pytest.mark.parametrize("metric", ["gower", "prototypes"])
def test_every_estimator_takes_the_metrics_and_its_certificate_holds(Estimator, metric):
    model, before = Estimator(3, metric=metric, random_state=0), X.copy()
    if metric == "prototypes" and not model._squared:
        with pytest.raises(ValueError, match="takes metric='gower'"):
            model.fit(X)
        return
    model, file = pickle.loads(pickle.dumps(model.fit(X))), io.BytesIO()
    assert model.lp_lower_bound_ > 0.5 * model.objective_
    assert b"skrobust._reader" not in pickle.dumps(model)
    certify(model, X, time_limit=0).save(file)
    certificate = Certificate.load(file)
    assert certificate.objective == pytest.approx(model.objective_)
    assert certificate.verify(X)
    assert certificate.verify(pa.Table.from_pandas(X))
    pd.testing.assert_frame_equal(X, before)


@each_cost
def test_a_certificate_holds_for_its_own_table_alone(make):
    certificate = certify(make().fit(X), X, time_limit=0)
    assert certificate.problem["metric_params"]["has_scales_of_X"] is True
    for other in (
        X.replace({"p": "P"}),
        X.replace({"p": "q"}),
        X.fillna({"n0": 0.0}),
        X.assign(n0=X.c2),
        X.iloc[:, :5],
        csr_array(np.eye(40, 6)),
        None,
    ):
        assert certificate.verify(other) is False


def test_a_certificate_for_new_rows_keeps_the_scales_of_the_fit():
    model, new = prototypes().fit(X), X[:20].replace({"p": "new", "q": "newer"})
    certificate = certify(model, new, time_limit=0)
    assert certificate.objective == pytest.approx(-model.score(new))
    assert certificate.problem["metric_params"]["has_scales_of_X"] is False
    assert certificate.verify(new)
    assert "new" not in model._metric_params["categories"][2]
    with pytest.raises(ValueError, match="order of the fit"):
        certify(model, X[X.columns[::-1]])


def forged(certificate, **changes):
    claim = copy.deepcopy(certificate._claim)
    claim["space"]["metric"]["params"].update(changes)
    return replace(certificate, _claim=claim)


@each_cost
def test_a_forged_encoding_is_refused(make):
    certificate = certify(make().fit(X), X, time_limit=0)
    params = certificate.problem["metric_params"]
    lists = [[*params["categories"][:2], own, *params["categories"][3:]] for own in [[], ["p"] * 3]]
    junk = [None, "text", [], [None] * 6, [[[]]] * 6, np.full(6, -1.0), np.full(6, np.nan), 7]
    edits = [{key: value} for key in params for value in junk] + [{"other": 1}]
    edits += [{"categories": own} for own in lists] + [{"kinds": ["number"] * 6}]
    for edit in edits:
        assert forged(certificate, **edit).verify(X) is False, edit


def test_a_forger_cannot_hide_weights_in_the_scales_or_reorder_levels():
    weighted = certify(prototypes(feature_weights={"n0": 4}).fit(X), X, time_limit=0)
    scales = weighted.problem["metric_params"]["scales"] / [2, 1, 1, 1, 1, 1]
    hidden = forged(weighted, weights=np.ones(6), scales=scales)
    assert hidden.verify(X) is False
    assert forged(hidden, has_scales_of_X=False).verify(X)  # which says that they are others
    shuffled = X.assign(o3=X.o3.cat.reorder_categories(["mid", "top", "low", "high"]))
    certificate = certify(medoids().fit(shuffled), shuffled, time_limit=0)
    assert certificate.verify(X) is False
    # Without ranks, the codes of the column stay the same, and no order is left to compare.
    assert forged(certificate, n_ranks=[0] * 6).verify(X) is False


def test_a_forged_center_gains_nothing_from_gaps_or_from_halves_of_categories():
    model = prototypes(2, bound="auto").fit(X)
    certificate = certify(model, X, time_limit=0)
    for cell in np.nan, 0.5:
        claim = copy.deepcopy(certificate._claim)
        claim["centers"][:, 2] = cell
        stored = from_record(claim, Claim)
        problem = stored.problem(stored.certified_rows(X))
        assert stored.solution(problem).objective >= model.objective_


@each_cost
def test_the_tools_take_mixed_tables(make):
    curve = cost_curve(make(), X, param_range=[1, 2, 3])
    assert np.all(np.diff(curve.objective) < 0)
    assert np.isfinite(robust_scorer(curve.estimators[2], X))
    labels = curve.estimators[2].labels_
    expected = metrics.silhouette_score(mixed.gower(X), labels, metric="precomputed")
    assert silhouette_score(X, labels, metric="gower") == pytest.approx(expected)
    with pytest.raises(ValueError, match="has no picture"):
        ClusterDisplay.from_estimator(curve.estimators[2], X)


@pytest.mark.parametrize(
    ("params", "message"),
    [
        ({"gamma": -1}, "gamma must be"),
        ({"gamma": "auto"}, "gamma must be"),
        ({"scale": "yes"}, "scale must be"),
        ({"categorical_features": "c2"}, "categorical_features must be"),
        ({"categorical_features": ["town"]}, r"categorical_features names .* \['town'\]"),
        ({"categorical_features": [6]}, r"categorical_features names .* \[6\]"),
        ({"categorical_features": [True]}, "categorical_features is a mask of 1"),
        ({"feature_weights": [1, 2]}, "feature_weights must hold a number for each"),
        ({"feature_weights": {"town": 1}}, r"feature_weights names .* \['town'\]"),
        ({"feature_weights": {"n0": -1}}, "feature_weights must not be negative"),
        ({"feature_weights": [0] * 6}, "feature_weights must not be negative"),
        ({"fixed_centers": X[:1].assign(c2=None)}, "fixed_centers must have no missing cell"),
        ({"init": X[:3].assign(n0="a")}, "'n0' of init cannot be read: it must hold numbers"),
    ],
)
def test_a_bad_parameter_is_named(params, message):
    with pytest.raises(ValueError, match=message):
        prototypes(**params).fit(X)


def test_bad_tables_are_refused():
    model = prototypes().fit(X)
    with pytest.raises(ValueError, match="'d4' of X cannot be read: it must hold dates"):
        model.predict(X.assign(d4=1.0))
    with pytest.raises(ValueError, match=r"infinity.* column 'n1'"):
        clone(model).fit(X.assign(n1=np.inf))
    with pytest.raises(TypeError, match="'c2' of X has a cell that is no value"):
        clone(model).fit(X.assign(c2=[[]] * 40))
    with pytest.raises(ValueError, match="has the key 'gamma'"):
        medoids(metric_params={"gamma": 1}).fit(X)
    with pytest.raises(ValueError, match="another on a Dask array"):
        medoids().fit(da.ones((9, 2)))


@pytest.mark.parametrize(
    ("table", "column"),
    [
        (COMPLETE[["n0", "c2"]], "'c2'"),
        (COMPLETE[["n0", "o3"]], "'o3'"),
        (COMPLETE[["n0", "d4"]], "'d4'"),
        (pl.from_pandas(COMPLETE[["n0", "c2"]]), "'c2'"),
        (COMPLETE[["n1"]].assign(n0=X.n0.mask(X.n0 > 0)), "'n0'"),
        ([[1, "a"], [2, "b"]], "numbers: 1"),
    ],
)
def test_other_metrics_name_the_column_and_point_here(table, column):
    with pytest.raises(ValueError, match=rf"(?s){column}.*KPrototypes.*metric='gower'"):
        sk.OutlierKMeans(2).fit(table)
