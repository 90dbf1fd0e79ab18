"""Bags with a video stream for images, and those of RealSense Viewer."""

from dataclasses import replace

import numpy as np
import pytest
from support.bag_files import Messages
from support.recordings import CAMERA, FRAME_NS, T_CAM_IMU, UNIX_NS, assert_same_imu, imu_samples, index_of, picture

from ct_sfm_ros.geometry import rotations
from ct_sfm_ros.inputs.recording import open_recording

STREAMS = [
    ("compressed", "sensor_msgs/CompressedImage", "libx264", 0),
    ("foxglove", "foxglove_msgs/CompressedVideo", "libx265", 0),
    ("ffmpeg", "ffmpeg_image_transport_msgs/FFMPEGPacket", "libx264", 2),
    ("ffmpeg", "ffmpeg_image_transport_msgs/FFMPEGPacket", "libx265", 2),
]


def stream_bag(path, transport, type_name, encoder, b_frames, lost=0):
    messages = Messages().rig()
    messages.entries = [entry for entry in messages.entries if entry[0] != "/camera/image_raw"]
    stream = Messages().video(f"/camera/image_raw/{transport}", type_name, encoder, b_frames=b_frames)
    messages.entries += stream.entries[lost:]
    return messages.write(path / "bag")


def timeline(recording):
    return [((frame.stamp_ns - UNIX_NS) / FRAME_NS, index_of(frame)) for frame in recording.frames()]


@pytest.mark.parametrize("stream", STREAMS)
def test_each_frame_of_a_stream_keeps_its_own_stamp(tmp_path, stream):
    recording = open_recording(bag := stream_bag(tmp_path, *stream))
    assert timeline(recording) == [(k, k) for k in range(40)] and recording.warnings == []
    assert recording.calibration.camera == CAMERA and next(recording.frames()).rgb().shape == (64, 96, 3)
    np.testing.assert_allclose(recording.calibration.T_cam_imu, T_CAM_IMU, atol=1e-9)
    assert timeline(open_recording(bag, start_s=1.0, duration_s=0.14)) == [(k, k) for k in (20, 21, 22)]


@pytest.mark.parametrize("stream", STREAMS[:2])
def test_a_stream_that_was_joined_late_begins_at_its_next_keyframe(tmp_path, stream):
    recording = open_recording(stream_bag(tmp_path, *stream, lost=3))
    assert timeline(recording) == [(k, k) for k in range(8, 40)]
    assert "5 of 37 images" in recording.warnings[0]


def test_a_realsense_viewer_bag_gives_its_colour_camera_its_lens_and_its_mounting(tmp_path):
    messages, imu = Messages(is_ros1=True), imu_samples(start_ns=UNIX_NS)
    colour, depth, gyro, accel = (f"/device_0/sensor_{name}_0" for name in ("1/Color", "0/Depth", "2/Gyro", "2/Accel"))
    messages.info(f"{depth}/info/camera_info", focal_scale=2.0)
    messages.info(f"{colour}/info/camera_info")
    messages.entries[-1][1].distortion_model = "Inverse Brown Conrady"
    T_imu_depth = rotations.rigid(rotations.exp(np.array([0.0, 0.1, 0.0])), np.array([-0.005, 0.005, 0.012]))
    messages.entries += [(f"{colour}/tf/0", messages.transform(T_CAM_IMU @ T_imu_depth))]
    messages.entries += [(f"{gyro}/tf/0", messages.transform(T_imu_depth))]
    messages.imu(f"{gyro}/imu/data", replace(imu, accel_m_s2=0 * imu.accel_m_s2))
    messages.imu(f"{accel}/imu/data", replace(imu, gyro_rad_s=0 * imu.gyro_rad_s))
    for k in range(40):
        messages.image(f"{depth}/image/data", UNIX_NS + k * FRAME_NS, picture(0).astype(np.uint16), "mono16")
        messages.image(f"{colour}/image/data", UNIX_NS + k * FRAME_NS, picture(k))
    recording = open_recording(messages.write(tmp_path / "viewer.bag", image_tail=bytes(4)))
    assert timeline(recording) == [(k, k) for k in range(40)] and recording.warnings == []
    assert recording.calibration.camera == replace(CAMERA, model="modified_radtan")
    np.testing.assert_allclose(recording.calibration.T_cam_imu, T_CAM_IMU, atol=1e-9)
    assert_same_imu(recording.imu, imu)
