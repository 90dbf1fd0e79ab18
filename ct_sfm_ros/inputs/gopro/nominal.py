"""How a GoPro is built, for footage that turns too little to show it, as on a gimbal."""

from dataclasses import replace

import numpy as np

from ct_sfm_ros.findings import Finding
from ct_sfm_ros.geometry import rotations
from ct_sfm_ros.inputs.calibration.part import Part
from ct_sfm_ros.inputs.imu.gravity import block_means
from ct_sfm_ros.sensors import GRAVITY_M_S2, Certainty, ImuSamples

R_CAM_IMU = np.array(((-1.0, 0.0, 0.0), (0.0, 0.0, -1.0), (0.0, -1.0, 0.0)))  # GoPro's x is left, y back and z up
_BY_DESIGN = {"rotation": (0.015,) * 3, "lever_arm": (0.01,) * 3}  # sigmas, in rad and m
_STEADY_RAD_S = 0.03  # about the second liveliest axis; a walk gives 0.1 and more


def with_nominal_rig(stated: Part, imu: ImuSamples, origin: str, findings: list[Finding]) -> Part:
    """Fill in the mounting and the time offset by design, only where the motion could not give them."""
    gyro_rad_s = block_means(imu.t_ns, imu.gyro_rad_s, 0.1)
    spread_rad_s = np.linalg.svd(gyro_rad_s - gyro_rad_s.mean(axis=0), compute_uv=False) / np.sqrt(len(gyro_rad_s))
    is_upright = np.median(imu.accel_m_s2[:, 2]) > 0.3 * GRAVITY_M_S2  # upside down, the camera may turn its pixels
    is_unknown = stated.T_cam_imu is None and stated.T_body_cam is None
    if not (is_unknown and is_upright and len(spread_rad_s) > 1 and spread_rad_s[1] < _STEADY_RAD_S):
        return stated
    seen = f"{origin} hardly turns about a second axis ({spread_rad_s[1]:.3f} rad/s)"
    fix = "Tilt and scale may be off; for better, give a `ct-sfm calibrate` result as --calib."
    findings.append(Finding("nominal_rig", f"{seen}, so a GoPro's nominal mounting and timing were assumed.", fix))
    T_cam_imu = rotations.rigid(R_CAM_IMU, np.zeros(3))
    nominal = Certainty(_BY_DESIGN, frozenset({*_BY_DESIGN, "time_offset"} - stated.blocks))
    certainty = (stated.certainty or Certainty()) | nominal
    return replace(stated, T_cam_imu=T_cam_imu, time_offset_s=stated.time_offset_s or 0.0, certainty=certainty)
