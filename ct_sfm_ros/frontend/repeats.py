"""Pictures that come again under a new stamp: each one twice, or one for as long as the camera hangs.

Compression makes a repeat differ from its original, and a parked camera's pictures equal, so pixels prove nothing.
A repeat is a picture that stands still while the rig does not.
"""

import numpy as np

from ct_sfm_ros.arrays import median
from ct_sfm_ros.findings import Finding
from ct_sfm_ros.frontend.camera_gyro import CameraGyro
from ct_sfm_ros.frontend.features import Features, length
from ct_sfm_ros.frontend.gyro import unrest
from ct_sfm_ros.frontend.klt import flow
from ct_sfm_ros.frontend.pyramid import Pyramid
from ct_sfm_ros.frontend.tally import Tally

FROZEN = "frozen_camera"  # its span is on the camera's clock, until a run has found the offset
_PROBES = np.tile(np.eye(2), (16, 1, 1))  # the shapes of as many features as are looked at
_SAME_PX = 0.25  # compression moves a feature by less
_SUDDEN, _SUDDEN_AGAIN = (0.7, 0.12), (0.3, 0.35)  # px of flow before a stop, and the share that may be left of it
_SURELY_MOVING_PX = 2.0
_FROZEN_NS = 350_000_000  # a shorter stop is a matter of repeated frames
_SURELY_TURNING, _JOLT = 4.0, 3.0  # times the unrest of a rig at rest, and times that after a stop
_HABIT = 5  # repeats; fewer may be the turning points of a shake


class RepeatWatch:
    """Tells repeats from new pictures, and counts them."""

    def __init__(self, gyro: CameraGyro, repair: bool) -> None:
        self._gyro, self._repair = gyro, repair
        self._original: Pyramid = ()  # the last picture that differed from those before it
        self._probes_px = np.empty((0, 2))
        self._first_ns = self._original_ns = self._newest_ns = 0
        self._frames = self._repeats = self._held = self._freezes = 0
        self._flow_px = 0.0  # from frame to frame, before the picture stopped
        self._is_frozen = False
        self._first_freeze_ns = (0, 0)
        self._tally = Tally()

    def is_repeat(self, before: Pyramid, features: Features, now: Pyramid, stamp_ns: int, trusts_gyro: bool) -> bool:
        """Judge the picture `now`. `features` are those of `before`, the last one that was tracked."""
        self._first_ns, self._frames = self._first_ns if self._frames else stamp_ns, self._frames + 1
        step_s, self._newest_ns = 1e-9 * (stamp_ns - self._newest_ns), stamp_ns
        if not self._original and len(features) >= len(_PROBES):
            self._original = before
            self._probes_px = features.uv_px[np.arange(len(_PROBES)) * len(features) // len(_PROBES)]
        shift_px = self._shift_px(now) if step_s > 0 else np.inf
        if shift_px > _SAME_PX:
            self._repeats += 0 if self._is_frozen else self._held
            self._original, self._original_ns, self._held, self._is_frozen = (), stamp_ns, 0, False
            return False
        if not self._held and len(features):
            self._flow_px = step_s * median(length(features.flow_px_s))
        least_px, share = _SUDDEN_AGAIN if self._repeats >= _HABIT else _SUDDEN
        self._held += bool(self._held or (self._flow_px > least_px and shift_px < share * self._flow_px))
        if not self._is_frozen and stamp_ns - self._original_ns >= _FROZEN_NS:
            self._is_frozen = self._went_on() if self._held else trusts_gyro and self._turns()
            self._freezes, self._held = self._freezes + self._is_frozen, int(self._is_frozen)
        if self._is_frozen and self._freezes == 1:
            self._first_freeze_ns = self._original_ns, stamp_ns
        return self._repair and self._held > 0

    def take_findings(self) -> list[Finding]:
        findings = []
        outcome = "left out" if self._repair else "used as they are, since calibrate.repair is off"
        if self._repeats >= _HABIT and self._tally.is_news("repeats", self._repeats):
            rate_hz = 1e9 * (self._frames - 1) / max(self._newest_ns - self._first_ns, 1)
            evidence = (
                f"{self._repeats} of {self._frames} frames, stamped at {rate_hz:.1f} a second, repeated the picture "
                f"before them while the camera moved. They are {outcome}."
            )
            fix = "Record or export at the rate that the sensor delivers."
            findings.append(Finding("repeated_frames", evidence, fix))
        if self._tally.is_news("freezes", self._freezes):
            start_s, end_s = ((t_ns - self._first_ns) * 1e-9 for t_ns in self._first_freeze_ns)
            until = "on" if self._is_frozen and self._freezes == 1 else f"to {end_s:.1f} s"
            again = f", and froze {self._freezes} times in all" if self._freezes > 1 else ""
            evidence = (
                f"The camera was frozen from {start_s:.1f} s {until}{again}: it repeated one picture while the rig "
                f"moved. Those frames are {outcome}."
            )
            fix = "Check the camera's driver, cable and power."
            findings.append(Finding(FROZEN, evidence, fix, span_ns=self._first_freeze_ns))
        return findings

    def _shift_px(self, now: Pyramid) -> float:
        """Return how far most of the picture has moved; anything over a few pixels is a guess."""
        if not self._original or self._original[0].shape != now[0].shape:
            return np.inf
        moved_px = flow(self._original, now, self._probes_px, self._probes_px, _PROBES, 1) - self._probes_px
        return float(np.sort(length(moved_px))[3 * len(_PROBES) // 4])

    def _went_on(self) -> bool:
        """Tell whether the rig went on when the picture stopped. A real stop is a jolt, followed by quiet."""
        since_ns, now_ns = self._original_ns, self._newest_ns
        across, after = (self._gyro.between(since_ns + k * _FROZEN_NS // 3, now_ns) for k in (-2, 1))
        if across is None or after is None:
            return self._flow_px > _SURELY_MOVING_PX
        return bool(unrest(after).max() > min(1.0, unrest(across).max() / _JOLT))

    def _turns(self) -> bool:
        lately = self._gyro.between(max(self._original_ns, self._newest_ns - 3 * _FROZEN_NS), self._newest_ns)
        return lately is not None and bool(unrest(lately)[0] > _SURELY_TURNING)
