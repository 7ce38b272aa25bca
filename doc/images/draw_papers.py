"""Draw the pictures of doc/algorithms: `python doc/images/draw_papers.py`."""

import warnings
from pathlib import Path

import numpy as np
from matplotlib import pyplot
from matplotlib.axes import Axes
from PIL import Image

from skrobust import LowerBoundedKMedian, PenalizedKMedian
from skrobust._assign import assign
from skrobust._model import Metric, Problem, Sites
from skrobust._papers import makarychev
from skrobust._papers.ren import JVP
from skrobust._papers.subroutines.fractional import solve_lp
from skrobust._papers.summary import Summary


def groups(sizes: list[int], n_far: int = 0) -> np.ndarray:
    places = np.repeat([[0, 0], [5, 1], [2, 4.5]], sizes, axis=0)
    near = places + 0.7 * np.random.default_rng(1).normal(size=places.shape)
    return np.vstack([near, np.array([[-2.5, 5], [8, 5.5], [7.5, -2]])[:n_far]])


def clusters(ax: Axes, X: np.ndarray, labels: np.ndarray, centers: np.ndarray) -> None:
    for row, label in zip(X[labels >= 0], labels[labels >= 0], strict=True):
        ax.plot(*np.transpose([row, centers[label]]), color=f"C{label}", lw=0.6, zorder=1)
    ax.scatter(*X[labels >= 0].T, color="dimgray", s=10)
    ax.scatter(*X[labels < 0].T, color="crimson", marker="x")
    ax.scatter(*centers.T, color="black", marker="*", s=130)


def primal_dual(axes: list[Axes], X: np.ndarray, penalty: float) -> None:
    problem = Problem.of(Sites.of(X, Metric()), 3, penalties=penalty)
    opening = JVP(problem).open_exactly_k()
    prices, found = opening.duals.prices, assign(problem, opening.sites)
    for ax, radii in (axes[0], np.minimum(prices, 0.5)), (axes[1], prices):
        for row, radius in zip(X, radii, strict=True):
            color = "crimson" if radius == penalty else "C0"
            ax.add_patch(pyplot.Circle(row, radius, color=color, alpha=0.1))
        ax.scatter(*X.T, color="dimgray", s=10)
    axes[1].scatter(*X[opening.duals.tight].T, color="black", marker="*", s=130)
    clusters(axes[2], X, np.where(found.outliers, -1, found.labels), X[opening.sites])


def ahmadian(axes: list[Axes]) -> list[str]:
    primal_dual(axes, groups([12, 10, 9]), np.inf)
    return [
        "All prices grow",
        "Each stops at a site that is paid for",
        "Sites without conflicts open",
    ]


def ren(axes: list[Axes]) -> list[str]:
    primal_dual(axes, groups([12, 10, 9], n_far=3), 2.0)
    return ["All prices grow", "Red ones stop at the penalty", "Far rows pay it"]


def wang(axes: list[Axes]) -> list[str]:
    X = groups([12, 10, 9], n_far=3)
    model = PenalizedKMedian(3, penalty=4, algorithm="local-search", bound=None)
    end = model.set_params(init=[0, 1, 31]).fit(X).medoid_indices_
    titles, problem = [], Problem.of(Sites.of(X, Metric()), 3, penalties=4.0)
    steps = {
        "Any start": [0, 1, 31],
        "One swap": [0, end[X[end, 0].argmax()], 31],
        "No swap helps": end,
    }
    for ax, (title, centers) in zip(axes, steps.items(), strict=True):
        found = assign(problem, np.array(centers))
        clusters(ax, X, np.where(found.outliers, -1, found.labels), X[centers])
        titles.append(f"{title}: cost {found.objective:.0f}")
    return titles


def makarychev_rounding(axes: list[Axes]) -> list[str]:
    angles = 2 * np.pi * np.arange(9) / 9
    X = 3 * np.column_stack([np.cos(angles), np.sin(angles)])
    problem, rng = Problem.of(Sites.of(X, Metric(squared=True)), 2), np.random.default_rng(0)
    opened, _ = solve_lp(problem, assign(problem, np.arange(2)))
    # Every rotation of the LP's solution is as good, and so is their mean.
    opened = np.full(9, opened.mean())
    shares = makarychev.form_groups(problem.geometry.table(), opened, 4)
    for row, parts in zip(X, shares.T * 2 / 4, strict=True):
        axes[0].pie([parts.sum()], colors=["dimgray"], center=row, radius=0.7, normalize=False)
        axes[1].pie(parts, colors=["C0", "C1", "C2", "C3"], center=row, radius=0.7, normalize=False)
        for ax in axes[:2]:
            ax.add_patch(pyplot.Circle(row, 0.7, fill=False, color="gray"))
            ax.set(xlim=(-4, 4), ylim=(-4, 4), frame_on=True)
    centers = makarychev.pipage(problem.geometry.table(), problem.weights, shares, rng)
    clusters(axes[2], X, assign(problem, centers).labels, X[centers])
    return ["The LP opens 2 centres, in parts", "4 groups of half a centre", "One site from each"]


def wu(axes: list[Axes]) -> list[str]:
    X = groups([17, 10, 9])
    model = LowerBoundedKMedian(3, min_cluster_size=11, algorithm="reduction", random_state=0)
    model.set_params(algorithm_params={"bicriteria": True}).fit(X)
    clusters(axes[0], X, model.labels_, model.cluster_centers_)
    before = np.bincount(model.labels_)
    for label, (center, size) in enumerate(zip(model.cluster_centers_, before, strict=True)):
        axes[1].scatter(*center, s=70 * size, color=f"C{label}", alpha=0.4)
        axes[1].text(*center, f"{size - 11:+d}", ha="center", va="center")
    model.set_params(algorithm_params=None).fit(X)
    clusters(axes[2], X, model.labels_, model.cluster_centers_)
    return [
        "Clusters of nearly 11 rows",
        "Rows to spare, and rows lacking",
        "Clusters of at least 11",
    ]


def factor(axes: list[Axes]) -> list[str]:
    X, rng = groups([4000, 3000, 3000]), np.random.default_rng(0)

    class Small(makarychev.LPRounding):
        def fits(self, n_rows: int, n_sites: int, n_centers: int) -> bool:
            return n_rows <= 60

    summary = Summary.of(Problem.of(Sites.of(X, Metric()), 3), Small(makarychev.pipage), rng)
    centers = X[summary.out_of(JVP(summary.problem).open_exactly_k().sites)]
    axes[0].scatter(*X.T, color="dimgray", s=1)
    axes[1].scatter(*X[summary.cells.geometry.rows].T, s=summary.cells.weights / 4, alpha=0.5)
    labels = ((X[:, None] - centers) ** 2).sum(axis=2).argmin(axis=1)
    axes[2].scatter(*X.T, color=[f"C{label}" for label in labels], s=1)
    for ax in axes[1:]:
        ax.scatter(*centers.T, color="black", marker="*", s=130)
    return ["All rows", "The method runs on weighted cells", "All rows join its centres"]


if __name__ == "__main__":
    warnings.filterwarnings("ignore", "With algorithm_params")
    for draw in (ahmadian, ren, wang, makarychev_rounding, wu, factor):
        figure, axes = pyplot.subplots(1, 3, figsize=(10, 3.2), sharex=True, sharey=True)
        for ax, title in zip(axes, draw(list(axes)), strict=True):
            ax.set(title=title, aspect="equal", xticks=[], yticks=[])
            ax.margins(0.1)
        path = Path(__file__).with_name(f"papers_{draw.__name__.partition('_')[0]}.png")
        figure.tight_layout()
        figure.savefig(path, dpi=100, bbox_inches="tight")
        Image.open(path).convert("RGB").quantize(128).save(path, optimize=True)
