"""Change one category of a prototype, and count the rows that would then come or go.

A cluster's mode is best for the rows that it has, but it drew those rows because of that mode. So
alternation seldom changes a category, and ends far above where these changes lead.
"""

import numpy as np

from skrobust._coresets import sizing
from skrobust._model import Problem, Solution, Trait
from skrobust._model.geometry.prototypes import Prototypes
from skrobust._typing import Floats


def can_change(problem: Problem) -> bool:
    """Tell whether there are categories, and so few rows that a look at all changes is cheap."""
    if Trait.PROTOTYPES not in problem.traits or sizing.spare_passes(problem) == 0:
        return False
    return bool(problem.geometry.columns.weights @ problem.geometry.columns.is_category > 0)


def changed(problem: Problem[Prototypes], solution: Solution) -> Floats | None:
    """Return the centres after the best change of each, or of one if that saves more, or None."""
    geometry, centers, caps = problem.geometry, solution.centers, problem.caps(solution.costs)
    first = np.minimum(solution.costs, caps)
    second = np.minimum(geometry.nearest_other(centers, solution.labels)[1], caps)
    each, savings = centers.copy(), np.zeros(len(centers))
    for label, center in enumerate(each):
        elsewhere = np.where(solution.labels == label, second, first)
        savings[label] = _change(problem, center, elsewhere)
    if savings.max() <= 0:
        return None
    if problem.nearest(each).objective <= solution.objective - savings.max():
        return each
    return np.where((np.arange(len(each)) == savings.argmax())[:, None], each, centers)


def _change(problem: Problem[Prototypes], center: Floats, elsewhere: Floats) -> float:
    """Make a centre's best change in place, if one saves anything, and return what it saves.

    `elsewhere` is the least that each row pays without this centre.
    """
    geometry, (best, column, code) = problem.geometry, (0.0, 0, center[0])
    steps, costs = (
        geometry.columns.weights * geometry.columns.is_category,
        geometry.costs(center[None])[0],
    )
    rows = np.flatnonzero(costs - steps.max() < elsewhere)
    costs, elsewhere, weights = costs[rows], elsewhere[rows], problem.weights[rows]
    now = np.minimum(costs, elsewhere)
    for step in np.unique(steps[steps > 0]):
        losses = weights * (np.minimum(costs + step, elsewhere) - now)
        gains = weights * (now - np.minimum(costs - step, elsewhere))
        for at in np.flatnonzero(steps == step):
            # A gap counts as the present category, but loses nothing with it.
            cells = geometry.X[rows, at]
            codes = np.where(np.isnan(cells), center[at], cells).astype(np.intp)
            savings = np.bincount(codes, gains * (codes != center[at]), minlength=1)
            if (saving := savings.max() - losses @ (cells == center[at])) > best:
                best, column, code = saving, int(at), savings.argmax()
    center[column] = code
    return best
