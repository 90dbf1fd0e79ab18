"""Whether a run was good, in a sentence."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from ct_sfm_ros.arrays import Array
from ct_sfm_ros.bundle.keyframes import ENOUGH_TRACKS
from ct_sfm_ros.results import Comparison, Reconstruction

_FRAME_NS = 250_000_000  # a further camera with no frame this near was silent
_MOST_FRAMES = 0.95
_HALF_THE_FRAMES = 0.5
_LOOSE_FIT_RAD = 0.004  # 1.7 px at a focal length of 430 px; an angle, so that it holds at any image size
_FAR_FROM_TRUTH = 0.05  # ATE over the extent of the path
_CLOSE_ANYWAY_M = 0.05


@dataclass(frozen=True)
class Verdict:
    grade: Literal["good", "check", "poor"]
    headline: str
    reason: str


def is_trusted(found: Reconstruction) -> bool:
    """Tell whether the run's own checks support its trajectory. Ground truth has no say."""
    return _objection(found) is None


def is_bridged(found: Reconstruction, t_ns: Array) -> Array:
    """Tell which times have a pose that the IMU or the wheels carried alone."""
    is_blind = np.ones(len(t_ns), bool)
    for k, seen in found.cameras.items():
        if len(frames_ns := seen.frame_times_ns):
            rows = frames_ns.searchsorted(t_ns).clip(max=len(frames_ns) - 1)
            is_blind &= (seen.track_counts[rows] < ENOUGH_TRACKS) | (
                (np.abs(frames_ns[rows] - t_ns) > _FRAME_NS) & (k > 0)
            )
    for start_ns, end_ns in (each.span_ns for each in found.findings if each.kind == "image_gap" and each.span_ns):
        is_blind |= (t_ns > start_ns) & (t_ns < end_ns)
    return is_blind & found.trajectory.covers(t_ns)


def judge(found: Reconstruction, comparison: Comparison | None = None) -> Verdict:
    """Grade a run by its worst sign."""
    objection, tracked = _objection(found), found.trajectory.covers(found.frame_times_ns)
    if comparison is not None and not (objection and objection.grade == "poor"):
        path = comparison.truth.T_world_imu[:, :3, 3]
        if comparison.ate_m > max(_FAR_FROM_TRUTH * (path.max(axis=0) - path.min(axis=0)).max(), _CLOSE_ANYWAY_M):
            return Verdict("poor", "Far from the ground truth", f"The path is off by {comparison.ate_m:.2f} m RMS.")
    if objection is not None:
        return objection
    share = f"{tracked.sum():,} of {len(tracked):,} frames have a pose"
    bridged = is_bridged(found, found.frame_times_ns)
    share += f" ({bridged.sum():,} of them bridged without images)" * bool(bridged.any())
    facts = f"{share}, the run's own checks agree, and the scale is known to {found.scale_sigma:.1%}."
    if (tracked & ~bridged).mean() < _MOST_FRAMES:
        return Verdict("check", "Partly tracked", facts)
    if found.warnings:
        return Verdict("check", "Tracked, with warnings", facts)
    return Verdict("good", "Good run", facts)


def headline(found: Reconstruction, verdict: Verdict) -> str:
    return f"{verdict.headline}: {'trusted' if is_trusted(found) else 'not trusted'}"


def _objection(found: Reconstruction) -> Verdict | None:
    tracked, rms_px = found.trajectory.covers(found.frame_times_ns), found.reprojection_rms_px
    share = f"{tracked.sum():,} of {len(tracked):,} frames have a pose"
    if tracked.mean() < _HALF_THE_FRAMES:
        return Verdict("poor", "Mostly untracked", f"Only {share}.")
    if rms_px > _LOOSE_FIT_RAD * found.calibration.camera.fx:
        return Verdict("poor", "Poor fit", f"The reprojection error is {rms_px:.2f} px RMS. Check the calibration.")
    if found.pieces > 1:
        pieces = f"The path is in {found.pieces} pieces, whose positions relative to each other are not measured"
        return Verdict("check", "Tracking was lost and restarted", f"{pieces}; {share}.")
    if not len(found.landmarks):
        return Verdict("check", "No landmarks", f"{share}, but the camera moved too little to measure any depth.")
    if doubts := [finding for finding in found.findings if finding.is_doubt]:
        return Verdict("poor", "In doubt", doubts[0].evidence)
    if not np.isfinite(found.scale_sigma):
        return Verdict("check", "Unchecked", f"{share}, but there is too little motion to check them.")
    return None
