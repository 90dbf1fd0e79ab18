"""Keeps a live stream's frames on the IMU's clock. After a step in either, it solves the last seconds again."""

from collections import deque
from dataclasses import replace

import numpy as np

from ct_sfm_ros.calibration.clocks.recent import RecentStep, find_step
from ct_sfm_ros.calibration.clocks.words import describe_live_drift, describe_live_step
from ct_sfm_ros.calibration.turns.gyro_log import GyroLog
from ct_sfm_ros.calibration.turns.pairs import chain_pairs, measure_pairs
from ct_sfm_ros.calibration.turns.rig import stated_rig
from ct_sfm_ros.findings import Finding
from ct_sfm_ros.live.estimator import Checkpoint, Estimator
from ct_sfm_ros.sensors import Tracks

_PERIOD_NS, _KEPT_NS = 500_000_000, 5 * 10**9  # of checkpoints
_CALM_PERIOD_NS, _UNEASY = 2 * 10**9, 1.4  # between checks, unless the reprojection error has grown by this factor
_FEATURES = 32
_DRIFT_STEPS, _CREEP_NS = 3, 28_000_000


class Timekeeper:
    """Time and memory are bounded, and only stamps drive it."""

    def __init__(self, estimator: Estimator, repair: bool) -> None:
        self._estimator, self._repair = estimator, repair
        self.shift_ns = 0  # that the newest frame's stamp needed
        self._drift, self._newest_ns = 0.0, 0
        self._steps: list[tuple[int, int]] = []  # when each was found, and its size
        self._findings: list[Finding] = []
        self._has_doubted = False
        self.forget()

    def forget(self) -> None:
        """Begin anew, since the calibration has changed."""
        self._checkpoints: deque[Checkpoint] = deque(maxlen=_KEPT_NS // _PERIOD_NS)
        self._frames: list[Tracks] = []
        self._pairs = measure_pairs([], self._estimator.calibration.camera, _FEATURES)
        self._due_ns = self._measured_ns = -(2**63)

    def restamped(self, frame: Tracks) -> Tracks:
        """Return the stream's next frame, with the steps and the drift so far taken out of its stamp."""
        self.shift_ns += round(self._drift * (frame.stamp_ns - self._newest_ns))
        self._newest_ns = frame.stamp_ns
        return replace(frame, stamp_ns=frame.stamp_ns + self.shift_ns) if self.shift_ns else frame

    def add(self, frame: Tracks) -> bool:
        """Take the frame that the estimator has just had. Tell whether the estimate was made again."""
        if self._has_doubted:
            return False
        self._frames.append(frame)
        if frame.stamp_ns < self._due_ns:
            return False
        self._due_ns = frame.stamp_ns + _PERIOD_NS
        self._frames = [each for each in self._frames if each.stamp_ns > frame.stamp_ns - _KEPT_NS - 2 * _PERIOD_NS]
        if now := self._estimator.checkpoint():
            self._checkpoints.append(now)
        is_calm = now is not None and now.error_px < _UNEASY * np.median([c.error_px for c in self._checkpoints])
        if not self._checkpoints or (is_calm and frame.stamp_ns < self._measured_ns + _CALM_PERIOD_NS):
            return False
        if (step := self._find(frame.stamp_ns)) is None:
            return False
        at_s = (step.between_ns[1] - (self._estimator.log.first_stamp_ns or 0)) * 1e-9
        self._findings.append(describe_live_step(at_s, step.size_s, self._repair))
        self._has_doubted = not self._repair
        if self._repair:
            self._undo(*step.between_ns, round(1e9 * step.size_s))
        return self._repair

    def take_findings(self) -> list[Finding]:
        findings, self._findings = self._findings, []
        return findings

    def _find(self, stamp_ns: int) -> RecentStep | None:
        """Judge by the oldest checkpoint, since the estimator has by now bent towards any step."""
        window = self._checkpoints[0].window
        calibration = window.bundle.motion.calibration
        chain = chain_pairs([frame for frame in self._frames if frame.stamp_ns >= self._measured_ns])
        pairs = self._pairs + measure_pairs(chain, calibration.camera, _FEATURES)
        self._pairs = pairs[pairs.stamps_ns[:, 0] > stamp_ns - _KEPT_NS]
        self._measured_ns = chain[-1][1].stamp_ns if chain else stamp_ns
        now_ns = calibration.first_row_ns(stamp_ns)
        # Samples after this frame may or may not have arrived: leave them out, so that batching changes nothing.
        imu = self._estimator.imu.between(now_ns - _KEPT_NS - 2 * _PERIOD_NS, now_ns)
        if len(imu) < 2 or calibration.T_cam_imu is None:
            return None
        rig = replace(stated_rig(calibration, stamp_ns), bias_rad_s=window.state.gyro_bias_rad_s)
        return find_step(self._pairs, GyroLog(imu), rig, calibration.noise)

    def _undo(self, before_ns: int, after_ns: int, size_ns: int) -> None:
        earlier = [each for each in self._checkpoints if each.stamp_ns <= before_ns] or [self._checkpoints[0]]
        sound = [frame for frame in self._frames if frame.stamp_ns <= before_ns]
        moved = [replace(f, stamp_ns=f.stamp_ns + size_ns) for f in self._frames if f.stamp_ns >= after_ns]
        reached = [frame for frame in moved if frame.stamp_ns <= self._frames[-1].stamp_ns]  # by the IMU
        self._estimator.rewind(earlier[-1], sound + reached)
        self.shift_ns += size_ns
        self.forget()
        self._learn_drift(size_ns)

    def _learn_drift(self, size_ns: int) -> None:
        """Small steps that all go one way, further than an exposure can, are a drift."""
        if any(size_ns * earlier_ns <= 0 for _, earlier_ns in self._steps):
            self._steps = []
        self._steps = [*self._steps, (self._newest_ns, size_ns)] if abs(size_ns) < _CREEP_NS else []
        if len(self._steps) >= _DRIFT_STEPS and abs(sum(size for _, size in self._steps)) > _CREEP_NS:
            times_ns, sizes_ns = np.array(self._steps).T
            self._drift += float(sizes_ns[1:].sum() / np.ptp(times_ns))
            self._steps = []
            self._findings.append(describe_live_drift(self._drift))
