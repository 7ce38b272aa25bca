"""The first example needs no extra. The manual's build runs them all, with their assertions."""

import runpy
import sys
from pathlib import Path

EXAMPLES = Path(__file__).parent.parent / "examples"


def test_the_first_example_runs_without_the_extras(monkeypatch, capsys):
    for name in "matplotlib", "matplotlib.pyplot":
        monkeypatch.setitem(sys.modules, name, None)
    runpy.run_path(str(EXAMPLES / "certificate.py"), run_name="__main__")
    assert "PenalizedKMeans" in capsys.readouterr().out
