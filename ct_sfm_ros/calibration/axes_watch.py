"""Name, in a live stream, an accelerometer on other axes, mirrored images and a shutter that rolls sideways."""

from collections import deque

from ct_sfm_ros.calibration.axes.accelerometer import suspect_axes
from ct_sfm_ros.calibration.axes.sideways import sideways_readout
from ct_sfm_ros.calibration.reconcile import FEATURES_TO_CHECK
from ct_sfm_ros.calibration.turns.pairs import chain_pairs, measure_pairs
from ct_sfm_ros.calibration.turns.review import Outcome, review
from ct_sfm_ros.calibration.turns.velocity import FEWEST_PAIRS
from ct_sfm_ros.findings import Finding
from ct_sfm_ros.sensors import Calibration, ImuSamples, Tracks

_WINDOW_NS = 6 * 10**9
_REACH_S = 0.1


class AxesWatch:
    """Looks at each six seconds in turn, until one has had the motion to tell."""

    def __init__(self, given: Calibration, done: bool = False) -> None:
        self._given, self._done = given, done
        self._frames: deque[Tracks] = deque(maxlen=2000)
        self._tracked = 0
        self._findings: list[Finding] = []

    def add(self, frame: Tracks, imu: ImuSamples, calibration: Calibration, is_tracking: bool) -> None:
        """Take a frame, the recent samples and the complete calibration that is in use."""
        if self._done:
            return
        self._frames.append(frame)
        self._tracked += is_tracking
        if frame.stamp_ns - self._frames[0].stamp_ns >= _WINDOW_NS:
            self._judge(list(self._frames), imu, calibration, gets_by=2 * self._tracked > len(self._frames))
            self._frames.clear()
            self._tracked = 0

    def take_findings(self) -> list[Finding]:
        findings, self._findings = self._findings, []
        return findings

    def _judge(self, frames: list[Tracks], imu: ImuSamples, calibration: Calibration, gets_by: bool) -> None:
        pairs = measure_pairs(chain_pairs(frames), calibration.camera, FEATURES_TO_CHECK)
        if pairs.travelling.sum() < FEWEST_PAIRS:
            return
        imu = imu.between(*(calibration.first_row_ns(frames[k].stamp_ns) for k in (0, -1)))
        seen = review(pairs, imu, calibration, _REACH_S)
        if seen.outcome is not Outcome.FITS or seen.fit is None:
            return
        fault = suspect_axes(seen.fit, imu, self._given)
        if fault and (fault.is_plain or not gets_by):
            self._findings.append(fault.finding(is_repaired=False))
        if gets_by or fault:
            self._findings += sideways_readout(seen.fit, imu, calibration)
            self._done = True
