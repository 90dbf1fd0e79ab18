"""stored/ holds what releases made of a clip from the simulator. Never regenerate it: users have such folders.

results/ is of fea7823, after which the video was compressed further, and results_with_map/ is of 6d67632. The reports
are left out.
"""

import json
import shutil
from pathlib import Path

import av
import numpy as np
import pytest
from support.command import ct_sfm

from ct_sfm_ros import Trajectory, load_calibration, load_map, run, save_map
from ct_sfm_ros.files.tum import read_tum
from ct_sfm_ros.inputs.settings_file import read_settings
from ct_sfm_ros.outputs.saved import read_results

STORED = Path(__file__).with_name("stored")
RESULTS, WITH_MAP = STORED / "results", STORED / "results_with_map"


def export(kind, out):
    return ct_sfm("export", RESULTS, "--input", STORED / "input", "--format", kind, "--out", out)


def test_every_file_opens_whole():
    saved, poses = read_results(RESULTS), read_tum(RESULTS / "trajectory.tum")
    assert (len(saved.frame_stamps_ns), len(saved.landmarks), len(saved.dense)) == (90, 103, 131)
    np.testing.assert_allclose(
        Trajectory.load(RESULTS / "trajectory.npz").pose(poses.t_ns), poses.T_world_imu, atol=1e-6
    )
    assert saved.trajectory.covers(read_tum(RESULTS / "live.tum").t_ns).all()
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


def test_a_folder_with_a_map_opens_whole_and_exports(tmp_path):
    saved, poses = read_results(WITH_MAP), read_tum(WITH_MAP / "trajectory.tum")
    assert (len(saved.frame_stamps_ns), len(saved.landmarks), len(saved.dense)) == (90, 99, 87)
    np.testing.assert_allclose(saved.trajectory.pose(poses.t_ns), poses.T_world_imu, atol=1e-6)
    assert saved.trajectory.covers(read_tum(WITH_MAP / "live_map.tum").t_ns).all()
    assert saved.calibration.readout_s == pytest.approx(0.02674, abs=1e-5)
    ct_sfm("export", WITH_MAP, "--input", STORED / "input", "--format", "nerfstudio", "--out", tmp_path)


def test_its_map_is_saved_again_byte_for_byte(tmp_path):
    save_map(tmp_path / "map.npz", load_map(WITH_MAP))
    with np.load(WITH_MAP / "map.npz") as old, np.load(tmp_path / "map.npz") as new:
        assert {k: (v.dtype, v.shape, v.tobytes()) for k, v in new.items()} == {
            k: (v.dtype, v.shape, v.tobytes()) for k, v in old.items()
        }


def test_a_run_finds_itself_in_that_map(tmp_path):
    assert run(STORED / "input", tmp_path, map=WITH_MAP)["loops"] == 1
    old, new = (Trajectory.load(folder / "trajectory.npz") for folder in (WITH_MAP, tmp_path))
    np.testing.assert_allclose(new.pose(2 * 10**9), old.pose(2 * 10**9), atol=0.15)
