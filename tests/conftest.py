"""Fixtures that several folders use."""

import pytest

pytest.register_assert_rewrite("tests.reference.fits")

from tests.support.large_paths import either_path, large_paths  # noqa: E402, F401
from tests.support.one_column import either_method, general_methods  # noqa: E402, F401
from tests.support.site_problems import without_tree  # noqa: E402, F401
