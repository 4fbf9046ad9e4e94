import os
from pathlib import Path

import pytest


@pytest.fixture(scope="session")
def reference_data():
    """The folder of third-party reference files, which are read in place."""
    folder = os.environ.get("SURVEY_REFERENCE_DATA")
    if not folder:
        pytest.skip("SURVEY_REFERENCE_DATA is not set")
    return Path(folder)


@pytest.fixture(scope="session", autouse=True)
def _surroundings(tmp_path_factory):
    """Keep the user's cache out of it, and let a fault in the product show its traceback."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("SURVEY_CACHE", str(tmp_path_factory.mktemp("cache")))
        patch.setenv("SURVEY_TRACEBACK", "1")
        yield
