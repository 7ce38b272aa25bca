"""FacilityLocation against published values for capacitated problems, and against spopt."""

import csv
import multiprocessing
import os
import signal
import tempfile
import warnings
from collections.abc import Iterator
from multiprocessing.connection import Connection
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy.spatial.distance import cdist
from sklearn.exceptions import ConvergenceWarning

from benchmarks.data import known_values, load
from benchmarks.tables import Table, timed
from skrobust import FacilityLocation
from skrobust._typing import Floats, Indices

# The seconds after which spopt's solver is asked to stop, and those after which spopt is ended.
# The solver does not look at the clock during its first linear program.
SOLVER_LIMIT, PEER_LIMIT = 120, 160
# The seconds that a fit has for proving an optimum.
PROOF_LIMIT = 60


class Task(NamedTuple):
    """X holds points, or costs if the metric is "precomputed"."""

    X: Floats
    k: int
    weights: Floats
    demands: Floats
    capacity: float | None = None
    metric: str = "precomputed"

    def fit(self, **params: float) -> tuple[FacilityLocation, float]:
        """Return a fit, whose cost is checked from its labels, and its seconds."""
        model = FacilityLocation(
            self.k, capacity=self.capacity, metric=self.metric, random_state=0, **params
        )
        seconds = timed(model.fit, self.X, None, self.weights, sample_demand=self.demands)[1]
        if not np.isclose(self.cost(model.medoid_indices_[model.labels_]), model.objective_):
            raise ValueError("The labels do not cost objective_.")
        return model, seconds

    def cost(self, sites: Indices) -> float:
        """Return the cost of sending each client to its site, which must keep to the limits."""
        loads = np.bincount(sites, self.demands)
        if len(set(sites.tolist())) > self.k or loads.max() > (self.capacity or np.inf):
            raise ValueError("Too many sites are open, or one is over its capacity.")
        if self.metric == "precomputed":
            return float(self.weights @ self.X[np.arange(len(sites)), sites])
        return float(self.weights @ np.linalg.norm(self.X - self.X[sites], axis=1))


def published(folder: Path) -> Iterator[tuple[str, Task, float]]:
    """Yield the capacitated p-median problems, each with its published value."""
    for objective in ("capacitated_floor", "capacitated_real"):
        for dataset, k, value in known_values(folder, objective):
            rows = np.loadtxt(folder / dataset, skiprows=1)
            task = Task(rows[:, :2], k, np.ones(len(rows)), rows[:, 3], rows[0, 2], "euclidean")
            if objective == "capacitated_floor":
                task = task._replace(X=np.floor(cdist(task.X, task.X)), metric="precomputed")
            yield Path(dataset).stem, task, value


def towns(folder: Path, n_clients: int, n_sites: int, k: int, fill: float | None) -> Task:
    """Draw clients and sites from the towns of usa13509, and demands from 1 to 100.

    More clients than towns are scattered around them. The demand is the weight too, and it is the
    share `fill` of the capacity of k sites.
    """
    places, rng = load(folder, "tsplib/usa13509.tsp") / 1000, np.random.default_rng(0)
    sites = rng.choice(places, n_sites, replace=False)
    clients = rng.choice(places, n_clients, replace=n_clients > len(places))
    if n_clients > len(places):
        clients += rng.normal(size=clients.shape)
    demands = rng.integers(1, 101, n_clients).astype(np.float64)
    capacity = fill and float(np.ceil(demands.sum() / (k * fill)))
    return Task(cdist(clients, sites), k, demands, demands, capacity)


def with_spopt(task: Task) -> tuple[Indices | None, float]:
    """Return each client's site in spopt's solution, if it has one in time, and its seconds."""
    context = multiprocessing.get_context("spawn")
    receiver, sender = context.Pipe(duplex=False)
    with tempfile.TemporaryDirectory() as folder:
        process = context.Process(target=_solve_with_spopt, args=(task, folder, sender))
        process.start()
        sender.close()
        group = receiver.recv()
        try:
            return receiver.recv() if receiver.poll(PEER_LIMIT) else (None, PEER_LIMIT)
        finally:
            os.killpg(group, signal.SIGKILL)
            process.join()


def _solve_with_spopt(task: Task, folder: str, sender: Connection) -> None:
    """Send the number of a new process group, which the solver joins, and then the result."""
    import pulp
    from spopt.locate import PMedian

    def solve() -> PMedian:
        capacities = task.capacity and np.full(task.X.shape[1], task.capacity)
        model = PMedian.from_cost_matrix(
            task.X, task.weights, task.k, facility_capacities=capacities
        )
        solver = pulp.PULP_CBC_CMD(msg=False, timeLimit=SOLVER_LIMIT)
        solver.tmpDir = folder
        model.problem.solve(solver)
        return model

    os.setsid()
    sender.send(os.getpid())
    (model, seconds), sites = timed(solve), None
    if model.problem.sol_status in (pulp.LpSolutionOptimal, pulp.LpSolutionIntegerFeasible):
        shares = np.array([[pair.value() for pair in client] for client in model.cli_assgn_vars])
        # A solver that is stopped early can report a fractional solution as feasible.
        sites = shares.argmax(axis=1) if shares.max(axis=1).min() > 0.99 else None
    sender.send((sites, seconds))


def default_fits(folder: Path) -> Table:
    groups: dict[str, list[tuple[float, float, float]]] = {
        name: [] for name in ("up to 100", "101 to 402", "2,392 to 4,461", "all")
    }
    for _, task, value in published(folder):
        model, seconds = task.fit()
        for name in (list(groups)[np.searchsorted([100, 402], len(task.X))], "all"):
            groups[name].append(
                (100 * (model.objective_ / value - 1), model.lp_lower_bound_ / value, seconds)
            )
    rows = []
    for name, results in groups.items():
        excess, bounds, times = np.transpose(results)
        rows.append(
            {
                "clients": name,
                "problems": str(len(results)),
                "mean excess, %": f"{excess.mean():z.2f}",
                "worst excess, %": f"{excess.max():z.2f}",
                "mean bound": f"{bounds.mean():.3f}",
                "worst bound": f"{bounds.min():.3f}",
                "median seconds": f"{np.median(times):.1f}",
                "most seconds": f"{times.max():.1f}",
            }
        )
    return Table("facilities_published", rows)


def proofs(folder: Path) -> Table:
    """Ask for the optimum of each published problem of up to 100 clients."""
    results = []
    for _, task, value in published(folder):
        if len(task.X) <= 100:
            with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
                model, seconds = task.fit(target_gap=0, time_limit=PROOF_LIMIT)
            if model.lp_lower_bound_ > value * (1 + 1e-6):
                raise ValueError("The bound is above the cost of the published solution.")
            results.append((model.optimality_gap_, seconds))
    gaps, times = np.transpose(results)
    row = {
        "proved optimal": f"{np.sum(gaps <= 1e-6)} of {len(gaps)}",
        "worst gap, %": f"{100 * gaps.max():.3f}",
        "median seconds": f"{np.median(times):.1f}",
        "most seconds": f"{times.max():.1f}",
    }
    return Table("facilities_proofs", [row])


def san_francisco(folder: Path) -> list[Task]:
    """Return the problems of 1 to 8 stores, whose cost is the mean distance of a person."""
    with (folder / "facilities/san_francisco.csv").open() as file:
        pairs = list(csv.DictReader(file))
    tracts, stores = (
        np.unique([pair[key] for pair in pairs], return_inverse=True)[1]
        for key in ("DestinationName", "name")
    )
    costs, people = np.empty((tracts.max() + 1, stores.max() + 1)), np.empty(tracts.max() + 1)
    costs[tracts, stores] = [float(pair["distance"]) for pair in pairs]
    people[tracts] = [float(pair["demand"]) for pair in pairs]
    return [Task(costs, k, people / people.sum(), people) for k in range(1, 9)]


def compared(
    name: str, tasks: list[Task], has_peer: bool = True, **params: float
) -> dict[str, str]:
    """Return a row with the worst gap and excess over some tasks, and their total seconds."""
    models, times = zip(*(task.fit(**params) for task in tasks), strict=True)
    excess = peer_time = "not run"
    if has_peer:
        solutions, peer_times = zip(*map(with_spopt, tasks), strict=True)
        excess, is_capped = "spopt has no solution", max(peer_times) >= SOLVER_LIMIT
        peer_time = f"{sum(peer_times):.1f}{' (stopped)' * is_capped}"
        if all(sites is not None for sites in solutions):
            runs = zip(models, tasks, solutions, strict=True)
            ratio = max(model.objective_ / task.cost(sites) for model, task, sites in runs)
            excess = f"{100 * (ratio - 1):z.3f}"
    return {
        "problem": name,
        "clients x sites": "{:,} x {:,}".format(*tasks[0].X.shape),
        "cost": f"{sum(model.objective_ for model in models):,.0f}",
        "proven gap, %": f"{100 * max(model.optimality_gap_ for model in models):.3f}",
        "excess over spopt, %": excess,
        "seconds": f"{sum(times):.2f}",
        "spopt's seconds": peer_time,
    }


def run(folder: Path) -> Iterator[Table]:
    yield default_fits(folder)
    yield proofs(folder)
    limited = [towns(folder, 2000, 200, 20, 0.9)]
    rows = [
        compared("San Francisco, k = 1 to 8", san_francisco(folder)),
        compared("towns, k = 20", [towns(folder, 2000, 200, 20, None)]),
        compared("towns, k = 20, capacities", limited),
        compared("the same, target_gap=0.0005", limited, False, target_gap=5e-4, time_limit=120),
        compared("towns, k = 50, capacities", [towns(folder, 100_000, 1000, 50, 0.9)], False),
    ]
    yield Table("facilities_spopt", rows)
