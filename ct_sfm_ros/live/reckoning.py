"""Where a lost rig has got to, and how well that is known. The next segment starts there."""

import math
from dataclasses import replace

import numpy as np

from ct_sfm_ros.frontend.gyro import unrest
from ct_sfm_ros.geometry import rotations
from ct_sfm_ros.live.dead_reckoning import propagate
from ct_sfm_ros.live.imu_log import ImuLog
from ct_sfm_ros.results import State
from ct_sfm_ros.sensors import ImuSamples

_STEP_NS = 500_000_000
_PINNED = [0, 1, 2, 5]  # position and heading, in a state's covariance
# What a consumer IMU leaves once its biases are known: in the accelerometer, in the gyro, and for each radian turned.
_ACCEL_M_S2, _GYRO_RAD_S, _GYRO_SHARE = 0.01, 1e-3, 0.005
_REST_SPEED_M_S = 0.1
_UNSEEN_M_S = 1.0  # how fast an unseen rig may go, on top of the speeds before and after


def widened(state: State, pin: State | None) -> State:
    """Add to a state's covariance what is unknown of the pose at which its segment was pinned."""
    if pin is None:
        return state
    by_pin, up = np.eye(9)[:, _PINNED], rotations.hat(np.array([0.0, 0.0, 1.0]))
    by_pin[:3, 3] = up @ (state.T_world_imu[:3, 3] - pin.T_world_imu[:3, 3])
    by_pin[6:, 3] = up @ state.velocity_world_m_s
    return replace(state, covariance=state.covariance + by_pin @ pin.covariance[np.ix_(_PINNED, _PINNED)] @ by_pin.T)


def doubted(state: State, earlier: State, imu: ImuSamples) -> State:
    """Add to a state's covariance how far it lies from where the IMU takes an earlier one."""
    apart_m = np.zeros(9)
    apart_m[:3] = propagate(earlier, imu, state.t_ns).T_world_imu[:3, 3] - state.T_world_imu[:3, 3]
    return replace(state, covariance=state.covariance + np.outer(apart_m, apart_m))


class Reckoning:
    """Follows the IMU from the last state that was known. It stands still while the IMU does."""

    def __init__(self, known: State) -> None:
        self.known = self._now = known
        self._moving_s = self._turned_rad = 0.0
        self._rested_ns = known.t_ns
        self._stopped_m_s = self._stopped_m = 0.0  # rest cannot be told from a smooth ride at the speed it ended
        self._has_gap = False

    def at(self, t_ns: int, log: ImuLog) -> State:
        while self._now.t_ns + _STEP_NS <= t_ns:
            self._step(log)
        return propagate(self._now, log.samples, t_ns)

    def meet(self, found: State, log: ImuLog) -> State:
        """Return the best position and heading for a fresh start, whose velocity shows how far the reckoning erred."""
        known, now = self.known, self.at(found.t_ns, log)
        T = rotations.heading_alignment(now.T_world_imu, found.T_world_imu) @ found.T_world_imu
        velocity_m_s = T[:3, :3] @ found.T_world_imu[:3, :3].T @ found.velocity_world_m_s
        lost_s, since_rest_s = (max(now.t_ns - t_ns, 0) * 1e-9 for t_ns in (known.t_ns, self._rested_ns))
        missed_m = 0.5 * (velocity_m_s - now.velocity_world_m_s) * since_rest_s  # as if the error had grown evenly
        speed_sigma_m_s = math.sqrt(np.trace(known.covariance[6:, 6:] + found.covariance[6:, 6:]) / 3.0)
        sigma_m = math.hypot(
            0.5 * float(np.linalg.norm(missed_m)),
            0.5 * self._moving_s * math.hypot(speed_sigma_m_s, self._drift_m_s),
            self._stopped_m,
        )
        # The longer the reckoning, the less it adds to knowing that the rig cannot have gone far.
        reach_m = lost_s * (_UNSEEN_M_S + max(map(np.linalg.norm, (velocity_m_s, known.velocity_world_m_s))))
        trust = 0.0 if self._has_gap else reach_m**2 / (reach_m**2 + sigma_m**2) if sigma_m else 1.0
        start_m = known.T_world_imu[:3, 3]
        T[:3, 3] = start_m + trust * (T[:3, 3] + missed_m - start_m)
        heading_rad = 1.0 if self._has_gap else math.hypot(_GYRO_RAD_S * self._moving_s, _GYRO_SHARE * self._turned_rad)
        variances = np.zeros(9)
        variances[_PINNED] = *[(1.0 - trust) * reach_m**2] * 3, heading_rad**2
        covariance = widened(replace(now, T_world_imu=T, covariance=np.diag(variances)), known).covariance
        return replace(now, T_world_imu=T, velocity_world_m_s=velocity_m_s, covariance=covariance)

    @property
    def _drift_m_s(self) -> float:
        """How far the speed may have drifted; a gyro's error tilts the rig, and lets gravity in."""
        return self._moving_s * (_ACCEL_M_S2 + 0.1 * _GYRO_RAD_S * self.known.gravity_m_s2 * self._moving_s)

    def _step(self, log: ImuLog) -> None:
        before, end_ns, step_s = self._now, self._now.t_ns + _STEP_NS, _STEP_NS * 1e-9
        imu, speed_m_s = log.samples.between(before.t_ns, end_ns), float(np.linalg.norm(before.velocity_world_m_s))
        self._now = propagate(before, log.samples, end_ns)
        turn_rad = float(np.linalg.norm(rotations.log(before.T_world_imu[:3, :3].T @ self._now.T_world_imu[:3, :3])))
        change_m_s = float(np.linalg.norm(self._now.velocity_world_m_s - before.velocity_world_m_s))
        has_imu = log.covers(before.t_ns, end_ns) and len(imu) > 1
        self._has_gap |= not has_imu
        is_slow = max(speed_m_s, change_m_s, turn_rad / (0.1 * step_s)) < _REST_SPEED_M_S + 3.0 * self._drift_m_s
        if has_imu and not (is_slow and unrest(imu).max() < 1.0):
            self._moving_s, self._turned_rad = self._moving_s + step_s, self._turned_rad + turn_rad
            return
        self._stopped_m_s = max(self._stopped_m_s, speed_m_s)
        self._stopped_m, self._rested_ns = self._stopped_m + self._stopped_m_s * step_s, end_ns
        self._now = replace(before, t_ns=end_ns, velocity_world_m_s=np.zeros(3))
