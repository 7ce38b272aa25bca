"""The benchmarks write their tables into the manual, where any reader of the files sees them."""

import sys
from pathlib import Path
from types import SimpleNamespace

import pytest

command = pytest.importorskip("benchmarks.__main__")
tables = pytest.importorskip("benchmarks.tables")
PAGE = "Before.\n\n.. table::\n   :name: costs\n\nBetween.\n\n.. table::\n   :name: costs_too\n"


def test_a_saved_table_replaces_its_own_and_renders_without_other_files(tmp_path):
    core = pytest.importorskip("docutils.core")
    page = tmp_path / "page.rst"
    page.write_text(PAGE)
    tables.Table("costs", [{"old": "1", "older": "2"}] * 3).save("Old", tmp_path)
    tables.Table("costs_too", [{"a": "3", "b": "4"}]).save("Other", tmp_path)
    tables.Table("costs", [{"data": "", "objective_": "*5"}]).save("New", tmp_path)

    settings = {"file_insertion_enabled": False, "halt_level": 2}
    tree = core.publish_doctree(page.read_text(encoding="utf-8"), settings_overrides=settings)
    expected = "Before. New data objective_ \N{EN DASH} *5 Between. Other a b 3 4"
    assert " ".join(tree.astext().split()) == expected


def test_a_table_without_a_page_is_an_error(tmp_path):
    with pytest.raises(LookupError, match="costs"):
        tables.Table("costs", [{"a": "1"}]).save("", tmp_path)


def test_no_page_takes_a_table_from_a_file():
    pages = list(Path(tables.MANUAL).rglob("*.rst"))
    assert pages
    assert [page.name for page in pages if "   :file:" in page.read_text(encoding="utf-8")] == []


def test_a_failing_step_is_reported_and_the_next_one_runs(tmp_path, monkeypatch, capsys):
    def failing(folder):
        raise ImportError("No peer.")

    suite = SimpleNamespace(STEPS=[failing, lambda folder: [tables.Table("next", [{"a": "1"}])]])
    monkeypatch.setitem(sys.modules, "benchmarks.suites.speed", suite)
    assert command.main([str(tmp_path), "--only", "speed"]) == 1
    printed = capsys.readouterr()
    assert "No peer." in printed.err
    assert "next (" in printed.out


def test_a_failing_suite_does_not_end_the_run(tmp_path, monkeypatch, capfd):
    monkeypatch.chdir(tables.MANUAL.parent)
    assert command.main([str(tmp_path), "--only", "papers", "streams"]) == 1  # there are no data
    assert "Failed: papers streams" in capfd.readouterr().err


def test_the_command_knows_every_suite():
    modules = Path(command.__file__).with_name("suites").glob("[a-z]*.py")
    assert sorted(command.SUITES) == sorted(module.stem for module in modules)
