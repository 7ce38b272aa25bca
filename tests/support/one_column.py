"""Keep one column from the exact programme, so that it can test the general methods."""

import pytest

from skrobust._bounds import line as line_bound
from skrobust._bounds import selection as bounds
from skrobust._search import line as line_search
from skrobust._search import selection as searches


@pytest.fixture
def general_methods(monkeypatch):
    """Search and bound one column as if it were any other matrix."""
    others = [each for each in searches.SEARCHES if each.solve is not line_search.solve]
    monkeypatch.setattr(searches, "SEARCHES", others)
    others = [each for each in bounds.METHODS if each.find is not line_bound.bound]
    monkeypatch.setattr(bounds, "METHODS", others)


@pytest.fixture(params=["exact programme", "general methods"])
def either_method(request):
    """Run a test on one column both ways."""
    if request.param == "general methods":
        request.getfixturevalue("general_methods")
