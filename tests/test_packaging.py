"""The files that describe the build agree with each other."""

import os
import re
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest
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


@pytest.mark.parametrize(("name", "flag"), [("CFLAGS", "-ffast-math"), ("LDFLAGS", "-Ofast")])
def test_the_build_refuses_flags_that_change_the_arithmetic(name, flag, tmp_path):
    pytest.importorskip("Cython")
    pytest.importorskip("setuptools")
    result = subprocess.run(
        [sys.executable, ROOT / "setup.py", "build_ext"],
        cwd=tmp_path,
        env=os.environ | {name: f"-O2 {flag}"},
        capture_output=True,
        text=True,
    )
    assert result.returncode != 0
    assert f"{name} holds {flag}" in result.stderr
