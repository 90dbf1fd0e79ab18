"""Which frames the solver uses."""

from collections.abc import Sequence

import numpy as np

from ct_sfm_ros.arrays import Array
from ct_sfm_ros.bundle.instants import without_rough
from ct_sfm_ros.frontend.anms import spread
from ct_sfm_ros.sensors import Calibration, ImuSamples, Tracks
from ct_sfm_ros.solver import rig

ENOUGH_TRACKS = 10
_SHORTEST_INTERVAL_NS = 60_000_000
_STABILISED_INTERVAL_S = 0.13  # the scale of such a run lies in the bounce of each step
_KEPT_SHARE = 0.6
_DOUBTFUL_RAD_S = 0.1
_PAPER_STEP, _PAPER_OBSERVATIONS = 10, 100


def shared_pixels(a: Tracks, b: Tracks) -> tuple[Array, Array]:
    _, in_a, in_b = np.intersect1d(a.ids, b.ids, assume_unique=True, return_indices=True)
    return a.uv_px[in_a], b.uv_px[in_b]


def is_keyframe(frame: Tracks, last: Tracks, imu: ImuSamples, calibration: Calibration, interval_s: float) -> bool:
    """Take a frame at a steady pace, and sooner while tracks come and go quickly or the IMU is in doubt."""
    since_ns = frame.stamp_ns - last.stamp_ns
    if since_ns >= (min(interval_s, _STABILISED_INTERVAL_S) if calibration.stabiliser else interval_s) * 1e9:
        return True
    if frame.most_tracks < ENOUGH_TRACKS:
        return False
    doubt = imu.between(calibration.first_row_ns(last.stamp_ns), calibration.first_row_ns(frame.stamp_ns)).doubt
    if doubt is not None and doubt[:, :3].max(initial=0.0) > _DOUBTFUL_RAD_S:
        return True
    if since_ns < _SHORTEST_INTERVAL_NS:
        return False
    pairs = [(now, then) for then in last.views if (now := frame.view(then.camera)) is not None]
    most = sum(max(len(now), len(then)) for now, then in pairs)
    return sum(len(shared_pixels(*pair)[0]) for pair in pairs) < _KEPT_SHARE * most


def choose_keyframes(
    tracks: Sequence[Tracks], imu: ImuSamples, calibration: Calibration, interval_s: float
) -> list[Tracks]:
    """Return keyframes as the window takes them, and the last frame that could be one."""
    tracks = [without_rough(frame) for frame in tracks if not frame.is_rough]
    chosen = list(tracks[:1])
    for frame in tracks[1:]:
        if frame is tracks[-1] or is_keyframe(frame, chosen[-1], imu, calibration, interval_s):
            chosen.append(frame)
    return chosen


def paper_keyframes(tracks: Sequence[Tracks]) -> list[Tracks]:
    """Return every tenth frame, thinned to 100 well-spread observations. Sparse frames are taken to be those."""
    already_thinned = np.median(np.diff([frame.stamp_ns for frame in tracks])) > 0.15e9
    frames = list(tracks if already_thinned else _every_tenth(tracks))
    ids, lengths = np.unique(np.concatenate([frame.ids for frame in frames]), return_counts=True)
    chosen: list[Tracks] = []
    for frame in frames:
        length = lengths[ids.searchsorted(frame.ids)]
        frame, length = frame[length > 1], length[length > 1]
        # Tracks that are in use go on, since a landmark is worth as much as it has views.
        going_on = np.isin(frame.ids, chosen[-1].ids if chosen else [])
        fresh = np.flatnonzero(~going_on)
        room = _PAPER_OBSERVATIONS - int(going_on.sum())
        going_on[fresh[spread(frame.uv_px[fresh], length[fresh], room, frame.uv_px[going_on])]] = True
        chosen.append(frame[going_on])
    return chosen


def _every_tenth(tracks: Sequence[Tracks]) -> list[Tracks]:
    """Take the next exact frame in place of a rough one."""
    tens = (tracks[k : k + _PAPER_STEP] for k in range(0, len(tracks), _PAPER_STEP))
    return [without_rough(exact[0]) for ten in tens if (exact := [frame for frame in ten if not frame.is_rough])]


def span_of(keyframes: Sequence[Tracks], calibration: Calibration) -> tuple[int, int]:
    """Return when the readout of the first keyframe begins, and when that of the last one's views ends."""
    own = (calibration, *calibration.more_cameras)
    start_ns = rig.frame_span_ns(own[keyframes[0].camera], keyframes[0].stamp_ns)[0]
    return start_ns, max(rig.frame_span_ns(own[view.camera], view.stamp_ns)[1] for view in keyframes[-1].views)
