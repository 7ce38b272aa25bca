"""The parts of their docstrings that all estimators share."""

import inspect
import textwrap
from collections.abc import Callable
from typing import Any, TypeVar

from skrobust._estimators.algorithms import ALGORITHMS

Class = TypeVar("Class", bound=type)
Method = TypeVar("Method", bound=Callable[..., Any])

N_CLUSTERS = """\
n_clusters : int, default=8
    The number of centres."""

WARM_START = """\
warm_start : bool, default=False
    If True, a later `fit` only descends from the present centres, in place of `init` and a search,
    and label i goes on meaning the same cluster. A larger `n_clusters` adds labels, and a smaller
    one takes away the last."""

SEARCH = """\
init : {"auto", "k-means++", "random", "primal-dual"}, array-like or callable, default="auto"
    Where the search starts. "k-means++" draws rows that are far from each other, and "auto" does so
    in batches if the centres are many. "random" draws rows by weight. A callable is called as
    `init(X, n_clusters, random_state)`, and returns an array. An array holds the first centres.
    Where centres are rows or sites, points move to the nearest one, and a flat array gives their
    indices, their names or a mask. The fit never costs more than an array does, and its centres are
    numbered to match the array as well as they can. If the estimator has the algorithm
    "primal-dual", that name starts from its result, and the fit keeps its `approximation_factor_`.
n_init : int or "auto", default="auto"
    The number of independent searches, of which the best is kept. "auto" is 10 for "random" or a
    callable, and otherwise 1.
max_iter : int, default=300
    The most rounds of the search, and the most steps of one descent.
tol : float, default=1e-4
    A round counts as progress if it lowers the cost by about this share.
max_no_improvement : int or "auto", default="auto"
    The search ends after this many rounds in a row without progress. With 0 it only descends
    from its start. "auto" depends on the kind of problem and is at most 10. Where rounds are
    costly, it also limits their number.
<warm_start>"""

PROBLEM = """\
<algorithm_params>
metric : str or callable, default="euclidean"
    Any metric of `sklearn.metrics.pairwise_distances`. "haversine" takes latitude and longitude in
    radians. "precomputed" takes distances, which k-means squares. X may hold NaN with
    "nan_euclidean" or a callable. "gower", and for k-means "prototypes", take a table with
    categories, dates and missing cells as it is.
metric_params : dict, default=None
    Keyword arguments of the metric. "gower" takes "weights" for the columns and
    "categorical_features". "prototypes" also takes "gamma" and "scale", as `KPrototypes`.
candidates : {"data", "free"} or array-like of shape (n_sites, n_features), default=None
    Where a centre may stand: on a row of X, anywhere, or on one of these sites. None means "free"
    for Euclidean k-means and "prototypes", and "data" otherwise. For k-median, "free" gives
    geometric medians with `metric="euclidean"` and coordinate-wise medians with "manhattan", both
    on dense X only, and directions of length 1 with "cosine".
fixed_centers : array-like of shape (n_fixed, n_features) or (n_fixed,), default=None
    Centres that must stay open: points, or where centres are rows or sites their indices, names or
    mask. They count towards `n_clusters`, come first, and are kept even if they serve no row."""

EFFORT = """\
bound : {"auto", "tight", None}, default="auto"
    The effort spent on `lp_lower_bound_`. "auto" does a fixed amount of work, and some that grows
    with X, which may take less time than the search or many times as long. "tight" goes on for
    seconds to minutes, and None proves no bound. A bound may come upon cheaper centres, which the
    fit keeps if `algorithm="auto"`.
target_gap : float, default=None
    After that effort, go on searching and proving until `optimality_gap_` is at most this. 0 means
    optimal up to rounding (1e-6). If time or methods run out first, the fit keeps its best result
    and gives a `ConvergenceWarning`.
time_limit : float, default=None
    Seconds for the whole fit, though a first solution is always finished. None means 60 with a
    `target_gap`, and no limit otherwise. A fit with a limit plans by the clock, so it may not
    repeat exactly. Another `algorithm` than "auto" may run to its end whatever the limit.
n_jobs : int, default=None
    The number of threads. None uses as many as KMeans would. The result does not depend on it.
verbose : int, default=0
    With 1, print the stage, cost, bound and gap as the fit goes on.
random_state : int, RandomState, Generator or None, default=None
    Pass an int for the same result on every call, if there is no `time_limit` or `target_gap`."""

ATTRIBUTES = """\
cluster_centers_ : ndarray of shape (`n_clusters_`, n_features)
    The centres, or None if `metric="precomputed"`.
medoid_indices_ : ndarray of shape (`n_clusters_`,)
    The position of each centre in X or in `candidates`. It is -1 for a fixed centre that is
    neither, and is not set for free centres.
labels_ : ndarray of shape (n_samples,)
    The position of each row's centre among the centres, or -1 for an outlier.
outlier_mask_ : ndarray of shape (n_samples,)
    Where `labels_` is -1.
n_clusters_ : int
    The number of centres: the fixed ones, and all that serve a row.
inertia_ : float
    The weighted cost of the inliers.
objective_ : float
    `inertia_` plus the penalties paid.
lp_lower_bound_ : float
    A proven lower bound on the optimal objective, for all of X. It is 0.0 if `bound=None`.
bound_method_ : str
    The method that gave the bound.
optimality_gap_ : float
    `(objective_ - lp_lower_bound_) / objective_`: no solution saves more than this share.
approximation_factor_ : float
    By a paper's theorem, `objective_` is at most this many times the optimum. It is `inf` unless
    `algorithm` or `init` names a method whose theorem applies.
n_iter_ : int
    The number of steps in the last stage of the solver.
n_features_in_ : int
    The number of columns of X.
feature_names_in_ : ndarray of shape (`n_features_in_`,)
    The names of the columns, if they were all strings."""


LABELS = "labels : ndarray of shape (n_samples,)"
DISTANCES = "distances : ndarray of shape (n_samples, `n_clusters_`)"

# What each key of `algorithm_params` means.
OPTIONS = {
    "accuracy": """\
"accuracy" is a float in (0, 1), for a paper's method with free centres in up to 4 columns. The
sites that stand in for free centres then raise the optimum by at most this share.""",
    "delta": """\
"delta" is a float above 0, for "primal-dual": the δ of JV(δ). A smaller one opens sites nearer to
each other, and `inf` gives the method of Jain and Vazirani.""",
    "q": """\
"q" is a float above 0, for "local-search" with `epsilon`. A step must then save `epsilon / q` of
the cost.""",
    "min_gain": """\
"min_gain" is a float in (0, 1), for "local-search". A swap must then save more than this share
of the cost. It cannot be combined with `epsilon`.""",
    "alpha": """\
"alpha", for "reduction", is the share of `min_cluster_size` that every cluster has after the
first stage. It is 2/3 by default, and must be in (1/2, 1), or with "bicriteria" in (0, 1).""",
    "bicriteria": '"bicriteria", for "reduction", is True to stop after that stage.',
}


def _algorithm_params(cls: Any) -> str:
    """Return the entry of `algorithm_params`, with the keys that the class's algorithms take."""
    keys = [
        text
        for key, text in OPTIONS.items()
        if any(hasattr(ALGORITHMS[name].record, key) for name in cls._algorithms)
        and (cls._squared or key != "accuracy")
        and (key != "q" or "epsilon" in inspect.signature(cls).parameters)
    ]
    first = "Options of the method that `algorithm` names."
    text = "\n".join([first, *keys]) if keys else f"{first} This estimator's methods have none."
    return f"algorithm_params : dict, default=None\n{textwrap.indent(text, '    ')}"


def documented(**parts: str) -> Callable[[Class], Class]:
    """Replace each line `<name>` of a class's docstring by a shared part, or one given here."""
    parts = {
        "n_clusters": N_CLUSTERS,
        "search": SEARCH,
        "warm_start": WARM_START,
        "shared": f"{PROBLEM}\n{EFFORT}",
        "effort": EFFORT,
        "attributes": ATTRIBUTES,
        **parts,
    }

    def fill(cls: Class) -> Class:
        text = inspect.cleandoc(cls.__doc__ or "")
        for name, part in (parts | {"algorithm_params": _algorithm_params(cls)}).items():
            text = text.replace(f"<{name}>", part)
        cls.__doc__ = text
        return cls

    return fill


def like_fit(fit: Callable[..., Any], returns: str) -> Callable[[Method], Method]:
    """Add the parameters of `fit` to a method's docstring, and then what the method returns."""
    parameters = (
        (inspect.getdoc(fit) or "").partition("\nParameters\n")[2].partition("Returns\n")[0]
    )

    def extend(method: Method) -> Method:
        summary = inspect.getdoc(method)
        method.__doc__ = f"{summary}\n\nParameters\n{parameters}Returns\n-------\n{returns}"
        return method

    return extend
