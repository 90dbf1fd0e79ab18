"""A run's depth maps, in the order of time: from its depth camera, or else from its pictures."""

import heapq
import math
from collections import Counter, deque
from collections.abc import Iterator, Sequence
from dataclasses import replace

import cv2
import numpy as np

from ct_sfm_ros.arrays import Array
from ct_sfm_ros.dense.depths import DepthMap
from ct_sfm_ros.dense.exposure import Exposure
from ct_sfm_ros.dense.pairing import Frames, Name
from ct_sfm_ros.dense.sweep import Shot, match
from ct_sfm_ros.geometry.camera import Camera
from ct_sfm_ros.results import Progress, Reconstruction, as_used
from ct_sfm_ros.sensors import DepthFilm, Film, Frame

MAP_PIXELS = 33_000
_SENSOR_BASELINE, _SENSOR_TURN_RAD = 0.05, math.radians(10.0)  # between keyframes; the first over the scene's range
_SENSOR_STEPS_NS = 150_000_000, 1_000_000_000  # the shortest, and the longest


def matched(
    found: Reconstruction, films: Sequence[Film], mask: Array | None, pixels: int, progress: Progress
) -> Iterator[DepthMap]:
    """Only the pictures that a keyframe still needs are held. `mask` is the first camera's."""
    rigs = {
        k: replace(own.calibration, camera=_small(own.calibration.camera, pixels)) for k, own in found.cameras.items()
    }
    keyframes = list(Frames(found, {k: rig.camera for k, rig in rigs.items()}).keyframes())
    uses, waiting = Counter(name for keyframe in keyframes for name in keyframe.names), deque(keyframes)
    own_names = {keyframe.name for keyframe in keyframes}
    shots: dict[Name, Shot] = {}
    colours: dict[Name, Array] = {}

    def finished(now_ns: float) -> Iterator[DepthMap]:
        while waiting and all(rigs[k].first_row_ns(stamp_ns) < now_ns for k, stamp_ns in waiting[0].names):
            keyframe = waiting.popleft()
            rounds = [[shots[name] for name in names if name in shots] for names in keyframe.rounds]
            if key := shots.get(keyframe.name):
                nearest_m = 0.4 * max(np.percentile(keyframe.ranges_m, 10), 0.25 * np.median(keyframe.ranges_m))
                range_m, sigma_m = match(key, [*filter(None, rounds)], float(nearest_m))
                yield DepthMap(key.exposure, range_m, sigma_m, colours.pop(keyframe.name))
            uses.subtract(keyframe.names)
            for name in [name for name in shots if not uses[name]]:
                del shots[name]
            progress("Finding depths", len(keyframes) - len(waiting), len(keyframes))

    for t_ns, camera, frame in _in_order(found, films):
        yield from finished(t_ns)
        if uses[name := (camera, frame.stamp_ns)] and (
            exposure := Exposure.of(found.trajectory, rigs[camera], name[1])
        ):
            shots[name] = Shot.of(frame.gray, exposure, None if camera else mask)
            if name in own_names:
                colours[name] = _colours(frame, exposure.camera)
    yield from finished(math.inf)


def measured(
    found: Reconstruction, depth: DepthFilm, film: Film, mask: Array | None, progress: Progress
) -> Iterator[DepthMap]:
    """Each takes its colours from the first camera's next frame, and leaves out what that camera's mask hides."""
    rig, lens = depth.beside(found.calibration), _small(found.calibration.camera, MAP_PIXELS)
    frames, frame = _in_order(found, [film]), None
    last, last_ns, frame_ns = None, 0, -math.inf
    for done, reading in enumerate(depth.frames()):
        progress("Reading depths", done + 1, depth.frame_count)
        t_ns, (shortest_ns, longest_ns) = rig.first_row_ns(reading.stamp_ns), _SENSOR_STEPS_NS
        if (last and t_ns - last_ns < shortest_ns) or not reading.z_m.any():
            continue
        exposure = Exposure.of(found.trajectory, rig, reading.stamp_ns)
        if exposure is None or (last and t_ns - last_ns < longest_ns and not _has_left(last, exposure)):
            continue
        while frame_ns < t_ns:
            frame_ns, _, frame = next(frames, (math.inf, 0, frame))
        last, last_ns = DepthMap.measured(reading.z_m, exposure), t_ns
        seen = frame and Exposure.of(found.trajectory, replace(found.calibration, camera=lens), frame.stamp_ns)
        yield _painted(last, frame, seen, mask) if frame and seen else last


def _has_left(last: DepthMap, exposure: Exposure) -> bool:
    (R_before, before_m), (R, position_m) = last.exposure.middle, exposure.middle
    has_moved = math.dist(before_m, position_m) > _SENSOR_BASELINE * last.usual_range_m
    return bool(has_moved or R_before[:, 2] @ R[:, 2] < math.cos(_SENSOR_TURN_RAD))


def _painted(depths: DepthMap, frame: Frame, exposure: Exposure, mask: Array | None) -> DepthMap:
    uv_px, lens = exposure.locate(depths.points_m), exposure.camera
    rgba = cv2.remap(_colours(frame, lens), uv_px, None, cv2.INTER_LINEAR)
    if mask is None:
        return replace(depths, rgba=rgba)
    small = cv2.resize(mask, (lens.width, lens.height), interpolation=cv2.INTER_NEAREST)
    is_hidden = cv2.remap(small, uv_px, None, cv2.INTER_NEAREST, borderValue=(1,)) == 0
    return replace(depths, rgba=rgba, range_m=np.where(is_hidden, np.float32(np.nan), depths.range_m))


def _in_order(found: Reconstruction, films: Sequence[Film]) -> Iterator[tuple[int, int, Frame]]:
    """Yield the frames that the run used, each after its time and its camera."""

    def timed(camera: int, own: Reconstruction) -> Iterator[tuple[int, int, Frame]]:
        for frame in as_used(films[camera].frames(), own.frame_stamps_ns, own.input_stamps_ns):
            yield own.calibration.first_row_ns(frame.stamp_ns), camera, frame

    streams = [timed(camera, own) for camera, own in found.cameras.items() if camera < len(films)]
    return iter(heapq.merge(*streams, key=lambda entry: entry[0]))


def _small(camera: Camera, pixels: int) -> Camera:
    shrink = min(0.5, math.sqrt(pixels / (camera.width * camera.height)))
    return camera.resized(round(camera.width * shrink), round(camera.height * shrink))


def _colours(frame: Frame, lens: Camera) -> Array:
    small = cv2.resize(frame.rgb(), (lens.width, lens.height), interpolation=cv2.INTER_AREA)
    return cv2.cvtColor(small, cv2.COLOR_RGB2RGBA)
