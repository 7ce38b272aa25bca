import pickle
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from scipy.sparse import csr_array
from scipy.spatial.distance import cdist, pdist
from sklearn.cluster import KMeans
from sklearn.exceptions import NotFittedError
from sklearn.metrics import pairwise_distances
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from skrobust import (
    BicriteriaKMeans,
    FacilityLocation,
    LowerBoundedKMeans,
    OutlierKMeans,
    PrimalDualKMeans,
    PrimalDualKMedian,
    SphericalKMeans,
)
from skrobust.model_selection import CostCurve
from skrobust.plot import AssignmentDisplay, ClusterDisplay, ConvergenceDisplay, CostCurveDisplay
from tests.reference.brute_force import site_optimum, spherical_optimum
from tests.support.estimators import each

X = np.random.default_rng(0).normal(size=(40, 2)) + np.tile([[0, 0], [9, 0]], (20, 1))
X[0] = 5, 30
SITES = np.array([[50.0, 50], [0, 0], [5, -20], [9, 0]])


def drawn(markers):
    return np.asarray(markers.get_offsets())


@each()
def test_draws_rows_centres_and_outliers(Estimator):
    model = Estimator(2, bound=None, random_state=0).fit(X)
    display, is_outlier = ClusterDisplay.from_estimator(model, X), model.outlier_mask_
    display.figure_.canvas.draw()
    assert drawn(display.inliers_) == pytest.approx(X[~is_outlier])
    assert drawn(display.centers_) == pytest.approx(model.cluster_centers_)
    assert (display.outliers_ is None) == (not is_outlier.any())
    colors = np.unique(display.inliers_.get_facecolors(), axis=0, return_inverse=True)[1]
    pairs = set(zip(colors.ravel(), model.labels_[~is_outlier], strict=True))
    assert len(pairs) == len(set(colors.ravel())) == model.n_clusters_


def test_draws_what_reaches_the_end_of_a_pipeline_with_its_names():
    frame, ax = pd.DataFrame(X, columns=["age", "pay"]), pyplot.subplots()[1]
    scaler = StandardScaler().set_output(transform="pandas")
    pipeline = make_pipeline(scaler, KMeans(2, random_state=0)).fit(frame)
    display = ClusterDisplay.from_estimator(pipeline, frame, ax=ax, color="red", s=3)
    assert drawn(display.inliers_) == pytest.approx(scaler.transform(frame).to_numpy())
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("age", "pay")
    assert display.inliers_.get_sizes() == [3]


@pytest.mark.parametrize("container", [np.asarray, csr_array])
def test_projects_on_the_plane_of_the_inliers(container):
    rows = np.column_stack([np.zeros(40), X, np.ones(40)])
    rows[0, 0] = 1000
    model = OutlierKMeans(2, n_outliers=1, bound=None, random_state=0).fit(rows)
    display = ClusterDisplay.from_estimator(model, container(rows))
    together = np.vstack([drawn(display.inliers_), drawn(display.centers_)])
    assert pdist(together) == pytest.approx(pdist(np.vstack([rows[1:], model.cluster_centers_])))
    assert len(drawn(display.outliers_)) == 1


def test_draws_one_column_against_the_label():
    display = ClusterDisplay.from_predictions([[1], [5], [9]], [0, 1, -1], centers=[[1], [5]])
    assert drawn(display.inliers_).tolist() == drawn(display.centers_).tolist() == [[1, 0], [5, 1]]
    assert drawn(display.outliers_).tolist() == [[9, -1]]


def test_draws_equal_rows_that_are_all_outliers():
    display = ClusterDisplay.from_predictions(np.ones((4, 3)), [-1] * 4)
    assert display.inliers_ is display.centers_ is None
    assert len(drawn(display.outliers_)) == 4


def test_draws_haversine_as_a_map():
    model = PrimalDualKMedian(2, metric="haversine", bound=None).fit(np.radians(X))
    display = ClusterDisplay.from_estimator(model, np.radians(X))
    assert drawn(display.centers_) == pytest.approx(X[model.medoid_indices_, ::-1])
    assert display.ax_.get_xlabel() == "longitude"


def test_refuses_what_it_cannot_draw():
    distances = pairwise_distances(X)
    model = PrimalDualKMedian(2, metric="precomputed", bound=None)
    with pytest.raises(NotFittedError):
        ClusterDisplay.from_estimator(model, distances)
    with pytest.raises(ValueError, match="from_predictions"):
        ClusterDisplay.from_estimator(model.fit(distances), distances)
    with pytest.raises(ValueError, match="labels"):
        ClusterDisplay.from_predictions(X, [0, 1])
    with pytest.raises(ValueError, match="centers"):
        ClusterDisplay.from_predictions(X, model.labels_, centers=[[0]])


def test_draws_directions_at_length_one():
    display = ClusterDisplay.from_estimator(SphericalKMeans(2, bound=None).fit(X), X)
    assert drawn(display.inliers_) == pytest.approx(X / np.hypot(*X.T)[:, None])


@pytest.mark.parametrize(
    "model", [FacilityLocation(2, capacity=30), LowerBoundedKMeans(2, max_cluster_size=30)]
)
def test_colours_obey_the_limits_on_demands(model):
    demands = np.tile([2.0, 0.5], 20)
    model.set_params(bound=None, random_state=0).fit(X, sample_demand=demands)
    display = ClusterDisplay.from_estimator(model, X, sample_demand=demands)
    assert np.bincount(model.predict(X), demands).max() > 30
    assert np.bincount(display.labels, demands).max() <= 30


@pytest.mark.parametrize("rows", [X, X[:, :1], np.hstack([X, X**2])], ids=["2", "1", "4"])
@pytest.mark.parametrize("Display", [ClusterDisplay, AssignmentDisplay])
def test_draws_streams_free_medians_and_facilities(Display, rows):
    common = {"bound": None, "random_state": 0}
    for model in (
        OutlierKMeans(2, n_outliers=1, **common).partial_fit(rows[:9]).partial_fit(rows),
        PrimalDualKMedian(2, candidates="free", **common).fit(rows),
        FacilityLocation(2, candidates=rows[::3], **common).fit(rows),
    ):
        display = Display.from_estimator(model, rows)
        markers = display.centers_ if Display is ClusterDisplay else display.open_sites_
        assert len(drawn(markers)) == 2
        assert display.labels.tolist() == model.predict(rows).tolist()


@pytest.mark.parametrize("is_table", [False, True])
def test_joins_clients_to_their_sites(is_table):
    places = {"clients": X, "sites": SITES} if is_table else {}
    options = {"metric": "precomputed"} if is_table else {"candidates": SITES}
    rows = cdist(X, SITES) if is_table else X
    model = FacilityLocation(opening_cost=9, penalty=8, random_state=0, **options).fit(rows)
    display = AssignmentDisplay.from_estimator(model, rows, **places, linewidth=3, color="red")
    display.figure_.canvas.draw()
    nearest = SITES[cdist(X[1:], SITES).argmin(axis=1)]
    assert np.array(display.lines_.get_segments()) == pytest.approx(np.stack([X[1:], nearest], 1))
    assert drawn(display.open_sites_).tolist() == SITES[[1, 3]].tolist()
    assert drawn(display.closed_sites_).tolist() == SITES[[0, 2]].tolist()
    assert drawn(display.unserved_).tolist() == [[5, 30]]
    assert display.lines_.get_linewidth() == [3]


def test_draws_a_fit_that_opens_no_site():
    model = FacilityLocation(opening_cost=1e6, penalty=1, candidates=SITES).fit(X)
    display = AssignmentDisplay.from_estimator(model, X)
    assert display.open_sites_ is display.clients_ is None
    assert (len(drawn(display.closed_sites_)), len(drawn(display.unserved_))) == (4, 40)
    assert ClusterDisplay.from_estimator(model, X).centers_ is None


def test_draws_any_assignment():
    display = AssignmentDisplay.from_predictions([[1], [8]], [2, -1], sites=[[0], [5], [9]])
    assert np.array(display.lines_.get_segments()).tolist() == [[[1, 0], [9, 1]]]
    assert drawn(display.closed_sites_).tolist() == [[0, 1], [5, 1]]


def test_refuses_assignments_that_it_cannot_draw():
    table = cdist(X, SITES)
    model = FacilityLocation(2, metric="precomputed", bound=None).fit(table)
    with pytest.raises(ValueError, match="40 clients as clients"):
        AssignmentDisplay.from_estimator(model, table)
    with pytest.raises(ValueError, match="4 sites as sites"):
        AssignmentDisplay.from_estimator(model, table, clients=X)
    with pytest.raises(ValueError, match="X must be the 40 rows"):
        AssignmentDisplay.from_estimator(model, table[:5], clients=X[:5], sites=SITES)
    with pytest.raises(ValueError, match="only for metric='precomputed'"):
        AssignmentDisplay.from_estimator(KMeans(2).fit(X), X, sites=SITES)
    with pytest.raises(ValueError, match="there are 4 sites"):
        AssignmentDisplay.from_predictions(X, np.full(40, 4), sites=SITES)


def test_progress_shows_true_bounds_inside_a_tree_and_leaves_the_fit_alone():
    table = np.random.default_rng(0).random((60, 22))
    model = FacilityLocation(4, metric="precomputed", target_gap=0, random_state=0)
    display, optimum = ConvergenceDisplay.from_estimator(model, table), site_optimum(table.T, 4)
    assert display.lower_bound.max() <= optimum <= display.objective.min() * (1 + 1e-12)
    assert display.lower_bound[-1] == pytest.approx(optimum, rel=2e-6)
    assert display.estimator_.bound_method_ == "branch-and-bound"
    assert len(np.unique(display.lower_bound)) > 4
    assert np.all(np.diff(display.seconds) >= 0)
    assert display.bound_line_.get_ydata()[-1] == display.lower_bound[-1]
    assert pickle.dumps(vars(display.estimator_)) == pickle.dumps(vars(model.fit(table)))


def test_progress_of_a_reduced_problem_is_in_the_units_of_the_objective():
    rows = np.random.default_rng(0).normal(size=(9, 3))
    display = ConvergenceDisplay.from_estimator(SphericalKMeans(2, random_state=0), rows)
    optimum = spherical_optimum(rows, 2)
    assert 0.5 * optimum < display.lower_bound.max() <= optimum
    assert len(np.unique(display.lower_bound)) > 2


@pytest.mark.parametrize(
    "model",
    [
        LowerBoundedKMeans(3, max_cluster_size=14, fixed_centers=[[0, 0]]),
        BicriteriaKMeans(2, beta=3),
        PrimalDualKMedian(3, candidates="free"),
        PrimalDualKMedian(3, candidates="free", metric="manhattan"),
        PrimalDualKMeans(2, bound=None),
    ],
)
def test_progress_ends_at_the_last_fit_of_a_pipeline(model):
    pipeline = make_pipeline(PrimalDualKMeans(2, random_state=0), model.set_params(random_state=0))
    display = ConvergenceDisplay.from_estimator(pipeline, X)
    fitted = display.estimator_[-1]
    assert display.objective[-1] == fitted.objective_
    assert display.objective[0] < 1.1 * fitted.objective_
    assert display.lower_bound[-1] == pytest.approx(fitted.lp_lower_bound_)
    assert (display.band_ is None) == (model.bound is None)


def test_progress_is_only_known_of_our_estimators():
    with pytest.raises(ValueError, match="one of skrobust"):
        ConvergenceDisplay.from_estimator(KMeans(2), X)


def test_draws_the_band_between_cost_and_bound_from_left_to_right():
    arrays = np.array([[3, 1, 2], [4, 10, 6], [3, 10, 4], [0, 0, 0]])
    display = CostCurveDisplay(CostCurve("step__n_clusters", *arrays, [])).plot(name="ours")
    assert display.line_.get_xydata().tolist() == [[1, 10], [2, 6], [3, 4]]
    assert display.bound_line_.get_xydata().tolist() == [[1, 10], [2, 4], [3, 3]]
    band = display.band_.get_paths()[0]
    assert band.contains_points([[2, 3], [2, 5], [2, 7]]).tolist() == [False, True, False]
    assert display.ax_.get_xlabel() == "n_clusters"
    assert display.ax_.get_legend_handles_labels()[1] == ["ours: cost", "ours: lower bound"]


def test_draws_no_band_without_a_bound():
    display = CostCurveDisplay.from_estimator(
        PrimalDualKMeans(bound=None), X, param_range=[1, 2], sample_weight=np.full(40, 2)
    )
    assert display.line_.get_ydata()[0] == pytest.approx(80 * X.var(axis=0).sum())
    assert display.band_ is display.bound_line_ is None


def test_names_matplotlib_when_it_is_missing(monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    with pytest.raises(ImportError, match="pip install matplotlib"):
        CostCurveDisplay.from_estimator(PrimalDualKMeans(), X, param_range=[1])
    with pytest.raises(ImportError, match="pip install matplotlib"):
        ClusterDisplay.from_predictions(X, np.zeros(40, dtype=int))


def test_importing_skrobust_imports_no_extra():
    code = """import sys, skrobust
skrobust.metrics.robust_scorer, skrobust.model_selection.cost_curve, skrobust.plot.ClusterDisplay
sys.exit("matplotlib" in sys.modules or "dask" in sys.modules)"""
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0
