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
