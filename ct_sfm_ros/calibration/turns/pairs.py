"""Pairs of frames a tenth of a second apart, which are all that is compared with the gyro."""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from itertools import pairwise

import numpy as np

from ct_sfm_ros.arrays import Array
from ct_sfm_ros.geometry import rotations
from ct_sfm_ros.geometry.camera import Camera
from ct_sfm_ros.geometry.image_rotation import image_rotation
from ct_sfm_ros.sensors import Tracks

GAP_NS = 90_000_000  # longer gaps show slow turns better, shorter ones fast shakes
SLACK_RAD = 1.5e-4  # errors below it are no sign of a fault
_LONGEST_GAP_NS = 300_000_000
FEATURES = 48
_FEWEST_FEATURES = 15
_WORST_NOISE_RAD = 4e-3  # beyond it the tracks fit no rigid motion, and prove nothing
_SECTIONS = 8  # of a long recording
_PAIRS_PER_SECTION = 90

FramePair = tuple[Tracks, Tracks]


@dataclass(frozen=True)
class Pairs:
    """Matched features of p pairs of frames, padded to k features with the valid ones first."""

    stamps_ns: Array  # (p, 2), on the camera's clock
    bearings: Array  # (p, 2, k, 3)
    rows: Array  # (p, 2, k), as shares of the image's height
    valid: Array  # (p, k)
    rate_cam_rad_s: Array  # (p, 3), mean angular rate according to the images
    noise_rad: Array  # (p,), median epipolar error at that rate
    parallax_rad: Array  # (p,), median flow that no rotation explains

    def __len__(self) -> int:
        return len(self.stamps_ns)

    def __getitem__(self, which: slice | Array) -> "Pairs":
        return Pairs(*(getattr(self, field.name)[which] for field in fields(self)))

    def __add__(self, later: "Pairs") -> "Pairs":
        return Pairs(*(np.concatenate([getattr(self, f.name), getattr(later, f.name)]) for f in fields(self)))

    def restamped(self, stamps_ns: Array) -> "Pairs":
        stretch = np.diff(stamps_ns) / np.diff(self.stamps_ns)
        return replace(self, stamps_ns=stamps_ns, rate_cam_rad_s=self.rate_cam_rad_s / stretch)

    @property
    def gaps_s(self) -> Array:
        return (self.stamps_ns[:, 1] - self.stamps_ns[:, 0]) * 1e-9

    @property
    def middle_ns(self) -> int:
        return (int(self.stamps_ns[0, 0]) + int(self.stamps_ns[-1, 1])) // 2

    @property
    def travelling(self) -> Array:
        """Which pairs show parallax; noise alone leaves about twice the epipolar error."""
        return self.parallax_rad > 3.0 * self.noise_rad

    def lively(self, rates_rad_s: Array) -> Array:
        """Tell which of these rates stand out from the rest by so much more than the noise that a fault would show."""
        surprise_rad_s = np.linalg.norm(rates_rad_s - np.median(rates_rad_s, axis=0), axis=1)
        return surprise_rad_s * self.gaps_s > 4.0 * self.noise_rad + 10.0 * SLACK_RAD

    @property
    def trust(self) -> Array:
        """A weight up to 1 for each rate; less where a near surface may have passed for a turn, as a plane can."""
        lively = self.lively(self.rate_cam_rad_s)
        usual_rad = np.median(self.parallax_rad[lively] if lively.any() else self.parallax_rad) + SLACK_RAD
        return 1.0 / (1.0 + (self.parallax_rad / (1.5 * usual_rad)) ** 4)


def measure_pairs(frame_pairs: Sequence[FramePair], camera: Camera, features: int = FEATURES) -> Pairs:
    """Match each pair's features and find its rotation. Pairs with few or erratic tracks are left out."""
    uv_px = np.zeros((len(frame_pairs), 2, features, 2))
    valid = np.zeros((len(frame_pairs), features), bool)
    for i, frames in enumerate(frame_pairs):
        matches = _matches(*frames)
        count = min(matches.shape[1], features)
        uv_px[i, :, :count] = matches[:, np.arange(count) * matches.shape[1] // max(count, 1)]
        valid[i, :count] = True
    bearings = camera.unproject(uv_px.reshape(-1, 2)).reshape(*uv_px.shape[:3], 3)
    valid &= np.isfinite(bearings).all(axis=(1, 3))
    bearings = np.where(valid[:, None, :, None], bearings, (0.0, 0.0, 1.0))
    stamps_ns = np.array([(a.stamp_ns, b.stamp_ns) for a, b in frame_pairs], np.int64).reshape(-1, 2)
    usable = (valid.sum(axis=1) >= _FEWEST_FEATURES) & (stamps_ns[:, 1] - stamps_ns[:, 0] <= _LONGEST_GAP_NS)
    rates, noise_rad, parallax_rad = np.zeros((len(valid), 3)), np.full(len(valid), np.inf), np.zeros(len(valid))
    if usable.any():
        a, b = bearings[usable].swapaxes(0, 1)
        R_a_b, noise_rad[usable], parallax_rad[usable] = image_rotation(a, b, valid[usable])
        rates[usable] = rotations.log(R_a_b) / (np.diff(stamps_ns[usable]) * 1e-9)
    pairs = Pairs(stamps_ns, bearings, uv_px[..., 1] / camera.height, valid, rates, noise_rad, parallax_rad)
    return pairs[noise_rad < _WORST_NOISE_RAD]


def chain_pairs(tracks: Sequence[Tracks]) -> list[FramePair]:
    """Return pairs from end to end of a recording, each starting with the frame that ends the last."""
    chain: list[Tracks] = []
    for frame in tracks:
        if not frame.is_rough and (not chain or frame.stamp_ns - chain[-1].stamp_ns >= GAP_NS):
            chain.append(frame)
    return list(pairwise(chain))


def choose_pairs(tracks: Sequence[Tracks]) -> list[FramePair]:
    """Chain a recording into pairs. Of a long one, keep the liveliest stretch of each section."""
    frame_pairs = chain_pairs(tracks)
    if len(frame_pairs) <= _SECTIONS * _PAIRS_PER_SECTION:
        return frame_pairs
    flow_px = np.array([_median_flow_px(*frames) for frames in frame_pairs])
    jerk = np.sqrt(np.nan_to_num(np.linalg.norm(np.diff(flow_px, axis=0, prepend=flow_px[:1]), axis=1)))
    chosen = []
    for section in np.array_split(np.arange(len(frame_pairs)), _SECTIONS):
        start = section[np.convolve(jerk[section], np.ones(_PAIRS_PER_SECTION), "valid").argmax()]
        chosen += frame_pairs[start : start + _PAIRS_PER_SECTION]
    return chosen


def _matches(a: Tracks, b: Tracks) -> Array:
    """Return the pixels (2, n, 2) of the features that both frames hold."""
    _, in_a, in_b = np.intersect1d(a.ids, b.ids, assume_unique=True, return_indices=True)
    return np.stack([a.uv_px[in_a], b.uv_px[in_b]])


def _median_flow_px(a: Tracks, b: Tracks) -> Array:
    before, after = _matches(a, b)
    return np.median(after - before, axis=0) if len(before) >= _FEWEST_FEATURES else np.full(2, np.nan)
