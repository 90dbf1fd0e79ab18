import shutil
import sqlite3
import struct
from contextlib import closing

import cv2
import numpy as np
import pytest
from support.bag_files import Messages
from support.recordings import (
    CAMERA,
    FRAME_NS,
    RIG,
    T_CAM_IMU,
    UNIX_NS,
    assert_same_imu,
    imu_samples,
    index_of,
    picture,
    table_text,
)

from ct_sfm_ros.errors import InputError
from ct_sfm_ros.inputs.recording import open_recording
from ct_sfm_ros.outputs.camchain import save_camchain
from ct_sfm_ros.sensors import ImuSamples
from ct_sfm_ros.settings import Settings

IMU = imu_samples(start_ns=UNIX_NS)


def assert_whole(recording):
    frames = list(recording.frames())
    assert [frame.stamp_ns for frame in frames] == [UNIX_NS + k * FRAME_NS for k in range(40)]
    assert all((frame.gray == picture(k)).all() for k, frame in enumerate(frames))
    assert_same_imu(recording.imu, IMU)
    assert recording.calibration.camera == CAMERA
    np.testing.assert_allclose(recording.calibration.T_cam_imu, T_CAM_IMU, atol=1e-12)


@pytest.mark.parametrize(
    ("storage", "compression"),
    [
        ("mcap", None),
        ("mcap", "STORAGE"),
        ("mcap", "MESSAGE"),
        ("mcap", "FILE"),
        ("sqlite3", None),
        ("sqlite3", "FILE"),
    ],
)
def test_ros2_bag_reads_the_same_as_a_folder_and_as_a_bare_file(tmp_path, storage, compression):
    folder = Messages().rig().write(tmp_path / "bag", storage, compression)
    for path in (folder, next(folder.glob("bag.*"))):
        recording = open_recording(path)
        assert_whole(recording)
        assert recording.warnings == []
        assert recording.calibration.time_offset_s is None and recording.calibration.readout_s is None


@pytest.mark.parametrize("compression", [None, "BZ2", "LZ4"])
def test_ros1_bag_gives_images_imu_lens_and_mounting(tmp_path, compression):
    assert_whole(open_recording(Messages(True).rig().write(tmp_path / "run.bag", compression=compression)))


@pytest.mark.parametrize(("storage", "name"), [("sqlite3", "run #2 100%.db3"), ("mcap", "RUN.MCAP")])
def test_odd_file_name_is_not_taken_for_damage(tmp_path, storage, name):
    file = next(Messages().rig().write(tmp_path / "bag", storage).glob("bag.*"))
    recording = open_recording(file.rename(tmp_path / name))
    assert_whole(recording)
    assert recording.warnings == []


def test_split_bag_is_joined_in_numerical_order_and_a_lost_part_is_named(tmp_path):
    messages, folder = Messages().rig(), tmp_path / "split"
    folder.mkdir()
    for k in range(12):
        part = messages.write(tmp_path / f"part{k}", rows=slice(40 * k, 40 * k + 40))
        (part / f"part{k}.mcap").rename(folder / f"split_{k}.mcap")
    names = [f"split_{k}.mcap" for k in range(12)]
    (folder / "metadata.yaml").write_text(f"rosbag2_bagfile_information:\n  relative_file_paths: {names}")
    recording = open_recording(folder)
    assert_whole(recording)
    assert recording.warnings == []
    (folder / "split_5.mcap").unlink()
    assert "split_5.mcap is listed in metadata.yaml but missing" in open_recording(folder).warnings[0]


@pytest.mark.parametrize(
    ("storage", "compression"),
    [("mcap", None), ("mcap", "STORAGE"), ("sqlite3", None), ("sqlite3", "FILE"), ("ros1", None), ("ros1", "LZ4")],
)
def test_bag_cut_by_a_power_loss_gives_its_start_with_a_warning(tmp_path, storage, compression):
    path = Messages(storage == "ros1").rig().write(tmp_path / "run.bag", storage, compression)
    file = path if path.is_file() else next(path.glob("run.bag.*"))
    if path.is_dir():
        (path / "metadata.yaml").unlink()
    file.write_bytes(file.read_bytes()[: file.stat().st_size * (40 if compression == "STORAGE" else 75) // 100])
    recording = open_recording(path)
    assert 8 <= recording.frame_count < 40
    assert [index_of(frame) for frame in recording.frames()] == list(range(recording.frame_count))
    assert_same_imu(recording.imu, IMU[: len(recording.imu)])
    assert "cut short" in recording.warnings[0]


def test_active_ros1_bag_is_read_into_its_open_chunk(tmp_path):
    data = bytearray(Messages(True).rig().write(tmp_path / "done.bag").read_bytes())
    index_at = data.index(b"index_pos=") + 10
    data[index_at : index_at + 8] = bytes(8)
    size_at = data.rindex(b"size=", 0, data.rindex(b"compression=none") + 40) + 9
    (size,) = struct.unpack_from("<I", data, size_at)
    (tmp_path / "run.bag.active").write_bytes(data[:size_at] + bytes(4) + data[size_at + 4 :][:size])
    assert_whole(open_recording(tmp_path / "run.bag.active"))


def test_messages_left_in_the_write_ahead_log_are_recovered_without_touching_the_bag(tmp_path):
    whole = Messages().rig().write(tmp_path / "whole", "sqlite3") / "whole.db3"
    with closing(sqlite3.connect(whole)) as database:
        database.executescript(
            "CREATE TEMP TABLE late AS SELECT * FROM messages WHERE id > 100; DELETE FROM messages WHERE id > 100;"
            "PRAGMA journal_mode = WAL; INSERT INTO messages SELECT * FROM late;"
        )
        for suffix in ("", "-wal"):
            shutil.copyfile(f"{whole}{suffix}", tmp_path / f"lost.db3{suffix}")
    before = (tmp_path / "lost.db3").read_bytes()
    assert_whole(open_recording(tmp_path / "lost.db3"))
    assert (tmp_path / "lost.db3").read_bytes() == before


def test_choice_of_cameras_is_listed_with_flags_that_work(tmp_path):
    messages = Messages().rig()
    for k in range(40):
        messages.image("/rear/image", UNIX_NS + k * FRAME_NS, picture(39 - k))
        messages.image("/camera/depth/image", UNIX_NS + k * FRAME_NS, picture(0).astype(np.uint16), "16UC1")
    bag = messages.write(tmp_path / "bag")
    with pytest.raises(InputError, match=r"2 image topics(?s:.*)--set input.image_topic=/rear/image"):
        open_recording(bag)
    assert_whole(open_recording(bag, settings=Settings().updated({"input.image_topic": "camera/image_raw"})))
    rear = open_recording(bag, settings=Settings().updated({"input.image_topic": "/rear/image"}))
    assert not rear.calibration.has_lens  # the other camera's camera_info is not borrowed
    save_camchain(chain := tmp_path / "chain.yaml", RIG, "/rear/image")
    assert index_of(next(open_recording(bag, calib_files=[chain]).frames())) == 39


def test_raw_images_are_preferred_to_their_compressed_copy(tmp_path):
    messages = Messages().rig()
    messages.compressed("/camera/image_raw/compressed", UNIX_NS, cv2.imencode(".jpg", picture(0))[1])
    assert_whole(open_recording(messages.write(tmp_path / "bag")))


def test_gyro_and_accelerometer_on_two_topics_are_joined(tmp_path):
    messages = Messages().rig()
    messages.entries = [entry for entry in messages.entries if entry[0] != "/imu"]
    messages.imu("/gyro/sample", ImuSamples(IMU.t_ns, IMU.gyro_rad_s, 0 * IMU.accel_m_s2))
    messages.imu("/accel/sample", ImuSamples(IMU.t_ns, 0 * IMU.gyro_rad_s, IMU.accel_m_s2))
    assert_whole(open_recording(messages.write(tmp_path / "bag")))


def test_swapped_and_repeated_images_come_in_order_and_are_counted(tmp_path):
    indices = [0, 1, 3, 2, 4, 5, 5, *range(6, 40)]
    recording = open_recording(Messages().rig(indices).write(tmp_path / "bag"))
    assert [index_of(frame) for frame in recording.frames()] == list(range(40))
    assert "1 out of order were sorted, 1 repeats were dropped" in recording.warnings[0]


def test_damaged_image_is_skipped_and_counted_once(tmp_path):
    messages = Messages().rig()
    messages.entries = [entry for entry in messages.entries if entry[0] != "/camera/image_raw"]
    for k in range(40):
        data = b"broken" if k in (0, 7) else cv2.imencode(".jpg", picture(k))[1]
        messages.compressed("/camera/image_raw/compressed", UNIX_NS + k * FRAME_NS, data)
    recording = open_recording(messages.write(tmp_path / "bag"))
    for _ in range(2):
        assert [index_of(frame) for frame in recording.frames()] == [*range(1, 7), *range(8, 40)]
    assert len(recording.warnings) == 1 and "2 of 40 images were damaged" in recording.warnings[0]


def test_rectified_topic_takes_the_projection_matrix(tmp_path):
    camera = open_recording(Messages().rig(topic="/camera/image_rect").write(tmp_path / "bag")).calibration.camera
    assert (camera.fx, camera.cx, camera.distortion) == (70.0, 48.0, ())


def test_uncalibrated_camera_info_matters_only_without_a_file(tmp_path):
    messages = Messages()
    messages.info("/camera/camera_info", focal_scale=0.0)
    bag = messages.rig().write(tmp_path / "bag")
    assert not open_recording(bag).calibration.has_lens
    save_camchain(tmp_path / "chain.yaml", RIG)
    assert_whole(open_recording(bag, calib_files=[tmp_path / "chain.yaml"]))


def test_log_overrides_the_bags_imu(tmp_path):
    other = imu_samples(rate_hz=400, start_ns=UNIX_NS)
    (tmp_path / "log.csv").write_text(table_text(other))
    recording = open_recording(Messages().rig().write(tmp_path / "bag"), [tmp_path / "log.csv"])
    assert_same_imu(recording.imu, other)
    assert recording.calibration.T_cam_imu is None  # /tf_static describes another IMU


def test_unset_header_stamps_are_refused(tmp_path):
    messages = Messages().rig()
    for _, message in messages.entries[3:]:
        message.header = messages.header(0, "optical")
    with pytest.raises(InputError, match="all 40 images have the stamp 0 s"):
        open_recording(messages.write(tmp_path / "bag"))
