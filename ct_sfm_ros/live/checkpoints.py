"""The last few seconds of an estimator's past, to go back to."""

from collections import deque

import numpy as np

from ct_sfm_ros.arrays import Array
from ct_sfm_ros.live.estimator import Checkpoint, Estimator
from ct_sfm_ros.sensors import Calibration

_KEPT = 10
_UNEASY = 1.4  # times the usual reprojection error


class Checkpoints:
    def __init__(self) -> None:
        self._kept: deque[Checkpoint] = deque(maxlen=_KEPT)

    def add(self, estimator: Estimator) -> bool:
        """Keep the present, if the images hold the pose. Tell whether they fit as well as they used to."""
        if (now := estimator.checkpoint()) is None:
            return False
        self._kept.append(now)
        return bool(now.error_px < _UNEASY * np.median([each.error_px for each in self._kept]))

    @property
    def oldest(self) -> tuple[Calibration, Array] | None:
        """The calibration and the gyro's bias then."""
        if not self._kept:
            return None
        return self._kept[0].window.bundle.motion.calibration, self._kept[0].window.state.gyro_bias_rad_s

    def before(self, stamp_ns: int) -> Checkpoint:
        """Return the newest up to a stamp, or else the oldest."""
        return [self._kept[0], *(each for each in self._kept if each.stamp_ns <= stamp_ns)][-1]
