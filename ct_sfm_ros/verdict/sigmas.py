"""A run's standard deviations. Each grows with the misfit that it came from, and with what the motion left unseen."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ct_sfm_ros.bundle.drift import Drift
from ct_sfm_ros.findings import Finding
from ct_sfm_ros.geometry import rotations
from ct_sfm_ros.results import WEAK_SCALE, Doubt, Reconstruction, State
from ct_sfm_ros.spline.trajectory import Trajectory

_USUAL_MISFIT, _UNMODELLED_MISFIT = 3.0, 20.0  # a sound RealSense reaches 9, and a train that gathers speed 32
_AXES_RAD = 0.001  # how far a good accelerometer's axes are from square


def with_sigmas(found: Reconstruction, doubts: Sequence[Doubt]) -> Reconstruction:
    """Give a refined run its covariance and its tilt's sigma, and widen that of its scale."""
    states = [state for doubt in doubts for state in doubt.states if found.trajectory.covers(state.t_ns)]
    if not states:
        return found
    t_ns = np.array([state.t_ns for state in states], np.int64)
    turns = found.trajectory.pose(t_ns)[:, :3, :3] @ np.array([state.T_world_imu[:3, :3].T for state in states])
    turns = np.array([np.kron(np.eye(3), rotations.about_z(rotations.heading(turn))) for turn in turns])
    longest = max(doubts, key=lambda doubt: len(doubt.states))
    growth = np.sqrt(max(longest.misfit.mean() / _USUAL_MISFIT, 1.0))
    scale_sigma, findings = float(max(growth * found.scale_sigma, longest.scale_sigma)), _unmodelled(longest)
    lacking = np.sqrt(max(min(scale_sigma, 1.0) ** 2 - longest.scale_sigma**2, 0.0))  # of the scale, in the states
    drift = Drift(lacking)
    covariances = np.array([drift.widened(state, found.calibration.noise).covariance for state in states])
    covariances = turns @ covariances @ turns.swapaxes(1, 2)
    # At a wrong scale the mean acceleration is wrong too, and the vertical leans to make up for that.
    lean_rad = lacking * _mean_acceleration_m_s2(longest.states) / found.calibration.gravity_m_s2
    covariances[:, [3, 4], [3, 4]] += lean_rad**2 / 2.0
    if found.scale_sigma <= WEAK_SCALE < scale_sigma:
        evidence = f"The scale is uncertain by {scale_sigma:.0%}, given how loosely the IMU fits the images."
        findings.append(Finding("weak_scale", evidence, "Change speed and direction more.", is_doubt=True))
    return replace(
        found,
        trajectory=Trajectory(found.trajectory.segments, (t_ns, covariances)),
        scale_sigma=scale_sigma,
        tilt_sigma_rad=float(np.sqrt(np.median(covariances[:, 3, 3] + covariances[:, 4, 4]) + _AXES_RAD**2)),
        findings=found.findings + findings,
    )


def _mean_acceleration_m_s2(states: Sequence[State]) -> float:
    first, last = states[0], states[-1]
    return float(1e9 * np.linalg.norm(last.velocity_world_m_s - first.velocity_world_m_s) / (last.t_ns - first.t_ns))


def _unmodelled(doubt: Doubt) -> list[Finding]:
    """Nothing here tells the causes apart, so all that fit are listed."""
    if doubt.misfit.max() < _UNMODELLED_MISFIT:
        return []
    is_gyro = doubt.misfit[0] > doubt.misfit[1]
    causes = "an IMU that re-zeroes its gyro" if is_gyro else "a ride in a vehicle or a lift, a filter that delays it"
    sensor, times = "gyro" if is_gyro else "accelerometer", np.sqrt(doubt.misfit.max())
    evidence = (
        f"The {sensor} differs from the images by {times:.1f} times its noise, over seconds. That fits {causes}, a "
        "mount that flexes, or noise figures that are too small."
    )
    fix = "Record on firm ground, with the camera fixed to the IMU and its filters off."
    return [Finding("misfit", evidence, fix, is_doubt=True)]
