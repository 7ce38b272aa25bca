"""Fixtures that several folders use."""

import pytest

pytest.register_assert_rewrite("tests.reference.fits")

from tests.support.large_paths import either_path, large_paths  # noqa: E402, F401
