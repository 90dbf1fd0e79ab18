"""Bags as the drivers of depth cameras and robots fill them."""

from dataclasses import replace

import numpy as np
import pytest
from support.bag_files import Messages
from support.recordings import CAMERA, FRAME_NS, T_CAM_IMU, UNIX_NS, assert_same_imu, imu_samples, picture

from ct_sfm_ros.geometry import rotations
from ct_sfm_ros.inputs.describe import describe
from ct_sfm_ros.inputs.recording import open_recording
from ct_sfm_ros.outputs.camchain import save_camchain
from ct_sfm_ros.settings import Settings

T_BASE_IMU = rotations.rigid(rotations.exp(np.array([0.0, 0.1, 0.5])), np.array([0.2, 0.0, 0.3]))
IMU = imu_samples(start_ns=UNIX_NS)


def camera(bag, topic="/oak/rgb/image_raw"):
    for k in range(40):
        bag.image(topic, UNIX_NS + k * FRAME_NS, picture(k))
    return bag


def send_on_tf(bag, parent, child, T_parent_child):
    bag.static(parent, child, T_parent_child)
    bag.entries.append(("/tf", bag.entries.pop()[1]))


@pytest.mark.parametrize(("encoding", "dtype"), [("16UC1", np.uint16), ("32FC1", np.float32)])
def test_depth_is_told_by_its_encoding_and_the_lens_is_the_images_sibling(tmp_path, encoding, dtype):
    bag = camera(Messages(), "/depth_camera/rgb/image_raw")
    bag.imu("/imu", IMU)
    bag.image("/depth_camera/stereo/image_raw", UNIX_NS, picture(0).astype(dtype), encoding)
    bag.info("/depth_camera/left/camera_info", focal_scale=2.0)
    bag.info("/depth_camera/rgb/camera_info")
    recording = open_recording(bag.write(tmp_path / "bag"))
    assert (recording.source["image_topic"], recording.calibration.camera.fx) == (
        "/depth_camera/rgb/image_raw",
        CAMERA.fx,
    )


@pytest.mark.parametrize("chosen", ["", "/camera/gyro/sample", "/camera/accel/sample"])
def test_gyro_and_accelerometer_may_be_two_topics(tmp_path, chosen):
    bag = camera(Messages())
    bag.imu("/camera/gyro/sample", replace(IMU, accel_m_s2=0 * IMU.accel_m_s2))
    bag.imu("/camera/accel/sample", replace(IMU, gyro_rad_s=0 * IMU.gyro_rad_s))
    settings = Settings().updated({"input.imu_topic": chosen})
    assert_same_imu(open_recording(bag.write(tmp_path / "bag"), settings=settings).imu, IMU)


@pytest.mark.parametrize("pans", [False, True])
def test_a_mounting_may_come_on_tf_unless_it_moves(tmp_path, pans):
    bag = camera(Messages())
    bag.imu("/imu", IMU)
    bag.static("base_link", "imu_link", T_BASE_IMU)
    for k in range(20):
        pan = rotations.rigid(rotations.exp(np.array([0.0, 0.01 * k * pans, 0.0])), np.zeros(3))
        send_on_tf(bag, "imu_link", "optical", rotations.invert(T_CAM_IMU) @ pan)
        send_on_tf(bag, "odom", "base_link", rotations.rigid(np.eye(3), np.full(3, 0.1 * k)))
    calibration = open_recording(bag.write(tmp_path / "bag")).calibration
    np.testing.assert_allclose(calibration.T_base_imu, T_BASE_IMU, atol=1e-9)
    assert calibration.T_cam_imu is None if pans else np.allclose(calibration.T_cam_imu, T_CAM_IMU)


def test_a_folder_keeps_its_base_and_tells_of_tables_that_are_not_used(tmp_path):
    folder = Messages().rig().write(tmp_path / "bag")
    (folder / "base.yaml").write_text(f"T_base_imu: {T_BASE_IMU.tolist()}")
    rows = "".join(f"{UNIX_NS + k * FRAME_NS},47.1,8.1,400.5\n" for k in range(9))
    (folder / "gnss.csv").write_text(f"t,lat,lon,alt\n{rows}")
    (folder / "wheels.csv").write_text(f"t,vx,wz,vy\n{rows}")
    save_camchain(tmp_path / "lens.yaml", replace(open_recording(folder).calibration, T_base_imu=None))
    recording = open_recording(folder, calib_files=[tmp_path / "lens.yaml"], gnss=folder / "gnss.csv")
    np.testing.assert_allclose(recording.calibration.T_base_imu, T_BASE_IMU, atol=1e-9)
    (note,) = recording.findings
    assert note.severity == "note" and f"--wheels {folder / 'wheels.csv'}" in str(note)
    assert f"--gnss {folder / 'gnss.csv'}" in describe(folder, [], [], Settings().input)["notes"][1]
