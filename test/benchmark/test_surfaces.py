import pytest
from support.true_run import small_rig

from ct_sfm_ros.benchmark.bench import Bench
from ct_sfm_ros.benchmark.surfaces import surfaces
from ct_sfm_ros.simulation.clip import write_clip


@pytest.mark.long
def test_a_mesh_explains_frames_that_it_was_denied_far_better_than_a_plane(tmp_path):
    write_clip(tmp_path / "walk", 4.0, calibration=small_rig())
    (row,) = next(surfaces(Bench(tmp_path))).to_json()["rows"]
    assert row["Covered, %"] > 50 and row["Ratio"] < 0.5
