"""Every public name explains itself in help(). pytest runs the examples as doctests."""

import dataclasses
import doctest
import inspect
import re
from pathlib import Path

import pytest

import skrobust
from skrobust._estimators.algorithms import ALGORITHMS
from skrobust._estimators.docstrings import OPTIONS

MODULES = [skrobust, skrobust.inspection, skrobust.metrics, skrobust.model_selection, skrobust.plot]
EXPORTS = [getattr(module, name) for module in MODULES for name in module.__all__]
PUBLIC = {each.__name__: each for each in EXPORTS if not inspect.ismodule(each)}


def is_ours(cls, name):
    owner = next(base for base in cls.__mro__ if name in vars(base))
    return owner.__module__.startswith("skrobust") and not re.match(r"_|set_\w+_request", name)


MEMBERS = {
    f"{cls.__name__}.{name}": member
    for cls in filter(inspect.isclass, PUBLIC.values())
    for name, member in inspect.getmembers(cls)
    if (callable(member) or isinstance(member, property)) and is_ours(cls, name)
}
DOCUMENTED = PUBLIC | MEMBERS | {module.__name__: module for module in MODULES}


@pytest.mark.parametrize("name", PUBLIC | MEMBERS)
def test_describes_each_argument_in_place(name):
    thing = (PUBLIC | MEMBERS)[name]
    text = inspect.cleandoc(thing.__doc__ or "")
    assert text.partition("\n")[0].endswith(".")
    assert not re.search(r"^\s*<\w+>$|arguments are those of", text, re.MULTILINE)
    arguments = [] if isinstance(thing, property) else inspect.signature(thing).parameters
    entries = re.findall(r"^\**(\w+(?:, \w+)*)(?: : |$)", text, re.MULTILINE)
    # A short docstring may describe its arguments in a sentence.
    named = ", ".join(entries if "\n-----" in text else re.findall(r"`(\w+)`", text)).split(", ")
    assert [each for each in arguments if each not in (*named, "self") and each[0] != "_"] == []


@pytest.mark.parametrize("name", DOCUMENTED)
def test_help_shows_no_markup_of_sphinx(name):
    roles, directives = r":\w+:`", r"^\s*\.\. \w+::"
    assert re.findall(f"{roles}|{directives}", DOCUMENTED[name].__doc__, re.MULTILINE) == []


def test_help_does_not_spell_out_the_types_of_numpy():
    """`ArrayLike` fills several lines, unless its module has postponed its annotations."""
    signatures = {name: inspect.signature(it) for name, it in DOCUMENTED.items() if callable(it)}
    assert [name for name, each in signatures.items() if "numpy._typing" in str(each)] == []


@pytest.mark.parametrize("name", PUBLIC)
def test_has_an_example_and_a_page(name):
    examples = doctest.DocTestParser().get_examples(PUBLIC[name].__doc__)
    assert any(example.want for example in examples)
    assert not any(example.options.get(doctest.SKIP) for example in examples)
    if (page := Path(__file__).parents[1] / "doc" / "api.rst").exists():  # not in an sdist
        assert name in page.read_text(encoding="utf-8").split()


def test_every_option_of_an_algorithm_is_described():
    records = [algorithm.record for algorithm in ALGORITHMS.values()]
    assert {field.name for each in records for field in dataclasses.fields(each)} == set(OPTIONS)
    assert '"min_gain"' in skrobust.OutlierKMedian.__doc__
    assert '"accuracy"' not in skrobust.OutlierKMedian.__doc__
