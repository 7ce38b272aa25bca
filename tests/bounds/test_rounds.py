"""The loop that runs a method's rounds, and its allowance of work."""

import math
from types import SimpleNamespace

import pytest

from skrobust._bounds import rounds
from skrobust._bounds.proof import Bound, Incumbent
from skrobust._bounds.rounds import SECOND, Allowance, Patience, best_round
from skrobust._proofs.proof import TrivialProof


@pytest.mark.parametrize(
    ("values", "granted", "patience", "reports", "n_run"),
    [
        ([1, 3, 2, 4], math.inf, None, [1, 3, 4], 4),
        ([1, 9.5, 9.9], math.inf, None, [1, 9.5], 2),  # the goal is 9
        ([1, 2, 3, 4], 25, None, [1, 2], 2),
        ([1, 5, 5.1, 5.2, 8], math.inf, Patience(2, 0.1), [1, 5, 5.1, 5.2], 4),
        ([1, 1, 1, 8], math.inf, Patience(1, 0.1, warm_up=2), [1, 8], 4),
        ([1, 2, None, 8], math.inf, None, [1, 2], 3),
    ],
)
def test_rounds_end_when_no_other_is_worth_its_work(values, granted, patience, reports, n_run):
    allowance, reported = Allowance(granted), []

    def method():
        for value in values:
            allowance.spent += 10
            if value is None:
                raise TimeoutError
            yield Bound(value, TrivialProof())

    solution = SimpleNamespace(objective=10.0)
    incumbent = Incumbent(solution, None, 0.1, lambda name, value: reported.append(value))
    best = best_round(method(), incumbent, allowance, patience)
    assert (best.value, reported, allowance.spent) == (reports[-1], reports, 10 * n_run)


def test_under_a_time_limit_the_work_left_follows_the_speed_so_far(monkeypatch):
    monkeypatch.setattr(rounds, "time_left", lambda: 100.0)
    allowance = Allowance(1000 * SECOND)
    assert allowance.left == pytest.approx(100 * SECOND)
    monkeypatch.setattr(rounds, "time_left", lambda: 60.0)
    allowance.spent = 20 * SECOND
    assert allowance.left == pytest.approx(30 * SECOND, rel=0.01)


@pytest.mark.parametrize("value", [3.0, 3.001])
def test_patience_ends_rounds_that_stall_with_no_gap_left(value):
    assert Patience(1, 0.2).is_over([value, value], 3.0)
    assert not Patience(1, 0.2).is_over([2.0, value], 3.0)
