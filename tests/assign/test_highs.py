"""HiGHS is given numbers that suit it, and only its proofs count as proofs."""

import itertools

import numpy as np
import pytest

from skrobust import FacilityLocation
from skrobust._assign import highs
from skrobust._search.facilities import solver


@pytest.mark.parametrize("seed", range(20))
def test_constraints_of_any_size_have_the_optimum_of_enumeration(seed):
    rng = np.random.default_rng(seed)
    scales = 10.0 ** rng.choice([-200, -13, 0, 18, 200], size=3)
    matrix, costs = rng.random((3, 7)) * scales[:, None], rng.random(7)
    lower = scales * rng.choice([0, 1, 1.5, 1.5, 2, 1e30], size=3)
    upper = lower + scales * rng.choice([0.2, 1, 1e30, np.inf], size=3)
    choices = np.array(list(itertools.product([0, 1], repeat=7)))
    fits = np.all((lower <= choices @ matrix.T) & (choices @ matrix.T <= upper), axis=1)
    best = np.min(choices[fits] @ costs, initial=np.inf)
    chosen, bound = highs.solve_binary(costs, matrix, lower, upper, None)
    assert bound == pytest.approx(best, abs=1e-6)
    assert (np.inf if chosen is None else costs @ chosen) == pytest.approx(best)


def test_entries_that_highs_ignores_still_count_towards_a_minimum():
    matrix = np.append(1.0, np.full(20_000, 5e-13))[None]
    lower, upper = np.array([1 + 9e-9]), np.array([2.0])
    assert highs.solve_binary(np.zeros(20_001), matrix, lower, upper, None).bound < np.inf


def test_a_model_that_highs_refuses_is_not_infeasible(monkeypatch):
    monkeypatch.setattr(highs, "LARGEST", 2.0**70)
    found = highs.solve_binary(np.ones(2), np.array([[0.3, 0.4]]), np.zeros(1), np.ones(1), None)
    assert found == (None, -np.inf)


@pytest.mark.parametrize("unit", [1e-13, 1.0, 1e13])
def test_highs_fills_tight_sites_in_any_unit(unit, monkeypatch):
    monkeypatch.setattr(solver, "_feasible", lambda *arguments: None)
    costs, demands = np.random.default_rng(0).random((6, 3)), unit * np.array([1, 2, 3, 4, 5, 6.5])
    costs[:5, 2] = np.inf
    capacity = unit * np.array([7, 8, np.inf])
    model = FacilityLocation(3, capacity=capacity, metric="precomputed", random_state=0)
    assert model.fit(costs, sample_demand=demands).loads_ / unit == pytest.approx([7, 8, 6.5])
