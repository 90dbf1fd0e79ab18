import os
from pathlib import Path

import pytest


@pytest.fixture(scope="session")
def data_dir():
    """The folder of real recordings; tests that use it skip where there is none."""
    folder = os.environ.get("CT_SFM_DATA", "")
    if not folder or not Path(folder).is_dir():
        pytest.skip("CT_SFM_DATA does not name a folder of recordings")
    return Path(folder).resolve()
