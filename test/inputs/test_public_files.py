"""Every public file gives the values that its README lists, or a refusal that names the cause."""

import re
from collections import Counter
from dataclasses import astuple

import cv2
import numpy as np
import pytest

from ct_sfm_ros.errors import InputError
from ct_sfm_ros.geometry.camera import Camera
from ct_sfm_ros.inputs.bag.storage import Bag
from ct_sfm_ros.inputs.calibration.load import load_calibration
from ct_sfm_ros.inputs.describe import describe
from ct_sfm_ros.inputs.find import find_files
from ct_sfm_ros.inputs.recording import open_recording
from ct_sfm_ros.settings.inputs import InputSettings

# name: payloads, gyro and accelerometer samples, first gyro, first accelerometer, stored order
TELEMETRY = {
    "karma.mp4": (13, 4795, 2397, (0.04581, 0.01864, 0.03329), (10.15789, -0.85167, -3.70096), "ZXY"),
    "karma.raw": (13, 4795, 2397, (0.04581, 0.01864, 0.03329), (10.15789, -0.85167, -3.70096), "ZXY"),
    "hero7.mp4": (11, 2175, 2175, (0.16667, 0.16081, -0.37007), (0.93541, 1.21292, 10.12201), "YxZ"),
    "max-heromode.mp4": (11, 2082, 2082, (0.07242, 0.22258, -0.15548), (0.47482, -8.61631, 1.61871), "XzY"),
    "hero5_one_payload.raw": (1, 399, 199, (0.04927, 0.04075, 0.02796), (9.77033, -0.18182, 0.92584), "ZXY"),
    "hero5.raw": (34, 13741, 6870, (0.04927, 0.04075, 0.02796), (9.77033, -0.18182, 0.92584), "ZXY"),
    "hero6_one_payload.raw": (1, 204, 204, (-0.64483, -0.18371, -0.27050), (9.97847, 0.05502, 3.14593), "YxZ"),
    "hero6.raw": (23, 4668, 4667, (0.13578, -0.29233, -0.74334), (6.10287, -1.01196, 15.77751), "YxZ"),
    "hero6_ble.raw": (11, 2187, 2187, (16.28967, -12.23429, -16.00852), (-0.04545, 0.29426, 10.27512), "YxZ"),
    "fusion.raw": (15, 48200, 2854, (-0.26518, 0.33227, -0.46006), (-2.38756, -4.02871, 6.71531), "yXZ"),
    "hero7.raw": (17, 3369, 3369, (1.85197, 1.54260, 0.33600), (-8.19856, 0.82057, 3.90191), "YxZ"),
    "hero8.raw": (50, 9957, 9957, (-0.06283, -0.04579, -0.17785), (-7.05755, 0.35971, 7.12470), "zxY"),
    "hero9.raw": (44, 8698, 8698, (0.00213, -0.00532, 0.06922), (9.65947, 0.41007, 1.83453), "ZXY"),
    "hero11.raw": (11, 2192, 2192, (-0.00639, 0.06603, 0.00426), (9.28058, 0.00480, 1.51559), "ZXY"),
    "hero11_one_sample.raw": (679, 679, 679, (-0.05112, -0.39723, -0.05964), (10.72182, -0.09832, -0.44365), "ZXY"),
    "hero13_one_sample.raw": (407, 407, 407, (-0.02662, -0.38978, -0.12673), (8.53477, -0.53957, -1.44125), "ZXY"),
}
# name: model, stabilisation, readout in ms, images
HEADERS = {
    "karma.mp4": ("Camera", None, None, (854, 480, 362)),
    "hero7.mp4": ("HERO7 Black", "HS EIS", 8.015, (848, 480, 352)),
    "max-heromode.mp4": ("GoPro Max", "HS HLevel", 20.601, (848, 480, 315)),
    "hero7.raw": ("Hero7 Black", None, 8.015, None),
    "hero7_header.raw": ("HERO7 Black", "HS EIS", None, None),
    "hero13_header.raw": ("HERO13 Black", "HS EIS", 15.564, None),
}
# name: samples, first stamp in ns, first gyro, first accelerometer, the problem with its IMU
LOGS = {
    "bags/husky_imu_bz2.bag": (
        11865, 1432235497988949113, (0.02547, -0.01077, -0.01505), (0.54276, 9.60822, 0.20593), "runs at 30 Hz"),
    "bags/ardrone_imu_bz2.bag": (
        25217, 1381518692965601782, (-0.04498, 0.10193, 0.01863), (-0.20034, 0.09108, 9.02356), None),
    "imu_logs/sensor_logger": (
        1038, 1760565906248623000, (-0.53934, -0.10498, -0.83961), (2.55313, 0.52974, 1.36914), "gravity removed"),
    "imu_logs/phyphox": (2388, 5323500, (0.14281, -0.05461, 0.20888), (8.98192, -2.53139, 1.55961), None),
    "imu_logs/betaflight.csv": (733, 45066148000, (0, 0, -1), (59, 127, 1866), None),
}  # fmt: skip
MESSAGES = {
    "turtles_lz4.bag": {"/tf": 2688, "/tf_static": 1, "/rosout": 10, "/turtle1/pose": 1344, "/turtle2/cmd_vel": 208},
    "no_messages.bag": {},
    "talker_db3": {"/topic": 10, "/rosout": 10},
    "talker_mcap": {"/topic": 10, "/rosout": 10},
    "cdr_test_mcap": {"/test_topic": 3, "/array_topic": 4},
    "file_compression": {"/topic": 383, "/rosout": 392},
    "message_compression": {"/topic": 369, "/rosout": 758},
}
# name: model, width, height, fx, fy, cx, cy, readout in ms, time offset in ms
LENSES = {
    "euroc_mav_imucam.yaml": ("radtan", 752, 480, 458.654, 457.296, 367.215, 248.375, None, None),
    "tum_vi_imucam.yaml": ("equidistant", 512, 512, 190.978, 190.973, 254.932, 256.897, None, None),
    "rs_d455_imucam.yaml": ("radtan", 848, 480, 416.852, 414.921, 421.025, 237.762, None, 2.524),
    "kalibr_plain_camchain_imucam.yaml": ("radtan", 640, 480, 564.142, 545.981, 551.060, 243.732, None, 2.581),
    "kalibr_euroc_equidistant.yaml": ("equidistant", 752, 480, 461.342, 460.139, 366.428, 248.842, None, None),
    "ost.yaml": ("radtan", 640, 480, 845.273, 840.819, 268.266, 207.253, None, None),
    "vins_realsense_color.yaml": ("radtan", 640, 480, 609.706, 609.096, 319.167, 235.584, 33, 0 - 33 / 2),
    "ctrlvio_tumrs_cam.yaml": ("equidistant", 1280, 1024, 739.165, 739.144, 625.826, 517.337, None, None),
    "gyroflow_hero5_wide_16x9.json": ("equidistant", 3840, 2160, 1755.153, 1755.149, 1919.5, 1079.5, 16.683, None),
    "gyroflow_hero5_negative_readout.json": (
        "equidistant", 3840, 2160, 1761.507, 1765.035, 1919.5, 1079.5, -16.68, None),
    "gyroflow_hero3plus_1080p.json": ("equidistant", 1920, 1080, 857.267, 874.815, 959.5, 539.5, None, None),
    "gyroflow_hero4_silver_4k.json": ("equidistant", 3840, 2160, 1774.856, 1775.120, 1919.5, 1079.5, 10.075, None),
    "gyroflow_hero9_wide_16x9.json": ("equidistant", 3840, 2160, 1796.321, 1797.223, 1919.5, 1079.5, None, None),
    "gyroflow_hero11_wide_8x7.json": ("equidistant", 5312, 4648, 2357.117, 2356.144, 2655.5, 2323.5, None, None),
    "hero3_atan.yaml": ("atan", 1920, 1080, 868.1036, 881.5763, 987.8730, 529.7808, 31.6698, None),
}  # fmt: skip


@pytest.fixture
def files(data_dir):
    return data_dir / "files"


def overview_of(path, **settings):
    return describe(path, (), (), InputSettings(**settings))


@pytest.mark.parametrize("name", TELEMETRY)
def test_gopro_telemetry(files, name):
    payloads, gyro_count, accel_count, first_gyro, first_accel, axes = TELEMETRY[name]
    overview = overview_of(files / "gopro" / name)
    gyro, accel = overview["signals"]
    assert (overview["gopro"]["payloads"], gyro["count"], accel["count"]) == (payloads, gyro_count, accel_count)
    assert gyro["first"] + accel["first"] == pytest.approx(first_gyro + first_accel, abs=1e-5)
    assert gyro["axes"] == accel["axes"] == axes
    if "one_sample" in name:
        assert "runs at 2 Hz" in overview["problems"][0]
    else:
        nominal_hz = 3200 if "fusion" in name else 400 if re.match("karma|hero5", name) else 200
        assert overview["imu"]["rate_hz"] == pytest.approx(nominal_hz, rel=0.02)
        assert abs(gyro["start_ns"]) < 1e8 and overview["imu"]["fastest_turn_rad_s"] < 10


@pytest.mark.parametrize("name", HEADERS)
def test_gopro_header(files, name):
    overview = overview_of(files / "gopro" / name)
    gopro, images = overview["gopro"], overview["images"]
    assert (gopro["model"], gopro["stabilisation"], gopro["readout_ms"]) == pytest.approx(HEADERS[name][:3], abs=1e-3)
    assert (images and (images["width"], images["height"], images["count"])) == HEADERS[name][3]


@pytest.mark.parametrize(("name", "colmap_px"), [("hero7.mp4", 422.0), ("max-heromode.mp4", 378.0)])
def test_a_stabilised_video_starts_from_the_lens_of_its_mode(files, name, colmap_px):
    given = open_recording(files / "gopro" / name).calibration
    assert given.is_stabilised and not given.has_lens and given.camera.fx == pytest.approx(colmap_px, rel=0.05)


def test_karmas_short_last_payload_is_not_stretched_and_its_readout_is_unknown(files):
    recording = open_recording(files / "gopro/karma.mp4", (), [files / "calibration/gyroflow_hero5_wide_16x9.json"])
    assert recording.imu.t_ns[-1] / 1e9 == pytest.approx(12.079, abs=0.05)
    assert np.ptp(np.diff(recording.imu.t_ns)) < 10
    assert recording.calibration.camera.fx == pytest.approx(1755.153 * 854 / 3840)
    assert recording.calibration.readout_s is None


@pytest.mark.parametrize("name", LOGS)
def test_imu_log(files, name):
    count, start_ns, first_gyro, first_accel, problem = LOGS[name]
    overview = overview_of(files / name)
    gyro, accel = overview["signals"]
    assert (gyro["count"], accel["count"], gyro["start_ns"]) == (count, count, start_ns)
    assert gyro["first"] + accel["first"] == pytest.approx(first_gyro + first_accel, abs=1e-5)
    if problem:
        assert problem in overview["problems"][-1]
    else:
        assert overview["imu"]["gravity_m_s2"] == pytest.approx(9.81, rel=0.1)


@pytest.mark.parametrize("name", MESSAGES)
def test_bag_yields_the_messages_that_it_counts(files, name):
    bag = Bag(find_files(files / "bags" / name, "").main, warnings := [])
    messages = list(bag.messages(MESSAGES[name]))
    assert Counter(topic for topic, _ in messages) == MESSAGES[name]
    assert MESSAGES[name].items() <= {topic: count for (topic, _), count in bag.topics.items()}.items()
    assert all(bag.decode(data, "std_msgs/msg/String").data for topic, data in messages if topic == "/topic")
    assert warnings == []
    with pytest.raises(InputError, match=r"no image topic.*\n.*no IMU topic"):
        open_recording(files / "bags" / name)


@pytest.mark.parametrize("name", ["spot_image.bag", "spot_compressed_image.bag"])
@pytest.mark.parametrize(
    ("topic", "encoding", "size"),
    [
        ("/spot/camera/frontleft/image", "mono8", (640, 480)),
        ("/spot/camera/hand_color/image", "rgb8", (640, 480)),
        ("/spot/camera/hand_mono/image", "mono8", (224, 171)),
        ("/spot/depth/frontleft/image", "16UC1", (424, 240)),
    ],
)
def test_bag_images(files, name, topic, encoding, size):
    images = overview_of(files / "bags" / name, image_topic=topic)["images"]
    assert (images["format"].partition(";")[0], (images["width"], images["height"])) == (encoding, size)


@pytest.mark.parametrize("name", LENSES)
def test_lens(files, name):
    calibration = load_calibration(files / "calibration" / name)
    timing_ms = (None if value is None else 1e3 * value for value in (calibration.readout_s, calibration.time_offset_s))
    assert (*astuple(calibration.camera)[:7], *timing_ms) == pytest.approx(LENSES[name], abs=1e-3)


@pytest.mark.parametrize(
    ("rig", "is_camera_to_imu", "translation_m", "noise"),
    [
        ("euroc_mav", True, (-0.02164, -0.06468, 0.00981), (1.6968e-4, 1.9393e-5, 2e-3, 3e-3)),
        ("tum_vi", False, (0.04728, -0.04744, -0.06820), (1.6e-4, 2.2e-5, 2.8e-3, 8.6e-4)),
        ("rs_d455", False, (-0.02753, -0.00306, -0.02361), (2.0544e-4, 1.1106e-5, 2.0765e-3, 4.1328e-4)),
        ("ctrlvio_tumrs", True, (0.00699407, -0.0570823, -0.0422772), None),
    ],
)
def test_rig_in_two_files(files, rig, is_camera_to_imu, translation_m, noise):
    calibration = load_calibration(sorted(files.glob(f"calibration/{rig}_*")))
    stored = np.linalg.inv(calibration.T_cam_imu) if is_camera_to_imu else calibration.T_cam_imu
    assert stored[:3, 3] == pytest.approx(translation_m, abs=1e-5)
    assert calibration.readout_s is None
    assert noise is None or astuple(calibration.noise) == pytest.approx(noise, rel=1e-4)


def test_distortion_coefficients(files):
    ros, gyroflow = (
        load_calibration(files / "calibration" / name) for name in ("ost.yaml", "gyroflow_hero9_wide_16x9.json")
    )
    assert ros.camera.distortion == (0.067555, 0.027849, -0.019360, -0.027383, 0.0)
    assert gyroflow.camera.distortion[0] == pytest.approx(0.034214, abs=1e-6)


def test_atan_lens_projects_the_listed_points(files):
    pixels = load_calibration(files / "calibration/hero3_atan.yaml").camera.project(
        [(0, 0, 1), (0.5, -0.25, 2), (-3, 1.5, 2.5)]
    )
    np.testing.assert_allclose(
        pixels, [(987.873001, 529.780791), (1200.621034, 421.699938), (227.155913, 915.278088)], atol=2e-6
    )


def test_the_ordinary_files_of_other_tools_are_read(files):
    found = {path.name: describe(path, (), (), InputSettings()) for path in (files / "unread").iterdir()}
    assert [line for overview in found.values() for line in overview["problems"] + overview["warnings"]] == []
    runcam, realsense, iphone = (found[name] for name in ("runcam_thumb.gcsv", "realsense_viewer.bag", "stray_scanner"))
    assert (runcam["imu"]["count"], round(runcam["imu"]["fastest_turn_rad_s"], 2)) == (5000, 0.82)
    assert [realsense["images"][key] for key in ("count", "format", "width", "height")] == [40, "rgb8", 160, 120]
    assert [realsense["calibration"]["camera"][key] for key in ("fx", "fy", "cx", "cy")] == [150, 150, 80, 60]
    assert (realsense["imu"]["count"], iphone["imu"]["count"], round(iphone["imu"]["rate_hz"])) == (400, 1000, 100)
    assert iphone["signals"][1]["first"][0] == pytest.approx(9.6925, abs=1e-4)
    profile = load_calibration(files / "unread/gyroflow_hero7_linear_2704.json", (3840, 2160)).camera
    assert profile.fx / 1465.568 == pytest.approx(1.42, abs=1e-3)


def test_an_azure_kinect_projects_as_opencv_does_out_to_its_corners(files):
    camera = load_calibration(files / "unread/rational_1080p.yaml").camera
    K = np.array([[camera.fx, 0, camera.cx], [0, camera.fy, camera.cy], [0, 0, 1]])
    bearings = camera.unproject(camera.grid_px(40))
    wanted = cv2.projectPoints(bearings, np.zeros(3), np.zeros(3), K, np.array(camera.distortion))[0][:, 0]
    np.testing.assert_allclose([camera.project(bearings), camera.grid_px(40)], [wanted] * 2, atol=1e-6)


@pytest.mark.parametrize(
    ("name", "sways"), [("hero8.raw", True), ("hero11.raw", True), ("hero11_one_sample.raw", False)]
)
def test_a_track_with_no_header_shows_its_stabilisation(files, name, sways):
    assert bool(describe(files / "gopro" / name, (), (), InputSettings())["gopro"]["stabilisation"]) == sways


def test_a_hero13_header_holds_its_lens_and_mode(files):
    overview = describe(files / "gopro/hero13_header.raw", (), (), InputSettings())
    camera = Camera(**overview["calibration"]["camera"])
    assert (camera.width, overview["gopro"]["field_of_view"], overview["gopro"]["zoom"]) == (3840, "Linear", 1.0)
    assert np.degrees(2 * np.arccos(camera.unproject([-0.5, -0.5])[0, 2])) == pytest.approx(100.6, abs=1.0)  # its ZFOV
