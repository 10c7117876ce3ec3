import os
from pathlib import Path

import pytest

pytest.register_assert_rewrite("tests.drawing")


@pytest.fixture(scope="session")
def shared():
    """The folder of public data sets, which is not part of the repository."""
    folder = os.environ.get("FASTFAIR_TEST_DATA")
    if not folder:
        pytest.skip("FASTFAIR_TEST_DATA is not set")
    return Path(folder)
