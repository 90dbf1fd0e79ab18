"""Tells the features of the static scene from those that move in it, ride on the rig or have slipped."""

import math

import numpy as np

from ct_sfm_ros.arrays import Array
from ct_sfm_ros.findings import Finding
from ct_sfm_ros.frontend.camera_gyro import CameraGyro
from ct_sfm_ros.frontend.epipolar import Motion, fit_motion
from ct_sfm_ros.frontend.features import length
from ct_sfm_ros.geometry import rotations
from ct_sfm_ros.geometry.camera import Camera

_FEWEST = 16  # features; a motion can be fitted to fewer whatever they do
_NOISE_PX = 0.25  # of a good feature between two checks
_LIMIT_PX = 0.8  # the least error that makes an outlier
_LIMIT_MEDIANS = 6.0  # the limit grows with the errors, so that a poor calibration costs few features
_SLACK = {True: 0.02, False: 0.15}  # share of a feature's flow that is forgiven, by whether the lens is known
_BIAS_RAD_S = (0.01, 0.07)  # the least and the initial uncertainty of the gyro's bias
_FREE_TURN_RAD, _FREE_TWIST_RAD = 0.05, 0.02  # without a gyro
_STILL_PX = 0.25
_STILL_SHARE = 0.7  # of the image; if this much shows no parallax, the camera hardly travelled
_NEARER = 15.0  # scenery may then still be this many times nearer than the rest
_CELLS = 8  # down and across
_OUTLIER_VOTE = 0.5
_RIG_FEATURES, _RIG_CHECKS = 8, 15  # this many still features, this often, earn a warning


class MotionCheck:
    """Compares two frames a short time apart, and learns the gyro's bias as it goes."""

    def __init__(self, camera: Camera, gyro: CameraGyro, lens_is_known: bool) -> None:
        self._camera = camera
        self._gyro = gyro
        self._slack = _SLACK[lens_is_known]
        self._bias_rad_s = np.zeros(3)  # in the camera's frame
        self._bias_sigma_rad_s = _BIAS_RAD_S[1]
        self._rig_checks = 0
        self.findings: list[Finding] = []

    def outliers(self, from_ns: int, from_px: Array, to_ns: int, to_px: Array, trusted: Array) -> Array:
        """Return which features did not move as the static scene did. The trusted ones have more say in how it did."""
        before, after = self._camera.unproject(from_px), self._camera.unproject(to_px)
        outlier = np.isnan(before[:, 0] + after[:, 0])
        before[outlier] = after[outlier] = (0.0, 0.0, 1.0)
        rows = from_px[:, 1] / self._camera.height, to_px[:, 1] / self._camera.height
        turned = self._gyro.turned(before, from_ns, rows[0], to_ns, rows[1])
        flow_px, step_s = length(to_px - from_px), 1e-9 * (to_ns - from_ns)
        votes = self._votes(to_px) * np.where(trusted, 1.0, _OUTLIER_VOTE)
        if turned is not None:
            turned = turned @ rotations.exp(self._bias_rad_s * step_s).T
            on_rig = self._rides_on_rig(before, turned, flow_px, votes, step_s)
            self._count_rig(to_px[on_rig])
            outlier |= on_rig
        if len(outlier) - np.count_nonzero(outlier) < _FEWEST:
            return outlier
        votes[outlier] = 0.0
        motion = self._fit(before, turned, after, rows[1] - 0.5, votes, step_s)
        return outlier | self._judge(motion, flow_px, votes)

    def _votes(self, uv_px: Array) -> Array:
        """Give each part of the image the same say, since a small object may carry most of the features."""
        cell = (uv_px * (_CELLS / self._camera.width, _CELLS / self._camera.height)).astype(int) @ (1, _CELLS)
        votes = 1.0 / np.bincount(cell)[cell]
        return votes * (len(votes) / votes.sum())

    def _rides_on_rig(self, before: Array, turned: Array, flow_px: Array, votes: Array, step_s: float) -> Array:
        """Return what stays on its pixel while the gyro, and a good part of the image, say that the camera turns."""
        unsure_rad = 3 * self._bias_sigma_rad_s * step_s + _LIMIT_PX / self._camera.fx
        is_turning = ((turned - before) ** 2).sum(axis=1) > unsure_rad**2
        return (flow_px < _STILL_PX) & is_turning & (_quantile(flow_px, votes, 0.7) > 2 * _LIMIT_PX)

    def _count_rig(self, uv_px: Array) -> None:
        if len(uv_px) >= _RIG_FEATURES:
            self._rig_checks += 1
            if self._rig_checks == _RIG_CHECKS:
                across, down = np.median(uv_px, axis=0) / (self._camera.width, self._camera.height)
                evidence = (
                    f"{len(uv_px)} features, about {across:.0%} across and {down:.0%} down the image, stay still while "
                    "the camera turns, and are ignored."
                )
                fix = "If part of the rig is in view, cover it with input.mask."
                self.findings.append(Finding("rig_in_view", evidence, fix))

    def _fit(
        self, before: Array, turned: Array | None, after: Array, row: Array, votes: Array, step_s: float
    ) -> Motion:
        """Fit with the gyro, and without it if that fits most features clearly better."""
        noise_rad = _NOISE_PX / self._camera.fx
        aided, aided_rad = None, math.inf
        if turned is not None:
            aided = fit_motion(turned, after, row, votes, noise_rad, self._bias_sigma_rad_s * step_s, 4 * noise_rad)
            aided_rad = _quantile(aided.error_rad, votes, 0.5)
        if aided is None or not aided_rad < noise_rad:
            turned = before @ _best_rotation(before, after, votes).T
            alone = fit_motion(turned, after, row, votes, noise_rad, _FREE_TURN_RAD, _FREE_TWIST_RAD)
            if aided is None or not aided_rad < 2 * _quantile(alone.error_rad, votes, 0.5):
                self._bias_sigma_rad_s = min(1.5 * self._bias_sigma_rad_s, _BIAS_RAD_S[1])
                return alone
        self._learn_bias(aided.turn_rad / step_s)
        return aided

    def _learn_bias(self, surprise_rad_s: Array) -> None:
        share = 0.7 * self._bias_sigma_rad_s / _BIAS_RAD_S[1]
        self._bias_rad_s = (self._bias_rad_s + share * surprise_rad_s).clip(-0.15, 0.15)
        variance = 0.7 * self._bias_sigma_rad_s**2 + 0.3 * np.mean(surprise_rad_s**2)
        self._bias_sigma_rad_s = float(np.clip(np.sqrt(variance), *_BIAS_RAD_S))

    def _judge(self, motion: Motion, flow_px: Array, votes: Array) -> Array:
        error_px, parallax_px = self._camera.fx * motion.error_rad, self._camera.fx * motion.parallax_rad
        limit_px = max(_LIMIT_PX, _LIMIT_MEDIANS * _quantile(error_px, votes, 0.5)) + self._slack * flow_px
        outlier = error_px > limit_px
        usual_px = _quantile(parallax_px, votes, _STILL_SHARE)
        if usual_px < _STILL_PX:  # without travel, any sliding object fits some direction of travel
            outlier |= parallax_px > limit_px + _NEARER * usual_px
        return outlier


def _quantile(values: Array, votes: Array, share: float) -> float:
    order = values.argsort()
    tally = votes[order].cumsum()
    return float(values[order[tally.searchsorted(share * tally[-1])]])


def _best_rotation(before: Array, after: Array, votes: Array) -> Array:
    """Return the rotation that takes most bearings near their partners (Kabsch, reweighted)."""
    weight = votes
    for _ in range(3):
        left, _, right = np.linalg.svd((after.T * weight) @ before)
        rotation = (left * (1.0, 1.0, np.linalg.det(left @ right))) @ right
        miss = np.linalg.norm(before @ rotation.T - after, axis=1)
        weight = votes / (1.0 + (miss / (_quantile(miss, votes, 0.5) + 1e-9)) ** 2)
    return rotation
