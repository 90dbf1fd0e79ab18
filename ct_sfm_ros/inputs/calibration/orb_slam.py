"""ORB-SLAM3's settings, in version 1.0 and in the older form that it shares with ORB-SLAM2."""

from dataclasses import replace

import numpy as np

from ct_sfm_ros.arrays import Array
from ct_sfm_ros.geometry.rotations import invert, rigid
from ct_sfm_ros.inputs.calibration.cameras import OPENCV_COUNTS, intrinsics_of, make_camera
from ct_sfm_ros.inputs.calibration.document import Section
from ct_sfm_ros.inputs.calibration.part import (
    Part,
    Rectification,
    Wanted,
    counted,
    make_transform,
    read_noise,
    read_transform,
)

_MODELS = {
    "pinhole": ("radtan", "k1 k2 p1 p2 k3"),
    "kannalabrandt8": ("equidistant", "k1 k2 k3 k4"),
    "rectified": ("radtan", ""),
}
_NOISE_KEYS = ("IMU.NoiseGyro", "IMU.GyroWalk", "IMU.NoiseAcc", "IMU.AccWalk")


def read_orb_slam(document: Section, wanted: Wanted) -> Part | None:
    names = [
        name for name in ("Camera1" if "Camera1.fx" in document else "Camera", "Camera2") if f"{name}.fx" in document
    ]
    if names[:1] in ([], ["Camera2"]):
        return None
    noise, T_cam_imu = read_noise(document, _NOISE_KEYS), _inverse(document, "IMU.T_b_c1", "Tbc")
    if "LEFT.K" in document:
        return replace(_read_unrectified(document, wanted, T_cam_imu), noise=noise)
    if (kind := document.text("Camera.type", "pinhole").lower()) not in _MODELS:
        raise document.error("Camera.type", "PinHole, KannalaBrandt8 or Rectified")
    if len(names) == 1 and ("Stereo.b" in document or "Camera.bf" in document) and not _is_rgbd(document):
        names *= 2  # a rectified pair shares its lens
    (model, keys), index = _MODELS[kind], wanted.camera_index(len(names), document.origin)
    has_size = "Camera.width" in document or wanted.image_size is None
    size = map(document.number, ("Camera.width", "Camera.height")) if has_size else wanted.image_size or ()
    intrinsics = (document.number(f"{names[index]}.{key}") for key in ("fx", "fy", "cx", "cy"))
    distortion = [document.optional(f"{names[index]}.{key}") or 0.0 for key in keys.split()]
    camera = make_camera(document.origin, model, size, intrinsics, distortion)
    T_cam_left = _right_from_left(document, camera.fx) if index else np.eye(4)
    T_cam_imu = None if T_cam_left is None or T_cam_imu is None else T_cam_left @ T_cam_imu
    part = Part(document.origin, camera, T_cam_imu, noise=noise, T_cam_rig=T_cam_left)
    return replace(part, cameras=counted(len(names)), name=f"cam{index}")


def _is_rgbd(document: Section) -> bool:
    """Its baseline is that of a projector."""
    return "DepthMapFactor" in document or "RGBD.DepthMapFactor" in document


def _right_from_left(document: Section, fx: float) -> Array | None:
    if key := next((key for key in ("Stereo.T_c1_c2", "Tlr") if key in document), None):
        return invert(read_transform(document, key, any_length=True))
    baseline_m = document.optional("Stereo.b") or (document.optional("Camera.bf") or 0.0) / fx
    return rigid(np.eye(3), np.array([-baseline_m, 0.0, 0.0])) if baseline_m else None


def _read_unrectified(document: Section, wanted: Wanted, T_left_imu: Array | None) -> Part:
    """Read a stereo pair that ORB-SLAM rectifies itself. `Camera.*` is then the pinhole of the rectified images."""
    cameras = counted(1 + ("RIGHT.K" in document))
    side = ("LEFT", "RIGHT")[index := wanted.camera_index(len(cameras), document.origin)]
    size = map(document.number, (f"{side}.width", f"{side}.height"))
    K, D = document.numbers(f"{side}.K", 9), document.numbers(f"{side}.D", *OPENCV_COUNTS)
    raw = make_camera(document.origin, "radtan", size, intrinsics_of(K), D)
    T_cam_imu = T_left_imu if side == "LEFT" else None
    if side == "RIGHT" and T_left_imu is not None and all(key in document for key in ("LEFT.R", "RIGHT.R", "RIGHT.P")):
        P = document.numbers("RIGHT.P", 12)
        T_rect_left, T_rect_right = (
            make_transform(f"{document.origin}: {key}", document.numbers(key, 9), np.array([x_m, 0.0, 0.0]), True)
            for key, x_m in (("LEFT.R", P[3] / (P[0] or np.inf)), ("RIGHT.R", 0.0))
        )
        T_cam_imu = invert(T_rect_right) @ T_rect_left @ T_left_imu
    rectification = Rectification(raw, document, f"{side}.R", f"{side}.P")
    return Part(document.origin, raw, T_cam_imu, rectification=rectification, cameras=cameras, name=f"cam{index}")


def _inverse(document: Section, *keys: str) -> Array | None:
    return next((invert(read_transform(document, key)) for key in keys if key in document), None)
