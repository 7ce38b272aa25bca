"""The files that describe the build agree with each other."""

import re
import tomllib
from pathlib import Path

from packaging.requirements import Requirement

ROOT = Path(__file__).parents[1]


def listed(name):
    """Return the lines of a file in .ci, without comments."""
    return re.findall(r"^[^#\s].*", (ROOT / ".ci" / name).read_text(encoding="utf-8"), re.MULTILINE)


def versions(requirements, operator):
    return {
        (requirement.name, limit.version)
        for requirement in map(Requirement, requirements)
        for limit in requirement.specifier
        if limit.operator == operator and requirement.marker is None
    }


def test_the_oldest_versions_are_those_that_are_allowed():
    settings = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))
    allowed = settings["build-system"]["requires"] + settings["project"]["dependencies"]
    for extra in settings["project"]["optional-dependencies"].values():
        allowed += extra
    assert versions(listed("oldest.txt"), "==") == versions(allowed, ">=")


def test_the_tests_for_other_platforms_exist():
    for line in listed("kernel_tests.txt"):
        path, name = line.split("[")[0].split("::")
        assert f"def {name}(" in (ROOT / path).read_text(encoding="utf-8"), line
