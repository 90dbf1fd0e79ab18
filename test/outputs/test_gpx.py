import gpxpy
import numpy as np
import pytest

from ct_sfm_ros.outputs.gpx import write_gpx
from ct_sfm_ros.results import Placement, Poses


@pytest.mark.parametrize(
    ("datum", "words"), [("sea level", None), ("the ellipsoid", "ellipsoid"), (None, "do not say")]
)
def test_a_track_says_when_its_heights_may_not_be_above_sea_level(tmp_path, datum, words):
    poses = Poses(np.arange(2), np.tile(np.eye(4), (2, 1, 1)))
    write_gpx(tmp_path / "track.gpx", Placement((47.0, 8.0, 400.0), poses, np.zeros((0, 3)), np.zeros(0), datum=datum))
    description = gpxpy.parse((tmp_path / "track.gpx").read_text()).tracks[0].description
    assert words in description if words else description is None
