"""A check that needs no truth: two views of one place, long apart, must obey the epipolar geometry of their poses."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from itertools import combinations

import cv2
import numpy as np

from ct_sfm_ros.arrays import Array
from ct_sfm_ros.benchmark.bench import Bench, Run
from ct_sfm_ros.benchmark.table import Table
from ct_sfm_ros.dense.exposure import row_times_ns
from ct_sfm_ros.geometry import rotations
from ct_sfm_ros.geometry.camera import Camera
from ct_sfm_ros.results import Poses, as_used
from ct_sfm_ros.sensors import Calibration, Frame

PoseAt = Callable[[Array], Array]  # times (n,) to T_world_imu (n, 4, 4)

_APART_NS = 10 * 10**9
_MOST_VIEWS, _MOST_PAIRS, _FEWEST_PAIRS = 50, 250, 5
_SAME_WAY = 0.6  # cosine between the optical axes
_FEATURES, _FEWEST_MATCHES = 900, 20
_DISTINCT = 0.7  # Lowe's ratio
_RANSAC_PX = 1.5
_IN_FRONT = 0.2  # z of a unit bearing; matches are verified on the plane z = 1


@dataclass(frozen=True)
class View:
    """Features of one frame."""

    stamp_ns: int
    uv_px: Array
    descriptors: Array

    def __getitem__(self, rows: Array) -> "View":
        return View(self.stamp_ns, self.uv_px[rows], self.descriptors[rows])


def revisit(bench: Bench) -> Iterator[Table]:
    columns = {"Recording": "", "Pairs": "d", "Ours, px": ".1f", "Reference, px": ".1f"}
    table = Table("revisit", "Revisit error", columns | {"Heading drift between them, °": ".1f"})
    for name, run in bench.runs(table, with_truth=False):
        if len(pairs := _revisits(run)) < _FEWEST_PAIRS:
            table.notes.append(f"Skipped {name}: too few of its views match one over 10 s later.")
            continue
        calibration = run.found.calibration
        cells = [len(pairs), revisit_error_px(pairs, run.found.trajectory.pose, calibration)]
        if run.reference is not None:
            theirs_px = revisit_error_px(pairs, partial(interpolated, run.reference), calibration)
            cells += [theirs_px, _heading_drift_deg(run, run.reference)]
        table.add(name, *cells)
    yield table


def revisit_error_px(pairs: list[tuple[View, View]], pose_at: PoseAt, calibration: Calibration) -> float:
    """Return the median over the pairs of the median distance of a match from its epipolar line."""
    medians = []
    for pair in pairs:
        (origins_a, rays_a), (origins_b, rays_b) = (_rays(view, pose_at, calibration) for view in pair)
        normals = np.cross(origins_b - origins_a, rays_a)
        lengths = np.maximum(np.linalg.norm(normals, axis=1), 1e-12)
        medians.append(np.median(np.abs(np.sum(normals * rays_b, axis=1)) / lengths))
    return float(np.median(medians) * calibration.camera.fx)


def describe(frame: Frame, camera: Camera) -> View:
    sift = cv2.SIFT_create(_FEATURES, contrastThreshold=0.015)  # type: ignore[attr-defined]
    points, descriptors = sift.detectAndCompute(frame.gray, None)
    if not points:
        return View(frame.stamp_ns, np.empty((0, 2)), np.empty((0, 128), np.float32))
    view = View(frame.stamp_ns, np.array([point.pt for point in points]), descriptors)
    return view[camera.unproject(view.uv_px)[:, 2] > _IN_FRONT]


def match(a: View, b: View, camera: Camera) -> tuple[View, View] | None:
    """Return the features that the views share, row by row, if there are enough. No estimated pose has a say."""
    if min(len(a.uv_px), len(b.uv_px)) < _FEWEST_MATCHES:
        return None
    nearest = cv2.BFMatcher().knnMatch(a.descriptors, b.descriptors, k=2)
    distinct = [(m.queryIdx, m.trainIdx) for m, second in nearest if m.distance < _DISTINCT * second.distance]
    rows = np.array(distinct, int).reshape(-1, 2)
    rows = rows[np.unique(b.uv_px[rows[:, 1]], axis=0, return_index=True)[1]]  # one match a spot, or it is an epipole
    if len(rows) < _FEWEST_MATCHES:
        return None
    a, b = a[rows[:, 0]], b[rows[:, 1]]
    xy_a, xy_b = (rays[:, :2] / rays[:, 2:] for rays in (camera.unproject(a.uv_px), camera.unproject(b.uv_px)))
    # OpenCV's five-point solver raises on degenerate samples, so the essential matrix is not an option.
    _, agree = cv2.findFundamentalMat(camera.fx * xy_a, camera.fx * xy_b, cv2.FM_RANSAC, _RANSAC_PX, 0.99)
    if agree is None or np.count_nonzero(agree) < _FEWEST_MATCHES:
        return None
    return a[agree.ravel() > 0], b[agree.ravel() > 0]


def _revisits(run: Run) -> list[tuple[View, View]]:
    camera, candidates = run.found.calibration.camera, _candidates(run)
    if not (wanted := {stamp_ns for pair in candidates for stamp_ns in pair}):
        return []
    frames = as_used(run.recording.frames(), run.found.frame_stamps_ns, run.found.input_stamps_ns)
    views = {frame.stamp_ns: describe(frame, camera) for frame in frames if frame.stamp_ns in wanted}
    return [pair for a, b in candidates if (pair := match(views[a], views[b], camera))]


def _candidates(run: Run) -> list[tuple[int, int]]:
    """Return the stamps of frames that look the same way. Both lie in one segment, and within the reference."""
    found, calibration = run.found, run.found.calibration
    t_ns, margin_ns = found.frame_times_ns, round(abs(calibration.readout_s or 0.0) * 1e9) + 1_000_000
    segments = np.full(len(t_ns), -1)
    for k, (start_ns, end_ns) in enumerate(found.trajectory.spans_ns):
        if run.reference is not None:
            start_ns, end_ns = max(start_ns, run.reference.t_ns[0]), min(end_ns, run.reference.t_ns[-1])
        segments[(t_ns > start_ns + margin_ns) & (t_ns < end_ns - margin_ns)] = k
    if not len(rows := _thinned(np.flatnonzero(segments >= 0), _MOST_VIEWS)):
        return []
    T_world_cam = found.trajectory.camera_pose(t_ns[rows], calibration.T_cam_imu)
    pairs = [
        found.frame_stamps_ns[[a, b]]
        for (a, axis_a), (b, axis_b) in combinations(zip(rows, T_world_cam[:, :3, 2], strict=True), 2)
        if segments[a] == segments[b] and t_ns[b] - t_ns[a] > _APART_NS and axis_a @ axis_b > _SAME_WAY
    ]
    return [(a, b) for a, b in _thinned(np.array(pairs), _MOST_PAIRS).tolist()]


def _thinned(items: Array, most: int) -> Array:
    return items[np.linspace(0, len(items) - 1, min(most, len(items))).astype(int)]


def _rays(view: View, pose_at: PoseAt, calibration: Calibration) -> tuple[Array, Array]:
    """Return the origins and directions of the features in the world, each from the pose of its own row."""
    t_ns = row_times_ns(calibration, view.stamp_ns, view.uv_px[:, 1] / calibration.camera.height)
    T_world_cam = pose_at(t_ns) @ rotations.invert(np.asarray(calibration.T_cam_imu))
    return T_world_cam[:, :3, 3], rotations.rotate(T_world_cam[:, :3, :3], calibration.camera.unproject(view.uv_px))


def interpolated(poses: Poses, t_ns: Array) -> Array:
    after = np.clip(poses.t_ns.searchsorted(t_ns), 1, len(poses.t_ns) - 1)
    share = (t_ns - poses.t_ns[after - 1]) / np.maximum(poses.t_ns[after] - poses.t_ns[after - 1], 1)
    before = poses.T_world_imu[after - 1]
    return before + share[:, None, None] * (poses.T_world_imu[after] - before)


def _heading_drift_deg(run: Run, other: Poses) -> float:
    """Return the range of the turn about the vertical between the two worlds, which would be constant if both held."""
    shared = run.found.trajectory.covers(other.t_ns)
    ours = run.found.trajectory.pose(other.t_ns[shared])[:, :3, :3]
    R = other.T_world_imu[shared, :3, :3] @ ours.transpose(0, 2, 1)
    return float(np.degrees(np.ptp(np.unwrap([rotations.heading(turn) for turn in R]))))
