"""One lens in the words of another model, and how far two lenses are apart."""

from dataclasses import replace

import numpy as np

from ct_sfm_ros.arrays import Array
from ct_sfm_ros.geometry.camera import Camera, LensModel
from ct_sfm_ros.geometry.image_rotation import nearest_rotation

# Of `difference`. A factory states no distortion where there is a little.
_FINE, _FINE_RESHAPED, FAR = 0.006, 0.02, 0.03
_SAME_LENS = 0.002  # RMS over the image, in focal lengths


def guess(width: int, height: int, focal_share: float = 0.6) -> Camera:
    """Return a lens to begin with. The fisheye model with a k1 of 1/3 is nearly a pinhole, and 0 is a fisheye."""
    focal, k1 = focal_share * max(width, height), min(max(focal_share - 0.4, 0.0), 1 / 3)
    return Camera("equidistant", width, height, focal, focal, (width - 1) / 2, (height - 1) / 2, (k1, 0.0, 0.0, 0.0))


def refitted(camera: Camera, model: LensModel, tolerance: float = _SAME_LENS) -> Camera | None:
    """Return the lens as radtan or equidistant; None if that model cannot follow it."""
    uv_px = _grid_px(camera)
    bearings = camera.unproject(uv_px)
    seen = bearings[:, 2] > 0.1
    uv_px, (x, y, z) = uv_px[seen], bearings[seen].T
    across = np.hypot(x, y)
    radius = across / z if model == "radtan" else np.arctan2(across, z)
    powers = radius[:, None] ** np.array([1, 3, 5] if model == "radtan" else [1, 3, 5, 7])
    wanted = np.hypot((uv_px[:, 0] - camera.cx) / camera.fx, (uv_px[:, 1] - camera.cy) / camera.fy)
    fit = np.linalg.lstsq(powers, wanted, rcond=None)[0]
    if not seen.any() or np.sqrt(np.mean((powers @ fit - wanted) ** 2)) > tolerance:
        return None
    zoom, distortion = float(fit[0]), (*(fit[1:] / fit[0]).tolist(), 0.0, 0.0)[:4]
    return replace(camera, model=model, fx=zoom * camera.fx, fy=zoom * camera.fy, distortion=distortion)


def difference(one: Camera, other: Camera) -> float:
    """Return the RMS angle between the two lenses' rays, over their RMS angle from the axis.

    A focal length that is 2 % out gives about 0.02. So does a centre that is out by 2 % of the field, though a turn of
    the mount would hide most of that.
    """
    a, b = one.unproject(_grid_px(one)), other.unproject(_grid_px(one))
    seen = np.isfinite(a[:, 0] + b[:, 0])
    a, b = a[seen], b[seen]
    unturned = b @ nearest_rotation(a.T @ b).T
    apart_rad = max(np.linalg.norm(a - unturned), 0.2 * np.linalg.norm(a - b))
    return float(apart_rad / (np.linalg.norm(np.arccos(a[:, 2])) + 1e-12))


def factory_errors(found: Camera, stated: Camera) -> float:
    """Return how far two lenses differ, in units of what a factory's calibration does from a careful one."""
    if found == stated:
        return 0.0
    if (found.model, found.cx, found.cy) != (stated.model, stated.cx, stated.cy):
        return difference(found, stated) / _FINE
    zoom = float(np.sqrt(found.fx * found.fy / (stated.fx * stated.fy)))
    is_reshaped = found.coefficients != stated.coefficients
    return max(difference(found, stated) / (_FINE_RESHAPED if is_reshaped else _FINE), 0.5 * abs(zoom - 1.0) / _FINE)


def _grid_px(camera: Camera) -> Array:
    shares = (np.arange(12) + 0.5) / 12
    return np.stack(np.meshgrid(shares * camera.width, shares * camera.height), axis=2).reshape(-1, 2)
