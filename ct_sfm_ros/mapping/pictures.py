"""The few images that the map needs: how they are kept, and how one is read once its motion is known."""

from dataclasses import replace
from functools import cached_property

import cv2
import numpy as np

from ct_sfm_ros.arrays import Array
from ct_sfm_ros.errors import InputError
from ct_sfm_ros.frontend.pyramid import shrink, shrink_factor
from ct_sfm_ros.geometry.camera import Camera
from ct_sfm_ros.mapping.shelf import Shelf
from ct_sfm_ros.maps import PATCH_PX, seen_from
from ct_sfm_ros.sensors import Calibration, Frame, Tracks
from ct_sfm_ros.solver import rig
from ct_sfm_ros.spline.spline import Spline

_INTERVAL_NS = 290_000_000
_LONGEST_SIDE_PX, _JPEG_QUALITY = 800, 85
_FEWEST_TRACKS = 20
_SIGMA_PX = 0.6  # of a patch found again, in the picture's pixels
_ORB = cv2.ORB_create(nlevels=1, edgeThreshold=0)  # type: ignore[attr-defined]


def sigma_rad(camera: Camera) -> float:
    """Return how well a point is found in a picture."""
    return _SIGMA_PX * shrink_factor((camera.height, camera.width), _LONGEST_SIDE_PX) / camera.fx


class Album:
    """Attaches a small JPEG to a few frames a second. It is raw pixels, so no later calibration outdates it."""

    def __init__(self, shelf: Shelf | None = None) -> None:
        self._shelf = shelf
        self._stamps_ns: dict[int, int] = {}  # of each camera's last picture

    def add(self, frame: Frame, tracks: Tracks) -> Tracks:
        last_ns = self._stamps_ns.get(tracks.camera)
        is_due = last_ns is None or not 0 <= tracks.stamp_ns - last_ns < _INTERVAL_NS
        if not is_due or tracks.is_rough or len(tracks) < _FEWEST_TRACKS:
            return tracks
        self._stamps_ns[tracks.camera] = tracks.stamp_ns
        small = shrink(frame.gray, shrink_factor(frame.gray.shape, _LONGEST_SIDE_PX))
        jpeg = cv2.imencode(".jpg", small, (cv2.IMWRITE_JPEG_QUALITY, _JPEG_QUALITY))[1]
        return replace(tracks, picture=self._shelf.put(jpeg) if self._shelf else jpeg.tobytes())


class Picture:
    """A frame's picture, with each row at its pose in the odometry's frame. Pixels are those of the input."""

    def __init__(self, frame: Tracks, spline: Spline, calibration: Calibration) -> None:
        self.frame, self.calibration, self.spline = frame, calibration, spline
        camera = calibration.camera
        self.factor = shrink_factor((camera.height, camera.width), _LONGEST_SIDE_PX)
        self.sigma_rad = sigma_rad(camera)
        self.t_ns = sum(rig.frame_span_ns(calibration, frame.stamp_ns)) // 2
        self.T_odom_imu = spline.at(self.t_ns).T_world_imu
        T_odom_cam = spline.camera_pose(self.t_ns, rig.mount_of(calibration))
        self.centre_m, self.R_odom_cam, self.axis = T_odom_cam[:3, 3], T_odom_cam[:3, :3], T_odom_cam[:3, 2]

    def on(self, spline: Spline, calibration: Calibration) -> "Picture":
        """Return the same picture with a later estimate of its motion, without decoding it again."""
        twin = Picture(self.frame, spline, calibration)
        vars(twin).update({name: image for name, image in vars(self).items() if name in ("gray", "half")})
        return twin

    @cached_property
    def gray(self) -> Array:
        camera = self.calibration.camera
        image = cv2.imdecode(np.frombuffer(bytes(self.frame.picture or b"\0"), np.uint8), cv2.IMREAD_GRAYSCALE)
        if image is None or image.shape != (camera.height // self.factor, camera.width // self.factor):
            raise InputError(f"A picture is no JPEG for a {camera.width}x{camera.height} camera. Send the tracker's.")
        return cv2.GaussianBlur(image, (3, 3), 0)

    @cached_property
    def half(self) -> Array:
        return shrink(self.gray, 2)

    def to_small(self, uv_px: Array) -> Array:
        return (uv_px + 0.5) / self.factor - 0.5

    def to_input(self, small_px: Array) -> Array:
        return (small_px + 0.5) * self.factor - 0.5

    def holds_patch(self, uv_px: Array) -> Array:
        camera, reach_px = self.calibration.camera, self.factor * PATCH_PX / 2
        return np.asarray(((uv_px > reach_px) & (uv_px + reach_px < (camera.width - 1, camera.height - 1))).all(axis=1))

    def rays(self, uv_px: Array) -> tuple[Array, Array]:
        return rig.rays(self.spline, self.calibration, np.array(self.frame.stamp_ns), uv_px)

    def project(self, points: Array) -> tuple[Array, Array]:
        """Return where points in the odometry's frame appear, or NaN, and how their patches are warped (n, 2, 2)."""
        camera = self.calibration.camera
        rows = np.nan_to_num(camera.project(seen_from(points, self.centre_m) @ self.R_odom_cam)[:, 1])
        T_odom_cam = rig.row_poses(self.spline, self.calibration, self.frame.stamp_ns, rows.clip(0, camera.height))
        towards = seen_from(points, T_odom_cam[:, :3, 3])[:, None]
        in_camera = np.concatenate([towards, towards + points["by_pixel"]], axis=1) @ T_odom_cam[:, :3, :3]
        uv_px = camera.project(in_camera).reshape(-1, 3, 2)
        # Far outside the image, a lens's polynomial folds back into it.
        bearings = in_camera[:, 0] / np.linalg.norm(in_camera[:, 0], axis=1, keepdims=True)
        is_real = np.sum(camera.unproject(uv_px[:, 0]) * bearings, axis=1) > 0.9999
        uv_px[~(is_real & self.holds_patch(uv_px[:, 0]))] = np.nan
        return uv_px[:, 0], (uv_px[:, 1:] - uv_px[:, :1]).swapaxes(1, 2) / self.factor

    def describe(self, uv_px: Array, zoom: float = 1.0) -> Array:
        """Return ORB descriptors (n, 32), at `zoom` times half size. Gravity sets them upright."""
        camera = self.calibration.camera
        up_px = camera.project(camera.unproject(uv_px) + 1e-3 * self.R_odom_cam[2]) - uv_px
        angles_deg = np.nan_to_num(np.degrees(np.arctan2(up_px[:, 1], up_px[:, 0]))) % 360.0
        image = self.half if zoom == 1.0 else cv2.resize(self.gray, None, fx=zoom / 2, fy=zoom / 2)
        at_px = np.clip((self.to_small(uv_px) + 0.5) * zoom / 2 - 0.5, 0, np.subtract(image.shape[::-1], 1))
        corners = [cv2.KeyPoint(u, v, 31, angle) for u, v, angle in np.column_stack([at_px, angles_deg]).tolist()]
        return np.asarray(_ORB.compute(image, corners)[1])

    def patches(self, uv_px: Array) -> tuple[Array, Array]:
        """Return the patches round these pixels, and how a ray turns from one of their pixels to the next."""
        steps_px = self.factor * np.array([[0.0, 0.0], [1.0, 0.0], [0.0, 1.0]])
        rays = self.calibration.camera.unproject(uv_px[:, None] + steps_px).reshape(-1, 3, 3) @ self.R_odom_cam.T
        small_px, size = self.to_small(uv_px), (PATCH_PX, PATCH_PX)
        patches = [
            [cv2.getRectSubPix(self.gray, size, centre), cv2.getRectSubPix(self.half, size, of_half)]
            for centre, of_half in zip(small_px.tolist(), ((small_px - 0.5) / 2).tolist(), strict=True)
        ]
        return np.array(patches), rays[:, 1:] - rays[:, :1]
