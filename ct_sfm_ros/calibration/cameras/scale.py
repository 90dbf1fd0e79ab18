"""What gives a rig its scale beside the IMU, and the checks of that: baselines, and a depth camera."""

from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from ct_sfm_ros.bundle.keyframes import ENOUGH_TRACKS
from ct_sfm_ros.bundle.ranges import by_stereo
from ct_sfm_ros.calibration.audit.stretches import Stretch
from ct_sfm_ros.calibration.cameras.depth import DepthCheck
from ct_sfm_ros.calibration.cameras.further import Cameras, Further
from ct_sfm_ros.calibration.cameras.yardstick import Yardstick
from ct_sfm_ros.calibration.parameters import NOT_USED, USED
from ct_sfm_ros.findings import Finding
from ct_sfm_ros.geometry import rotations
from ct_sfm_ros.results import Reconstruction
from ct_sfm_ros.sensors import Calibration, Tracks
from ct_sfm_ros.settings import Settings
from ct_sfm_ros.stereo.checks import beside
from ct_sfm_ros.stereo.pair import Pair

_BASELINE_SIGMA, _PARALLAX_SIGMA_PX, _SAMPLES = 0.01, 0.2, 20  # what a good stereo calibration leaves open
_SQUINT_RAD = 0.003  # of a pair whose matches fit


class MeasuringCameras(Cameras):
    def __init__(self, given: Calibration, settings: Settings) -> None:
        super().__init__(given, settings)
        self.depth: DepthCheck | None = None
        self._frames: deque[Tracks] = deque()  # linked: all of a recording's, or a stream's newest

    def on_own_clocks(self, found: Reconstruction) -> Reconstruction:
        return replace(super().on_own_clocks(found), scale_sigma=self._scale_sigma(found.calibration))

    def suspend_yardsticks(self) -> bool:
        """Go without baselines and depth, once: a wrong one may be why no path fits. Tell whether there are any."""
        return self._change_yardsticks(Yardstick.suspended)

    def resume_yardsticks(self) -> bool:
        return self._change_yardsticks(lambda yardstick: replace(yardstick, is_suspended=False))

    def check_yardsticks(self, stretches: Sequence[Stretch], rig: Calibration) -> bool:
        """Measure those of the estimator's rig with the IMU. Tell whether a path must be made again."""
        is_outdated = self.depth is not None and self.depth.check(stretches)
        for k, own in self._pairs().items():
            ranges, baseline_m = (
                partial(by_stereo, calibration=_only(rig, k)),
                Pair.between(rig, rig.cameras[k]).baseline_m,
            )
            own.yardstick = own.yardstick.measured(stretches, self._frames, ranges, _SQUINT_RAD / max(baseline_m, 1e-3))
            if (error := own.yardstick.error) is not None:
                is_outdated |= self._rescale(k, *error)
        return self.resume_yardsticks() or is_outdated

    def _change_yardsticks(self, change: Callable[[Yardstick], Yardstick]) -> bool:
        before = [each.yardstick for each in (*self._pairs().values(), self.depth) if each]
        for own in self._pairs().values():
            own.yardstick = change(own.yardstick)
        if self.depth is not None:
            self.depth.hold(change(self.depth.yardstick))
        return any(change(each) != each for each in before)

    def _scale_sigma(self, rig: Calibration) -> float:
        """Return how well the best yardstick gives the scale; infinite if the scene is too far for any."""
        sigmas, frames = [self.depth.scale_sigma if self.depth else np.inf], list(self._frames)
        for k, own in self._pairs().items():
            sampled = [(view, f) for f in frames[:: len(frames) // _SAMPLES + 1] if (view := f.view(0)) is not None]
            measured = [by_stereo(view, frame, _only(rig, k)) for view, frame in sampled]
            near = [np.median(each[each > 0]) for each in measured if np.count_nonzero(each) >= ENOUGH_TRACKS]
            if 2 * len(near) > len(sampled) and (pair := Pair.of(rig, rig.cameras[k])):
                parallax_px = np.median(near) * pair.baseline_m * pair.first.fx
                sigmas.append(own.yardstick.sigma(np.hypot(_BASELINE_SIGMA, _PARALLAX_SIGMA_PX / parallax_px)))
        return min(sigmas)

    def _pairs(self) -> dict[int, Further]:
        """Return those with a baseline to the first camera, whose stretches the audit solves."""
        return {k: own for k, own in self.further.items() if own.has_baseline and own.calibration.partner == 0}

    def _rescale(self, k: int, factor: float, sigma: float) -> bool:
        own, may_repair, wrong = self.further[k], self._settings.calibrate.repair, f"The baseline of cam{k} is wrong"
        assert own.anchor is not None
        pair = Pair.between(own.anchor, own.calibration)
        stated_m, found_m = pair.baseline_m / own.yardstick.factor, pair.baseline_m * factor
        evidence = f"{wrong}: stated {stated_m:.4g} m; measured with the IMU {found_m:.4g} m, to {sigma:.1%}."
        fix = f"{USED if may_repair else NOT_USED} Check it with a ruler, and the size of the calibration target."
        self.findings = [each for each in self.findings if not each.evidence.startswith(wrong)]
        self.findings.append(Finding("baseline", evidence, fix, is_doubt=not may_repair))
        if may_repair:
            T = rotations.rigid(pair.T_first_second[:3, :3], factor * pair.T_first_second[:3, 3])
            own.calibration, own.yardstick = beside(own.anchor, own.calibration, T), own.yardstick.repaired(factor)
        return may_repair


def _only(rig: Calibration, k: int) -> Calibration:
    further = (replace(own, has_lens=j == k) for j, own in enumerate(rig.more_cameras, 1))
    return replace(rig, more_cameras=tuple(further))
