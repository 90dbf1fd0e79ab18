"""Follows corners from image to image."""

from dataclasses import replace

import numpy as np

from ct_sfm_ros.arrays import Array
from ct_sfm_ros.findings import Finding
from ct_sfm_ros.frontend.anms import nearest
from ct_sfm_ros.frontend.camera_gyro import CameraGyro
from ct_sfm_ros.frontend.corners import CornerFinder
from ct_sfm_ros.frontend.features import Features, stretches
from ct_sfm_ros.frontend.looks import looks_at
from ct_sfm_ros.frontend.matching import Search
from ct_sfm_ros.frontend.outliers import MotionCheck
from ct_sfm_ros.frontend.patches import RADIUS_PX, Patches
from ct_sfm_ros.frontend.pattern import PatternWatch
from ct_sfm_ros.frontend.prediction import Predictor
from ct_sfm_ros.frontend.pyramid import Pyramid
from ct_sfm_ros.frontend.repeats import RepeatWatch
from ct_sfm_ros.frontend.view import View, pixels_at
from ct_sfm_ros.sensors import Calibration, Frame, ImuSamples, Tracks
from ct_sfm_ros.settings.frontend import TrackerSettings

_CHECK_NS = 90_000_000  # between checks of the motion: long enough for a slow object to show
_LONGEST_GAP_NS = 1_500_000_000  # between two images in which features are still looked for
_COLOUR_NS = 500_000_000  # between conversions of a frame to colour, which cost as much as tracking it
_LOOK_NS = 300_000_000
_BLANK = 1  # grey levels spanned by the coarsest level of an image that shows nothing
_RENEWAL_STRETCH = 1.8  # beyond this, the present view replaces the first
_FLATTENED = 1.3  # the ground behind a car; perspective has then moved the patch's centre, so its track begins anew
_VACANT = 0.1  # share of the features that must be missing before corners are looked for
_PROBATION = 8  # checks that an outlier must pass before it may start a new track
_NEIGHBOUR_PROBATION = 2  # for a corner found next to an outlier
_OUTLIER_ROOM = 0.5  # outliers that are followed, for each feature


class Tracker:
    """Turns frames into feature tracks. The gyro and the calibration help where they are given and prove right."""

    def __init__(
        self,
        settings: TrackerSettings,
        calibration: Calibration | None,
        mask: Array | None = None,
        repair: bool = True,
        with_looks: bool = False,
    ) -> None:
        """`mask` has the images' size; features are kept off its zeros. Without `repair`, repeats are only named."""
        self._settings = settings
        self._camera = calibration.camera if calibration and calibration.has_lens else None
        self._mask = mask
        self._gyro = CameraGyro(calibration)
        self._repeats, self._pattern = RepeatWatch(self._gyro, repair), PatternWatch()
        self._capacity = round((1 + _OUTLIER_ROOM) * settings.features)
        self._patches = Patches(self._capacity)
        self._features = Features.empty()
        self._pyramid: Pyramid = ()
        self._tracks = _nothing(0)  # the last that were reported
        self._next_id = 0
        self._with_looks, self._look = with_looks, -1
        self._stamp_ns = self._checked_ns = 0
        self.colour_period_ns, self._coloured_ns = _COLOUR_NS, -_COLOUR_NS

    def take_up(self, calibration: Calibration) -> None:
        """Go on with a calibration that was found or repaired. The tracks carry on."""
        self._gyro.take_up(calibration)
        camera = calibration.camera
        if (
            calibration.has_lens
            and camera != self._camera
            and self._pyramid
            and (camera.height, camera.width) == self.view.shape
        ):
            self._camera, findings = camera, self._motion.findings
            self._look_through_lens(self.view.shape)
            self._motion.findings = findings

    def add_imu(self, imu: ImuSamples) -> None:
        """Take resampled IMU samples, in order and not yet corrected."""
        self._gyro.add(imu)

    def imu_needed_until_ns(self, stamp_ns: int) -> int | None:
        """Return the time that the IMU samples should reach before this frame is tracked; None if none are used."""
        span = self._gyro.span_ns(stamp_ns)
        return None if span is None else span[1]

    def take_findings(self) -> list[Finding]:
        if not self._pyramid:
            return []
        findings, self._motion.findings = self._motion.findings, []
        return self._pattern.take_findings() + findings + self._repeats.take_findings()

    def track(self, frame: Frame) -> Tracks:
        """Return the frame's tracks. For a repeated picture they are the last ones again, with their old stamp."""
        if not self._pyramid or frame.gray.shape != self.view.shape:
            self._start(frame.gray.shape)
        pyramid, stamp_ns = self.view.pyramid(frame.gray), int(frame.stamp_ns)
        self._gyro.forget_before(stamp_ns - _LONGEST_GAP_NS - _CHECK_NS)
        if self._repeats.is_repeat(self._pyramid, self._features, pyramid, stamp_ns, self._predictor.trusts_gyro):
            return self._tracks
        if not 0 <= stamp_ns - self._stamp_ns <= _LONGEST_GAP_NS:
            self._features = Features.empty()
        if pyramid[-1].max() - pyramid[-1].min() <= _BLANK and self._pyramid:  # wait for the next image
            return _nothing(stamp_ns)
        if len(self._features) and stamp_ns > self._stamp_ns:
            self._follow(pyramid, stamp_ns)
        if stamp_ns - self._checked_ns >= _CHECK_NS or len(self._features) == 0:
            self._pattern.look(pyramid, stamp_ns)
            self._check_motion(stamp_ns)
            self._renew_views(pyramid)
            self._fill_gaps(pyramid)
        self._pyramid, self._stamp_ns = pyramid, stamp_ns
        self._tracks = self._report(frame)
        return self._tracks

    def _start(self, shape: tuple[int, ...]) -> None:
        self._look_through_lens(shape)
        self._finder = CornerFinder(self.view.allowed(RADIUS_PX + 4), self._settings.features)
        self._features = Features.empty()

    def _look_through_lens(self, shape: tuple[int, ...]) -> None:
        self.view = View(shape, self._settings.max_size_px, self._camera, self._mask)
        self._predictor = Predictor(self.view.camera, self._gyro)
        self._motion = MotionCheck(self.view.camera, self._gyro, lens_is_known=self._camera is not None)

    def _follow(self, pyramid: Pyramid, stamp_ns: int) -> None:
        guesses_px = self._predictor.guesses(self._features, self._stamp_ns, stamp_ns)
        search = Search(self._features, self._patches, self._pyramid, pyramid, 1e-9 * (stamp_ns - self._stamp_ns))
        found, rows = search.run(guesses_px)
        self._predictor.learn(found, rows)
        unmasked = self.view.unmasked(found.uv_px)
        self._features = found if unmasked is None else found[unmasked]

    def _check_motion(self, stamp_ns: int) -> None:
        """End the tracks of outliers. They are still followed, so that no new track starts on the same object."""
        features = self._features
        if len(features):
            trusted = features.probation == 0
            outlier = self._motion.outliers(self._checked_ns, features.checked_px, stamp_ns, features.uv_px, trusted)
            features.probation = np.where(outlier, _PROBATION, np.maximum(features.probation - 1, 0))
            features.ids[outlier] = -1
            features.checked_px = features.uv_px.copy()
            surplus = np.flatnonzero(features.probation)[self._capacity - self._settings.features :]
            if len(surplus):
                self._features = features[np.delete(np.arange(len(features)), surplus)]
        self._checked_ns = stamp_ns

    def _renew_views(self, pyramid: Pyramid) -> None:
        features = self._features
        grown, shrunk = stretches(features.shapes)
        rows = np.flatnonzero(np.maximum(grown, shrunk) > _RENEWAL_STRETCH)
        features.ids[rows[shrunk[rows] * np.minimum(grown[rows], 1.0) > _FLATTENED]] = -1
        self._patches.capture(pyramid[0], features.slots[rows], features.uv_px[rows])
        features.shapes[rows] = np.eye(2)

    def _fill_gaps(self, pyramid: Pyramid) -> None:
        old = self._features
        wanted = min(self._settings.features - int(np.count_nonzero(old.probation == 0)), self._capacity - len(old))
        if wanted < _VACANT * self._settings.features:
            return
        uv_px = self._finder.find(pyramid, old.uv_px, wanted)
        free_slots = np.delete(np.arange(self._capacity), old.slots)
        new = Features.born(uv_px, free_slots[: len(uv_px)])
        self._patches.capture(pyramid[0], new.slots, uv_px)
        if len(old):
            neighbours = old[nearest(uv_px, old.uv_px)]
            new.flow_px_s, new.parallax_px_s = neighbours.flow_px_s, neighbours.parallax_px_s
            new.strain_s = neighbours.strain_s
            new.probation = np.where(neighbours.probation == _PROBATION, _NEIGHBOUR_PROBATION, 0)
        self._features = old + new

    def _report(self, frame: Frame) -> Tracks:
        features = self._features
        unnamed = np.flatnonzero((features.ids < 0) & (features.probation == 0))
        features.ids[unnamed] = self._next_id + np.arange(len(unnamed))
        self._next_id += len(unnamed)
        uv_px = self.view.to_input(features.uv_px)
        rgb = self._colours(frame, uv_px)
        rows = np.argsort(features.ids)[np.count_nonzero(features.ids < 0) :]
        tracks = Tracks(frame.stamp_ns, features.ids.astype(np.uint32), uv_px.astype(np.float32), rgb)[rows]
        if not self._with_looks or frame.stamp_ns // _LOOK_NS == self._look or not len(rows):
            return tracks
        self._look = frame.stamp_ns // _LOOK_NS  # by the stamp, so that cameras on one trigger choose the same frames
        return replace(tracks, looks=looks_at(self._pyramid[0], features.uv_px[rows]))

    def _colours(self, frame: Frame, uv_px: Array) -> Array:
        """Return each feature's colour; a new one is grey until the next frame is read in colour."""
        known = self._features.rgb
        is_due = not 0 <= frame.stamp_ns - self._coloured_ns < self.colour_period_ns
        if is_due and frame.to_rgb is not None and (known < 0).any():
            known[:] = pixels_at(frame.to_rgb(), uv_px)
            self._coloured_ns = frame.stamp_ns
        return np.where(known < 0, pixels_at(frame.gray, uv_px)[:, None], known).astype(np.uint8)


def _nothing(stamp_ns: int) -> Tracks:
    return Tracks(stamp_ns, np.empty(0, np.uint32), np.empty((0, 2), np.float32), np.empty((0, 3), np.uint8))
