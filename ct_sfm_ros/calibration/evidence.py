"""What the checks look at, stored once: all of a recording, or the last seconds of a stream."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from ct_sfm_ros.arrays import Array
from ct_sfm_ros.calibration.audit.stretches import Stretch
from ct_sfm_ros.calibration.clocks.steps import Slip
from ct_sfm_ros.calibration.turns.pairs import FEATURES, Pairs, chain_pairs, choose_pairs, measure_pairs
from ct_sfm_ros.calibration.turns.review import Review, review
from ct_sfm_ros.geometry.camera import Camera
from ct_sfm_ros.sensors import Calibration, ImuSamples, Tracks
from ct_sfm_ros.wheels.samples import WheelSamples

RECENT_NS = 12 * 10**9  # of a stream's frames
REACH_S = 1.0  # of a stream's search for the time offset
FULL_PAIRS = 80  # waiting for more would add little
_FEATURES_TO_CHECK = 28  # in a pair; every run pays for these, and the estimator refines the timing anyway
_BATCH = 100  # pairs


class PairStore:
    """Measures each pair of frames once, for as long as the lens stays the same."""

    def __init__(self) -> None:
        self._key: tuple[Camera, int] | None = None

    def of(self, frames: Sequence[Tracks], camera: Camera, features: int) -> Pairs:
        if self._key != (camera, features):
            self._key, self._pairs, self._until_ns = (camera, features), measure_pairs([], camera, features), -(2**63)
        if chain := chain_pairs([frame for frame in frames if frame.stamp_ns >= self._until_ns]):
            new = (measure_pairs(chain[k : k + _BATCH], camera, features) for k in range(0, len(chain), _BATCH))
            kept = self._pairs[self._pairs.stamps_ns[:, 0] >= frames[0].stamp_ns]
            self._pairs, self._until_ns = sum(new, kept), chain[-1][1].stamp_ns
        return self._pairs


@dataclass(frozen=True)
class Evidence:
    frames: list[Tracks]
    imu: ImuSamples  # resampled
    wheels: WheelSamples | None = None  # as logged
    corrected_by: Calibration | None = None  # what has been applied to the IMU's samples
    # What the estimator has made of them:
    stretches: Sequence[Stretch] = ()
    tracked: Calibration | None = None  # its calibration, while the images hold the pose
    # Of a recording only:
    logged_ns: Array | None = None  # the IMU's stamps before resampling
    input_stamps_ns: Array | None = None  # of the frames, if they have been restamped
    slips: Sequence[Slip] = ()  # that have been taken out of the stamps
    # Of a stream only:
    now_ns: int | None = None  # later samples may or may not have come, so nothing may depend on them
    first_ns: int | None = None  # the stamp of its first frame
    settled: tuple[Calibration, Array] | None = None  # with the gyro's bias; too old to have bent towards a clock step
    store: PairStore = field(default_factory=PairStore)
    _reviews: list[tuple[Calibration, Review]] = field(default_factory=list, init=False)

    @property
    def is_whole(self) -> bool:
        """Whether this is all that there will ever be."""
        return self.now_ns is None

    @property
    def stamps_ns(self) -> Array:
        return np.array([frame.stamp_ns for frame in self.frames], np.int64)

    @property
    def as_input_ns(self) -> Array:
        return self.stamps_ns if self.input_stamps_ns is None else self.input_stamps_ns

    @property
    def span_ns(self) -> tuple[int, int]:
        """The stamps of the run's first frame and of its newest."""
        first_ns, last_ns = (self.frames[0].stamp_ns, self.frames[-1].stamp_ns) if self.frames else (0, 0)
        return first_ns if self.first_ns is None else self.first_ns, last_ns

    def imu_under(self, calibration: Calibration, recent_ns: int = RECENT_NS + round(REACH_S * 1e9)) -> ImuSamples:
        imu = self.imu if self.now_ns is None else self.imu.between(self.now_ns - recent_ns, self.now_ns)
        return calibration.recorrected(imu, self.corrected_by)

    def pairs(self, calibration: Calibration) -> Pairs:
        features = _FEATURES_TO_CHECK if calibration.is_complete else FEATURES
        return self.store.of(self.frames, calibration.camera, features)

    def review(self, calibration: Calibration) -> Review:
        """Weigh a calibration against the turns. If it has no time offset, the estimator's is tried first."""
        if known := [seen for reviewed, seen in self._reviews if reviewed is calibration]:
            return known[0]
        pairs, tried = self.pairs(calibration), calibration
        if self.is_whole:
            pairs = pairs[np.isin(pairs.stamps_ns[:, 0], [first.stamp_ns for first, _ in choose_pairs(self.frames)])]
        if calibration.time_offset_s is None and self.tracked is not None:
            tried = replace(calibration, time_offset_s=self.tracked.time_offset_s)
        seen = review(pairs, self.imu_under(calibration), tried, None if self.is_whole else REACH_S)
        self._reviews.append((calibration, seen))
        return seen

    def restamped(self, stamps_ns: Array, kept: Array) -> "Evidence":
        """Return it with some of the frames, at other stamps."""
        frames = [replace(self.frames[k], stamp_ns=int(stamps_ns[k])) for k in np.flatnonzero(kept)]
        return replace(self, frames=frames, input_stamps_ns=self.as_input_ns[kept], store=PairStore())
