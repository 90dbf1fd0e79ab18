"""A depth camera's unit and mounting, against the points that the first camera and the IMU have found."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ct_sfm_ros.arrays import Array
from ct_sfm_ros.bundle.keyframes import ENOUGH_TRACKS
from ct_sfm_ros.calibration.audit.stretches import Stretch
from ct_sfm_ros.calibration.cameras.yardstick import Yardstick
from ct_sfm_ros.calibration.parameters import NOT_USED
from ct_sfm_ros.findings import Finding
from ct_sfm_ros.live.rangefinder import Rangefinder
from ct_sfm_ros.sensors import DepthFilm, Tracks

_OWN_SIGMA = 0.01  # what a depth camera's scale is good to
_MISPLACED, _USELESS = 0.035, 0.1  # scatter: a sound camera has up to 0.02, and one that is turned by 2 degrees 0.05
_FEWEST_READINGS = 2
_UNITS = (1e-3, 0.1, 0.2, 0.25, 4.0, 5.0, 10.0, 1e3)  # from one usual unit to another
_CHECK_MOUNT = "Check the depth camera's mounting, lens and stamps, and whether its images are aligned to the colour."


class DepthCheck:
    def __init__(self, rangefinder: Rangefinder, may_repair: bool) -> None:
        self.rangefinder, self.yardstick, self._may_repair = rangefinder, Yardstick(), may_repair
        self._refusal: Finding | None = None  # why the path does without it
        self._is_useless = False  # for surfaces too

    def hold(self, yardstick: Yardstick) -> None:
        self.yardstick = yardstick
        self.rangefinder.is_used = not (yardstick.is_suspended or self._refusal)

    def check(self, stretches: Sequence[Stretch]) -> bool:
        """Tell whether a path must be made again."""
        if self._refusal:
            return False
        self.yardstick = found = self.yardstick.measured(stretches, self.rangefinder.measured, _as_read)
        if len(found.readings) >= _FEWEST_READINGS and self._scatter > _MISPLACED:
            self._is_useless = self._scatter > _USELESS
            evidence = (
                f"The depths differ from those of the tracked points by {self._scatter:.0%}, whatever their unit."
            )
            outcome = "They are not used." if self._is_useless else "They serve the surfaces, but not the path."
            self._refusal = Finding("depth_mount", evidence, f"{outcome} {_CHECK_MOUNT}")
        elif found.error is None:
            return False
        elif not self._may_repair:
            self._is_useless = True
            self._refusal = Finding("depth_unit", self._of_unit(found.error[0]), f"{NOT_USED} They are not used.")
        else:
            factor, sigma = found.error
            factor = next((unit for unit in _UNITS if abs(np.log(factor / unit)) < 3.0 * sigma), factor)
            self.rangefinder.factor *= factor
            self.rangefinder.measured.clear()
            found = found.repaired(factor, factor in _UNITS)
        self.hold(found)
        return True

    @property
    def findings(self) -> list[Finding]:
        if self._refusal or self.rangefinder.factor in (0.0, 1.0):
            return [self._refusal] if self._refusal else []
        fix = "This is compensated. Give the right depth_unit_m in depth.yaml."
        return [Finding("depth_unit", self._of_unit(1.0), fix)]

    @property
    def scale_sigma(self) -> float:
        read = [np.count_nonzero(_as_read(each, each)) >= ENOUGH_TRACKS for each in self.rangefinder.measured]
        if self._refusal or 2 * sum(read) <= len(read):
            return np.inf
        return self.yardstick.sigma(max(_OWN_SIGMA, self._scatter - _OWN_SIGMA))

    @property
    def film(self) -> DepthFilm | None:
        """As repaired."""
        film, factor = self.rangefinder.film, np.float32(self.rangefinder.factor or 1.0)
        if self._is_useless or factor == 1.0:
            return None if self._is_useless else film
        return replace(film, frames=lambda: (replace(frame, z_m=factor * frame.z_m) for frame in film.frames()))

    @property
    def _scatter(self) -> float:
        return float(np.mean([each.scatter for each in self.yardstick.readings] or [0.0]))

    def _of_unit(self, lacking: float) -> str:
        times = 1.0 / (lacking * self.rangefinder.factor)
        return f"The depth camera's unit is wrong: it reads {times:.4g} times the true distance."


def _as_read(view: Tracks, _: Tracks) -> Array:
    return np.zeros(len(view)) if view.inverse_range is None else view.inverse_range
