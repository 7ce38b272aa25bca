"""Let tests and examples draw without windows, and skip a page whose packages are missing."""

import os
import sys

import pytest

os.environ["MPLBACKEND"] = "agg"

# What the build of the manual writes includes copies of the examples.
collect_ignore = ["doc/_build", "doc/auto_examples", "doc/generated"]

NEEDS = {"export.rst": ["faiss", "onnxruntime", "skl2onnx", "skops"]}


@pytest.fixture(autouse=True)
def _optional_packages(request):
    for name in NEEDS.get(request.path.name, []):
        pytest.importorskip(name)


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    if "matplotlib.pyplot" in sys.modules:
        sys.modules["matplotlib.pyplot"].close("all")
