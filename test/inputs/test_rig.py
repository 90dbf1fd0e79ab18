"""Inputs with more than one camera."""

import json
import shutil
from dataclasses import replace

import cv2
import numpy as np
import pytest
import yaml
from support.bag_files import Messages
from support.calibration_files import BASALT, ORB_SLAM
from support.command import ct_sfm
from support.recordings import (
    CAMERA,
    FRAME_NS,
    PAIR,
    RIG,
    RIGHT,
    T_CAM_IMU,
    T_RIGHT_LEFT,
    UNIX_NS,
    imu_samples,
    index_of,
    picture,
    write_asl,
    write_folder,
    write_frames,
    write_video,
)

from ct_sfm_ros.errors import InputError
from ct_sfm_ros.geometry.rotations import invert, rigid
from ct_sfm_ros.inputs.calibration.load import load_calibration
from ct_sfm_ros.inputs.recording import open_recording, reopen
from ct_sfm_ros.outputs.camchain import save_camchain, to_chain
from ct_sfm_ros.settings import Settings


def opened(path, *arguments, cameras=(), start_s=None, duration_s=None, **changes):
    settings = Settings().updated({f"input.{key}": value for key, value in changes.items()})
    return open_recording(path, (), arguments, settings, start_s, duration_s, cameras=cameras)


def indices(film):
    return [index_of(frame) for frame in film.frames()]


def to_the_right(baseline_m):
    return rigid(np.eye(3), np.array([-baseline_m, 0.0, 0.0]))


def between(rig):
    """Return T_cam1_cam0."""
    own = rig.more_cameras[0]
    return own.T_cam_cam0 if rig.T_cam_imu is None else own.T_cam_imu @ invert(rig.T_cam_imu)


def edit_chain(folder, change):
    change(chain := to_chain(PAIR))
    (folder / "camchain.yaml").write_text(yaml.safe_dump(chain))


@pytest.fixture
def folder(tmp_path):
    """The second camera's pictures are numbered from 10."""
    write_video(write_folder(tmp_path / "in", calibration=PAIR) / "cam1.mp4", range(10, 40), first=10)
    return tmp_path / "in"


def test_a_folder_gives_each_camera_its_film_and_its_calibration(folder):
    recording = opened(folder)
    (film,), (own,) = recording.more_films, recording.calibration.more_cameras
    assert indices(film) == [*range(10, 40)] and film.frame_count == 30 and not recording.findings
    assert (own.camera, own.time_offset_s, own.readout_s) == (RIGHT.camera, 0.504, 0.0)
    np.testing.assert_allclose(own.T_cam_imu, RIGHT.T_cam_imu)
    assert [index_of(frame) for frame in recording.frames_at([FRAME_NS], camera=1)] == [11]
    (shown,) = json.loads(ct_sfm("info", folder, "--json"))["more_cameras"]
    assert shown["calibration"]["baseline_m"] == pytest.approx(0.1) and "0.1000 m" in ct_sfm("info", folder)


def test_a_span_is_the_same_for_a_camera_whose_clock_is_known_and_all_of_one_whose_is_not(folder):
    assert indices(opened(folder, start_s=1.0, duration_s=0.5).more_films[0]) == [*range(20, 30)]
    save_camchain(folder / "camchain.yaml", RIG)
    assert opened(folder, start_s=1.0, duration_s=0.5).more_films[0].frame_count == 30


def test_a_named_video_needs_no_calibration_and_is_found_again_after_a_move(folder, tmp_path):
    rear = write_video(folder / "rear.mp4", range(5))
    recording = opened(folder, cameras=[rear, folder / "cam1.mp4"])
    own = recording.calibration.more_cameras[1]
    assert (own.has_lens, own.T_cam_imu, own.time_offset_s, own.readout_s) == (False, None, None, None)
    again = reopen(json.loads(json.dumps(recording.source)), folder.rename(tmp_path / "moved"))
    assert [film.frame_count for film in again.more_films] == [30, 5]
    with pytest.raises(InputError, match=r"rear\.mp4"):
        opened(tmp_path / "moved", cameras=[rear])
    with pytest.raises(InputError, match="the limit is 16"):
        opened(
            tmp_path / "moved",
            cameras=[shutil.copy(tmp_path / "moved/rear.mp4", tmp_path / f"{k}.mp4") for k in range(15)],
        )


@pytest.mark.parametrize(("name", "count", "fx"), [("cam0", 40, 80.0), ("cam1", 30, 83.0)])
def test_a_camera_that_is_named_is_the_only_one(folder, name, count, fx):
    recording = opened(folder, camera=name)
    assert (recording.frame_count, recording.calibration.camera.fx) == (count, fx)
    assert not (recording.more_films or recording.calibration.more_cameras or recording.findings)


def test_a_camera_that_the_input_lacks_is_a_note(folder):
    (folder / "cam1.mp4").unlink()
    recording = opened(folder)
    (note,) = recording.findings
    assert note.severity == "note" and "cam1" in str(note) and not recording.calibration.more_cameras


@pytest.mark.parametrize("fault", ["video", "lens", "size"])
def test_a_fault_of_a_further_camera_costs_only_that_one(folder, fault):
    write_video(folder / "cam2.mp4", range(5))
    if fault == "video":
        (folder / "cam1.mp4").write_bytes((folder / "cam1.mp4").read_bytes()[:900])
    else:
        change = {"intrinsics": "none"} if fault == "lens" else {"resolution": [96, 96]}
        edit_chain(folder, lambda chain: chain["cam1"].update(change))
    recording = opened(folder)
    (warning,) = recording.warnings
    assert warning.startswith("cam1 was left out.") and recording.frame_count == 40
    assert [indices(film) for film in recording.more_films] == [[], [*range(5)]]


def test_an_asl_camera_has_its_own_sensor_file_and_may_fail_half_way(tmp_path):
    root = write_asl(tmp_path) / "mav0"
    (tmp_path / "camchain.yaml").unlink()
    shutil.copytree(root / "cam0", root / "cam1")
    for name, own in zip(("cam0", "cam1"), PAIR.cameras, strict=True):
        keys = {
            key: to_chain(own)["cam0"][key]
            for key in ("intrinsics", "resolution", "distortion_model", "distortion_coeffs")
        }
        (root / name / "sensor.yaml").write_text(yaml.safe_dump(keys | {"T_BS": invert(own.T_cam_imu).tolist()}))
    for index in range(12, 40):
        (root / f"cam1/data/{index}.png").write_bytes(b"")
    recording = opened(tmp_path)
    np.testing.assert_allclose(between(recording.calibration), T_RIGHT_LEFT, atol=1e-12)
    assert indices(recording.more_films[0]) == [*range(12)] and "28 of 40 images" in recording.warnings[0]


@pytest.mark.parametrize("without", [["cam1"], ["cam0", "cam1"]])
def test_a_chain_may_place_a_camera_only_against_the_one_before(folder, without):
    edit_chain(folder, lambda chain: [chain[name].pop("T_cam_imu") for name in without])
    found = opened(folder).calibration
    save_camchain(folder / "again.yaml", found)
    for rig in (found, load_calibration(folder / "again.yaml", all_cameras=True)):
        np.testing.assert_allclose(between(rig), T_RIGHT_LEFT, atol=1e-12)


@pytest.mark.parametrize("dropped", ["T_cn_cnm1", "T_cam_imu"])
def test_a_baseline_in_millimetres_is_named_and_repaired(folder, dropped):
    T_mm = rigid(T_RIGHT_LEFT[:3, :3], 1e3 * T_RIGHT_LEFT[:3, 3])
    wrong = {"T_cn_cnm1": T_mm.tolist(), "T_cam_imu": (T_mm @ T_CAM_IMU).tolist(), dropped: None}
    edit_chain(folder, lambda chain: chain["cam1"].update(wrong))
    recording = opened(folder)
    assert "baseline of 100 m" in recording.warnings[0] and "millimetres" in recording.warnings[0]
    np.testing.assert_allclose(between(recording.calibration), T_RIGHT_LEFT, atol=1e-9)


def test_a_set_offset_holds_for_a_camera_that_had_the_same_as_the_first(folder):
    assert opened(folder, time_offset_s=0.1).calibration.more_cameras[0].time_offset_s == 0.504
    edit_chain(folder, lambda chain: chain["cam1"].update(timeshift_cam_imu=RIG.time_offset_s))
    assert opened(folder, time_offset_s=0.1).calibration.more_cameras[0].time_offset_s == 0.1


def test_camchain_holds_every_camera_and_a_released_caller_gets_the_first(tmp_path):
    rig = replace(RIG, more_cameras=(RIGHT, replace(RIGHT, camera=CAMERA.resized(48, 32), has_lens=False)))
    save_camchain(tmp_path / "rig.yaml", rig)
    assert to_chain(load_calibration(tmp_path / "rig.yaml", all_cameras=True)) == to_chain(rig)
    assert not load_calibration(tmp_path / "rig.yaml").more_cameras


def vins_fusion(folder):
    config = {"num_of_cam": 2, "td": 0.0}
    for k, own in enumerate((RIG, replace(RIGHT, T_cam_imu=to_the_right(0.11) @ T_CAM_IMU))):
        lens = {"model_type": "PINHOLE", "image_width": 96, "image_height": 64}
        lens["projection_parameters"] = {key: getattr(own.camera, key) for key in ("fx", "fy", "cx", "cy")}
        lens["distortion_parameters"] = dict.fromkeys(("k1", "k2", "p1", "p2"), 0.0)
        (folder / f"lens{k}.yaml").write_text(yaml.safe_dump(lens))
        config |= {f"cam{k}_calib": f"lens{k}.yaml", f"body_T_cam{k}": {"data": invert(own.T_cam_imu).ravel().tolist()}}
    return yaml.safe_dump(config)


RECTIFIED = (
    ORB_SLAM[: ORB_SLAM.index("Camera2.fx")].replace("PinHole", "Rectified") + "Camera.width: 752\nCamera.height: 480\n"
)


@pytest.mark.parametrize(
    ("text", "fx"),
    [
        (json.dumps(BASALT), 190.0),
        (ORB_SLAM, 457.6),
        (RECTIFIED + "Stereo.b: 0.11", 458.6),
        (RECTIFIED.replace("Camera1", "Camera") + f"Camera.bf: {0.11 * 458.6}", 458.6),
        (vins_fusion, 83.0),
    ],
    ids=["Basalt", "ORB-SLAM3", "rectified", "older", "VINS-Fusion"],
)
def test_other_projects_stereo_files_give_the_right_camera(tmp_path, text, fx):
    (tmp_path / "rig.yaml").write_text(text(tmp_path) if callable(text) else text)
    rig = load_calibration(tmp_path / "rig.yaml", all_cameras=True)
    assert rig.more_cameras[0].camera.fx == fx
    np.testing.assert_allclose(between(rig), to_the_right(0.11), atol=1e-6)


@pytest.mark.parametrize(
    ("name", "baseline_m"), [("euroc_mav_imucam", 0.110), ("tum_vi_imucam", 0.101), ("kalibr_euroc_equidistant", 0.110)]
)
def test_real_chains_give_their_baselines(data_dir, name, baseline_m):
    rig = load_calibration(data_dir / f"files/calibration/{name}.yaml", all_cameras=True)
    assert between(rig)[0, 3] == pytest.approx(-baseline_m, abs=1e-3)


def test_the_two_files_of_ros_stereo_calibration_go_to_the_two_cameras(folder):
    (folder / "camchain.yaml").unlink()
    for name, fx, R, shift_m in (("left", 80.0, T_RIGHT_LEFT[:3, :3], 0.0), ("right", 83.0, np.eye(3), -0.1)):
        keys = {"width": 96, "height": 64, "k": [fx, 0, 47, 0, fx, 31, 0, 0, 1], "d": [0] * 5, "r": R.tolist()}
        keys["p"] = [70, 0, 48, 70 * shift_m, 0, 70, 32, 0, 0, 0, 1, 0]
        (folder / f"{name}.yaml").write_text(yaml.safe_dump(keys))
    raw, rectified = (opened(folder, image_topic=topic).calibration for topic in ("", "image_rect"))
    assert [own.camera.fx for own in (*raw.cameras, *rectified.cameras)] == [80.0, 83.0, 70.0, 70.0]
    np.testing.assert_allclose(between(raw), T_RIGHT_LEFT, atol=1e-12)
    np.testing.assert_allclose(between(rectified), to_the_right(0.1), atol=1e-12)


@pytest.mark.parametrize("is_calibrated", [True, False])
def test_side_by_side_images_are_two_cameras(tmp_path, is_calibrated):
    write_frames(tmp_path, 8, "images/{}.png")
    for k in range(8):
        cv2.imwrite(str(tmp_path / f"images/{k}.png"), np.hstack([picture(k), picture(k + 20)]))
    save_camchain(tmp_path / "camchain.yaml", PAIR) if is_calibrated else (tmp_path / "camchain.yaml").unlink()
    recording = opened(tmp_path, side_by_side=not is_calibrated)
    assert (indices(recording), indices(recording.more_films[0])) == ([*range(8)], [*range(20, 28)])
    assert next(recording.more_films[0].frames()).rgb().shape == (64, 96, 3) and not recording.findings
    assert indices(opened(tmp_path, side_by_side=not is_calibrated, camera="cam1"))[0] == 20


def stereo_bag(path, left, right, shifts_m=(0.0, -0.1), right_frame="right", others=()):
    """TF has the pair 9 cm apart, by design."""
    bag = Messages()
    bag.imu("/imu", imu_samples(start_ns=UNIX_NS))
    bag.static("imu_link", "optical", invert(T_CAM_IMU))
    bag.static("optical", "right", invert(to_the_right(0.09)))
    for topic, shift_m in zip((left, right), shifts_m, strict=True):
        bag.info(topic.rpartition("/")[0] + "/camera_info", shift_m=shift_m)
    for k in range(8):
        for topic in (left, *others):
            bag.image(topic, UNIX_NS + k * FRAME_NS, picture(k))
        bag.image(right, UNIX_NS + k * FRAME_NS, picture(k + 20), frame=right_frame)
    return bag.write(path / "bag")


@pytest.mark.parametrize(
    ("left", "right", "shifts_m", "right_frame"),
    [
        ("/camera/camera/infra1/image_rect_raw", "/camera/camera/infra2/image_rect_raw", (0.0, -0.1), "optical"),
        ("/zed/zed_node/left/color/rect/image", "/zed/zed_node/right/color/rect/image", (0.0, -0.1), "right"),
        ("/oak/left/image_raw", "/oak/right/image_raw", (0.1, 0.0), "right"),
        ("/oak/left/image_raw", "/oak/right/image_raw", (-0.1, 0.0), "right"),
    ],
)
def test_a_drivers_pair_is_found_by_the_baseline_in_p(tmp_path, left, right, shifts_m, right_frame):
    bag = stereo_bag(tmp_path, left, right, shifts_m, right_frame, others=["/color/image_raw"])
    recording, swapped = opened(bag), opened(bag, image_topic=f"{right}, {left}")
    assert (indices(recording)[0], indices(recording.more_films[0])[0], indices(swapped)[0]) == (0, 20, 20)
    np.testing.assert_allclose(between(recording.calibration), to_the_right(0.1), atol=1e-9)
    np.testing.assert_allclose(between(swapped.calibration), to_the_right(-0.1), atol=1e-9)
    assert not opened(bag, image_topic=left).more_films


def test_a_bags_cameras_are_the_calibrations_topics_or_are_named_and_mounted_by_tf(tmp_path):
    bag = stereo_bag(tmp_path, "/front/image", "/back/image", (0.0, 0.0))
    with pytest.raises(InputError, match="with commas"):
        opened(bag)
    np.testing.assert_allclose(
        between(opened(bag, image_topic="/front/image,/back/image").calibration), to_the_right(0.09), atol=1e-9
    )
    save_camchain(
        chain := tmp_path / "chain.yaml",
        replace(RIG, more_cameras=(RIGHT,) * 2),
        ["/back/image", "/front/image", "/top"],
    )
    recording = opened(bag, chain)
    assert (indices(recording)[0], indices(recording.more_films[0])[0]) == (20, 0)
    assert ["cam2" in str(finding) for finding in recording.findings] == [True]
    swapped = opened(bag, chain, image_topic="/front/image,/back/image").calibration
    assert [own.camera.fx for own in swapped.cameras] == [83.0, 80.0]


def test_convert_carries_every_camera(folder, tmp_path):
    assert "image_topic:=/camera/image_raw,/camera1/image_raw" in ct_sfm("convert", folder, "--out", tmp_path / "bag")
    recording = opened(tmp_path / "bag")
    assert indices(recording.more_films[0]) == [*range(10, 40)]
    assert to_chain(recording.calibration)["cam1"] == to_chain(PAIR)["cam1"]
    (tmp_path / "bag/camchain.yaml").unlink()
    by_messages = opened(tmp_path / "bag", image_topic="/camera/image_raw,/camera1/image_raw").calibration
    assert by_messages.more_cameras[0].camera.fx == RIGHT.camera.fx
    np.testing.assert_allclose(between(by_messages), T_RIGHT_LEFT, atol=1e-9)
