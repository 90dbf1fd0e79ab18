"""A fast pan past an upright edge. The frames are drawn here, row by row, with none of the export's code."""

from dataclasses import replace

import av
import numpy as np
import pytest
from support.true_run import small_rig, true_reconstruction

from ct_sfm_ros.geometry.camera import Camera
from ct_sfm_ros.geometry.rotations import exp, rigid
from ct_sfm_ros.outputs.export.video import corrected_frames, export_video
from ct_sfm_ros.outputs.saved import SavedRun
from ct_sfm_ros.results import Cloud, Sightings
from ct_sfm_ros.sensors import Frame
from ct_sfm_ros.simulation.motions import Motion
from ct_sfm_ros.simulation.simulator import Simulation

WALL_M, EDGE_M = 1.5, 0.45  # the wall is at x = WALL_M, and is white where y > EDGE_M
LOOK_ALONG_X = np.array([[0.0, 0.0, 1.0], [-1.0, 0.0, 0.0], [0.0, -1.0, 0.0]])


def filmed(yaw_rad, sideways_m=np.zeros_like, seconds=1.0, spans_s=None, **rig):
    def T_world_cam(t_s):
        return rigid(exp(np.outer(yaw_rad(t_s), (0, 0, 1))) @ LOOK_ALONG_X, np.outer(sideways_m(t_s), (0, 1, 0)))

    simulation = Simulation(Motion(seconds, T_world_cam), small_rig(**rig), exact=True, features=20)
    camera, readout_s = simulation.calibration.camera, simulation.calibration.readout_s
    bearings = camera.unproject(np.stack(np.meshgrid(range(320), range(180)), axis=-1)).reshape(180, 320, 3)
    frames = []
    for stamp_ns, t_s in zip(
        simulation.frame_stamps_ns, simulation.first_rows_s(simulation.frame_stamps_ns), strict=True
    ):
        T = T_world_cam(t_s + readout_s * np.arange(180) / 180)
        rays = bearings @ T[:, :3, :3].swapaxes(1, 2)
        y_m = T[:, None, 1, 3] + WALL_M * rays[..., 1] / np.maximum(rays[..., 0], 1e-3)
        frames.append(Frame(int(stamp_ns), (128 + 100 * np.tanh((y_m - EDGE_M) / 0.012)).astype(np.uint8)))

    wall_m = np.stack(np.meshgrid(WALL_M, np.linspace(-3, 3, 25), np.linspace(-1, 1, 9)), axis=-1).reshape(-1, 3)
    ids = np.arange(len(wall_m))
    landmarks, sightings = Cloud(wall_m, 0 * wall_m, ids), Sightings(0 * ids, ids, wall_m[:, :2], 0.0 * ids)
    trajectory = true_reconstruction(simulation, spans_s).trajectory
    return SavedRun(
        trajectory, simulation.calibration, landmarks, sightings, simulation.frame_stamps_ns, None, None
    ), frames


def edge_px(gray):
    """The column of the edge in each row."""
    drop = np.maximum(-np.diff(gray.astype(float), axis=1) - 6.0, 0.0)
    return drop @ np.arange(drop.shape[1]) / drop.sum(axis=1)


def decoded(path):
    with av.open(str(path)) as container:
        return [(frame.time, frame.to_ndarray(format="gray")) for frame in container.decode(video=0)]


def fast_pan_rad(t_s):
    return 0.2 + 0.2 * np.sin(4 * np.pi * t_s)  # up to 144 degrees a second


@pytest.mark.parametrize(
    "rig", [{}, {"readout_s": -0.028}, {"camera": Camera("radtan", 320, 180, 230.0, 230.0, 159.5, 89.5)}], ids=str
)
def test_an_edge_bent_by_a_fast_pan_comes_out_straight_and_upright(tmp_path, rig):
    run, frames = filmed(fast_pan_rad, **rig)
    export_video(run, frames, tmp_path / "out.mp4")
    assert max(np.ptp(edge_px(frame.gray)) for frame in frames) > 10.0
    assert max(np.ptp(edge_px(gray)) for _, gray in decoded(tmp_path / "out.mp4")) < 0.5


def test_the_skew_of_moving_sideways_is_removed_by_the_landmarks_depth():
    run, frames = filmed(np.zeros_like, lambda t_s: 0.3 * np.sin(3 * np.pi * t_s))

    def skew_px(run):
        return max(np.ptp(edge_px(rgb[..., 0])) for _, rgb, _ in corrected_frames(run, frames))

    assert skew_px(replace(run, landmarks=Cloud())) > 5.0
    assert skew_px(run) < 0.5


def test_stabilising_removes_shake_and_keeps_a_steady_pan():
    run, frames = filmed(lambda t_s: 0.1 * t_s + 0.03 * np.sin(6 * np.pi * t_s), seconds=2.0)

    def motion_px(stabilised):
        columns = [edge_px(rgb[..., 0]).mean() for _, rgb, _ in corrected_frames(run, frames, stabilised=stabilised)]
        return np.mean(np.diff(columns)), np.std(np.diff(columns))

    (pan, shake), (steady_pan, steady_shake) = motion_px(False), motion_px(True)
    assert steady_shake < 0.1 * shake and steady_pan > 0.5 * pan > 0


def test_frames_keep_their_times_and_those_without_a_pose_are_counted(tmp_path):
    run, frames = filmed(fast_pan_rad, spans_s=[(0.0, 0.5)])
    del frames[3:6]
    assert export_video(run, frames, tmp_path / "out.mp4", stabilised=True) == (23, 13)
    times_s = [time_s for time_s, _ in decoded(tmp_path / "out.mp4")]
    np.testing.assert_allclose(times_s, [(frame.stamp_ns - frames[0].stamp_ns) / 1e9 for frame in frames], atol=1e-4)
