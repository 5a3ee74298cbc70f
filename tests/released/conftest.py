"""These tests are programs written against release 0.1.0. They use its public API and its command alone.

Each passes with that release's code. A change that breaks one breaks a user's program: mend the change, not the test.
"""

import format_1
import pytest


@pytest.fixture
def stored(tmp_path):
    """A copy of the studies and results of format version 1."""
    return format_1.unpack(tmp_path / "stored")
