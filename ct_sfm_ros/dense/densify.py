"""Densification: with the trajectory locked, follow thousands of points from each keyframe and triangulate them."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import replace

import cv2
import numpy as np

from ct_sfm_ros.arrays import Array
from ct_sfm_ros.dense.exposure import Exposure, Visibility
from ct_sfm_ros.dense.keyframe import Keyframe, Tolerances, prepare
from ct_sfm_ros.dense.seeds import Seeds
from ct_sfm_ros.dense.store import PointStore
from ct_sfm_ros.findings import Finding
from ct_sfm_ros.results import Cloud, Progress, Reconstruction, as_used, no_progress
from ct_sfm_ros.sensors import Frame
from ct_sfm_ros.settings.dense import DenseSettings

_WORKING_PIXELS = 960 * 600  # on larger images a patch would hold too little texture
_KEYFRAME_STEP_NS = 400_000_000  # at least; this bounds the cost of a second of video
_KEYFRAME_BASELINE = 0.08  # over the scene's median range
_KEYFRAME_TURN_RAD = math.radians(20.0)
_MAX_KEYFRAMES = 8
_MIN_LANDMARKS = 5
_FEW_POINTS = 100


def with_dense_cloud(
    found: Reconstruction, frames: Iterable[Frame], settings: DenseSettings, mask: Array | None, progress: Progress
) -> Reconstruction:
    cloud = densify(frames, found, settings, mask, progress)
    advice = "Move the camera further, past textured surfaces, or raise dense.max_depth_sigma."
    sparse = Finding("dense", f"The dense cloud has only {len(cloud)} points.", advice)
    return replace(found, dense=cloud, findings=found.findings + [sparse] * (len(cloud) < _FEW_POINTS))


def densify(
    frames: Iterable[Frame],
    reconstruction: Reconstruction,
    settings: DenseSettings,
    mask: Array | None = None,
    progress: Progress = no_progress,
) -> Cloud:
    """Return a dense cloud from the frames that `reconstruction` was made of. Only a few images are held at once."""
    store = PointStore(settings.max_points)
    for keyframe in _finished_keyframes(frames, reconstruction, settings, mask, progress):
        store.add(*keyframe.points())
    return store.cloud()


def _finished_keyframes(
    frames: Iterable[Frame], found: Reconstruction, settings: DenseSettings, mask: Array | None, progress: Progress
) -> Iterator[Keyframe]:
    camera = found.calibration.camera
    shrink = min(1.0, math.sqrt(_WORKING_PIXELS / (camera.width * camera.height)))
    size = round(camera.width * shrink), round(camera.height * shrink)
    calibration = replace(found.calibration, camera=camera.resized(*size))
    if mask is not None:
        mask = cv2.resize((mask != 0).astype(np.uint8), size, interpolation=cv2.INTER_NEAREST)
    limits = Tolerances.given(shrink * found.reprojection_rms_px, settings.max_depth_sigma)
    visibility = Visibility(found.landmarks, found.sightings)
    segment_starts_ns = np.array([start_ns for start_ns, _ in found.trajectory.spans_ns])

    active: list[Keyframe] = []
    newest, newest_ns, segment = None, 0, -1
    for index, frame in enumerate(as_used(frames, found.frame_stamps_ns, found.input_stamps_ns)):
        progress("Densifying", index + 1, len(found.frame_stamps_ns))
        exposure = Exposure.of(found.trajectory, calibration, frame.stamp_ns)
        if exposure is None:
            continue
        previous, segment = segment, int(np.sum(segment_starts_ns <= calibration.first_row_ns(frame.stamp_ns)))
        if segment != previous:  # poses from before a loss of tracking do not fit those after it
            yield from active
            active, newest = [], None

        watching = [keyframe for keyframe in active if keyframe.wants(exposure.middle[1])]
        is_due = newest is None or (frame.stamp_ns - newest_ns >= _KEYFRAME_STEP_NS and _has_left(newest, exposure))
        if not (watching or is_due):
            continue
        image = prepare(frame.gray, size)
        for keyframe in watching:
            keyframe.observe(image, exposure)
        if is_due and len(landmarks := visibility.near(frame.stamp_ns)) >= _MIN_LANDMARKS:
            seeds = Seeds.pick(
                image, cv2.resize(frame.rgb(), size, interpolation=cv2.INTER_AREA), mask, settings.features
            )
            ranges_m = np.linalg.norm(landmarks - exposure.middle[1], axis=1)
            newest, newest_ns = Keyframe(image, exposure, seeds, ranges_m, limits), frame.stamp_ns
            active.append(newest)

        yield from (keyframe for keyframe in active if keyframe.is_finished)
        active = [keyframe for keyframe in active if not keyframe.is_finished]
        if len(active) > _MAX_KEYFRAMES:
            yield active.pop(0)
    yield from active


def _has_left(keyframe: Keyframe, exposure: Exposure) -> bool:
    """Tell whether the camera has moved or turned enough to see something new."""
    rotation, position = exposure.middle
    has_turned = keyframe.rotation[:, 2] @ rotation[:, 2] < math.cos(_KEYFRAME_TURN_RAD)
    return bool(has_turned or keyframe.baseline(position) > _KEYFRAME_BASELINE)
