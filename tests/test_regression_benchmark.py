"""The tools of the regression benchmark, on rows that need no download."""

from pathlib import Path

import pytest
from sklearn.datasets import load_iris

cases = pytest.importorskip("benchmarks.regression.cases")
constants = pytest.importorskip("benchmarks.regression.constants")
results = pytest.importorskip("benchmarks.regression.results")


def test_a_saved_run_is_compared_case_by_case(tmp_path):
    old = [
        results.Result("a", "lp", 100.0, 0.02, 0.95, 1.0),
        results.Result("b", "lp", 10.0, 0.5, 0.95, 1.0),
    ]
    results.write(tmp_path / "old.csv", old)
    new = {"a": old[0]._replace(cost=101.0, gap=0.01), "b": old[1]._replace(cpu=1.95)}
    *_, median, worst = results.comparison(results.read(tmp_path / "old.csv"), new)
    assert median.split()[1:] == ["cost", "+0.500%", "gap", "-0.500", "points", "time", "1.50x"]
    assert worst.endswith("cost  +1.000%  gap  +0.000 points  time  2.00x  a, b, b")


def test_a_sweep_changes_only_constants_that_a_case_reads(monkeypatch):
    monkeypatch.setattr(cases, "rows", lambda folder, name: load_iris().data)
    pattern = r"column_generation\.slack|admm\.headroom"
    unread, halved, doubled = sorted(
        constants.sweep(Path(), pattern, ["narrow-iris"], 1), key=lambda line: "admm" not in line
    )
    assert unread.endswith("is read by no case")
    finer, coarser = (float(line.split("gap")[1].split()[0]) for line in (halved, doubled))
    assert finer < 0 < coarser
