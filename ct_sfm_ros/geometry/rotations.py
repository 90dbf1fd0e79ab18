"""Rotations and rigid motions as NumPy arrays, over any leading axes."""

import numpy as np

from ct_sfm_ros.arrays import Array
from ct_sfm_ros.geometry import so3


def exp(rotvecs: Array) -> Array:
    rotvecs = np.array(rotvecs, float, order="C")
    return so3.exp_all(rotvecs.reshape(-1, 3)).reshape(*rotvecs.shape, 3)


def log(R: Array) -> Array:
    R = np.array(R, float, order="C")
    return so3.log_all(R.reshape(-1, 3, 3)).reshape(R.shape[:-1])


def hat(vectors: Array) -> Array:
    """Return the matrices that take the cross product with `vectors`."""
    out = np.zeros((*np.shape(vectors), 3))
    out[..., (2, 0, 1), (1, 2, 0)] = vectors
    return out - out.swapaxes(-1, -2)


def cross(a: Array, b: Array) -> Array:
    """As `np.cross`, which spends longer on its checks than on a few hundred vectors."""
    ax, ay, az, bx, by, bz = a[..., 0], a[..., 1], a[..., 2], b[..., 0], b[..., 1], b[..., 2]
    out = np.empty(np.broadcast(a, b).shape)
    out[..., 0], out[..., 1], out[..., 2] = ay * bz - az * by, az * bx - ax * bz, ax * by - ay * bx
    return out


def rotate(R: Array, vectors: Array) -> Array:
    return np.einsum("...ij,...j->...i", R, vectors)


def to_xyzw(R: Array) -> Array:
    """Return unit quaternions with w >= 0."""
    rotvecs = log(R)
    half_angle = 0.5 * np.linalg.norm(rotvecs, axis=-1, keepdims=True)
    return np.concatenate([0.5 * np.sinc(half_angle / np.pi) * rotvecs, np.cos(half_angle)], axis=-1)


def from_xyzw(xyzw: Array) -> Array:
    unit = np.asarray(xyzw, float) / np.linalg.norm(xyzw, axis=-1, keepdims=True)
    cross = hat(unit[..., :3])
    return np.eye(3) + 2.0 * (unit[..., 3, None, None] * cross + cross @ cross)


def levelling(up: Array) -> Array:
    """Return the smallest rotation that turns `up` onto the z axis."""
    axis = np.array([up[1], -up[0], 0.0])
    sine = np.linalg.norm(axis)
    return exp(np.arctan2(sine, up[2]) * (axis / sine if sine > 1e-12 else np.array([1.0, 0.0, 0.0])))


def heading(R: Array) -> float:
    """Return the angle of the turn about z that is nearest to the rotation R."""
    return float(np.arctan2(R[1, 0] - R[0, 1], R[0, 0] + R[1, 1]))


def about_z(angle_rad: float) -> Array:
    cosine, sine = np.cos(angle_rad), np.sin(angle_rad)
    return np.array([[cosine, -sine, 0.0], [sine, cosine, 0.0], [0.0, 0.0, 1.0]])


def rigid(R: Array, p: Array) -> Array:
    T = np.zeros((*np.shape(R)[:-2], 4, 4))
    T[..., :3, :3], T[..., :3, 3], T[..., 3, 3] = R, p, 1.0
    return T


def invert(T: Array) -> Array:
    R = T[..., :3, :3].swapaxes(-1, -2)
    return rigid(R, -(R @ T[..., :3, 3:])[..., 0])


def interpolated(T: Array, known: Array, times: Array) -> Array:
    """Return poses that move evenly from each known time to the next, and on beyond the ends."""
    k = (known.searchsorted(times) - 1).clip(0, len(T) - 2)
    share, R, p = ((times - known[k]) / np.diff(known)[k])[:, None], T[:, :3, :3], T[:, :3, 3]
    turns = log(R[1:] @ R[:-1].swapaxes(1, 2))
    return rigid(exp(share * turns[k]) @ R[k], p[k] + share * np.diff(p, axis=0)[k])


def heading_alignment(T_a_body: Array, T_b_body: Array) -> Array:
    """Return the T_a_b that keeps z upright and gives one body the same position and heading in both frames."""
    R = about_z(heading(T_a_body[:3, :3] @ T_b_body[:3, :3].T))
    return rigid(R, T_a_body[:3, 3] - R @ T_b_body[:3, 3])
