from dataclasses import replace

import cv2
import numpy as np
import pytest
import yaml
from support.bag_files import Messages
from support.command import ct_sfm
from support.depth import MILLIMETRES, rvl
from support.recordings import CAMERA, FRAME_NS, RIG, T_CAM_IMU, UNIX_NS, write_asl, write_folder, write_stray_scanner

from ct_sfm_ros.errors import InputError
from ct_sfm_ros.geometry import rotations
from ct_sfm_ros.geometry.camera import Camera
from ct_sfm_ros.inputs.recording import open_recording
from ct_sfm_ros.settings import Settings

LENS = Camera("radtan", 48, 32, 30.0, 31.0, 23.0, 15.0, (0.0,) * 5)
T_DEPTH_CAM = rotations.rigid(rotations.exp(np.array([0.01, 0.0, 0.02])), np.array([-0.015, 0.0, 0.0]))
STATED = {
    "resolution": [48, 32],
    "intrinsics": list(LENS.lens[:4]),
    "distortion_model": "none",
    "T_cam_imu": (T_DEPTH_CAM @ T_CAM_IMU).tolist(),
    "timeshift_cam_imu": 0.01,
    "line_delay": 0.0,
}


def add_depth0(folder, root="", start_ns=0, **changes):
    (images := folder / root / "depth0/data").mkdir(parents=True)
    for k in range(20):
        cv2.imwrite(str(images / f"{k}.png"), MILLIMETRES)
    images.with_suffix(".csv").write_text("".join(f"{start_ns + k * 10**8},{k}.png\n" for k in range(20)))
    (folder / "depth.yaml").write_text(yaml.safe_dump({"depth0": STATED | changes}))
    return folder


def bag_with(path, topic, frame, lens=None, encoding="16UC1", bag=None):
    bag = bag or Messages().rig()
    for k in (0, 2, 1, 3):
        header = bag.header(UNIX_NS + k * FRAME_NS, frame)
        if "compressed" in encoding:
            data = np.frombuffer(bytes(12) + rvl(MILLIMETRES), np.uint8)
            bag.entries.append((topic, bag.make("sensor_msgs/CompressedImage", header, encoding, data)))
        else:
            bag.image(topic, 0, (MILLIMETRES / 1000).astype("f4") if encoding == "32FC1" else MILLIMETRES, encoding)
            bag.entries[-1][1].header = header
    if lens:
        bag.info("/camera/depth/camera_info", lens)
    return bag if path is None else bag.write(path / "bag")


def assert_holds(film, stamps_ns, unit_m=0.001):
    frames = list(film.frames())
    assert [frame.stamp_ns for frame in frames] == list(stamps_ns)
    np.testing.assert_allclose(frames[-1].z_m, MILLIMETRES * unit_m, rtol=1e-6)


def test_depth0_is_read_with_its_own_lens_mounting_clock_and_unit(tmp_path):
    recording = open_recording(add_depth0(write_asl(tmp_path), "mav0", UNIX_NS, depth_unit_m=0.0002))
    assert_holds(recording.depth, range(UNIX_NS, UNIX_NS + 2 * 10**9, 10**8), 0.0002)
    own = recording.depth.beside(recording.calibration)
    assert (own.camera.lens, own.time_offset_s, own.readout_s, recording.warnings) == (LENS.lens, 0.01, 0.0, [])
    np.testing.assert_allclose(own.T_cam_imu, T_DEPTH_CAM @ T_CAM_IMU)


def test_depth_follows_the_span_and_can_be_named_or_turned_off(tmp_path):
    folder = add_depth0(write_folder(tmp_path))
    named = (folder / "depth.yaml").rename(folder / "rig.yml")
    film = open_recording(folder, [], [named], start_s=1.0, duration_s=0.5).depth
    assert_holds(film, range(8 * 10**8, 17 * 10**8, 10**8))
    off = open_recording(folder, settings=Settings().updated({"input.depth": False}))
    assert off.depth is None and off.warnings == []


@pytest.mark.parametrize(
    ("changes", "words"),
    [({"depth_unit_m": 1000}, "depth_unit_m is '1000'"), ({"resolution": [48, 48]}, "aspect"), (None, "no lens")],
)
def test_a_depth_camera_that_cannot_be_used_is_named_and_the_run_goes_on(tmp_path, changes, words):
    folder = add_depth0(write_folder(tmp_path), **changes or {})
    if changes is None:
        (folder / "depth.yaml").unlink()
    recording = open_recording(folder)
    assert recording.depth is None and words in recording.warnings[0] and recording.calibration.camera.fx == CAMERA.fx


def test_missing_and_damaged_depth_images_are_counted(tmp_path):
    folder = add_depth0(write_folder(tmp_path))
    (folder / "depth0/data/0.png").unlink()
    (folder / "depth0/data/1.png").write_bytes(b"\x89PNG")
    recording = open_recording(folder)
    assert_holds(recording.depth, range(2 * 10**8, 2 * 10**9, 10**8))
    assert "2 of 20 depth images" in recording.warnings[0]


@pytest.mark.parametrize("encoding", ["16UC1", "32FC1", "16UC1; compressedDepth rvl"])
def test_a_bags_depth_camera_has_the_lens_of_its_sibling_and_the_mounting_of_tf(tmp_path, encoding):
    bag = Messages().rig()
    bag.static("optical", "depth_optical", rotations.invert(T_DEPTH_CAM))
    bag_with(None, "/camera/aligned_depth_to_color/image_raw", "optical", bag=bag)
    bag_with(None, "/camera/depth/confidence", "optical", bag=bag)
    topic = "/camera/depth/image_raw" + "/compressedDepth" * ("rvl" in encoding)
    recording = open_recording(bag_with(tmp_path, topic, "depth_optical", LENS, encoding, bag))
    assert_holds(recording.depth, range(UNIX_NS, UNIX_NS + 4 * FRAME_NS, FRAME_NS))
    own = recording.depth.beside(RIG)
    assert (own.camera, own.time_offset_s) == (LENS, RIG.time_offset_s)
    np.testing.assert_allclose(own.T_cam_imu, T_DEPTH_CAM @ T_CAM_IMU, atol=1e-9)


def test_aligned_depth_is_as_the_first_camera(tmp_path):
    own = open_recording(bag_with(tmp_path, "/camera/aligned/image_raw", "optical")).depth.beside(RIG)
    assert own.camera == CAMERA.resized(48, 32) and own.readout_s == RIG.readout_s
    np.testing.assert_allclose(own.T_cam_imu, T_CAM_IMU)


def test_infrared_is_no_depth_and_a_topic_that_is_named_must_exist(tmp_path):
    path = bag_with(tmp_path, "/camera/ir/image_raw", "optical")
    assert open_recording(path).depth is None
    with pytest.raises(InputError, match=r"no depth images on /d\. .*/camera/ir/image_raw"):
        open_recording(path, settings=Settings().updated({"input.depth_topic": "/d"}))


def test_stray_scanners_depth_has_the_odometrys_times_and_no_guesses(tmp_path):
    folder = write_stray_scanner(tmp_path, hidden=1)
    (folder / "depth").mkdir()
    assert open_recording(folder).depth is None
    (folder / "confidence").mkdir()
    for k in range(40):
        cv2.imwrite(str(folder / f"depth/{k:06d}.png"), np.where(MILLIMETRES, MILLIMETRES, 777).astype(np.uint16))
        cv2.imwrite(str(folder / f"confidence/{k:06d}.png"), (MILLIMETRES.clip(0, 1) * (1 + k % 2)).astype(np.uint8))
    recording = open_recording(folder)
    assert_holds(recording.depth, 1000_500_000_000 + 51_000_000 * np.arange(40))
    assert recording.depth.beside(recording.calibration).camera == replace(CAMERA, distortion=()).resized(48, 32)


def test_convert_carries_depth_with_its_lens_its_mounting_and_its_time(tmp_path):
    ct_sfm("convert", add_depth0(write_folder(tmp_path / "in")), "--out", tmp_path / "bag")
    recording = open_recording(tmp_path / "bag")
    own = recording.depth.beside(recording.calibration)
    to_middle_row_ns = own.first_row_ns(0) + round(0.5e9 * own.readout_s)
    assert_holds(recording.depth, [k * 10**8 + 10**7 - to_middle_row_ns for k in range(20)])
    assert own.camera == LENS
    np.testing.assert_allclose(own.T_cam_imu, STATED["T_cam_imu"], atol=1e-9)
