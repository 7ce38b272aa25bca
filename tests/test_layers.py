"""Imports point down the layers of the package, and never run in a circle."""

import ast
import re
from collections import Counter
from graphlib import TopologicalSorter
from pathlib import Path

import pytest

import skrobust

PACKAGE = Path(skrobust.__file__).parent
# From the top. `_search` and `_bounds` share a layer, and do not import each other.
LAYERS = [
    ["__init__"],
    ["inspection", "metrics", "model_selection", "plot"],
    ["_certificate"],
    ["_estimators"],
    ["_papers"],
    ["_search", "_bounds"],
    ["_exact"],
    ["_data"],
    ["_coresets", "_assign"],
    ["_proofs"],
    ["_reader"],
    ["_model"],
    ["_kernels"],
    ["_runtime"],
    ["_typing"],
]
DEPTHS = {name: depth for depth, names in enumerate(LAYERS) for name in names}
PARTS = {path.relative_to(PACKAGE).parts[0].removesuffix(".py") for path in PACKAGE.rglob("*.py")}


def module_name(path):
    return ".".join(path.relative_to(PACKAGE.parent).with_suffix("").parts).removesuffix(
        ".__init__"
    )


MODULES = {module_name(path): path for path in PACKAGE.rglob("*.py")}


def imported_names(source, package):
    """Yield the full name of all that a module imports, wherever and however it does so."""
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            base = package[: len(package) + 1 - node.level] if node.level else ()
            module = ".".join(filter(None, [*base, node.module]))
            yield from (f"{module}.{alias.name}" for alias in node.names)
        elif isinstance(node, ast.Call) and ast.unparse(node.func).endswith("import_module"):
            yield ast.literal_eval(node.args[0])


def imported(source, package):
    """Yield the part of skrobust that each import names."""
    for top, *rest in (name.split(".") for name in imported_names(source, package)):
        if top == "skrobust":
            yield rest[0] if rest and rest[0] in PARTS else "__init__"


def imported_modules(path):
    package = path.relative_to(PACKAGE.parent).parts[:-1]
    for name in imported_names(path.read_text(encoding="utf-8"), package):
        yield name if name in MODULES else name.rpartition(".")[0]


def test_every_form_of_import_is_seen():
    source = """
import numpy, skrobust._bounds.proof
from skrobust import _search, certify
from .. import _data
def late():
    from ..plot import anything
    importlib.import_module("skrobust._exact.programme")
"""
    found = sorted(imported(source, ("skrobust", "_model")))
    assert found == ["__init__", "_bounds", "_data", "_exact", "_search", "plot"]


@pytest.mark.parametrize("part", sorted(PARTS - {"__init__"}))
def test_no_imports_run_in_a_circle(part):
    own = {name: path for name, path in MODULES.items() if name.split(".")[1:2] == [part]}
    TopologicalSorter({name: set(imported_modules(path)) for name, path in own.items()}).prepare()


def test_no_name_of_a_type_means_three_things():
    paths = [*PACKAGE.rglob("*.py"), *PACKAGE.rglob("*.pyx")]
    pattern = re.compile(r"^(?:cdef )?class (\w+)|^(\w+)(?:: TypeAlias =| = Literal)", re.MULTILINE)
    texts = (path.read_text(encoding="utf-8") for path in paths)
    counts = Counter("".join(found) for text in texts for found in pattern.findall(text))
    assert [name for name, count in counts.items() if count > 2] == ["Tuning"]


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
