"""A simulated GoPro that stabilises its picture, and logs how."""

from dataclasses import replace
from functools import cache

import numpy as np
from support.gopro_files import device, nested, record
from support.miscalibration import RIG
from support.miscalibration import record as recorded

from ct_sfm_ros.geometry import rotations
from ct_sfm_ros.inputs.gopro.nominal import R_CAM_IMU
from ct_sfm_ros.sensors import PictureLog
from ct_sfm_ros.simulation import motions
from ct_sfm_ros.simulation.stabilisers import electronic

LAG_S = 0.012
GOPRO = replace(RIG, T_cam_imu=rotations.rigid(R_CAM_IMU, np.zeros(3)), time_offset_s=LAG_S, readout_s=0.0)


@cache
def filmed(roll_deg=0.0, seconds=8.0, smoothing_s=0.4):
    """Return simulations of the body and of the picture. The body rolls slowly by `roll_deg`, and the horizon holds."""
    walk = motions.walk(1, seconds)

    def T_world_body(t_s):
        roll = rotations.exp(np.outer(np.radians(roll_deg) * np.sin(0.8 * t_s), (0.0, 0.0, 1.0)))
        return walk.T_world_cam(t_s) @ rotations.rigid(roll, np.zeros(3))

    body = recorded(motions.Motion(seconds, T_world_body), rig=GOPRO, imu_rate_hz=200.0)
    return body, recorded(electronic(walk, smoothing_s, reach_deg=45.0), rig=GOPRO)


def log_of(body, picture):
    t_ns = np.arange(round(LAG_S * 1e9), body.imu.t_ns[-1], 10**9 / 30).astype(np.int64)
    R_body, R_steady = (each.pose(t_ns)[:, :3, :3] for each in (body, picture))
    return PictureLog(t_ns, R_body[0].T @ R_steady, R_body.swapaxes(1, 2) @ R_steady, R_CAM_IMU, LAG_S)


def orientation_payloads(log, R_cam_imu=R_CAM_IMU):
    """Return CORI and IORI as a GoPro stores them, for each second."""
    R_imu_start = log.R_imu_steady @ log.R_start_steady.swapaxes(1, 2)
    streams = {"CORI": R_imu_start, "IORI": log.R_imu_steady.swapaxes(1, 2)}

    def stream(key, R):
        wxyz = np.roll(rotations.to_xyzw(R_cam_imu @ R @ R_cam_imu.T), 1, axis=1)
        scale = record("SCAL", "s", 2, (32767).to_bytes(2, "big"))
        return nested("STRM", scale, record(key, "s", 8, np.rint(32767 * wxyz).astype(">i2").tobytes()))

    return [device(*(stream(key, R[k : k + 30]) for key, R in streams.items())) for k in range(0, len(log.t_ns), 30)]
