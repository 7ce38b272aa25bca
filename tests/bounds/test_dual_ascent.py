"""The driver of dual ascent, against the LP's value from HiGHS."""

import numpy as np
import pytest

from skrobust._bounds.dual_ascent import Ascent, Rows
from skrobust._bounds.rounds import Allowance
from skrobust._bounds.site_lp.oracle import TableOracle
from tests.support.site_problems import LIMITS, OPTIONS, lp_value, site_problem


@pytest.mark.parametrize("option", OPTIONS + LIMITS)
def test_rounds_within_their_room_climb_from_zero_to_the_lp(option):
    rng = np.random.default_rng(0)
    problem, costs = site_problem(rng.normal(size=(24, 3)), 3, option, rng.uniform(0.5, 2, 24))
    value, start, allowance = lp_value(problem, costs), np.zeros(24), Allowance(np.inf)
    ascent, values = Ascent(Rows.of(problem), start, allowance), []
    for _ in range(30):
        floors, ceilings = ascent.room(1.05 * value)
        oracle = TableOracle.of(problem, costs, ceilings, floors)
        ascent.climb(oracle, 1.05 * value, floors, n_steps=20)
        assert np.all(ascent.prices <= np.minimum(ceilings, problem.penalties))
        values.append(ascent.value)
    assert np.diff(values).min() >= -1e-9
    assert 0.99 * value <= values[-1] <= value * (1 + 1e-9)
    assert ascent.opened.sum() <= problem.n_clusters + 1e-9
    assert allowance.spent > 0
    assert not start.any()
