"""How far the odometry has come, as a measure of how far it may have drifted; and where it went while it was lost."""

from collections.abc import Callable

import numpy as np

from ct_sfm_ros.live.dead_reckoning import propagate
from ct_sfm_ros.mapping.graph import LOOSE_M, as_travel_m
from ct_sfm_ros.mapping.pictures import Picture
from ct_sfm_ros.results import State
from ct_sfm_ros.sensors import Calibration, ImuSamples
from ct_sfm_ros.spline.spline import Spline

_IDLE_M_S = 0.05  # time counts as travel too
_UNSEEN_M_S, _UNSEEN_SHARE = 1.0, 1.5  # how fast a lost rig may go: this, and that share of its last speed
_RECKONING_M_S2, _RECKONING_SHARE = 0.05, 0.1  # likewise, how fast dead reckoning errs
_BLANK_NS = 1_500_000_000  # this long without a picture, and a loss is the images' fault, not the IMU's
_TOGETHER_NS = 250_000_000  # pictures of two cameras may be this close, and in either order
_LONGEST_NS, _IMU_GAP_NS, _SETTLED_NS = 20 * 10**9, 100_000_000, 100_000_000


class Odometer:
    def __init__(self, imu: Callable[[], ImuSamples]) -> None:
        self._imu = imu
        self.travel_m = 0.0
        self.T_reckoned_odom = np.eye(4)  # adds what the odometry missed while it was lost
        self._spline: Spline | None = None
        self._last: Picture | None = None
        self._speed_m_s, self._measured_ns = 0.0, 0  # at the last picture before a loss
        self._reckoned: State | None = None
        self._is_broken = False

    def follow(self, spline: Spline, calibration: Calibration) -> bool:
        """Take the odometry's newest spline. Return True if it does not carry on from the last, as after a loss."""
        before, self._spline = self._spline, spline
        if before is None or before.origin_ns <= spline.origin_ns <= before.end_ns:
            return False
        self._is_broken, last, imu = True, self._last, self._imu()
        if last is not None and last.t_ns == self._measured_ns < spline.end_ns - _BLANK_NS:
            self._reckoned = self._reckoned or _final_state(before.transformed(self.T_reckoned_odom), calibration, imu)
        state, self._reckoned = self._reckoned, None
        if state is not None and state.t_ns < spline.end_ns < self._measured_ns + _LONGEST_NS:
            t_ns = np.r_[state.t_ns, imu.between(state.t_ns, spline.end_ns).t_ns, spline.end_ns]
            if np.diff(t_ns).max() < _IMU_GAP_NS:
                self._reckoned = propagate(state, imu, spline.end_ns)
                self.T_reckoned_odom[:3, 3] = self._reckoned.T_world_imu[:3, 3] - spline.at(spline.end_ns).position_m
        return True

    def go_to(self, picture: Picture) -> None:
        if (last := self._last) is not None and not self._is_broken and abs(picture.t_ns - last.t_ns) < _TOGETHER_NS:
            return
        self._last = picture
        if last is not None:
            elapsed_s = abs(picture.t_ns - last.t_ns) * 1e-9 + 1e-6
            step_m = float(np.linalg.norm(picture.T_odom_imu[:3, 3] - last.T_odom_imu[:3, 3]))
            if picture.t_ns < last.t_ns - _TOGETHER_NS:  # a recording has started again
                self.travel_m += LOOSE_M
            elif not self._is_broken:
                self.travel_m += step_m + _IDLE_M_S * elapsed_s
                self._speed_m_s, self._measured_ns, self._reckoned = step_m / elapsed_s, picture.t_ns, None
            elif self._reckoned is None:
                self.travel_m += as_travel_m(step_m + (_UNSEEN_M_S + _UNSEEN_SHARE * self._speed_m_s) * elapsed_s)
            else:
                twice_lost_s = (picture.t_ns + last.t_ns - 2 * self._measured_ns) * 1e-9
                rate_m_s = _RECKONING_M_S2 * twice_lost_s + _RECKONING_SHARE * self._speed_m_s
                self.travel_m += as_travel_m(rate_m_s * elapsed_s)
        self._is_broken = False


def _final_state(spline: Spline, calibration: Calibration, imu: ImuSamples) -> State | None:
    """Return the state near a spline's end. The biases are what the IMU read beyond its motion."""
    t_ns = spline.end_ns - _SETTLED_NS
    if not len(samples := imu.between(spline.origin_ns + _SETTLED_NS, t_ns)):
        return None
    motion, end = spline.at(samples.t_ns), spline.at(t_ns)
    force_m_s2 = motion.acceleration_world_m_s2 + np.array([0.0, 0.0, calibration.gravity_m_s2])
    accel_m_s2 = calibration.accel_scale * np.einsum("nji,nj->ni", motion.R_world_imu, force_m_s2)
    errors = samples.gyro_rad_s - motion.angular_rate_imu_rad_s, samples.accel_m_s2 - accel_m_s2
    gyro_bias, accel_bias = (error.mean(axis=0) for error in errors)
    rest = gyro_bias, accel_bias, np.eye(9), calibration.accel_scale, calibration.gravity_m_s2
    return State(t_ns, end.T_world_imu, end.velocity_world_m_s, end.angular_rate_imu_rad_s, *rest)
