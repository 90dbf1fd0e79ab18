"""A depth camera's unit and mounting, against the points that the first camera and the IMU have found."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ct_sfm_ros.calibration.audit.stretches import Stretch
from ct_sfm_ros.calibration.cameras.yardstick import Yardstick
from ct_sfm_ros.calibration.parameters import NOT_USED
from ct_sfm_ros.findings import Finding
from ct_sfm_ros.live.rangefinder import Rangefinder
from ct_sfm_ros.sensors import DepthFilm

_OWN_SIGMA = 0.01  # what a depth camera's scale is good to
_MISPLACED = 0.04  # median scatter
_UNITS = (1e-3, 0.1, 0.2, 0.25, 4.0, 5.0, 10.0, 1e3)  # from one usual unit to another


class DepthCheck:
    def __init__(self, rangefinder: Rangefinder, may_repair: bool) -> None:
        self.rangefinder, self.yardstick, self._may_repair = rangefinder, Yardstick(), may_repair
        self._refusal: Finding | None = None

    def hold(self, yardstick: Yardstick) -> None:
        self.yardstick = yardstick
        self.rangefinder.is_used = not (yardstick.is_suspended or self._refusal)

    def check(self, stretches: Sequence[Stretch]) -> bool:
        """Tell whether a path must be made again."""
        if self._refusal:
            return False
        self.yardstick = found = self.yardstick.measured(
            stretches, self.rangefinder.measured, lambda v, _: v.inverse_range
        )
        if found.readings and (scatter := np.median([each.scatter for each in found.readings])) > _MISPLACED:
            evidence = f"The depths differ from those of the tracked points by {scatter:.0%}, beyond any error of unit,"
            fix = (
                "Check the depth camera's mounting, lens and stamps, and whether its images are aligned to the colour."
            )
            self._refusal = Finding("depth_mount", f"{evidence} so they are not used.", fix)
        elif found.error is not None and not self._may_repair:
            self._refusal = Finding("depth_unit", self._words(found.error[0]), f"{NOT_USED} They are not used.")
        elif found.error is not None:
            factor, sigma = found.error
            factor = next((unit for unit in _UNITS if abs(np.log(factor / unit)) < 3.0 * sigma), factor)
            self.rangefinder.factor *= factor
            self.rangefinder.measured.clear()
            found = found.repaired(factor, factor in _UNITS)
        else:
            return False
        self.hold(found)
        return True

    @property
    def findings(self) -> list[Finding]:
        if self._refusal or self.rangefinder.factor in (0.0, 1.0):
            return [self._refusal] if self._refusal else []
        return [
            Finding("depth_unit", self._words(1.0), "This is compensated. Give the right depth_unit_m in depth.yaml.")
        ]

    @property
    def scale_sigma(self) -> float:
        is_read = sum(np.count_nonzero(each.inverse_range) >= 10 for each in self.rangefinder.measured) >= 10
        return self.yardstick.sigma(_OWN_SIGMA) if is_read and not self._refusal else np.inf

    @property
    def film(self) -> DepthFilm | None:
        """As repaired."""
        film, factor = self.rangefinder.film, np.float32(self.rangefinder.factor or 1.0)
        if self._refusal or factor == 1.0:
            return None if self._refusal else film
        return replace(film, frames=lambda: (replace(frame, z_m=factor * frame.z_m) for frame in film.frames()))

    def _words(self, lacking: float) -> str:
        times = 1.0 / (lacking * self.rangefinder.factor)
        return f"The depth camera's unit is wrong: it reads {times:.4g} times the true distance."
