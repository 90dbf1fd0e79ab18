"""A Reconstruction made from a simulation's truth, to test what comes after the estimator without running it."""

from dataclasses import replace

import numpy as np

from ct_sfm_ros.results import Biases, Cloud, Poses, Reconstruction, Sightings
from ct_sfm_ros.simulation import rigs
from ct_sfm_ros.spline.spline import Spline
from ct_sfm_ros.spline.trajectory import Trajectory


def small_rig(**changes):
    rig = rigs.action_rig()
    return replace(rig, **{"camera": rig.camera.resized(320, 180), **changes})


def true_reconstruction(simulation, spans_s=None):
    """Every third frame sees the simulation's landmarks. `spans_s` are the stretches that count as tracked."""
    truth, segments = simulation.truth, []
    for start_s, end_s in spans_s or [(0.0, simulation.motion.duration_s)]:
        since_s = (truth.t_ns - simulation.start_ns) * 1e-9
        inside = (since_s >= start_s) & (since_s <= end_s)
        segments.append(Spline.fit("split", truth.t_ns[inside], truth.T_world_imu[inside], 0.03, 0.05))
    trajectory = Trajectory(segments)

    frame_times_ns = np.array([simulation.calibration.first_row_ns(frame.stamp_ns) for frame in simulation.tracks])
    tracked = trajectory.covers(frame_times_ns)
    keyframes = [frame for frame, has_pose in zip(simulation.tracks, tracked, strict=True) if has_pose][::3]
    ids = np.concatenate([frame.ids for frame in keyframes])
    sightings = Sightings(
        np.concatenate([np.full(len(frame), frame.stamp_ns) for frame in keyframes]),
        ids,
        np.concatenate([frame.uv_px for frame in keyframes]),
        np.full(len(ids), 0.25),
    )
    seen = np.unique(ids)[::-1]  # nothing may rely on the ids being row numbers
    rgb = np.random.default_rng(0).integers(0, 256, (len(seen), 3), np.uint8)
    return Reconstruction(
        trajectory=trajectory,
        live=Poses(frame_times_ns[tracked], simulation.pose(frame_times_ns[tracked])),
        landmarks=Cloud(simulation.landmarks_m[seen], rgb, seen),
        sightings=sightings,
        biases=Biases(truth.t_ns[:1], np.array([simulation.gyro_bias_rad_s]), np.array([simulation.accel_bias_m_s2])),
        calibration=simulation.calibration,
        imu=simulation.imu,
        frame_stamps_ns=simulation.frame_stamps_ns,
        track_counts=np.array([len(frame) for frame in simulation.tracks]),
        findings=[],
        scale_sigma=0.005,
        cpu_s={"decode": 0.5, "track": 1.5, "estimate": 2.0, "refine": 1.0},
    )
