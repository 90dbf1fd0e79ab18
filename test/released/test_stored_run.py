"""stored/ holds what release 0.1.0 made of a clip from the simulator. Never regenerate it: users have such folders.

The video was compressed further afterwards, and the report left out.
"""

import json
import shutil
from pathlib import Path

import av
import numpy as np
import pytest
from support.command import ct_sfm

from ct_sfm_ros import Trajectory, load_calibration
from ct_sfm_ros.files.tum import read_tum
from ct_sfm_ros.inputs.settings_file import read_settings
from ct_sfm_ros.outputs.saved import read_results

STORED = Path(__file__).with_name("stored")
RESULTS = STORED / "results"


def export(kind, out):
    return ct_sfm("export", RESULTS, "--input", STORED / "input", "--format", kind, "--out", out)


def test_every_file_opens_whole():
    run, poses = read_results(RESULTS), read_tum(RESULTS / "trajectory.tum")
    assert (len(run.frame_stamps_ns), len(run.landmarks), len(run.dense)) == (90, 103, 131)
    np.testing.assert_allclose(
        Trajectory.load(RESULTS / "trajectory.npz").pose(poses.t_ns), poses.T_world_imu, atol=1e-6
    )
    assert run.trajectory.covers(read_tum(RESULTS / "live.tum").t_ns).all()
    assert load_calibration(RESULTS / "camchain.yaml").readout_s == pytest.approx(0.02836, abs=1e-5)
    assert read_settings(STORED / "settings.yaml").tracker.features == 40


def test_it_exports_to_colmap_over_an_export_of_that_release(tmp_path):
    out = shutil.copytree(STORED / "model", tmp_path / "model")
    export("colmap", out)
    assert len(list((out / "images").iterdir())) == 30
    points = [line.split() for line in (out / "sparse/0/points3D.txt").read_text().splitlines() if line[0] != "#"]
    assert len(points) > 80 and np.mean([float(point[7]) for point in points]) < 0.3  # reprojection error in px


def test_it_exports_to_nerfstudio_and_as_a_video(tmp_path):
    export("nerfstudio", tmp_path / "dataset")
    assert len(json.loads((tmp_path / "dataset/transforms.json").read_text())["frames"]) == 30
    export("video", tmp_path / "corrected.mp4")
    with av.open(str(tmp_path / "corrected.mp4")) as video:
        assert sum(1 for _ in video.decode(video=0)) == 90
