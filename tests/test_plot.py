import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from scipy.sparse import csr_array
from scipy.spatial.distance import pdist
from sklearn.cluster import KMeans
from sklearn.exceptions import NotFittedError
from sklearn.metrics import pairwise_distances
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from skrobust import OutlierKMeans, PrimalDualKMeans, PrimalDualKMedian
from skrobust.model_selection import CostCurve
from skrobust.plot import ClusterDisplay, CostCurveDisplay
from tests.support.estimators import each

X = np.random.default_rng(0).normal(size=(40, 2)) + np.tile([[0, 0], [9, 0]], (20, 1))
X[0] = 5, 30


@pytest.fixture(autouse=True)
def _no_windows():
    pyplot.switch_backend("agg")
    yield
    pyplot.close("all")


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
