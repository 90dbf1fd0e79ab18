"""A first trajectory from a few keyframes in motion, in closed form.

The gyro and the tracks give the rotation. The tracks then give the path up to scale, and the accelerometer gives
scale, velocity and gravity. Solving for all at once would let pixel noise shrink the path towards a point.
"""

import numpy as np

from ct_sfm_ros.arrays import Array
from ct_sfm_ros.bundle.depth import USUAL_INVERSE_DEPTH
from ct_sfm_ros.frontend.gyro import GyroPath
from ct_sfm_ros.geometry import rotations
from ct_sfm_ros.live.dead_reckoning import dead_reckon
from ct_sfm_ros.results import State
from ct_sfm_ros.sensors import Calibration, ImuSamples
from ct_sfm_ros.solver import rig
from ct_sfm_ros.solver.problem import Observations

_BIAS_ROUNDS, _PATH_ROUNDS = 8, 3


class _Views:
    """Observations with their keyframes, times and directions in the IMU's frame."""

    def __init__(self, seen: Observations, calibration: Calibration) -> None:
        self.seen, self.owner = seen, seen.landmark_of_row
        stamps_ns, self.frame = np.unique(seen.stamp_ns, return_inverse=True)
        self.t_ns = rig.row_times_ns(calibration, seen.stamp_ns, seen.uv_px[:, 1])
        self.frame_t_ns = rig.row_times_ns(calibration, stamps_ns, np.array(0.5 * calibration.camera.height))
        self.bearing_imu = np.nan_to_num(calibration.camera.unproject(seen.uv_px)) @ rig.mount_of(calibration)[:3, :3].T

    def directions(self, path: GyroPath) -> Array:
        return rotations.rotate(path.rotation(self.t_ns), self.bearing_imu)

    def later_views(self) -> tuple[Array, Array]:
        """Return the rows of every pair of an anchor and a later view of its landmark."""
        anchors = self.seen.anchors[self.owner]
        later = np.flatnonzero(anchors != np.arange(len(anchors)))
        return anchors[later], later

    def swept(self, path: GyroPath, a: Array, b: Array) -> Array:
        """Return the turn in the world between rows `a` and `b` for each unit of a constant rate in the IMU's frame."""
        R, span_s = path.rotation(self.frame_t_ns), (self.t_ns[b] - self.t_ns[a]) * 1e-9
        return 0.5 * (R[self.frame[a]] + R[self.frame[b]]) * span_s[:, None, None]


def linear_start(
    seen: Observations, imu: ImuSamples, calibration: Calibration, t_ns: Array, find_bias: bool = True
) -> tuple[Array, Array]:
    """Return T_world_imu at the times `t_ns`, which span the keyframes, and the gyro's bias."""
    views = _Views(seen, calibration)
    bias = _gyro_bias(views, imu) if find_bias else np.zeros(3)
    path = GyroPath(imu, bias)
    centres = _camera_path(views, views.directions(path))

    # What the IMU would do in its first frame with no speed to begin with and no gravity.
    times_ns = np.sort(np.concatenate([t_ns, views.frame_t_ns]))
    T_start = rotations.rigid(path.rotation(times_ns[:1])[0], np.zeros(3))
    zero = np.zeros(3)
    start = State(int(times_ns[0]), T_start, zero, zero, bias, zero, np.eye(9), calibration.accel_scale, 0.0)
    T = dead_reckon(start, imu, times_ns)[0]
    at_frames, at_samples = T[times_ns.searchsorted(views.frame_t_ns)], T[times_ns.searchsorted(t_ns)]
    frame_s, sample_s = (views.frame_t_ns - t_ns[0]) * 1e-9, (t_ns - t_ns[0]) * 1e-9

    felt = (at_frames @ rig.mount_of(calibration))[:, :3, 3]
    scale, up = _scale_and_up(frame_s, centres, felt, calibration.gravity_m_s2)
    # Between keyframes the IMU gives the shape; at them, the tracks have the last word.
    missing = scale * centres - felt + 0.5 * frame_s[:, None] ** 2 * up
    line = np.polyfit(frame_s, missing, 1)
    bends = missing - frame_s[:, None] * line[0]
    p = at_samples[:, :3, 3] + sample_s[:, None] * line[0] - 0.5 * sample_s[:, None] ** 2 * up
    p += np.column_stack([np.interp(sample_s, frame_s, axis) for axis in bends.T])
    level = rotations.levelling(up)
    return rotations.rigid(level @ at_samples[:, :3, :3], (p - p[0]) @ level.T), bias


def parallax_rad(seen: Observations, imu: ImuSamples, calibration: Calibration) -> float:
    """Return the median angle from anchor to later view that no turn explains, whatever the gyro's bias."""
    views, bias = _Views(seen, calibration), np.zeros(3)
    anchor, later = views.later_views()
    for _ in range(_PATH_ROUNDS):
        path = GyroPath(imu, bias)
        directions = views.directions(path)
        turns = np.cross(directions[anchor], directions[later])
        by_bias = rotations.hat(directions[later]) @ rotations.hat(directions[later]) @ views.swept(path, anchor, later)
        angles_rad = np.linalg.norm(turns, axis=1)
        weight = np.sqrt(_cauchy(angles_rad))[:, None]
        rows = (weight[..., None] * by_bias).reshape(-1, 3)
        bias = bias - np.linalg.lstsq(rows, (weight * turns).ravel(), rcond=None)[0]
    return float(np.median(angles_rad))


def _sum_by(group: Array, values: Array, count: int) -> Array:
    flat = values.reshape(len(values), -1)
    return np.column_stack([np.bincount(group, column, count) for column in flat.T]).reshape(count, *values.shape[1:])


def _cauchy(errors: Array) -> Array:
    return 1.0 / (1.0 + (errors / (3.0 * np.median(np.abs(errors)) + 1e-12)) ** 2)


def _gyro_bias(views: _Views, imu: ImuSamples) -> Array:
    """With the right rotation, the epipolar planes of two keyframes share one line (Kneip and Lynen, 2013)."""
    pairs = [np.flatnonzero(views.owner[skip:] == views.owner[:-skip]) for skip in (1, 2)]
    a, b = np.concatenate(pairs), np.concatenate([pairs[0] + 1, pairs[1] + 2])
    frames = len(views.frame_t_ns)
    _, pair = np.unique(views.frame[a] * frames + views.frame[b], return_inverse=True)
    count, bias, weight = pair.max() + 1, np.zeros(3), np.ones(len(a))
    for _ in range(_BIAS_ROUNDS):
        path = GyroPath(imu, bias)
        directions = views.directions(path)
        normal = np.cross(directions[a], directions[b])
        scatter = _sum_by(pair, weight[:, None, None] * normal[:, :, None] * normal[:, None], count)
        axes = np.linalg.eigh(scatter)[1][pair]
        travel = axes[:, :, 0]
        error, across = np.einsum("ij,ij->i", travel, normal), np.cross(travel, directions[a])
        spread = np.einsum("ij,ij->i", across, across) + 0.05
        weight = _cauchy(error / np.sqrt(spread)) / spread
        by_bias = np.einsum("ij,ijk->ik", np.cross(across, directions[b]), views.swept(path, a, b))
        rows = np.column_stack([np.einsum("ij,ijk->ik", normal, axes[:, :, 1:]), by_bias, error])
        gram = _sum_by(pair, weight[:, None, None] * rows[:, :, None] * rows[:, None], count)
        turned = np.linalg.solve(gram[:, :2, :2] + 1e-9 * np.eye(2), gram[:, :2, 2:])
        reduced = (gram[:, 2:, 2:] - gram[:, 2:, :2] @ turned).sum(axis=0)
        step = -np.linalg.solve(reduced[:3, :3] + 1e-6 * np.eye(3), reduced[:3, 3])
        bias = bias + step
        if np.abs(step).max() < 3e-4:
            break
    return bias


def _camera_path(views: _Views, directions: Array) -> Array:
    """Return the camera's position at each keyframe, in the unit that puts the scene at a usual distance."""
    frames, landmarks = len(views.frame_t_ns), len(views.seen.anchors)
    anchor, later = views.later_views()
    owner = views.owner[later]
    across = rotations.hat(directions[later])
    by_depth = rotations.rotate(across, directions[anchor])
    by_frame = np.zeros((len(later), 3, frames, 3))
    by_frame[np.arange(len(later)), :, views.frame[anchor]] = across
    by_frame[np.arange(len(later)), :, views.frame[later]] = -across
    by_path = by_frame.reshape(len(later), 3, -1)
    shared = np.einsum("ij,ijk->ik", by_depth, by_path)
    centred = np.kron(np.linalg.svd(np.ones((1, frames)))[2][1:].T, np.eye(3))
    weight = np.ones(len(later))
    for _ in range(_PATH_ROUNDS):
        parallax_sq = np.bincount(owner, weight * np.einsum("ij,ij->i", by_depth, by_depth), landmarks) + 1e-18
        coupling = _sum_by(owner, weight[:, None] * shared, landmarks)
        rows = (np.sqrt(weight)[:, None, None] * by_path).reshape(-1, 3 * frames)
        reduced = rows.T @ rows - coupling.T @ (coupling / parallax_sq[:, None])
        path = centred @ np.linalg.eigh(centred.T @ reduced @ centred)[1][:, 0]
        depths = -(coupling @ path) / parallax_sq
        usual = np.median(depths[owner]) + 1e-12
        distance = np.maximum(np.abs(depths[owner] / usual), 0.5)  # errors are angles, not metres
        errors = np.linalg.norm(by_path @ path + by_depth * depths[owner, None], axis=1) / distance
        weight = _cauchy(errors) / distance**2
    return path.reshape(frames, 3) / (usual * USUAL_INVERSE_DEPTH)


def _scale_and_up(t_s: Array, centres: Array, felt: Array, gravity_m_s2: float) -> tuple[float, Array]:
    """Solve scale * centres = felt + p + v t - up t^2 / 2, where `up` has the length of gravity."""
    line = np.column_stack([np.ones_like(t_s), t_s])
    bend = np.eye(len(t_s)) - line @ np.linalg.pinv(line)
    seen, felt, fall = bend @ centres, bend @ felt, bend @ (0.5 * t_s**2)
    # For each scale the best `up` has a closed form, so a search over the one unknown finds the global minimum.
    scales = np.geomspace(0.01, 100.0, 500)
    left = felt - scales[:, None, None] * seen
    pull = fall @ left
    cost = (left**2).sum(axis=(1, 2)) - 2.0 * gravity_m_s2 * np.linalg.norm(pull, axis=1)
    best = int(np.argmin(cost))
    return float(scales[best]), gravity_m_s2 * pull[best] / max(np.linalg.norm(pull[best]), 1e-12)
