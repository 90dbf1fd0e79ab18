"""Small edits that make a clean recording disagree with its calibration."""

from dataclasses import replace
from functools import cache

import numpy as np

from ct_sfm_ros.calibration.evidence import Evidence
from ct_sfm_ros.calibration.whole import RecordingInspector
from ct_sfm_ros.geometry import rotations
from ct_sfm_ros.pipeline.live import LivePipeline
from ct_sfm_ros.settings import Settings
from ct_sfm_ros.simulation import motions, rigs
from ct_sfm_ros.simulation.simulator import simulate

RIG = rigs.action_rig()
GYRO_BIAS_RAD_S = (0.02, -0.03, 0.01)


def record(motion, seed=0, rig=RIG, **options):
    options = {"features": 60, "pixel_sigma_px": 0.2, "gyro_bias_rad_s": GYRO_BIAS_RAD_S, **options}
    return simulate(motion, rig, seed, **options)


@cache
def walk(seconds=10.0):
    return record(motions.walk(1, seconds))


def lens_only(calibration):
    return replace(calibration, T_cam_imu=None, time_offset_s=None, readout_s=None)


def restamped(imu, shift_s=0.0, drift=0.0):
    return replace(imu, t_ns=imu.t_ns + round(shift_s * 1e9) + (drift * (imu.t_ns - imu.t_ns[0])).astype(np.int64))


def with_gyro_times(imu, factors):
    return replace(imu, gyro_rad_s=imu.gyro_rad_s * factors)


def inverted(calibration):
    return replace(calibration, T_cam_imu=rotations.invert(calibration.T_cam_imu))


def upside_down(tracks, camera):
    corner_px = np.array([camera.width - 1, camera.height - 1], np.float32)
    return [replace(frame, uv_px=corner_px - frame.uv_px) for frame in tracks]


def turn_deg(one, other):
    return np.degrees(np.linalg.norm(rotations.log(one.T_cam_imu[:3, :3] @ other.T_cam_imu[:3, :3].T)))


def check(tracks, imu, given, settings=None, wheels=None):
    """Return the inspector after the checks of a recording that need no path."""
    inspector = RecordingInspector(given, settings or Settings())
    inspector.check(Evidence(tracks, imu, wheels))
    return inspector


def play(tracks, imu, calibration, *, lead_s=0.1, until=lambda inspector: inspector.case.has_passed):
    """Stream a recording, the IMU `lead_s` ahead by its stamps. Return inspector, what it found, and the seconds."""
    pipeline, sent_ns = LivePipeline(calibration, Settings()), int(imu.t_ns[0])
    for frame in tracks:
        pipeline.add_imu(imu.between(sent_ns, sent_ns := max(sent_ns, frame.stamp_ns + round(lead_s * 1e9))))
        pipeline.add_tracks(frame)
        pipeline.update()
        if until(pipeline.inspector):
            break
    case = pipeline.inspector.case
    found = case.rough if case.has_passed and case.rough is not calibration else None
    return pipeline.inspector, found, (frame.stamp_ns - tracks[0].stamp_ns) * 1e-9
