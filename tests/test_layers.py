"""Imports point down the layers of the package."""

import ast
from pathlib import Path

import pytest

import skrobust

PACKAGE = Path(skrobust.__file__).parent
# From the top. `_search` and `_bounds` share a layer, and do not import each other.
LAYERS = [
    ["__init__"],
    ["metrics", "model_selection", "plot"],
    ["_certificate"],
    ["_estimators"],
    ["_papers"],
    ["_search", "_bounds"],
    ["_exact"],
    ["_data"],
    ["_coresets"],
    ["_proofs"],
    ["_model"],
    ["_kernels"],
    ["_runtime"],
    ["_typing"],
]
DEPTHS = {name: depth for depth, names in enumerate(LAYERS) for name in names}
PARTS = {path.relative_to(PACKAGE).parts[0].removesuffix(".py") for path in PACKAGE.rglob("*.py")}


def imported(source, package):
    """Yield the part of skrobust that each import names, wherever in the module it stands."""
    for node in ast.walk(ast.parse(source)):
        names = [alias.name for alias in node.names] if isinstance(node, ast.Import) else []
        if isinstance(node, ast.ImportFrom):
            base = package[: len(package) + 1 - node.level] if node.level else ()
            module = ".".join(filter(None, [*base, node.module]))
            names = [f"{module}.{alias.name}" for alias in node.names]
        for top, *rest in (name.split(".") for name in names):
            if top == "skrobust":
                yield rest[0] if rest and rest[0] in PARTS else "__init__"


def test_every_form_of_import_is_seen():
    source = """
import numpy, skrobust._bounds.proof
from skrobust import _search, certify
from .. import _data
def late():
    from ..plot import anything
"""
    found = sorted(imported(source, ("skrobust", "_model")))
    assert found == ["__init__", "_bounds", "_data", "_search", "plot"]


def test_every_part_has_a_layer():
    assert set(DEPTHS) == PARTS


@pytest.mark.parametrize("part", DEPTHS)
def test_imports_point_down(part):
    allowed = {part} | {name for name, depth in DEPTHS.items() if depth > DEPTHS[part]}
    if part in LAYERS[1]:
        allowed |= set(LAYERS[1])
    for path in [*PACKAGE.glob(f"{part}.py"), *PACKAGE.glob(f"{part}/**/*.py")]:
        package = path.relative_to(PACKAGE.parent).parts[:-1]
        assert set(imported(path.read_text(encoding="utf-8"), package)) <= allowed, path
