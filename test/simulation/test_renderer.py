from dataclasses import replace

import cv2
import numpy as np
import pytest

from ct_sfm_ros.files.tum import read_tum
from ct_sfm_ros.geometry import rotations
from ct_sfm_ros.inputs.recording import open_recording
from ct_sfm_ros.simulation import motions, shutter
from ct_sfm_ros.simulation.clip import write_clip
from ct_sfm_ros.simulation.renderer import Renderer
from ct_sfm_ros.simulation.rigs import action_rig
from ct_sfm_ros.simulation.scene import courtyard

CAMERA, SCENE, WALK = action_rig().camera.resized(320, 180), courtyard(), motions.orbit(0, 21.0)
READOUT_S = 0.03


@pytest.fixture(scope="module")
def renderer():
    return Renderer(SCENE, CAMERA)


def world_points(uv_px, range_m, first_row_s):
    T_world_cam = WALK.T_world_cam(first_row_s + READOUT_S * uv_px[:, 1] / CAMERA.height)
    rays = CAMERA.unproject(uv_px) * range_m[uv_px[:, 1], uv_px[:, 0], None]
    return rotations.rotate(T_world_cam[:, :3, :3], rays) + T_world_cam[:, :3, 3]


def test_distance_is_measured_to_the_nearest_surface():
    points_m = np.array([[3.0, 0.0, 0.5], [3.0, 0.0, -0.05], [0.0, 6.9, 3.0], [0.58, 0.0, 2.3]])
    np.testing.assert_allclose(SCENE.distance_m(points_m), [0.5, 0.05, 0.1, 0.5])


@pytest.mark.parametrize("seed", range(3))
def test_the_walk_stays_clear_of_the_scene(seed):
    positions_m = motions.orbit(seed, 60.0).T_world_cam(np.arange(0.0, 60.0, 0.05))[:, :3, 3]
    assert SCENE.signed_distance_m(positions_m).min() > 0.3


def test_every_rows_range_ends_on_the_surface_from_that_rows_pose(renderer):
    _, range_m = renderer.render(WALK, 2.0, READOUT_S)
    uv_px = np.argwhere(np.isfinite(range_m))[::7, ::-1]
    assert len(uv_px) > 4000
    assert SCENE.distance_m(world_points(uv_px, range_m, 2.0)).max() < 1e-4


def test_texture_moves_as_the_rolling_shutter_projection_says(renderer):
    (first, range_m), (second, _) = (renderer.render(WALK, t_s, READOUT_S) for t_s in (2.0, 2.05))
    first, second = (cv2.cvtColor(image, cv2.COLOR_RGB2GRAY) for image in (first, second))
    corners = cv2.goodFeaturesToTrack(first, 200, 0.02, 6, mask=np.isfinite(range_m).astype(np.uint8))
    tracked = cv2.calcOpticalFlowPyrLK(first, second, corners, None, winSize=(11, 11))[0][:, 0]
    points_m = world_points(corners[:, 0].astype(int), range_m, 2.0)
    expected = shutter.observe(CAMERA, shutter.sweeps(WALK, np.array([2.05]), READOUT_S)[0], points_m)
    assert len(corners) == 200
    assert np.nanmedian(np.linalg.norm(tracked - expected, axis=1)) < 0.12


def test_an_image_is_close_to_a_supersampled_one(renderer):
    fine, _ = Renderer(SCENE, CAMERA.resized(960, 540)).render(WALK, 5.0, 0.0)
    ideal, image = cv2.resize(fine, (320, 180), interpolation=cv2.INTER_AREA), renderer.render(WALK, 5.0, 0.0)[0]
    error, aliased_error = (np.mean((x.astype(float) - ideal) ** 2) for x in (image, fine[1::3, 1::3]))
    assert error < 0.5 * aliased_error


def test_a_written_clip_reads_back_as_a_clean_recording(tmp_path):
    clip = write_clip(tmp_path, 1.0, calibration=replace(action_rig(), camera=CAMERA))
    recording, rig = open_recording(tmp_path), clip.simulation.calibration
    frames = list(recording.frames())
    assert (len(frames), recording.warnings) == (30, [])
    np.testing.assert_allclose([frame.stamp_ns for frame in frames], clip.simulation.frame_stamps_ns, atol=1e3)
    assert np.abs(frames[0].rgb().mean(axis=2) - next(clip.frames()).rgb().mean(axis=2)).mean() < 4.0
    np.testing.assert_array_equal(recording.imu.t_ns, clip.simulation.imu.t_ns)
    assert (recording.calibration.noise, recording.calibration.time_offset_s) == (rig.noise, rig.time_offset_s)
    assert read_tum(tmp_path / "groundtruth.tum").t_ns[0] == rig.first_row_ns(frames[0].stamp_ns)
