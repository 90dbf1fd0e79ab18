"""The fixed-lag window: a bundle that grows at one end and is marginalised at the other."""

from collections.abc import Sequence
from copy import copy
from dataclasses import replace

import numpy as np

from ct_sfm_ros.arrays import Array, is_among, median
from ct_sfm_ros.bundle import depth, weights
from ct_sfm_ros.bundle.aids import NO_AIDS, Aids
from ct_sfm_ros.bundle.bundle import Bundle
from ct_sfm_ros.bundle.health import OUTLIER_LIMIT, has_diverged
from ct_sfm_ros.bundle.instants import new_views
from ct_sfm_ros.bundle.keyframes import ENOUGH_TRACKS, shared_pixels, span_of
from ct_sfm_ros.bundle.priors import KNOWN_STATE, Belief, set_prior
from ct_sfm_ros.bundle.segment import Segment
from ct_sfm_ros.geometry import rotations
from ct_sfm_ros.live.extension import extend
from ct_sfm_ros.live.history import History
from ct_sfm_ros.live.rest import rest_span_ns
from ct_sfm_ros.results import Phase, Status
from ct_sfm_ros.sensors import ImuSamples, Tracks
from ct_sfm_ros.settings import Settings
from ct_sfm_ros.solver import rig
from ct_sfm_ros.solver.parameters import Parameters
from ct_sfm_ros.solver.problem import WeightedImu

_SLIDE_NS = 500_000_000  # marginalising several keyframes at once costs little more than one
_SPECTRUM_SAMPLES = 257  # the IMU's weights follow these, about a second; this count transforms fast
_ITERATIONS, _TOLERANCE = 4, 0.01  # one usually does, and each keyframe is solved again by those after it
_FINER = 0.7
_FIRST_FLOW_PX = 10.0
_MOVING_OFF_S = 0.19
_REST_SPEED_M_S = 0.05  # faster than this, a still image means a distant scene
_AGREEING_SHARE, _PLENTY_OF_TRACKS = 0.35, 60
# A start whose next keyframes disagree with it was wrong, and is not worth coasting on.
_PROBATION_NS, _REFUTED_NS = 700_000_000, 400_000_000
_REGAINING_NS = 400_000_000  # that new tracks get, at the end of a blind spell, to reach a second keyframe
_MOVING_M_S, _WEAK_SCALE = 0.3, 0.05


class Window:
    def __init__(self, bundle: Bundle, keyframes: Sequence[Tracks], settings: Settings) -> None:
        self.bundle, self.keyframes, self.history = bundle, list(keyframes), History()
        self.state = self.last_sound_state = bundle.state_at(self._newest_span_ns()[0])
        self.is_resting = bool(bundle.rests_ns)
        self.seen_until_ns = bundle.motion.spline.end_ns  # the last time at which the images held the pose
        self.held_until_ns = self.seen_until_ns  # or the wheels, while there was nothing to see
        self.refuted_ns = 0  # for how long of the newest blind time there were tracks, which did not fit
        self.agreement: dict[int, bool] = {}  # of each camera that had tracks to offer in the newest keyframe
        self._proven_at_ns = self.seen_until_ns + _PROBATION_NS
        self._settings = settings
        self._banned = np.empty(0, np.uint32)

    def add(self, frame: Tracks, imu: ImuSamples, aids: Aids = NO_AIDS) -> None:
        """Take a keyframe, with IMU samples that reach its last row."""
        step_ns = frame.stamp_ns - self.keyframes[-1].stamp_ns
        self.refuted_ns *= self.seen_until_ns < self.bundle.motion.spline.end_ns
        self._slide()
        self.keyframes.append(frame)
        self._follow_imu(self.bundle, imu, max(self._newest_span_ns()[1], self.bundle.motion.spline.end_ns))
        self.bundle.take(aids)
        was_resting = self.is_resting
        self._notice_rest(imu)
        self._observe(new_views(frame, self.keyframes[-2]))
        offered = self._going_on()
        self._solve(holds_rig=was_resting and self._has_hardly_moved())
        images_agree = self._reject_outliers(frame, offered)
        self.refuted_ns += step_ns * (bool(self.agreement) and not images_agree)
        self.state = self.bundle.state_at(self._newest_span_ns()[0])
        if not has_diverged(self.bundle):
            self.last_sound_state = self.state
            end_ns = self.bundle.motion.spline.end_ns
            self.seen_until_ns = end_ns if images_agree else self.seen_until_ns
            if images_agree or (not self.agreement and any(aid.holds(self.bundle.motion) for aid in aids.values())):
                self.held_until_ns = end_ns

    def copy(self) -> "Window":
        """Return a window that can go on by itself from here."""
        twin = copy(self)
        twin.bundle = replace(self.bundle, rests_ns=list(self.bundle.rests_ns), factor=None)
        twin.keyframes, twin.history = list(self.keyframes), self.history.copy()
        return twin

    def recent(self, span_ns: int) -> Segment:
        """Return the path of the last `span_ns` where there is one, and of the whole window at least."""
        spline = self.bundle.motion.spline
        since_ns = min(spline.end_ns - span_ns, spline.origin_ns)
        whole = self.history.joined_with(self.bundle, since_ns)
        return whole.with_spline(whole.motion.spline.since(max(since_ns, whole.motion.spline.origin_ns)))

    def take_up(self, motion: Parameters, belief: Belief) -> None:
        """Go on from a better solution of `recent`, with its calibration. Position and heading stay as published."""
        bundle, old, t_ns = self.bundle, self.bundle.motion, self.state.t_ns
        spline = old.spline.following(motion.spline)
        spline = spline.transformed(rotations.heading_alignment(self.state.T_world_imu, spline.at(t_ns).T_world_imu))
        bundle.motion = Parameters(
            spline, old.biases.with_points(motion.bias_at(old.biases.times_ns)), motion.calibration
        )
        self._solve_anew(belief, t_ns, motion.bias_at(t_ns))

    def _solve_anew(self, belief: Belief, held_ns: int, bias: Array) -> None:
        """Replace the prior by one that holds the state at a time."""
        set_prior(self.bundle, belief, held_ns, KNOWN_STATE, bias, has_past=True)
        self.bundle.triangulate_all()
        self.bundle.adjust(_ITERATIONS, tolerance=_TOLERANCE)
        self.state = self.last_sound_state = self.bundle.state_at(self.state.t_ns)

    def follow_shake(self, imu: ImuSamples, belief: Belief) -> bool:
        """Change to finer knots of rotation, for good, if the ground has become rough. Tell whether it has."""
        motion, spline = self.bundle.motion, self.bundle.motion.spline
        coarsest_s = _FINER * spline.rotation.spacing_s
        if coarsest_s < weights.ROUGH_SPACING_S[0] or spline.kind != "split" or spline.picture is not None:
            return False
        spacing_s = weights.live_spacing_s(_recent(imu, spline.end_ns), motion.calibration.camera, self._settings)[0]
        if spacing_s > coarsest_s:
            return False
        whole = self.history.joined_with(self.bundle).motion.spline
        rotation = whole.on_knots(spacing_s, spline.position.spacing_s).rotation
        self.history.take_rotation(rotation)
        self.bundle.motion = replace(motion, spline=replace(spline, rotation=rotation.since(spline.origin_ns)))
        settled_ns = spline.origin_ns + 2 * spline.position.spacing_ns  # the newest state is the one that was shaken
        self._solve_anew(replace(belief, calibration=motion.calibration), settled_ns, motion.bias_at(settled_ns))
        return True

    def forget(self, camera: int) -> None:
        """Drop what a camera has seen."""
        kept = self.bundle.structure.observations.camera != camera
        self.bundle.structure, self.bundle.error_px = self.bundle.structure.keep_rows(kept), self.bundle.error_px[kept]

    @property
    def blind_ns(self) -> int:
        """For how long the IMU alone has carried the pose."""
        return self.bundle.motion.spline.end_ns - self.held_until_ns

    @property
    def interval_s(self) -> float:
        """The longest that it wants between keyframes. The seconds after a rest set the scale, so they get more."""
        return _MOVING_OFF_S if self.bundle.rests_ns and not self.is_resting else np.inf

    @property
    def is_proven(self) -> bool:
        """Whether images that came after the start have borne it out."""
        return self.seen_until_ns >= self._proven_at_ns

    @property
    def cause_of_loss(self) -> str:
        """Why the pose can no longer be trusted; nothing while it can."""
        sees_again = self.keyframes[-1].most_tracks >= ENOUGH_TRACKS and not self.agreement
        too_long = self.blind_ns - sees_again * _REGAINING_NS > self._settings.estimator.coast_s * 1e9
        is_unsound = has_diverged(self.bundle) or not np.isfinite(self.state.covariance).all()
        is_refuted = too_long or (not self.is_proven and self.blind_ns > _REFUTED_NS)
        if is_unsound or (is_refuted and min(frame.most_tracks for frame in self.keyframes[-3:]) >= _PLENTY_OF_TRACKS):
            return "images and IMU disagreed; check the calibration and the IMU's units"
        if too_long:
            return "the images showed too little that could be followed; add light or texture, or turn more slowly"
        return ""

    @property
    def status(self) -> Status:
        if self.blind_ns > 0:
            return Status(Phase.COASTING, "Too few features fit; the IMU alone carries the pose.")
        if self.seen_until_ns < self.held_until_ns:
            return Status(Phase.COASTING, "The images show too little; wheels and IMU carry the pose.")
        if self.is_resting:
            return Status(Phase.RESTING, "At rest, waiting for motion.")
        velocity, covariance = self.state.velocity_world_m_s, self.state.covariance[6:, 6:]
        speed_sq = float(velocity @ velocity)
        if speed_sq > _MOVING_M_S**2 and (sigma := np.sqrt(velocity @ covariance @ velocity) / speed_sq) > _WEAK_SCALE:
            return Status(
                Phase.TRACKING, f"The scale is only weakly observed ({sigma:.0%}). Change speed or direction."
            )
        return Status(Phase.TRACKING, "")

    def segments(self, imu: ImuSamples | None = None, end_ns: int = 0) -> list[Segment]:
        """Return all that was tracked, if it amounts to anything. With `imu`, carry it on to `end_ns`."""
        bundle = self.bundle
        if imu is not None and self.blind_ns == 0 and end_ns > bundle.motion.spline.end_ns:
            bundle = replace(bundle)
            self._follow_imu(bundle, imu, end_ns)
        whole = self.history.joined_with(bundle)
        spline = whole.motion.spline
        if imu is None:  # after a loss: the IMU's guesses, and a diverged window, are no result
            end_ns = bundle.motion.spline.origin_ns if has_diverged(bundle) else self.held_until_ns
            whole = whole.with_spline(spline.until(end_ns))
        return [whole] if whole.length_ns > 0 else []

    def _newest_span_ns(self) -> tuple[int, int]:
        return span_of(self.keyframes[-1:], self.bundle.motion.calibration)

    def _follow_imu(self, bundle: Bundle, imu: ImuSamples, end_ns: int) -> None:
        spline = bundle.motion.spline
        sigma = weights.imu_sigma(_recent(imu, end_ns), bundle.motion.calibration.noise, spline, self._settings.solver)
        added = weights.weigh(imu.between(spline.end_ns + 1, end_ns + 1), sigma, bundle.motion.calibration)
        bundle.imu = WeightedImu.join(bundle.imu, added)
        bundle.motion = extend(bundle.motion, self.state, imu, bundle.imu, end_ns)

    def _solve(self, holds_rig: bool) -> None:
        held = self.bundle.held
        self.bundle.held = replace(held, rig=np.ones_like(held.rig)) if holds_rig else held
        self.bundle.adjust(_ITERATIONS, tolerance=_TOLERANCE)
        self.bundle.held = held

    def _has_hardly_moved(self) -> bool:
        """The first flow is then put down to depths that are only assumed, and what is left would pass for timing."""
        pixels = shared_pixels(*self.keyframes[-2:])
        return len(pixels[0]) > 0 and median(np.hypot(*(pixels[1] - pixels[0]).T)) < _FIRST_FLOW_PX

    def _notice_rest(self, imu: ImuSamples) -> None:
        rest_ns = rest_span_ns(self.keyframes, imu, self.bundle.motion.calibration, self.bundle.typical_inverse_depth)
        speed_sigma = np.sqrt(np.trace(self.state.covariance[6:, 6:]))
        slow = np.linalg.norm(self.state.velocity_world_m_s) < _REST_SPEED_M_S + 3.0 * speed_sigma
        self.is_resting = bool(rest_ns and slow)
        if rest_ns and slow:
            self.bundle.rests_ns.append(rest_ns)

    def _observe(self, views: Sequence[Tracks]) -> None:
        bundle, still_banned = self.bundle, []
        for view in views:
            banned = is_among(view.ids, self._banned)
            still_banned.append(view.ids[banned])
            bundle.structure = bundle.structure.extended(view[~banned])
        structure, self._banned = bundle.structure, np.concatenate(still_banned)
        current = (structure.last_stamps_ns >= views[0].stamp_ns) & (structure.observations.counts > 1)
        bundle.triangulate(current & depth.lacks_baseline(structure, bundle.typical_inverse_depth))

    def _going_on(self) -> Array:
        """Count, for each camera, the newest keyframe's observations of landmarks from earlier ones."""
        structure, last_ns = self.bundle.structure, self.keyframes[-2].stamp_ns
        seen = structure.observations
        rows = (seen.stamp_ns > last_ns) & np.repeat(structure.anchor_stamps_ns <= last_ns, seen.counts)
        return np.bincount(seen.camera[rows], minlength=1 + len(self.bundle.motion.calibration.more_cameras))

    def _reject_outliers(self, frame: Tracks, offered: Array) -> bool:
        """Return whether enough of the keyframe's observations are left to hold the pose."""
        self._banned = np.concatenate([self._banned, self.bundle.reject(OUTLIER_LIMIT)])
        agrees = self._going_on() >= np.maximum(ENOUGH_TRACKS, _AGREEING_SHARE * offered)
        self.agreement = {k: bool(agrees[k]) for k in np.flatnonzero(offered >= ENOUGH_TRACKS).tolist()}
        for view in frame.views:
            if not agrees[view.camera]:
                is_own = is_among(self._banned, view.ids) | (not frame.others)
                if is_own.sum() > len(view) // 2:  # the fault was not the tracks'
                    self._banned = self._banned[~is_own]
        return bool(agrees.any())

    def _slide(self) -> None:
        """Marginalise the oldest keyframes, with the landmarks anchored in them."""
        bundle, spline = self.bundle, self.bundle.motion.spline
        oldest_ns = self.keyframes[-1].stamp_ns - round(self._settings.estimator.window_s * 1e9) + _SLIDE_NS
        if self.keyframes[0].stamp_ns > oldest_ns - _SLIDE_NS:
            return
        newest_since_ns = self.keyframes[-2].stamp_ns
        self.keyframes = [frame for frame in self.keyframes if frame.stamp_ns >= oldest_ns]
        first_stamp_ns = self.keyframes[0].stamp_ns
        cut_ns = min(rig.frame_span_ns(bundle.motion.calibration, first_stamp_ns)[0], spline.end_ns - _SLIDE_NS)
        structure, seen = bundle.structure, bundle.structure.observations
        old = structure.anchor_stamps_ns < first_stamp_ns
        old_rows = old[seen.landmark_of_row]
        self.history.retire(bundle, old, cut_ns)
        bundle.marginalise(structure.select(old & (seen.counts > 1)), cut_ns)
        # A track that goes on starts a new landmark at its newest observation, so that nothing counts twice.
        is_anchor = np.zeros(len(old_rows), bool)
        is_anchor[seen.first[1:] - 1] = structure.last_stamps_ns > newest_since_ns
        bundle.structure = structure.keep_rows(~old_rows | is_anchor)


def _recent(imu: ImuSamples, end_ns: int) -> ImuSamples:
    stop = int(imu.t_ns.searchsorted(end_ns + 1))
    return imu[max(stop - _SPECTRUM_SAMPLES, 0) : stop]
