"""When each GPMF sample was taken. A payload stamps only its first sample, and old cameras not even that."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ct_sfm_ros.arrays import Array
from ct_sfm_ros.inputs.gopro.gpmf import Group, Payload, number

_USUAL_PAYLOAD_S, _USUAL_JITTER_S = 1.001, 0.025


@dataclass(frozen=True)
class Batch:
    """One payload's samples of one stream."""

    values: Array
    total: float | None  # TSMP: samples since the recording began, these included
    stamp_s: float | None  # STMP or TICK: the first sample's time on the camera's own clock
    is_precise: bool  # STMP counts microseconds; TICK counts milliseconds, and jitters
    start_s: float  # of the payload, on the video's clock
    duration_s: float


def batch_of(values: Array, group: Group, payload: Payload, index: int) -> Batch:
    stamp_us, tick_ms = number(group, "STMP"), number(group, "TICK")
    stamp_s = stamp_us / 1e6 if stamp_us is not None else None if tick_ms is None else tick_ms / 1e3
    start_s, duration_s = payload.start_s, payload.duration_s or _USUAL_PAYLOAD_S
    if start_s is None:  # an extracted track has lost the video's clock
        start_s = index * _USUAL_PAYLOAD_S
    return Batch(values, number(group, "TSMP"), stamp_s, stamp_us is not None, start_s, duration_s)


def first_frame_s(exposures: Sequence[Batch]) -> float | None:
    """Return the camera clock's reading at video time 0, from a stream that has one sample for each frame."""
    if not exposures or not _has_clock(exposures):
        return None
    return float(sample_times_s(exposures, 0.0)[0]) - exposures[0].start_s


def sample_times_s(batches: Sequence[Batch], origin_s: float | None) -> Array:
    """Return every sample's time on the video's clock, which began at `origin_s` on the camera's."""
    counts = np.array([len(batch.values) for batch in batches])
    firsts = _first_indices(batches, counts)
    indices = np.concatenate([first + np.arange(count) for first, count in zip(firsts, counts, strict=True)])
    anchors_s = np.array([batch.start_s for batch in batches])
    has_clock = _has_clock(batches)
    if has_clock:
        stamps_s = np.array([batch.stamp_s for batch in batches], float)
        anchors_s = stamps_s - (stamps_s[0] - anchors_s[0] if origin_s is None else origin_s)
    if len(batches) == 1:
        return anchors_s[0] + indices * batches[0].duration_s / counts[0]
    if has_clock and batches[0].is_precise:  # follows the sensor's crystal as it warms up
        last_step_s = (anchors_s[-1] - anchors_s[-2]) / (firsts[-1] - firsts[-2])
        return np.interp(indices, firsts, anchors_s) + np.maximum(indices - firsts[-1], 0) * last_step_s
    used = slice(None) if has_clock or len(batches) < 4 else _on_time(firsts, anchors_s)
    step_s, offset_s = np.polyfit(firsts[used], anchors_s[used], 1)
    return offset_s + step_s * indices


def _on_time(firsts: Array, starts_s: Array) -> Array:
    """Return the payloads whose samples begin with them. Sensors start late in the first; any may be cut early."""
    half = len(firsts) // 2
    step_s = np.median((starts_s[half:] - starts_s[:-half]) / (firsts[half:] - firsts[:-half]))
    late_s = np.abs(starts_s - step_s * firsts - np.median(starts_s - step_s * firsts))[1:]
    return 1 + np.flatnonzero(late_s <= max(_USUAL_JITTER_S, np.percentile(late_s, 70)))


def _first_indices(batches: Sequence[Batch], counts: Array) -> Array:
    """Number each batch's first sample, leaving room for the samples of a lost payload."""
    totals = np.array([batch.total for batch in batches], float)
    lost = np.diff(totals - counts) - counts[:-1]
    elapsed = np.diff([batch.start_s for batch in batches]) / max(batches[0].duration_s, 1e-3)
    by_time = np.maximum(np.round(elapsed) - 1, 0) * np.median(counts)
    is_plausible = (lost >= 0) & (lost <= by_time + np.median(counts))
    return np.r_[0, np.cumsum(counts[:-1] + np.where(is_plausible, lost, by_time))]


def _has_clock(batches: Sequence[Batch]) -> bool:
    stamps_s = np.array([batch.stamp_s for batch in batches], float)
    return bool(np.isfinite(stamps_s).all() and (np.diff(stamps_s) > 0).all())
