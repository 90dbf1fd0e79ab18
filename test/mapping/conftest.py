import pytest

from ct_sfm_ros.benchmark.loops import small_clip
from ct_sfm_ros.simulation.motions import orbit
from ct_sfm_ros.simulation.scene import courtyard


@pytest.fixture(scope="session")
def lap():
    """A lap and a third of the courtyard, with its frames. A lap takes 20.8 s."""
    clip = small_clip(orbit(0, 28.0), courtyard(0), 15.0)
    return clip, list(clip.frames())
