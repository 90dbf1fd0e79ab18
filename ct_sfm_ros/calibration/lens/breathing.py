"""A focal length that changes, which leaves errors that point outwards in one frame and inwards in another."""

from collections.abc import Iterator, Sequence

import numpy as np

from ct_sfm_ros.arrays import Array
from ct_sfm_ros.bundle.segment import Segment
from ct_sfm_ros.solver import rig

_SLOW_ZOOM, _ANY_ZOOM, _OVER_SQUEEZE = 0.00045, 0.0025, 1.5
_SLOW_NS = 250_000_000  # either side of a frame
_FEWEST_SIGHTINGS, _MOST_SIGHTINGS = 20, 50_000
_SAME_RAD = 0.0005


def breathing(segments: Sequence[Segment]) -> Iterator[tuple[str, str, str]]:
    """Yield kind, evidence and fix, if the image changes its size in these segments, each solved as a whole.

    Other flaws stretch one side of the image as much as both, so that is the yardstick. A slow change passes for
    motion, so less of it is borne than of a phone's jitter.
    """
    zoom, slow_zoom, slow_squeeze = _typical_strains(segments)
    if zoom > _ANY_ZOOM or slow_zoom > max(_SLOW_ZOOM, _OVER_SQUEEZE * slow_squeeze):
        evidence = f"The size of the image changes from frame to frame by {zoom:.2%} RMS more than the motion explains."
        yield "zoom", evidence, "Fix the focus and the zoom of the lens, and turn stabilisation off."


def _typical_strains(segments: Sequence[Segment]) -> Array:
    """Return the zoom from frame to frame, and the zoom and the squeeze over half a second."""
    rows = []
    for stamps_ns, strains in map(_strains, segments):
        first, stop = stamps_ns.searchsorted([stamps_ns - _SLOW_NS, stamps_ns + _SLOW_NS])
        sums = np.cumsum(np.insert(strains, 0, 0.0, axis=0), axis=0)
        rows += np.column_stack([strains[:, 0], (sums[stop] - sums[first]) / (stop - first)[:, None]]).tolist()
    return 1.48 * np.median(np.abs(rows), axis=0) if rows else np.zeros(3)


def _strains(segment: Segment) -> tuple[Array, Array]:
    """Return keyframes' stamps, and by how much their errors enlarge the image, and widen and flatten it."""
    seen, cloud, spline = segment.sightings, segment.cloud, segment.motion.spline
    calibration, by_id = segment.motion.calibration, np.argsort(cloud.ids)
    t_ns = rig.row_times_ns(calibration, seen.stamp_ns, seen.uv_px[:, 1])
    is_usable = (seen.camera == 0) & np.isin(seen.ids, cloud.ids) & (t_ns >= spline.origin_ns) & (t_ns <= spline.end_ns)
    rows = np.flatnonzero(is_usable)[:_MOST_SIGHTINGS]
    T_world_cam = spline.camera_pose(t_ns[rows], rig.mount_of(calibration))
    arms_m = cloud.xyz_m[by_id[cloud.ids[by_id].searchsorted(seen.ids[rows])]] - T_world_cam[:, :3, 3]
    error_px = seen.uv_px[rows] - calibration.camera.project(np.einsum("nji,nj->ni", T_world_cam[:, :3, :3], arms_m))
    # A long track may be several landmarks, of which the cloud has one. The others' views err more than was solved.
    limit_px = 1.5 * np.nan_to_num(seen.error_px[rows]) + _SAME_RAD * calibration.camera.fx
    is_own = np.linalg.norm(error_px, axis=1) < np.minimum(limit_px, 0.02 * calibration.camera.fx)
    stamps_ns, frame, counts = np.unique(seen.stamp_ns[rows[is_own]], return_inverse=True, return_counts=True)
    stretches = []
    for pixel, error in zip(seen.uv_px[rows[is_own]].T, error_px[is_own].T, strict=True):
        outwards = pixel - (np.bincount(frame, pixel) / counts)[frame]
        stretches.append(np.bincount(frame, outwards * error) / (np.bincount(frame, outwards**2) + 1.0))
    (across, down), enough = stretches, counts >= _FEWEST_SIGHTINGS
    return stamps_ns[enough], 0.5 * np.column_stack([across + down, across - down])[enough]
