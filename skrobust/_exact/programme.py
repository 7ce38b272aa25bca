"""The exact dynamic programme for one column.

With an opening cost for each cluster in place of a limit on their number, the optimum is a shortest
path. A search on that cost then finds the path of `n_clusters` clusters (Grønlund and others, "Fast
exact k-means, k-medians and Bregman divergence clustering in 1D").

Interval costs have the Monge property: c(a, c) + c(b, d) <= c(a, d) + c(b, c) for a <= b < c <= d.
Let u be the centre of (a, d) and v that of (b, c), with u <= v or else mirrored. Serve (a, c) from
u and (b, d) from v. Only the values from c to d change their centre, and they lie beyond v. So a
later start that beats an earlier one does so from there on, and the optimum is convex in k.
"""

from dataclasses import dataclass
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from skrobust._coresets import sizing
from skrobust._kernels.exact.shortest_path import ShortestPath
from skrobust._model import Problem, Trait
from skrobust._proofs.intervals import Cuts, Line
from skrobust._runtime import chunks, out_of_time, stop_if_cancelled
from skrobust._typing import Centers, Floats, Indices


@dataclass(frozen=True)
class Tuning:
    # The opening cost is sought first on few cuts, if the values outnumber those by this factor.
    # The first pass over all cuts is then usually the last.
    min_coarsening: int = 16
    # Cuts in one call of the kernel, which then takes a fraction of a second. A search on fewer is
    # so short that it ignores the time limit.
    piece: int = 2**15
    # A share of the cost. A path that saves less than this is a tie.
    tie: float = 1e-12
    # Passes. A search takes far fewer, so this only ends one that rounding sends in circles.
    max_passes: int = 500


TUNING = Tuning()


class Optimum(NamedTuple):
    """The best centres, and the duals that prove them so. If time ran out, neither need be best.

    Attributes
    ----------
    labels : the cluster of each row under size limits. Otherwise a row joins its nearest centre.
    totals : the sum of the weighted prices of the values before each cut.
    """

    centers: Centers
    labels: Indices | None
    totals: Floats


@dataclass(frozen=True, eq=False)
class Path:
    """Clusters, as slices of the sorted values. Those in no cluster pay the penalty."""

    starts: Indices
    stops: Indices
    cost: float

    @classmethod
    def of(cls, line: Line, starts: Indices, stops: Indices) -> "Path":
        cost = line.intervals.clusters(starts, stops)[0].sum()
        after, before = np.append(0, stops), np.append(starts, len(line.values))
        if (pays := after < before).any():
            cost += line.penalty * line.intervals.clusters(after[pays], before[pays])[1].sum()
        return cls(starts, stops, float(cost))

    def __len__(self) -> int:
        return len(self.starts)


class _Result(NamedTuple):
    path: Path
    opening_cost: float
    totals: Floats
    is_finished: bool


# A fit asks for the optimum in each of its restarts, and again for its bound.
_solved: WeakKeyDictionary[Problem, Optimum] = WeakKeyDictionary()


def optimum(problem: Problem) -> Optimum:
    """Solve a problem whose clusters are intervals."""
    if (known := _solved.get(problem)) is not None:
        return known
    line = Line.of(problem)
    path, _, totals, is_finished = _solve(line, problem.n_clusters, problem.limits_sizes)
    _, _, means, middles = line.intervals.clusters(path.starts, path.stops)
    on_rows = Trait.MEANS not in problem.traits
    centers = problem.geometry.at(line.rows[middles]) if on_rows else means[:, None]
    labels = None
    if problem.limits_sizes:
        labels = np.empty_like(line.rows)
        labels[line.rows] = np.repeat(np.arange(len(path)), path.stops - path.starts)
    # Size limits can make the values before a cut cost far more than all values do. Such totals
    # prove nothing more, and their rounding would swamp the bound.
    found = Optimum(centers, labels, np.minimum(totals, totals[-1]))
    if is_finished:
        _solved[problem] = found
    return found


def _solve(line: Line, k: int, limits_sizes: bool) -> _Result:
    """Search from clusters of equal size, by way of fewer cuts if there are many."""
    n_values = len(line.values)
    most = n_values // line.min_size
    k = min(k, most)
    ends = np.arange(k + 1) * n_values // k
    best = Path.of(line, ends[:-1], ends[1:])
    opening_cost = 0.0 if k == most else line.power * best.cost / k
    n_coarse = sizing.ROUGH(k)
    if n_values > TUNING.min_coarsening * n_coarse and not limits_sizes:
        # Dense stretches are cut by rank, and sparse ones at their widest gaps.
        by_rank = np.arange(n_coarse + 1) * n_values // n_coarse
        by_gap = 1 + np.argpartition(np.diff(line.values), -n_coarse)[-n_coarse:]
        coarse = Cuts.at(np.unique(np.concatenate([ends, by_rank, by_gap])))
        best, opening_cost, _, _ = _search(line, coarse, k, best, opening_cost)
    return _search(line, line.cuts, k, best, opening_cost)


def _search(line: Line, cuts: Cuts, k: int, best: Path, opening_cost: float) -> _Result:
    """Find an opening cost at which k clusters are optimal, given some that are feasible.

    Two paths bracket k. At the opening cost at which they tie, either a third beats both and
    replaces one, or all numbers of clusters between them are optimal. A guess by a power law is
    usually quicker, and is taken if the last step was no guess or halved the distance from k.
    """
    fewer: Path | None = None
    more: Path | None = None
    low, high, miss, is_guess = 0.0, np.inf, np.inf, True
    totals = np.zeros(len(cuts.positions))
    for _ in range(TUNING.max_passes):
        if best.cost == 0:
            return _Result(best, 0.0, np.zeros_like(totals), True)
        if (found := _shortest_path(line, cuts, opening_cost)) is None:
            break
        path, totals = found
        # An opening cost far above the cost would drown it in rounding, and none is needed.
        if (len(path) == k and opening_cost <= 2 * path.cost) or (
            len(path) <= k and opening_cost == 0
        ):
            return _Result(path, opening_cost, totals, True)
        if fewer is not None and more is not None and not is_guess:
            saving = fewer.cost - path.cost - opening_cost * (len(path) - len(fewer))
            if saving <= TUNING.tie * fewer.cost:
                return _Result(_spliced(line, fewer, more, k), opening_cost, totals, True)
        if len(path) > k:
            more, low = path, opening_cost
        else:
            fewer, high = path, opening_cost
            best = path if len(path) > 0 and path.cost < best.cost else best

        # No further cluster can save more than k of them cost, so this opens at most k.
        enough = 1.5 * best.cost
        guess = min(opening_cost * (len(path) / k) ** (line.power + 1), enough)
        is_guess = low < guess < high and (not is_guess or 2 * abs(len(path) - k) <= miss)
        miss = abs(len(path) - k)
        if is_guess:
            opening_cost = guess
        elif fewer is None or more is None:
            opening_cost = enough if fewer is None else 0.0
        else:
            opening_cost = max(fewer.cost - more.cost, 0.0) / (len(more) - len(fewer))
    return _Result(best, opening_cost, totals, False)


def _shortest_path(line: Line, cuts: Cuts, opening_cost: float) -> tuple[Path, Floats] | None:
    """Return the best clusters at an opening cost and the totals, or None if time runs out."""
    totals = np.empty(len(cuts.positions))
    path = ShortestPath(line.intervals, *cuts, opening_cost, line.penalty, totals)
    for piece in chunks(len(totals), TUNING.piece):
        stop_if_cancelled()
        if piece.start > 0 and out_of_time():
            return None
        path.advance(max(piece.start, 1), piece.stop)
    return Path.of(line, *path.clusters()), totals


def _spliced(line: Line, fewer: Path, more: Path, k: int) -> Path:
    """Return k clusters, the first from `more` and the last from `fewer`.

    The paths cross over where a cluster of `more` lies within one of `fewer`, counting with each
    the values that pay before it. If both are optimal at one opening cost, so is the result.
    """
    n_extra = k - len(fewer)
    is_within = more.stops[n_extra:k] <= fewer.stops
    at = int(np.argmax(np.append(is_within, True)))
    starts = np.append(more.starts[: at + n_extra], fewer.starts[at:])
    stops = np.append(more.stops[: at + n_extra], fewer.stops[at:])
    if at < len(fewer):
        starts[at + n_extra] = max(fewer.starts[at], more.starts[at + n_extra])
    return Path.of(line, starts, stops)
