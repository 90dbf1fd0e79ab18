"""A stretch of a clean recording in memory, the faults that the field adds to one, and what a run makes of it."""

from dataclasses import dataclass, replace

import cv2
import numpy as np

from ct_sfm_ros.files.tum import read_tum
from ct_sfm_ros.frontend.resampler import resample
from ct_sfm_ros.inputs.recording import open_recording
from ct_sfm_ros.pipeline.front import Tracked, track_all
from ct_sfm_ros.pipeline.recording import reconstruct, solve
from ct_sfm_ros.results import Poses, Reconstruction
from ct_sfm_ros.sensors import Calibration, Frame, ImuSamples
from ct_sfm_ros.settings import Settings
from ct_sfm_ros.simulation.scoring import score

SETTINGS = Settings()
CLIP_S = 7
SAME_M = 0.005  # by this much, a repair that loses nothing may still move the error


@dataclass(frozen=True)
class Outcome:
    found: Reconstruction
    truth: Poses

    @property
    def has_pose(self):
        return self.found.trajectory.covers(self.found.frame_times_ns)

    @property
    def score(self):
        return self.score_of(self.has_pose)

    @property
    def live_score(self):
        return score(self.truth, self.found.live)

    def score_of(self, frames):
        t_ns = self.found.frame_times_ns[frames]
        return score(self.truth, Poses(t_ns, self.found.trajectory.pose(t_ns)))

    def warning(self, words):
        """Return the one warning that has these words."""
        matches = [warning for warning in self.found.warnings if words in warning]
        assert len(matches) == 1, self.found.warnings
        return matches[0]


@dataclass(frozen=True)
class Take:
    """Times in seconds count from the first frame."""

    frames: list[Frame]
    imu: ImuSamples  # raw
    calibration: Calibration
    truth: Poses
    mask: np.ndarray | None = None

    @staticmethod
    def read(folder, start_s=None, duration_s=None):
        recording = open_recording(folder, start_s=start_s, duration_s=duration_s)
        frames = [Frame(frame.stamp_ns, frame.gray.copy()) for frame in recording.frames()]
        imu = recording.imu.between(frames[0].stamp_ns - 10**9, frames[-1].stamp_ns + 10**9)
        return Take(frames, imu, recording.calibration, read_tum(folder / "groundtruth.tum"))

    @property
    def frame_s(self):
        return np.array([frame.stamp_ns - self.frames[0].stamp_ns for frame in self.frames]) / 1e9

    @property
    def imu_s(self):
        return (self.imu.t_ns - self.frames[0].stamp_ns) / 1e9

    def with_imu(self, **changes):
        return replace(self, imu=replace(self.imu, **changes))

    def with_rows(self, rows):
        return replace(self, imu=self.imu[rows])

    def with_frames(self, kept):
        return replace(self, frames=[self.frames[k] for k in np.flatnonzero(kept)])

    def painted(self, paint):
        """Let `paint(gray, seconds)` draw on a copy of each image."""
        frames = [Frame(frame.stamp_ns, frame.gray.copy()) for frame in self.frames]
        for frame, seconds in zip(frames, self.frame_s, strict=True):
            paint(frame.gray, seconds)
        return replace(self, frames=frames)

    def tracks(self):
        imu, _ = resample(self.imu, SETTINGS.resampler)
        return track_all(lambda: iter(self.frames), len(self.frames), imu, self.calibration, SETTINGS, self.mask)[0]

    def run(self, tracks=None):
        """Reconstruct. A fault that the tracker would not notice can skip it, with the clean take's `tracks`."""
        if tracks is None:
            inputs = lambda: iter(self.frames), len(self.frames), self.imu, self.calibration, SETTINGS
            return Outcome(reconstruct(*inputs, mask=self.mask), self.truth)
        return Outcome(solve(Tracked(tracks, self.imu, SETTINGS), self.calibration, SETTINGS), self.truth)


def assert_same_as_clean(faulty, clean):
    assert_near_clean(faulty, clean)
    assert faulty.score.ate_m < clean.score.ate_m + SAME_M


def assert_near_clean(faulty, clean):
    """The path is whole, and both it and the live poses are within twice the clean error and 3 cm."""
    assert len(faulty.found.trajectory.spans_ns) == 1, faulty.found.warnings
    assert faulty.has_pose.mean() > 0.98, faulty.found.warnings
    assert faulty.score.ate_m < 2 * clean.score.ate_m + 0.03
    assert faulty.live_score.ate_m < 2 * clean.live_score.ate_m + 0.03


def shuffled_rows(count, seed=0):
    """Return the rows of a log in which 1 % of neighbours are swapped and another 1 % are repeated."""
    chosen = np.random.default_rng(seed).choice(np.arange(1, count - 2, 3), 2 * (count // 100), replace=False)
    swapped, repeated = np.split(chosen, 2)
    rows = np.arange(count)
    rows[swapped], rows[swapped + 1] = swapped + 1, swapped
    return np.insert(rows, repeated, repeated)


def texture(height, width, seed=0):
    """Return blobs of more contrast than a scene has, so that the corner detector prefers them."""
    cells = np.random.default_rng(seed).integers(0, 256, (height // 10, width // 10), np.uint8)
    return cv2.GaussianBlur(cv2.resize(cells, (width, height), interpolation=cv2.INTER_NEAREST), (0, 0), 1.0)


def blank(start_s, end_s, level=128):
    def paint(gray, seconds):
        if start_s <= seconds < end_s:
            gray[:] = level

    return paint


def bumper(shape, share):
    """Cover this share of the rows, at the bottom, with something that is fixed to the camera."""
    cover = texture(round(share * shape[0]), shape[1])

    def paint(gray, seconds):
        gray[-len(cover) :] = cover

    return paint


@dataclass(frozen=True)
class Slider:
    """A patch of a fifth of the image that slides from side to side."""

    shape: tuple[int, int]
    crossing_s: float = 4.0

    def box(self, seconds):
        """Return left, top, width and height."""
        height, width = self.shape
        along = 1.0 - abs(seconds / self.crossing_s % 2.0 - 1.0)
        return round(along * 0.6 * width), height // 4, round(0.4 * width), height // 2

    def __call__(self, gray, seconds):
        left, top, width, height = self.box(seconds)
        gray[top : top + height, left : left + width] = texture(height, width)
