"""Follows corners from image to image."""

import numpy as np

from ct_sfm_ros.arrays import Array
from ct_sfm_ros.findings import Finding
from ct_sfm_ros.frontend import klt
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
from ct_sfm_ros.frontend.pyramid import Pyramid, smoothed
from ct_sfm_ros.frontend.repeats import RepeatWatch
from ct_sfm_ros.frontend.view import View, pixels_at
from ct_sfm_ros.sensors import Calibration, Frame, ImuSamples, Tracks
from ct_sfm_ros.settings.frontend import TrackerSettings

_PLACE_NS = 90_000_000  # between exact frames, which is as close as the solver and the checks take them
_PLENTY = 0.5  # share of the features, below which the estimator may need any frame
_FOLLOWED = 0.8  # share of the features that must look alike, or a frame is not left rough
_CHECK_NS = 90_000_000  # between checks of the motion: long enough for a slow object to show
_CALM_NS, _CALM_OUTLIERS, _CALM_FEATURES = 190_000_000, 0.05, 0.8  # the same, with few outliers and enough features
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
    """Turns frames into feature tracks. The gyro and the calibration help where they are given and prove right.

    Ten times a second the features are placed exactly. In between, while that is easy, they are only followed.
    """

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
        self._placed: Pyramid = ()  # that of the last exact frame
        self._tracks = _nothing(0)  # the last that were reported
        self._next_id = 0
        self._is_easy = self._is_calm = self._has_grey = False
        self._is_steadied = calibration is not None and calibration.has_steadied_picture
        self._with_looks, self._look = with_looks, -1
        self._stamp_ns = self._beat_ns = self._placed_ns = self._checked_ns = 0
        self.colour_period_ns, self._coloured_ns = _COLOUR_NS, -_COLOUR_NS

    def take_up(self, calibration: Calibration) -> None:
        """Go on with a calibration that was found or repaired. The tracks carry on."""
        self._gyro.take_up(calibration)
        camera, self._is_steadied = calibration.camera, calibration.has_steadied_picture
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
        self._gyro.forget_before(stamp_ns - _LONGEST_GAP_NS - _CALM_NS)
        if self._repeats.is_repeat(self._pyramid, self._features, pyramid, stamp_ns, self._predictor.trusts_gyro):
            return self._tracks
        if not 0 <= stamp_ns - self._stamp_ns <= _LONGEST_GAP_NS:
            self._features = Features.empty()
        if pyramid[-1].max() - pyramid[-1].min() <= _BLANK and self._pyramid:  # wait for the next image
            return _nothing(stamp_ns)
        if not len(self._features) or stamp_ns - self._beat_ns >= _PLACE_NS or self._wants_looks(stamp_ns):
            self._beat_ns = stamp_ns  # other exact frames do not move it, so that a pair of cameras stays in step
        if not len(self._features):
            self._placed, self._placed_ns = smoothed(pyramid), stamp_ns
        elif stamp_ns > self._stamp_ns:
            guesses_px = self._predictor.guesses(self._features, self._stamp_ns, stamp_ns)
            if not (self._may_be_rough(stamp_ns) and self._follow(pyramid, stamp_ns, guesses_px[0])):
                self._place(smoothed(pyramid), stamp_ns, guesses_px)
        if self._placed_ns == stamp_ns:
            self._tend(self._placed, frame)
        self._pyramid, self._stamp_ns = pyramid, stamp_ns
        self._tracks = self._report(stamp_ns)
        return self._tracks

    def _start(self, shape: tuple[int, ...]) -> None:
        self._look_through_lens(shape)
        self._finder = CornerFinder(self.view.allowed(RADIUS_PX + 4), self._settings.features)
        self._features = Features.empty()

    def _look_through_lens(self, shape: tuple[int, ...]) -> None:
        self.view = View(shape, self._settings.max_size_px, self._camera, self._mask)
        self._predictor = Predictor(self.view.camera, self._gyro)
        self._motion = MotionCheck(self.view.camera, self._gyro, lens_is_known=self._camera is not None)

    def _may_be_rough(self, stamp_ns: int) -> bool:
        """A stabiliser's turns must be seen in every frame, and so must those of a gyro in doubt."""
        is_due = stamp_ns == self._beat_ns or self._is_steadied or not self._is_easy
        return not (is_due or self._gyro.is_in_doubt(self._placed_ns, stamp_ns))

    def _follow(self, pyramid: Pyramid, stamp_ns: int, guess_px: Array) -> bool:
        """Find the features roughly, from the frame before. If too many are in doubt, do nothing and return False."""
        features = self._features
        shapes = features.reshaping(1e-9 * (stamp_ns - self._stamp_ns))
        uv_px, is_alike = klt.nearby(self._pyramid, pyramid, features.uv_px, guess_px, shapes)
        uv_px = np.where(is_alike[:, None], uv_px, guess_px)
        rows = self.view.usable(uv_px)
        if np.count_nonzero(is_alike) < _FOLLOWED * len(uv_px) or not len(rows):
            return False
        features.uv_px = uv_px
        self._features = features if len(rows) == len(uv_px) else features[rows]
        self._predictor.learn(self._features, rows)
        return True

    def _place(self, pyramid: Pyramid, stamp_ns: int, guesses_px: list[Array]) -> None:
        search = Search(self._features, self._patches, self._placed, pyramid, 1e-9 * (stamp_ns - self._placed_ns))
        found, rows = search.run(guesses_px)
        self._predictor.learn(found, rows)
        self._predictor.compare(found.uv_px, rows)
        usable = self.view.usable(found.uv_px)
        self._features = found if len(usable) == len(found) else found[usable]
        self._placed, self._placed_ns = pyramid, stamp_ns
        self._is_easy = not search.was_hard and len(usable) >= _PLENTY * self._settings.features

    def _tend(self, pyramid: Pyramid, frame: Frame) -> None:
        """Weed the features and add new ones, if it is time."""
        stamp_ns, count = int(frame.stamp_ns), len(self._features)
        is_calm = self._is_calm and count >= _CALM_FEATURES * self._settings.features
        if stamp_ns - self._checked_ns >= (_CALM_NS if is_calm else _CHECK_NS) or count == 0:
            self._pattern.look(pyramid, stamp_ns)
            self._check_motion(stamp_ns)
            self._fill_gaps(pyramid, frame.gray)
        self._renew_views(pyramid)
        self._name()
        self._colour(frame)

    def _wants_looks(self, stamp_ns: int) -> bool:
        return self._with_looks and stamp_ns // _LOOK_NS != self._look

    def _check_motion(self, stamp_ns: int) -> None:
        """End the tracks of outliers. They are still followed, so that no new track starts on the same object."""
        features, self._is_calm = self._features, False
        if len(features):
            trusted = features.probation == 0
            outlier = self._motion.outliers(self._checked_ns, features.checked_px, stamp_ns, features.uv_px, trusted)
            features.probation = np.where(outlier, _PROBATION, np.maximum(features.probation - 1, 0))
            features.ids[outlier], self._is_calm = -1, bool(outlier.mean() < _CALM_OUTLIERS)
            features.checked_px = features.uv_px.copy()
            surplus = np.flatnonzero(features.probation)[self._capacity - self._settings.features :]
            if len(surplus):
                self._features = features[np.delete(np.arange(len(features)), surplus)]
        self._checked_ns = stamp_ns

    def _renew_views(self, pyramid: Pyramid) -> None:
        features = self._features
        grown, shrunk = stretches(features.shapes)
        if not len(rows := np.flatnonzero(np.maximum(grown, shrunk) > _RENEWAL_STRETCH)):
            return
        features.ids[rows[shrunk[rows] * np.minimum(grown[rows], 1.0) > _FLATTENED]] = -1
        self._patches.capture(pyramid[0], features.slots[rows], features.uv_px[rows])
        features.shapes[rows] = np.eye(2)

    def _fill_gaps(self, pyramid: Pyramid, gray: Array) -> None:
        old = self._features
        wanted = min(self._settings.features - int(np.count_nonzero(old.probation == 0)), self._capacity - len(old))
        if wanted < _VACANT * self._settings.features:
            return
        uv_px = self._finder.find(pyramid, old.uv_px, wanted)
        free_slots = np.delete(np.arange(self._capacity), old.slots)
        new = Features.born(uv_px, free_slots[: len(uv_px)])
        self._patches.capture(pyramid[0], new.slots, uv_px)
        new.rgb[:], self._has_grey = pixels_at(gray, self.view.to_input(uv_px))[:, None], True
        if len(old):
            neighbours = old[nearest(uv_px, old.uv_px)]
            new.flow_px_s, new.parallax_px_s = neighbours.flow_px_s, neighbours.parallax_px_s
            new.strain_s = neighbours.strain_s
            new.probation = np.where(neighbours.probation == _PROBATION, _NEIGHBOUR_PROBATION, 0)
        self._features = old + new

    def _name(self) -> None:
        """Give an id to each feature that may be reported, and keep the features in the order of their ids."""
        features = self._features
        unnamed = np.flatnonzero((features.ids < 0) & (features.probation == 0))
        features.ids[unnamed] = self._next_id + np.arange(len(unnamed))
        self._next_id += len(unnamed)
        if (features.ids[1:] < features.ids[:-1]).any():
            self._features = features[np.argsort(features.ids, kind="stable")]

    def _colour(self, frame: Frame) -> None:
        is_due = not 0 <= frame.stamp_ns - self._coloured_ns < self.colour_period_ns
        if is_due and self._has_grey and frame.to_rgb is not None and len(self._features):
            self._features.rgb = pixels_at(frame.to_rgb(), self.view.to_input(self._features.uv_px))
            self._coloured_ns, self._has_grey = frame.stamp_ns, False

    def _report(self, stamp_ns: int) -> Tracks:
        features, looks = self._features, None
        named = slice(int(features.ids.searchsorted(0)), None)
        ids, uv_px = features.ids[named].astype(np.uint32), features.uv_px[named]
        if self._wants_looks(stamp_ns) and len(ids):
            self._look = stamp_ns // _LOOK_NS  # by the stamp, so that cameras on one trigger choose the same frames
            looks = looks_at(self._placed[0], uv_px)
        uv_px, is_rough = self.view.to_input(uv_px).astype(np.float32), stamp_ns != self._placed_ns
        return Tracks(stamp_ns, ids, uv_px, features.rgb[named], looks=looks, is_rough=is_rough)


def _nothing(stamp_ns: int) -> Tracks:
    return Tracks(stamp_ns, np.empty(0, np.uint32), np.empty((0, 2), np.float32), np.empty((0, 3), np.uint8))
