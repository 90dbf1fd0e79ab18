"""Two clean takes, each run once. `walk` is rendered, with a rolling shutter; `drone` is real."""

import pytest
from support.faults import CLIP_S, Take


@pytest.fixture(scope="session")
def walk(data_dir):
    return Take.read(data_dir / "handheld", duration_s=CLIP_S)


@pytest.fixture(scope="session")
def walk_tracks(walk):
    return walk.tracks()


@pytest.fixture(scope="session")
def clean_walk(walk, walk_tracks):
    return walk.run(walk_tracks)


@pytest.fixture(scope="session")
def drone(data_dir):
    return Take.read(data_dir / "euroc_mh01", duration_s=CLIP_S)


@pytest.fixture(scope="session")
def clean_drone(drone):
    return drone.run()
