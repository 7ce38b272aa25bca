"""Skip a page's examples if they need a package that is not installed."""

import pytest

NEEDS = {"recipes.rst": ["faiss", "onnxruntime", "skl2onnx", "skops"]}


@pytest.fixture(autouse=True)
def optional_packages(request):
    for name in NEEDS.get(request.path.name, []):
        pytest.importorskip(name)
