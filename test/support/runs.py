"""Simulated tracks through the estimator."""

from dataclasses import replace

import numpy as np

from ct_sfm_ros.bundle.priors import Belief, held_belief
from ct_sfm_ros.live.replay import replay
from ct_sfm_ros.pipeline.draft import Draft
from ct_sfm_ros.results import Poses
from ct_sfm_ros.simulation import rigs
from ct_sfm_ros.simulation.scoring import score
from ct_sfm_ros.simulation.simulator import simulate


def simulated(motion, seed=0, **options):
    biases = {"gyro_bias_rad_s": (0.02, -0.03, 0.01), "accel_bias_m_s2": (0.05, -0.08, 0.06)}
    return simulate(motion, rigs.action_rig(), seed, **(biases | {"pixel_sigma_px": 0.25, "features": 100} | options))


def estimate(tracks, imu, calibration, settings, refine=True, wheels=None):
    """Run the estimator's own steps with no check before them, which might repair what a test has planted."""
    belief = held_belief(calibration, settings) or Belief.usual(calibration)
    draft = Draft(replay(tracks, imu, belief, settings, wheels=wheels), tracks, belief, settings)
    if refine:
        draft.refine()
    return draft.reconstruction()


def poses_of(result):
    t_ns = result.frame_times_ns
    t_ns = t_ns[result.trajectory.covers(t_ns)]
    return Poses(t_ns, result.trajectory.pose(t_ns))


def scores(simulation, result):
    """Return the scores of the live poses and of the trajectory."""
    return score(simulation.truth, result.live), score(simulation.truth, poses_of(result))


def during(poses, start_s, end_s):
    rows = (poses.t_ns >= start_s * 1e9) & (poses.t_ns <= end_s * 1e9)
    return Poses(poses.t_ns[rows], poses.T_world_imu[rows])


def wander_m(poses):
    return np.linalg.norm(np.ptp(poses.T_world_imu[:, :3, 3], axis=0))


def largest_jump_m(simulation, poses):
    """Return by how much the longest step from frame to frame differs from the true one."""
    steps = (np.diff(T[:, :3, 3], axis=0) for T in (poses.T_world_imu, simulation.pose(poses.t_ns)))
    found, true = (np.linalg.norm(step, axis=1) for step in steps)
    return np.abs(found - true).max()


def blanked(tracks, start_s, end_s):
    """Empty the frames of a stretch, and give the tracks after it new ids."""
    return [
        frame
        if frame.stamp_ns < start_s * 1e9
        else frame[:0]
        if frame.stamp_ns < end_s * 1e9
        else replace(frame, ids=frame.ids + np.uint32(10**6))
        for frame in tracks
    ]
