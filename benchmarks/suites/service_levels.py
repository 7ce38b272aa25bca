"""KCenter, covering and hard facility problems, beside SciPy's `milp` and spopt."""

import contextlib
import io
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, milp
from scipy.sparse import bmat, csr_array, diags, identity, kron
from scipy.spatial import cKDTree
from sklearn.exceptions import ConvergenceWarning

from benchmarks.data import known_values, load
from benchmarks.tables import Table, timed
from skrobust import FacilityLocation, KCenter
from skrobust._typing import Floats, Matrix

# The seconds that a peer has for one problem, and for the two that show how far it gets.
PEER_LIMIT, LONG_LIMIT = 2.0, 15.0
# The radius at which usa13509 is covered, and the sites that are drawn from its towns.
USA_RADIUS, USA_SITES = 25_000, 1500
FAMILIES = {
    "Bilde-Krarup": ("uflp/B", "uflp/C", "uflp/D", "uflp/E"),
    "M": ("uflp/M",),
    "Körkel-Ghosh": ("uflp/gs",),
    "Kochetov": tuple(f"uflp/{digit}" for digit in range(10)),
    "Díaz": ("sscflp/diaz",),
    "Yang": ("sscflp/yang",),
}


def fitted(model: Any, X: Matrix, **arguments: Any) -> tuple[Any, float]:
    with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
        return timed(model.set_params(random_state=0).fit, X, **arguments)


def highs(costs: Floats, constraints: Any, seconds: float, is_whole: Any = 1) -> tuple[float, bool]:
    """Return the cost of HiGHS' best solution, and whether it is proved optimal."""
    options = {"time_limit": seconds, "mip_rel_gap": 1e-6}
    found = milp(
        costs, integrality=is_whole, bounds=Bounds(0, 1), constraints=constraints, options=options
    )
    return np.inf if found.x is None else found.fun, found.status == 0


def highs_cover(covers: Matrix, seconds: float = PEER_LIMIT) -> tuple[float, bool]:
    return highs(np.ones(covers.shape[1]), LinearConstraint(csr_array(covers) * 1.0, 1), seconds)


def highs_radius(distances: Floats, k: int) -> float:
    """Bisect on the distances, with a set covering problem for each."""
    radii = np.unique(distances)
    low, high = 0, len(radii) - 1
    while low < high:
        middle = (low + high) // 2
        is_cover = highs_cover(distances <= radii[middle])[0] < k + 0.5
        low, high = (low, middle) if is_cover else (middle + 1, high)
    return float(radii[high])


def highs_facilities(task: dict[str, Floats], seconds: float) -> tuple[float, bool]:
    """Solve the strong formulation, with a variable for each site and for each pair."""
    n_rows, n_sites = task["costs"].shape
    ones = np.ones((1, n_rows))
    blocks = [
        [None, kron(identity(n_rows), np.ones((1, n_sites)))],
        [-kron(ones.T, identity(n_sites)), identity(n_rows * n_sites)],
    ]
    if has_loads := "capacity" in task:
        blocks.append(
            [-diags(task["capacity"] * 1.0), kron(task["demand"][None], identity(n_sites))]
        )
    matrix = bmat(blocks, format="csr")
    is_once = np.arange(matrix.shape[0]) < n_rows
    constraints = LinearConstraint(matrix, np.where(is_once, 1, -np.inf), is_once * 1.0)
    is_whole = np.repeat([1, has_loads], [n_sites, n_rows * n_sites])
    return highs(np.append(task["opening_cost"], task["costs"]), constraints, seconds, is_whole)


def spopt(name: str, distances: Floats, limit: float, seconds: float) -> Floats:
    """Return the distances to the sites that a model of spopt opens, with the solver CBC."""
    import pulp
    from spopt import locate

    with warnings.catch_warnings(action="ignore"), contextlib.redirect_stdout(io.StringIO()):
        model = getattr(locate, name).from_cost_matrix(distances, limit)
        model.problem.solve(pulp.PULP_CBC_CMD(msg=False, timeLimit=seconds))
    return distances[:, [(site.value() or 0) > 0.5 for site in model.fac_vars]]


def summary(name: str, results: list[tuple[float, float]], optima: list[float]) -> dict[str, str]:
    values, seconds = np.transpose(results)
    n_optimal = np.isclose(values, optima[: len(values)]).sum()
    return {
        "method": name,
        "optimal": f"{n_optimal} of {len(values)}",
        "median seconds": f"{np.median(seconds):.2f}",
        "most seconds": f"{seconds.max():.2f}",
    }


def or_library(folder: Path) -> Table:
    """Solve each p-center problem, and the set covering problem at its optimal radius."""
    tasks = [(load(folder, name), *rest) for name, *rest in known_values(folder, "pcenter_graph")]
    radii = [radius for *_, radius in tasks]

    def each(solve: Callable[..., float], count: int | None = None) -> list[tuple[float, float]]:
        return [timed(solve, *task) for task in tasks[:count]]

    def center(X: Floats, k: int, **params: float) -> Any:
        return fitted(KCenter(k, metric="precomputed", **params), X)[0]

    def cover(X: Floats, _: int, radius: float) -> float:
        model = FacilityLocation(opening_cost=1, metric="precomputed")
        return fitted(model, np.where(radius >= X, 0, np.inf))[0].objective_

    def spopt_radius(X: Floats, k: int, _: float) -> float:
        return spopt("PCenter", X, k, 4 * PEER_LIMIT).min(axis=1, initial=np.inf).max()

    by_highs = each(lambda X, _, radius: highs_cover(radius >= X, LONG_LIMIT)[0])
    fewest = [count for count, _ in by_highs]
    centers = {
        "KCenter": each(lambda X, k, _: center(X, k).objective_),
        "its bound, target_gap=0": each(lambda X, k, _: center(X, k, target_gap=0).lp_lower_bound_),
        "milp with bisection, first 10": each(lambda X, k, _: highs_radius(X, k), 10),
        "spopt, first 2": each(spopt_radius, 2),
    }
    covers = {
        "FacilityLocation": each(cover),
        "milp": by_highs,
        "spopt, first 10": each(lambda X, _, r: spopt("LSCP", X, r, PEER_LIMIT).shape[1], 10),
    }
    rows = [summary(f"p-center: {name}", found, radii) for name, found in centers.items()]
    rows += [summary(f"set covering: {name}", found, fewest) for name, found in covers.items()]
    return Table("service_or_library", rows)


def farthest_first(X: Floats, k: int, n_outliers: int) -> float:
    """Return the radius of Gonzalez's method, if each step skips the outliers."""
    costs = np.linalg.norm(X - X[0], axis=1)
    for _ in range(k - 1):
        costs = np.minimum(costs, np.linalg.norm(X - X[np.argsort(-costs)[n_outliers]], axis=1))
    return float(np.sort(costs)[-1 - n_outliers])


def towns(folder: Path) -> Table:
    X, rows = load(folder, "tsplib/usa13509.tsp"), []

    def add(problem: str, model: Any, seconds: float, peer: str) -> None:
        cost, gap = f"{model.objective_:,.6g}", f"{100 * model.optimality_gap_:.1f}"
        cells = {"objective": cost, "proven gap, %": gap, "seconds": f"{seconds:.1f}"}
        rows.append({"problem": problem, **cells, "for comparison": peer})

    for n_outliers in (0, len(X) // 100):
        peer = f"farthest-first: {farthest_first(X, 100, n_outliers):,.0f}"
        name = f"p-center, k = 100, {n_outliers} outliers"
        add(name, *fitted(KCenter(100, n_outliers=n_outliers), X), peer)

    sites = np.random.default_rng(0).choice(X, USA_SITES, replace=False)
    pairs = cKDTree(X).sparse_distance_matrix(cKDTree(sites), USA_RADIUS, output_type="ndarray")
    clients = np.unique(pairs["i"], return_inverse=True)[1]
    table = csr_array((pairs["v"], (clients, pairs["j"])))
    free = csr_array((np.zeros(table.nnz), table.indices, table.indptr), table.shape)
    covers = csr_array((np.ones(table.nnz), table.indices, table.indptr), table.shape)
    model, seconds = fitted(FacilityLocation(opening_cost=1, metric="precomputed"), free)
    peer = f"milp in {LONG_LIMIT:.0f} s: {highs_cover(covers, LONG_LIMIT)[0]:.0f}"
    add(f"set covering, {table.nnz:,} pairs", model, seconds, peer)
    k = model.n_clusters_ + 5
    add(
        f"p-median on those, k = {k}", *fitted(FacilityLocation(k, metric="precomputed"), table), ""
    )

    rng = np.random.default_rng(0)
    clients, demands = rng.choice(X, 1000, replace=False) / 1000, rng.integers(1, 101, 1000)
    model = FacilityLocation(100, capacity=np.ceil(1.1 * demands.sum() / 100))
    add("1,000 towns, k = 100, 10% spare", *fitted(model, clients, sample_demand=demands), "")
    return Table("service_towns", rows)


def facilities(folder: Path) -> Table:
    known = [*known_values(folder, "uflp"), *known_values(folder, "sscflp")]

    def fit(task: dict[str, Floats], **params: float) -> tuple[Any, float]:
        terms = {"opening_cost": task["opening_cost"], "capacity": task.get("capacity")}
        model = FacilityLocation(metric="precomputed", **terms, **params)
        return fitted(model, task["costs"], sample_demand=task.get("demand"))

    def row(name: str, own: list[tuple[float, float]], peer: str) -> dict[str, str]:
        excess, seconds = np.transpose(own)
        cells = {"mean excess, %": f"{100 * excess.mean():z.3f}"}
        cells |= {"median seconds": f"{np.median(seconds):.1f}"}
        return {"problems": name, **cells, "most seconds": f"{seconds.max():.1f}", "milp": peer}

    rows = []
    for family, prefixes in FAMILIES.items():
        tasks = [
            (dict(np.load(folder / name)), value)
            for name, _, value in known
            if name.startswith(prefixes)
        ]
        fits = [(*fit(task), value) for task, value in tasks]
        own = [(model.objective_ / value - 1, seconds) for model, seconds, value in fits]
        (cost, _), seconds = timed(highs_facilities, tasks[0][0], PEER_LIMIT)
        peer = f"{100 * (cost / tasks[0][1] - 1):z.2f}%" if cost < np.inf else "no solution"
        rows.append(row(f"{family} ({len(tasks)})", own, f"first: {peer} in {seconds:.1f} s"))

    task = dict(np.load(folder / "sscflp/diaz7.npz"))
    model, seconds = fit(task, target_gap=0, time_limit=LONG_LIMIT)
    best = next(value for name, _, value in known if name == "sscflp/diaz7.npz")
    (_, is_proved), peer_seconds = timed(highs_facilities, task, LONG_LIMIT)
    peer = f"{'proved' if is_proved else 'not proved'} in {peer_seconds:.1f} s"
    name = f"diaz7, target_gap=0: gap {100 * model.optimality_gap_:.2f}%"
    rows.append(row(name, [(model.objective_ / best - 1, seconds)], peer))
    return Table("service_facilities", rows)


def run(folder: Path) -> Iterator[Table]:
    yield or_library(folder)
    yield towns(folder)
    yield facilities(folder)
