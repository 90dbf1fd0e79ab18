"""A recording of any length that is quick to make: corridor and gait repeat, so one lap of video serves for all."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from ct_sfm_ros.arrays import Array
from ct_sfm_ros.geometry import rotations
from ct_sfm_ros.outputs.camchain import save_camchain
from ct_sfm_ros.simulation.clip import Clip, courtyard_clip
from ct_sfm_ros.simulation.lookalikes import twin_corridors
from ct_sfm_ros.simulation.motions import Motion

_LAP_S, _LAP_M, _IMU_RATE_HZ = 8, 9.0, 200.0  # a lap is one of the twin corridors
_R_AHEAD = np.array([[0.0, 0.0, 1.0], [-1.0, 0.0, 0.0], [0.0, -1.0, 0.0]])  # of a camera that looks along x
# For each axis, sines as cycles in a lap, and their amplitudes in metres or radians.
_SWAY = np.array([[3, 14], [2, 7], [5, 15]]), np.array([[0.1, 0.008], [0.2, 0.03], [0.05, 0.012]])
_TURNS = np.array([[3, 11], [2, 9], [1, 5]]), np.array([[0.1, 0.02], [0.1, 0.02], [0.35, 0.08]])


def write_endless_corridor(folder: Path, seconds: float) -> None:
    """Write a walk that never returns. No odometry drifts by a corridor's length, so each is new ground to the map."""
    import av

    laps, lap = max(round(seconds / _LAP_S), 1), courtyard_clip(_LAP_S).simulation
    lap = replace(lap, motion=Motion(lap.motion.duration_s, _T_world_cam), imu_rate_hz=_IMU_RATE_HZ)
    imu = replace(lap, motion=Motion(lap.motion.duration_s + (laps - 1) * _LAP_S, _T_world_cam)).imu
    save_camchain(folder / "camchain.yaml", lap.calibration)
    table = np.column_stack([imu.t_ns / 1e9, imu.gyro_rad_s, imu.accel_m_s2])
    np.savetxt(folder / "imu.csv", table, "%.6f", ",", header="t,gx,gy,gz,ax,ay,az", comments="")
    with av.open(str(folder / "video.mp4"), "w") as video:
        stream = video.add_stream("libx264", round(lap.frame_rate_hz), {"crf": "20", "tune": "zerolatency"})
        assert isinstance(stream, av.VideoStream)
        stream.width, stream.height = lap.calibration.camera.width, lap.calibration.camera.height
        images = (av.VideoFrame.from_ndarray(frame.rgb(), "rgb24") for frame in Clip(lap, twin_corridors(0)).frames())
        encoded = [(bytes(packet), packet.is_keyframe) for image in images for packet in stream.encode(image)]
        for number, (data, is_keyframe) in enumerate(encoded * laps):
            packet = av.Packet(data)
            packet.stream, packet.is_keyframe, packet.time_base = stream, is_keyframe, stream.codec_context.time_base
            packet.pts = packet.dts = number
            video.mux(packet)


def _T_world_cam(t_s: Array) -> Array:
    laps = t_s[:, None, None] / _LAP_S
    sway_m, turns_rad = (np.sum(size * np.sin(2 * np.pi * cycles * laps), axis=2) for cycles, size in (_SWAY, _TURNS))
    return rotations.rigid(rotations.exp(turns_rad) @ _R_AHEAD, laps[:, 0] * (_LAP_M, 0, 0) + (0, 0, 1.6) + sway_m)
