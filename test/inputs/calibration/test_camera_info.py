"""Rectification, regions and binning. The right pixel of a point comes from OpenCV, as image_proc has it."""

import json
from dataclasses import replace
from types import SimpleNamespace

import cv2
import numpy as np
import pytest
from support.bag_files import Messages
from support.recordings import RIG, T_CAM_IMU

from ct_sfm_ros import Settings
from ct_sfm_ros.errors import InputError
from ct_sfm_ros.geometry import rotations
from ct_sfm_ros.geometry.camera import Camera
from ct_sfm_ros.inputs.calibration.load import load_calibration
from ct_sfm_ros.inputs.calibration.source import CalibrationSource
from ct_sfm_ros.inputs.recording import open_recording
from ct_sfm_ros.inputs.topic_names import is_rectified
from ct_sfm_ros.outputs.camchain import save_camchain
from ct_sfm_ros.settings.inputs import InputSettings

K, D = np.array([[400.0, 0, 320], [0, 410, 240], [0, 0, 1]]), np.array([-0.2, 0.05, 1e-3, -2e-3, 0.0])
R, P = rotations.exp(np.array([0.01, -0.03, 0.02])), np.array([[350.0, 0, 310, 0], [0, 350, 250, 0], [0, 0, 1, 0]])
RAW = Camera("radtan", 640, 480, 400.0, 410.0, 320.0, 240.0, tuple(D))
POINT_CAM = np.array([0.3, -0.2, 1.5])
RAW_PX = cv2.projectPoints(POINT_CAM[None], np.zeros(3), np.zeros(3), K, D)[0]
RECTIFIED_PX = cv2.undistortPoints(RAW_PX, K, D, R=R, P=P)


def message(binning=(0, 0), roi=(0, 0, 0, 0, False), **changes):
    region = SimpleNamespace(**dict(zip(("x_offset", "y_offset", "width", "height", "do_rectify"), roi, strict=True)))
    fields = {"width": 640, "height": 480, "distortion_model": "plumb_bob", "k": K.ravel(), "d": D, "r": R.ravel()}
    return SimpleNamespace(
        **fields | {"p": P.ravel()} | changes, binning_x=binning[0], binning_y=binning[1], roi=region
    )


def live(info, size, rectified, file=""):
    source = CalibrationSource(file, "", InputSettings())
    source.add_info(info)
    calibration = source.calibration(size, T_CAM_IMU, findings := [], rectified)
    assert findings == []
    return calibration


def assert_sees(calibration, uv_px):
    point_imu = np.linalg.inv(T_CAM_IMU) @ (*POINT_CAM, 1.0)
    np.testing.assert_allclose(
        calibration.camera.project((calibration.T_cam_imu @ point_imu)[:3])[0], uv_px.ravel(), atol=0.01
    )


def test_a_topics_name_tells_whether_it_is_rectified():
    rectified = (
        "/cam/image_rect image_rect_color/compressed /infra1/image_rect_raw /zed/left/rect/image /left_rectified"
    )
    assert all(map(is_rectified, rectified.split()))
    assert not any(
        map(is_rectified, ("/cam/image_raw", "/direct/image", "/image_corrected", "/rect_cam/image_raw", ""))
    )


def test_rectified_images_take_p_and_r_and_raw_ones_k_and_d():
    assert_sees(live(message(), (640, 480), rectified=True), RECTIFIED_PX)
    assert_sees(live(message(), (640, 480), rectified=False), RAW_PX)


def test_a_driver_that_leaves_r_and_p_at_zero_rectifies_onto_k():
    calibration = live(message(r=np.zeros(9), p=np.zeros(12)), (640, 480), rectified=True)
    assert_sees(calibration, cv2.undistortPoints(RAW_PX, K, D, P=K))


@pytest.mark.parametrize(("rectified", "full_px"), [(False, RAW_PX), (True, RECTIFIED_PX)])
def test_a_region_is_cut_first_and_then_binned(rectified, full_px):
    calibration = live(message((2, 4), (100, 40, 401, 320, True)), (200, 80), rectified)
    assert_sees(calibration, (full_px - (100, 40) + 0.5) / (2, 4) - 0.5)


def test_a_region_that_was_mapped_as_rep_104_says_is_known_by_its_size():
    corners = cv2.undistortPoints(np.array([[100.0, 40], [500, 40], [100, 360], [500, 360]]), K, D, R=R, P=P)[:, 0]
    corner = np.ceil(corners.min(axis=0))
    size = tuple(int(side) for side in np.floor(corners.max(axis=0)) - corner)
    assert_sees(live(message(roi=(100, 40, 400, 320, True)), size, rectified=True), RECTIFIED_PX - corner)


def test_binning_is_not_applied_to_a_lens_that_fits_the_images_already():
    assert_sees(live(message((2, 2)), (640, 480), rectified=False), RAW_PX)


def test_a_files_lens_is_replaced_only_if_it_is_for_the_raw_images(tmp_path):
    save_camchain(path := tmp_path / "camchain.yaml", replace(RIG, camera=replace(RAW, fx=401.0)))
    assert_sees(live(message(), (640, 480), True, path), RECTIFIED_PX)
    of_rectified = Camera("radtan", 640, 480, 351.0, 350.0, 310.0, 250.0, (0.002, 0.0, 0.0, 0.0))
    save_camchain(path, replace(RIG, camera=of_rectified))
    calibration = live(message(), (640, 480), True, path)
    assert calibration.camera == of_rectified and (calibration.T_cam_imu == T_CAM_IMU).all()


def test_a_files_line_delay_counts_the_sensors_rows(tmp_path):
    save_camchain(path := tmp_path / "camchain.yaml", replace(RIG, camera=RAW, readout_s=0.03))
    assert live(message((2, 2), (0, 120, 640, 240, False)), (320, 120), False, path).readout_s == pytest.approx(0.015)


def test_an_unusable_message_matters_only_without_a_file(tmp_path):
    save_camchain(path := tmp_path / "camchain.yaml", replace(RIG, camera=RAW))
    assert_sees(live(message(k=np.ones(9)), (640, 480), False, path), RAW_PX)
    with pytest.raises(InputError, match="cannot belong"):
        live(message(k=np.ones(9)), (640, 480), False)
    assert not live(message(k=np.zeros(9)), (640, 480), False).has_lens


def test_ost_yaml_follows_the_topic(tmp_path):
    ost = {"image_width": 96, "image_height": 64, "distortion_coefficients": {"data": D.tolist()}}
    ost["camera_matrix"], ost["rectification_matrix"] = {"data": [80, 0, 47, 0, 81, 31, 0, 0, 1]}, {"data": R.tolist()}
    ost["projection_matrix"] = {"data": [72, 0, 46, 0, 0, 72, 30, 0, 0, 0, 1, 0]}
    (path := tmp_path / "ost.yaml").write_text(json.dumps(ost))
    pinhole = Camera("radtan", 96, 64, 72.0, 72.0, 46.0, 30.0)
    bag = Messages().rig(topic="/camera/image_rect").write(tmp_path / "bag")
    calibration = open_recording(bag, calib_files=[path]).calibration
    assert calibration.camera == pinhole
    np.testing.assert_allclose(calibration.T_cam_imu[:3], R @ T_CAM_IMU[:3], atol=1e-9)
    assert load_calibration(path).camera.fx == 80.0
    assert (
        load_calibration(path, settings=Settings().updated({"input.image_topic": "image_rect"}).input).camera == pinhole
    )
