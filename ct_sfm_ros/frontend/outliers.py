"""Tells the features of the static scene from those that move in it, ride on the rig or have slipped."""

import math

import numpy as np

from ct_sfm_ros.arrays import Array
from ct_sfm_ros.frontend.camera_gyro import CameraGyro
from ct_sfm_ros.frontend.epipolar import Motion, fit_motion
from ct_sfm_ros.frontend.features import length, median
from ct_sfm_ros.geometry import rotations
from ct_sfm_ros.geometry.camera import Camera

_FEWEST = 16  # features; a motion can be fitted to fewer whatever they do
_NOISE_PX = 0.25
_LIMIT_PX = 0.8
_LIMIT_MEDIANS = 6.0  # the limit grows with the errors, so that a poor calibration costs few features
_SLACK = {True: 0.02, False: 0.15}  # share of a feature's flow that is forgiven, by whether the lens is known
_BIAS_RAD_S = (0.01, 0.07)  # the least and the initial uncertainty of the gyro's bias
_FREE_TURN_RAD, _FREE_TWIST_RAD = 0.05, 0.02  # without a gyro
_STILL_PX = 0.25
_STILL_SHARE = 0.7


class MotionCheck:
    """Compares two frames a short time apart, and learns the gyro's bias as it goes."""

    def __init__(self, camera: Camera, gyro: CameraGyro, lens_is_known: bool) -> None:
        self._camera = camera
        self._gyro = gyro
        self._slack = _SLACK[lens_is_known]
        self._bias_rad_s = np.zeros(3)  # in the camera's frame
        self._bias_sigma_rad_s = _BIAS_RAD_S[1]

    def outliers(self, from_ns: int, from_px: Array, to_ns: int, to_px: Array, trusted: Array) -> Array:
        """Return which features did not move as the static scene did. The trusted ones say how that was."""
        before, after = self._camera.unproject(from_px), self._camera.unproject(to_px)
        usable = np.isfinite(before[:, 0] + after[:, 0])
        voting = usable & trusted if 2 * np.count_nonzero(trusted) > len(trusted) else usable
        if np.count_nonzero(voting) < _FEWEST:
            return ~usable
        before[~usable] = after[~usable] = (0.0, 0.0, 1.0)
        rows = from_px[:, 1] / self._camera.height, to_px[:, 1] / self._camera.height
        turned = self._gyro.turned(before, from_ns, rows[0], to_ns, rows[1])
        motion = self._fit(before, turned, after, rows[1] - 0.5, voting, 1e-9 * (to_ns - from_ns))
        return ~usable | self._judge(motion, length(to_px - from_px), voting)

    def _fit(
        self, before: Array, turned: Array | None, after: Array, row: Array, voting: Array, step_s: float
    ) -> Motion:
        """Fit with the gyro, and without it if that fits most features clearly better."""
        noise_rad, votes = _NOISE_PX / self._camera.fx, voting.astype(float)
        aided, aided_rad = None, math.inf
        if turned is not None:
            turned = turned @ rotations.exp(self._bias_rad_s * step_s).T
            aided = fit_motion(turned, after, row, votes, noise_rad, self._bias_sigma_rad_s * step_s, 4 * noise_rad)
            aided_rad = median(aided.error_rad[voting])
        if aided is None or not aided_rad < 0.6 * noise_rad:
            turned = before @ _best_rotation(before[voting], after[voting]).T
            alone = fit_motion(turned, after, row, votes, noise_rad, _FREE_TURN_RAD, _FREE_TWIST_RAD)
            if aided is None or not aided_rad < 2 * median(alone.error_rad[voting]):
                self._bias_sigma_rad_s = min(1.5 * self._bias_sigma_rad_s, _BIAS_RAD_S[1])
                return alone
        self._learn_bias(aided.turn_rad / step_s)
        return aided

    def _learn_bias(self, surprise_rad_s: Array) -> None:
        share = 0.7 * self._bias_sigma_rad_s / _BIAS_RAD_S[1]
        self._bias_rad_s = (self._bias_rad_s + share * surprise_rad_s).clip(-0.15, 0.15)
        variance = 0.7 * self._bias_sigma_rad_s**2 + 0.3 * np.mean(surprise_rad_s**2)
        self._bias_sigma_rad_s = float(np.clip(np.sqrt(variance), *_BIAS_RAD_S))

    def _judge(self, motion: Motion, flow_px: Array, voting: Array) -> Array:
        error_px, parallax_px = self._camera.fx * motion.error_rad, self._camera.fx * motion.parallax_rad
        limit_px = max(_LIMIT_PX, _LIMIT_MEDIANS * median(error_px[voting])) + self._slack * flow_px
        outlier = error_px > limit_px
        if np.count_nonzero(parallax_px[voting] < _STILL_PX) > _STILL_SHARE * np.count_nonzero(voting):
            outlier |= parallax_px > limit_px  # without travel, any sliding object fits some direction of travel
        if median(flow_px[voting]) > 10 * _STILL_PX:  # what stays on its pixel while the camera turns is on the rig
            outlier |= (flow_px < _STILL_PX) & (parallax_px > _LIMIT_PX)
        return outlier


def _best_rotation(before: Array, after: Array) -> Array:
    """Return the rotation that takes most bearings near their partners (Kabsch, reweighted)."""
    weight = np.ones(len(before))
    for _ in range(3):
        left, _, right = np.linalg.svd((after.T * weight) @ before)
        rotation = (left * (1.0, 1.0, np.linalg.det(left @ right))) @ right
        miss = np.linalg.norm(before @ rotation.T - after, axis=1)
        weight = 1.0 / (1.0 + (miss / (median(miss) + 1e-9)) ** 2)
    return rotation
