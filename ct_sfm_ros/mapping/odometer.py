"""How far the odometry has come, as a measure of how far it may have drifted."""

import numpy as np

from ct_sfm_ros.arrays import Array
from ct_sfm_ros.mapping.graph import LOOSE_M, as_travel_m
from ct_sfm_ros.mapping.pictures import Picture
from ct_sfm_ros.spline.spline import Spline

_IDLE_M_S = 0.05  # time counts as travel too
_UNSEEN_M_S, _UNSEEN_SHARE = 1.0, 1.5  # how fast a lost rig may go: this, and that share of its last speed
_RECKONING_M_S2, _RECKONING_SHARE = 0.05, 0.1  # likewise, how fast dead reckoning errs


class Odometer:
    def __init__(self) -> None:
        self.travel_m = 0.0
        self.T_reckoned_odom = np.eye(4)  # adds what the odometry missed while it was lost, by dead reckoning
        self._span_ns: tuple[int, int] | None = None  # of the last spline
        self._last: Picture | None = None
        self._speed_m_s, self._measured_ns = 0.0, 0  # at the last picture before a loss
        self._unseen_m: Array | None = None
        self._is_broken = False

    def breaks_at(self, spline: Spline) -> bool:
        """Take the odometry's newest spline. One that does not carry on from the last means that it was lost."""
        before, self._span_ns = self._span_ns, (spline.origin_ns, spline.end_ns)
        breaks = before is not None and not before[0] <= spline.origin_ns <= before[1]
        self._is_broken |= breaks
        return breaks

    def reckon(self, unseen_m: Array | None) -> None:
        """Take how far the IMU says that the rig has gone since the loss, or None if it cannot tell."""
        if unseen_m is not None:
            self.T_reckoned_odom[:3, 3] += unseen_m - (0.0 if self._unseen_m is None else self._unseen_m)
        self._unseen_m = unseen_m

    def go_to(self, picture: Picture) -> None:
        last, self._last = self._last, picture
        if last is not None:
            elapsed_s = abs(picture.t_ns - last.t_ns) * 1e-9 + 1e-6
            step_m = float(np.linalg.norm(picture.centre_m - last.centre_m))
            if picture.t_ns < last.t_ns:  # a recording has started again
                self.travel_m += LOOSE_M
            elif not self._is_broken:
                self.travel_m += step_m + _IDLE_M_S * elapsed_s
                self._speed_m_s, self._measured_ns, self._unseen_m = step_m / elapsed_s, picture.t_ns, None
            elif self._unseen_m is None:
                self.travel_m += as_travel_m(step_m + (_UNSEEN_M_S + _UNSEEN_SHARE * self._speed_m_s) * elapsed_s)
            else:
                twice_lost_s = abs(picture.t_ns + last.t_ns - 2 * self._measured_ns) * 1e-9
                rate_m_s = _RECKONING_M_S2 * twice_lost_s + _RECKONING_SHARE * self._speed_m_s
                self.travel_m += as_travel_m(rate_m_s * elapsed_s)
        self._is_broken = False
