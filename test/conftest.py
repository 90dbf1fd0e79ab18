import os
from pathlib import Path

import pytest

_SHARING_FIXTURES = {"nodes", "faults", "mapping"}
_BEHIND_THE_NODES = 5  # a niceness


@pytest.hookimpl(tryfirst=True)  # an older xdist reads the marks in this same hook
def pytest_collection_modifyitems(config, items):
    """Give each file to one worker, and each folder whose files share dear fixtures."""
    if hasattr(config, "workerinput"):
        for item in items:
            folder = item.path.parent.name
            item.add_marker(
                pytest.mark.xdist_group(folder if folder in _SHARING_FIXTURES else f"{folder}.{item.path.stem}")
            )


@pytest.hookimpl(optionalhook=True)
def pytest_xdist_auto_num_workers():
    """One more than there are cores, since the worker with the nodes waits for much of its time."""
    return (os.cpu_count() or 1) + 1


def pytest_runtest_setup(item):
    """The nodes run against the clock, so the other workers take only what they leave."""
    if hasattr(item.config, "workerinput") and item.path.parent.name != "nodes":
        os.nice(max(_BEHIND_THE_NODES - os.nice(0), 0))


@pytest.fixture(scope="session")
def data_dir():
    """The folder of real recordings; tests that use it skip where there is none."""
    folder = os.environ.get("CT_SFM_DATA", "")
    if not folder or not Path(folder).is_dir():
        pytest.skip("CT_SFM_DATA does not name a folder of recordings")
    return Path(folder).resolve()
