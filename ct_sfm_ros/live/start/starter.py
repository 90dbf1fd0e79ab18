"""When to start a segment, and whether a start can be trusted."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ct_sfm_ros.bundle import depth, weights
from ct_sfm_ros.bundle.bundle import Bundle, state_of
from ct_sfm_ros.bundle.health import OUTLIER_LIMIT, has_diverged, scale_sigma
from ct_sfm_ros.bundle.instants import new_views
from ct_sfm_ros.bundle.keyframes import ENOUGH_TRACKS, shared_pixels, span_of
from ct_sfm_ros.bundle.priors import Belief
from ct_sfm_ros.live.rest import rest_span_ns
from ct_sfm_ros.live.start import first_bundle
from ct_sfm_ros.live.start.closed_form import parallax_rad
from ct_sfm_ros.live.start.from_ranges import start_from_ranges
from ct_sfm_ros.live.start.on_wheels import start_on_wheels
from ct_sfm_ros.results import TOGETHER_NS
from ct_sfm_ros.sensors import Calibration, ImuSamples, Tracks
from ct_sfm_ros.settings import Settings
from ct_sfm_ros.solver import rig
from ct_sfm_ros.spline.knots import sample_times_ns
from ct_sfm_ros.spline.spline import Spline
from ct_sfm_ros.wheels.samples import WheelSamples

_SHORTEST_NS, _LONGEST_NS = 900_000_000, 4_000_000_000
_ON_WHEELS_NS = 1_600_000_000  # no longer, since the first guess knows nothing of the gyro's bias
_RANGED, _RANGED_STEP_S = 3, 0.19  # keyframes with measured distances: the fewest that show the acceleration
_SCALE_SIGMA = 0.06  # relative; the live poses carry this error until later motion corrects it
_IMU_MARGIN_NS = 10_000_000
_SAME_SCALE = 1.15
_INLIER_SHARE = 0.7
_LEAST_LANDMARKS = 20
_STRAINED_BIAS_M_S2 = 0.4  # what it takes to hide an accelerometer that is 4 % out of scale
_ACCEL_SCALE_SIGMA = 0.1

NO_TEXTURE = "Too few features are tracked. Point the camera at a lit, textured scene and turn more slowly."
NO_PARALLAX = "The images show no parallax. Move the camera sideways; turning it is not enough."
NO_SCALE = (
    "The scale cannot be observed yet (uncertain by {:.0%}). Speed up, slow down or change direction: "
    "at a steady velocity the accelerometer feels nothing."
)
NO_FIT = (
    "Tracks and IMU do not fit one motion (only {:.0%} of the observations do). Check the calibration and the "
    "IMU's units, and mask what moves with the camera (input.mask)."
)
_NO_GRAVITY = "Tracks and IMU do not fit one motion: gravity comes out wrong. Check the IMU's units and range."
_TOO_SHORT = "Waiting for a second or two of tracked motion, or for rest."


class Starter:
    """Collects keyframes until they make a start. `message` says what is missing, and `belief` what was assumed."""

    def __init__(self, belief: Belief, settings: Settings) -> None:
        self.keyframes: list[Tracks] = []
        self.message = _TOO_SHORT
        self.belief, self._given, self._settings = belief, belief, settings
        self._next_try_ns: int | None = None
        self._candidate: Spline | None = None  # from the last keyframe, if it seemed sound

    def add(self, frame: Tracks, imu: ImuSamples, wheels: WheelSamples | None) -> Bundle | None:
        if (own := self._of_one_camera(frame)) is None:
            return None
        frame, earlier, self._candidate = own, self._candidate, None
        if self.keyframes and (
            frame.camera != (last := self.keyframes[-1]).camera or len(shared_pixels(frame, last)[0]) < ENOUGH_TRACKS
        ):
            self.keyframes, self.message, self._next_try_ns = [], NO_TEXTURE, None
        self.keyframes = [old for old in self.keyframes if frame.stamp_ns - old.stamp_ns <= _LONGEST_NS] + [frame]
        calibration, span_ns = self._given.calibration, frame.stamp_ns - self.keyframes[0].stamp_ns
        if rest_ns := rest_span_ns(self.keyframes, imu, calibration):
            self.keyframes = [k for k in self.keyframes if rig.frame_span_ns(calibration, k.stamp_ns)[1] >= rest_ns[0]]
            self.message = _NO_GRAVITY  # the only way in which a start at rest fails
            return self._solve(
                lambda given: first_bundle.start_at_rest(self.keyframes, imu, given, self._settings, rest_ns)
            )
        if len(newest := self.keyframes[-_RANGED:]) == _RANGED and self.interval_s < np.inf:
            ranged = start_from_ranges(newest, imu, self._given, self._settings)
            if ranged and not _judge(ranged, lacks_scale=True) and not has_diverged(ranged):
                self.belief, self.keyframes = self._given, newest
                return ranged
        if span_ns < _SHORTEST_NS or (self._next_try_ns is not None and frame.stamp_ns < self._next_try_ns):
            return None
        self._next_try_ns = frame.stamp_ns + span_ns // 7  # the longer the stretch, the less one more keyframe adds
        newest = [old for old in self.keyframes if frame.stamp_ns - old.stamp_ns <= _ON_WHEELS_NS]
        if driven := start_on_wheels(newest, imu, wheels, self._given, self._settings):
            self.belief, self.keyframes = self._given, newest
            return driven
        bundle = self._solve(lambda given: first_bundle.start_in_motion(self.keyframes, imu, given, self._settings))
        flaw = _NO_GRAVITY if bundle is None else _judge(bundle, self._given.lacks_scale)
        if bundle is None or flaw:
            # Without parallax a solve ends anywhere, and its own complaint would mislead.
            self.message = NO_PARALLAX if self._only_turns(imu) else flaw
            return None
        # With little acceleration, a real IMU's flaws can give a scale that is far out and looks certain. It does
        # not come out twice.
        self._candidate, self._next_try_ns, self.message = bundle.motion.spline, None, _TOO_SHORT
        return bundle if earlier is not None and _have_one_scale(earlier, self._candidate) else None

    @property
    def interval_s(self) -> float:
        """The longest that it wants between keyframes."""
        is_ranged = any(frame.others or frame.inverse_range is not None for frame in self.keyframes[-1:])
        return _RANGED_STEP_S if is_ranged else np.inf

    def _of_one_camera(self, frame: Tracks) -> Tracks | None:
        """Keep to one camera that sees, with those that are paired with it. Return none if its frame is not new."""
        cameras, chosen = self._given.calibration.more_cameras, [each.camera for each in self.keyframes[-1:]]
        view = max(frame.views, key=lambda view: (len(view) >= ENOUGH_TRACKS, view.camera in chosen, -view.camera))
        if frame.stamp_ns - view.stamp_ns >= TOGETHER_NS or not cameras:
            return None if cameras else frame
        paired = [
            each for each in new_views(frame) if each.camera and _is_fixed_to(cameras[each.camera - 1], view.camera)
        ]
        return replace(view, others=tuple(filter(len, paired)))

    def _only_turns(self, imu: ImuSamples) -> bool:
        calibration = self._given.calibration
        if calibration.stabiliser == "electronic":  # the gyro does not know
            return False
        start_ns, end_ns = span_of(self.keyframes, calibration)
        near = imu.between(start_ns - _IMU_MARGIN_NS, end_ns + _IMU_MARGIN_NS)
        parallax = parallax_rad(*first_bundle.of_lead(self.keyframes, calibration, near))
        noise_px = weights.image_model(calibration.camera, self._settings.solver).sigma_px
        return parallax * calibration.camera.fx < 2.0 * noise_px

    def _solve(self, start: Callable[[Belief], Bundle]) -> Bundle | None:
        """Hold the accelerometer's scale, which sets that of the path, unless that takes a large upward bias."""
        self.belief = given = self._given
        held = start(given)
        if not given.sigma or (bias_m_s2 := _upward_bias_m_s2(held)) < _STRAINED_BIAS_M_S2:
            return held
        self.belief = replace(given, sigma={**given.sigma, "accel_scale": _ACCEL_SCALE_SIGMA})
        freed = start(self.belief)
        factor = freed.motion.calibration.accel_scale / given.calibration.accel_scale
        # A solve that has gone astray has large biases too, but then the two do not tell the same story.
        return freed if 0.6 < abs(factor - 1.0) * given.calibration.gravity_m_s2 / bias_m_s2 < 1.6 else None


def _is_fixed_to(further: Calibration, camera: int) -> bool:
    """Tell whether it is that camera's partner, at a baseline that is known."""
    return further.partner == camera and "lever_arm" not in further.certainty.sigma


def _judge(bundle: Bundle, lacks_scale: bool) -> str:
    """Clean a fresh bundle of outliers, and return why it cannot be trusted; nothing if it can."""
    errors = bundle.error_px[np.isfinite(bundle.error_px)]
    share = float(np.mean(errors < OUTLIER_LIMIT * bundle.image.sigma_px))
    if share < _INLIER_SHARE:
        return NO_FIT.format(share)
    bundle.reject(OUTLIER_LIMIT)
    if depth.is_measured(bundle.structure).sum() < _LEAST_LANDMARKS:
        return NO_PARALLAX
    if lacks_scale:
        return ""
    sigma = scale_sigma(bundle)
    if sigma < 3.0 * _SCALE_SIGMA:
        # A solve that stalled far from the answer can look certain; one that still needs damping has not settled.
        has_settled = bundle.adjust(8, tolerance=1e-3).undamped is not None
        sigma = scale_sigma(bundle) if has_settled else np.inf
    if sigma > _SCALE_SIGMA:
        return NO_SCALE.format(min(sigma, 1.0))
    return NO_FIT.format(share) if has_diverged(bundle) else ""


def _have_one_scale(earlier: Spline, later: Spline) -> bool:
    t_ns = sample_times_ns(max(earlier.origin_ns, later.origin_ns), earlier.end_ns)
    sizes_m = [np.linalg.norm(spline.at(t_ns).position_m.std(axis=0)) for spline in (earlier, later)]
    return bool(max(sizes_m) < _SAME_SCALE * min(sizes_m))


def _upward_bias_m_s2(bundle: Bundle) -> float:
    state = state_of(bundle.motion, bundle.motion.spline.end_ns)
    return abs(float(state.T_world_imu[2, :3] @ state.accel_bias_m_s2))
