"""Image residuals of inverse-depth landmarks: the rolling-shutter transfer from an anchor to each later view."""

import math
from typing import NamedTuple

import numpy as np

from ct_sfm_ros.arrays import Array
from ct_sfm_ros.geometry import lens
from ct_sfm_ros.geometry.algebra import Vec, add, apply, apply_t, cross, dot, mat_at, put_vec, scale, sub, vec_at
from ct_sfm_ros.jit import inner, kernel
from ct_sfm_ros.solver.cameras import Mounted, mounted
from ct_sfm_ros.solver.equations import System
from ct_sfm_ros.solver.projection import LIFTING, NEWTON, ROW_MARGIN, row_residual
from ct_sfm_ros.spline import split
from ct_sfm_ros.spline.basis import (
    ANGULAR_BY_ROTATION,
    LINEAR_BY_POSITION,
    LINEAR_BY_ROTATION,
    SCRATCH,
    STACK_SIZE,
    Curve,
)
from ct_sfm_ros.spline.kernels import motion

# An observation's Jacobian is a list of 2x3 blocks, stored as pairs of rows. These are their places.
# The cameras' blocks come after the poses', and then after the pictures' if those turn by themselves.
_ANCHOR, _TARGET, _ANCHOR_PICTURE, _PICTURE, _ANCHOR_CAMERA, _LANDMARK = 0, 8, 16, 20, 31, 38
_TIMING, _MOUNT, _LENS = 0, 1, 3  # within a camera's
_OF_PICTURE = SCRATCH  # in a stack of Jacobians, once the pose has no more use for it
_NEWTON_STEPS, _NEWTON_TOLERANCE_PX = 6, 0.01
_OUT_OF_VIEW_PX = 2000.0  # the price of a point behind the camera, so that hiding one never lowers the cost


class Views(NamedTuple):
    first: Array  # (L + 1,) where each landmark's observations begin; its first one is the anchor
    frame_s: Array  # first row, after the spline's origin
    uv_px: Array
    camera: Array
    landmarks: Array
    rows: Array  # Lifting's projection rows, read and updated
    error_px: Array  # written
    method: int
    weight: float  # 1 / pixel noise
    huber: float  # in units of that noise
    camera_blocks: int  # how many of each camera's need Jacobians
    picture_column: Array  # of each control point of the picture's own rotation; empty for a rigid camera


class Coupling(NamedTuple):
    """The landmarks' own rows of the normal equations, for landmarks from `start` on."""

    start: int
    first_column: int
    border_shift: int  # from a column of the border to its place in `cross`
    cross: Array  # (landmarks, 1 or 3, columns): a run of the band, then the start of the border
    hessian: Array  # (landmarks, 3, 3)
    gradient: Array  # (landmarks, 3)


@inner
def _chain_pose(J: Array, by_rotation: Vec, by_position: Vec, blocks: Array, place: int, axis: int) -> None:
    """Carry one residual's gradient by a pose on to the eight control points in reach."""
    for k in range(4):
        direct = apply_t(mat_at(J, ANGULAR_BY_ROTATION + k), by_rotation)
        put_vec(blocks, 2 * (place + k) + axis, add(direct, apply_t(mat_at(J, LINEAR_BY_ROTATION + k), by_position)))
        put_vec(blocks, 2 * (place + 4 + k) + axis, apply_t(mat_at(J, LINEAR_BY_POSITION + k), by_position))


@inner
def _chain_picture(J: Array, by_rotation: Vec, blocks: Array, place: int, axis: int) -> None:
    for k in range(4):
        put_vec(blocks, 2 * (place + k) + axis, apply_t(mat_at(J, _OF_PICTURE + k), by_rotation))


@inner
def _add_row(values: Array, at: np.uint64, a: float, u: Vec, b: float, v: Vec) -> None:
    values[at] += a * u[0] + b * v[0]
    values[at + np.uint64(1)] += a * u[1] + b * v[1]
    values[at + np.uint64(2)] += a * u[2] + b * v[2]


@inner
def _accumulate(system: System, blocks: Array, columns: Array, count: int, error_u: float, error_v: float) -> None:
    """Add J'J and J'r. Where anchor and target share a control point, both orders of the pair land on it."""
    for a in range(count):
        i, au, av = columns[a], vec_at(blocks, 2 * a), vec_at(blocks, 2 * a + 1)
        _add_row(system.gradient, i, error_u, au, error_v, av)
        row0, row1, row2 = system.row_start[i], system.row_start[i + np.uint64(1)], system.row_start[i + np.uint64(2)]
        for b in range(count):
            j = columns[b]
            if j <= i:
                bu, bv = vec_at(blocks, 2 * b), vec_at(blocks, 2 * b + 1)
                _add_row(system.values, row0 + j, au[0], bu, av[0], bv)
                _add_row(system.values, row1 + j, au[1], bu, av[1], bv)
                _add_row(system.values, row2 + j, au[2], bu, av[2], bv)


@inner
def _couple(
    out: Coupling, k: int, blocks: Array, columns: Array, first: int, count: int, error_u: float, error_v: float
) -> None:
    """Add an observation to the rows of its landmark. The blocks from `first` on are of the border."""
    lu, lv = vec_at(blocks, 2 * _LANDMARK), vec_at(blocks, 2 * _LANDMARK + 1)
    for d in range(out.cross.shape[1]):
        out.gradient[k, d] += lu[d] * error_u + lv[d] * error_v
        for e in range(3):
            out.hessian[k, d, e] += lu[d] * lu[e] + lv[d] * lv[e]
        for a in range(count):
            at = np.int64(columns[a]) + (-out.first_column if a < first else out.border_shift)
            for c in range(3):
                out.cross[k, d, np.uint64(at + c)] += lu[d] * blocks[2 * a, c] + lv[d] * blocks[2 * a + 1, c]


@inner
def _put_columns(system: System, columns: Array, place: int, first_rotation: int, first_position: int) -> None:
    for k in range(4):
        columns[place + k] = system.rotation_column[first_rotation + k]
        columns[place + 4 + k] = system.position_column[first_position + k]


@inner
def _put_cameras(blocks: Array, columns: Array, first: int, count: int, target_column: int, anchor_column: int) -> int:
    """Let the anchor's camera follow the target's in the list, or add it if they are one. Return the list's length."""
    is_one = target_column == anchor_column
    place = first if is_one else first + count
    for a in range(count):
        columns[first + a], columns[place + a] = target_column + 3 * a, anchor_column + 3 * a
    for row in range(2 * count):
        own = vec_at(blocks, 2 * _ANCHOR_CAMERA + row)
        put_vec(blocks, 2 * place + row, add(own, vec_at(blocks, 2 * place + row)) if is_one else own)
    return place + count


@inner
def _timing(camera: Mounted, frame_s: float, row: float) -> Vec:
    """Return how a row's time follows the offset, the readout and the drift."""
    return 1.0, row / camera.rows, frame_s - camera.drift_origin_s


@inner
def _huber(length: float, threshold: float) -> tuple[float, float]:
    """Return the cost of a residual, and the factor on it that gives the same gradient under least squares."""
    if length <= threshold:
        return length * length, 1.0
    return threshold * (2.0 * length - threshold), math.sqrt(threshold / length)


@kernel
def add_reprojections(
    curve: Curve, picture: Curve, rig: Array, views: Views, system: System, out: Coupling, jacobians: bool
) -> float:
    """Return the cost of the landmarks of `out`. With `jacobians`, add them to the normal equations too."""
    J_anchor, J = np.empty((STACK_SIZE, 3, 3)), np.empty((STACK_SIZE, 3, 3))
    blocks, columns = np.empty((2 * _LANDMARK + 2, 3)), np.empty(_LANDMARK, np.uint64)
    anchor_by_lens, pixel_by_lens = np.empty((2, 12)), np.empty((2, 12))
    cost, free_lens = 0.0, jacobians and views.camera_blocks > _LENS
    is_rigid, of_picture = len(views.picture_column) == 0, _OF_PICTURE if jacobians else -1
    first_camera = _ANCHOR_PICTURE if is_rigid else _PICTURE + 4
    for k in range(len(out.cross)):
        anchor, stop = views.first[out.start + k], views.first[out.start + k + 1]
        rho, shift_u, shift_v = vec_at(views.landmarks, out.start + k)
        source, anchor_row = mounted(rig, views.camera[anchor]), views.uv_px[anchor, 1]
        anchor_s = views.frame_s[anchor] + source.line_s * anchor_row
        R_anchor, p_anchor, anchor_rate, anchor_velocity, first_R, first_p = motion(
            curve, anchor_s, J_anchor, jacobians
        )
        P_anchor, anchor_picture_rate, first_anchor_P = R_anchor, anchor_rate, first_R
        if not is_rigid:
            P_anchor, anchor_picture_rate, first_anchor_P = split.rotation(picture, anchor_s, J_anchor, of_picture, -1)
        bearing = lens.unproject(source.model, source.lens, views.uv_px[anchor, 0] + shift_u, anchor_row + shift_v)
        _, _, du, dv = lens.project(source.model, source.lens, bearing)
        bearing_by_u, bearing_by_v = lens.bearing_by_pixel(bearing, du, dv)
        bearing_imu = apply(source.R_imu_cam, bearing)
        anchor_ray, anchor_lever = apply(P_anchor, bearing_imu), apply(R_anchor, source.p_imu_cam)
        # Points are scaled by rho throughout, so that one at infinity is no special case.
        anchor_arm = scale(rho, anchor_lever)
        anchor_timing = _timing(source, views.frame_s[anchor], anchor_row)
        if jacobians:
            _put_columns(system, columns, _ANCHOR, first_R, first_p)
        if free_lens:
            lens.pixel_by_lens(source.model, source.lens, bearing, anchor_by_lens)

        for i in range(anchor + 1, stop):
            target = mounted(rig, views.camera[i])
            next_row = views.rows[i] if views.method == LIFTING else views.uv_px[i, 1]
            for attempt in range(_NEWTON_STEPS):
                row, scouting = next_row, views.method == NEWTON and attempt == 0
                t_s = views.frame_s[i] + target.line_s * row
                R, p, rate, velocity, first_R, first_p = motion(curve, t_s, J, jacobians and not scouting)
                P, picture_rate, first_P = R, rate, first_R
                if not is_rigid:
                    P, picture_rate, first_P = split.rotation(picture, t_s, J, of_picture, -1)
                lever = apply(R, target.p_imu_cam)
                baseline = add(sub(p_anchor, p), sub(anchor_lever, lever))
                ray = add(anchor_ray, scale(rho, baseline))
                point_imu = apply_t(P, ray)
                point = apply_t(target.R_imu_cam, point_imu)
                u, v, du, dv = lens.project(target.model, target.lens, point)
                drift_world = sub(cross(ray, picture_rate), scale(rho, add(velocity, cross(rate, lever))))
                drift = apply_t(target.R_imu_cam, apply_t(P, drift_world))
                flow_u, flow_v = target.line_s * dot(du, drift), target.line_s * dot(dv, drift)
                error_u, error_v, mix_uu, mix_uv, mix_vv, next_row = row_residual(
                    views.method, u - views.uv_px[i, 0], v - views.uv_px[i, 1], row, v, flow_u, flow_v
                )
                error_px = math.sqrt(error_u * error_u + error_v * error_v)
                visible = lens.in_view(target.model, point) and error_px < _OUT_OF_VIEW_PX
                margin = ROW_MARGIN * target.rows
                next_row = min(max(next_row, -margin), target.rows + margin) if visible else row
                if views.method != NEWTON or (abs(next_row - row) < _NEWTON_TOLERANCE_PX and not scouting):
                    break
            views.rows[i], views.error_px[i] = next_row, error_px if visible else _OUT_OF_VIEW_PX
            share, weight = _huber(views.weight * views.error_px[i], views.huber)
            cost += share
            if not (jacobians and visible):
                continue

            weight *= views.weight
            if free_lens:
                lens.pixel_by_lens(target.model, target.lens, point, pixel_by_lens)
            for axis in range(2):
                by_u, by_v = (weight * mix_uu, weight * mix_uv) if axis == 0 else (0.0, weight * mix_vv)
                by_imu = apply(target.R_imu_cam, add(scale(by_u, du), scale(by_v, dv)))
                by_world = apply(P, by_imu)
                by_anchor_imu = apply_t(P_anchor, by_world)
                by_bearing = apply_t(source.R_imu_cam, by_anchor_imu)
                by_shift_u, by_shift_v = dot(by_bearing, bearing_by_u), dot(by_bearing, bearing_by_v)
                by_anchor_move, by_move = scale(rho, by_world), scale(-rho, by_world)
                # The picture turns the ray, and the body the lever arm.
                by_anchor_picture, by_anchor_turn = cross(anchor_ray, by_world), cross(anchor_arm, by_world)
                by_picture, by_turn = cross(by_world, ray), cross(lever, by_move)
                by_anchor_time = dot(by_anchor_turn, anchor_rate) + dot(by_anchor_move, anchor_velocity)
                by_anchor_time += dot(by_anchor_picture, anchor_picture_rate)
                by_time = dot(by_world, drift_world)
                if is_rigid:
                    by_anchor_turn, by_turn = add(by_anchor_turn, by_anchor_picture), add(by_turn, by_picture)
                else:
                    _chain_picture(J_anchor, by_anchor_picture, blocks, _ANCHOR_PICTURE, axis)
                    _chain_picture(J, by_picture, blocks, _PICTURE, axis)
                _chain_pose(J_anchor, by_anchor_turn, by_anchor_move, blocks, _ANCHOR, axis)
                _chain_pose(J, by_turn, by_move, blocks, _TARGET, axis)
                put_vec(blocks, 2 * _LANDMARK + axis, (dot(by_world, baseline), by_shift_u, by_shift_v))
                here, there = 2 * first_camera + axis, 2 * _ANCHOR_CAMERA + axis
                put_vec(blocks, here + 2 * _TIMING, scale(by_time, _timing(target, views.frame_s[i], row)))
                put_vec(blocks, there + 2 * _TIMING, scale(by_anchor_time, anchor_timing))
                put_vec(blocks, here + 2 * _MOUNT, cross(by_imu, point_imu))
                put_vec(blocks, there + 2 * _MOUNT, cross(bearing_imu, by_anchor_imu))
                put_vec(blocks, here + 2 * _MOUNT + 2, apply_t(R, by_move))
                put_vec(blocks, there + 2 * _MOUNT + 2, apply_t(R_anchor, by_anchor_move))
                for c in range(3 * (views.camera_blocks - _LENS) if free_lens else 0):
                    at = 2 * (_LENS + c // 3)
                    blocks[here + at, c % 3] = by_u * pixel_by_lens[0, c] + by_v * pixel_by_lens[1, c]
                    blocks[there + at, c % 3] = -by_shift_u * anchor_by_lens[0, c] - by_shift_v * anchor_by_lens[1, c]
            _put_columns(system, columns, _TARGET, first_R, first_p)
            for c in range(0 if is_rigid else 4):
                columns[_ANCHOR_PICTURE + c] = views.picture_column[first_anchor_P + c]
                columns[_PICTURE + c] = views.picture_column[first_P + c]
            border = system.border
            count = _put_cameras(
                blocks, columns, first_camera, views.camera_blocks, border + target.column, border + source.column
            )
            _accumulate(system, blocks, columns, count, weight * error_u, weight * error_v)
            _couple(out, k, blocks, columns, first_camera, count, weight * error_u, weight * error_v)
    return cost
