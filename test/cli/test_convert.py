import resource
from pathlib import Path

import numpy as np
import pytest
from click.testing import CliRunner
from rosbags.highlevel import AnyReader
from rosbags.interfaces import QosDurability
from support.recordings import RIG, T_CAM_IMU, assert_same_imu, imu_samples, write_folder

from ct_sfm_ros.cli.main import main
from ct_sfm_ros.inputs.recording import open_recording

CLIP = Path(__file__).parents[1] / "released/stored/input"


@pytest.fixture
def folder(tmp_path):
    return write_folder(tmp_path / "clip", imu_samples(2.5, start_ns=-300_000_000))


def convert(*arguments):
    return CliRunner().invoke(main, ["convert", *map(str, arguments)], catch_exceptions=False)


@pytest.mark.parametrize(("encoding", "storage"), [("mono8", "sqlite3"), ("rgb8", "mcap"), ("jpeg", "mcap")])
def test_converted_bag_reads_back_as_the_recording(folder, tmp_path, encoding, storage):
    assert convert(folder, "--out", tmp_path / "bag", "--encoding", encoding, "--storage", storage).exit_code == 0
    original, copy = open_recording(folder), open_recording(tmp_path / "bag")
    assert_same_imu(copy.imu, original.imu)
    assert (copy.calibration.time_offset_s, copy.calibration.readout_s) == (RIG.time_offset_s, RIG.readout_s)
    assert copy.warnings == []
    for wanted, found in zip(original.frames(), copy.frames(), strict=True):
        assert found.stamp_ns == wanted.stamp_ns
        if encoding == "mono8":
            np.testing.assert_array_equal(found.gray, wanted.gray)
        else:
            np.testing.assert_allclose(found.rgb(), wanted.rgb().astype(int), atol=6 * (encoding == "jpeg"))


def test_bag_carries_lens_and_mounting_in_its_own_messages(folder, tmp_path):
    convert(folder, "--out", tmp_path / "bag")
    calibration = open_recording(tmp_path / "bag/bag.db3").calibration
    assert calibration.camera.lens == RIG.camera.lens
    np.testing.assert_allclose(calibration.T_cam_imu, T_CAM_IMU, atol=1e-12)
    with AnyReader([tmp_path / "bag"]) as reader:
        counts = {link.topic: link.msgcount for link in reader.connections}
        assert counts == {"/imu": 500, "/camera/image_raw": 40, "/camera/camera_info": 40, "/tf_static": 1}
        assert sum(t_ns > 0 for _, t_ns, _ in reader.messages()) == 581
        (latched,) = reader.topics["/tf_static"].connections[0].ext.offered_qos_profiles
        assert latched.durability == QosDurability.TRANSIENT_LOCAL


def test_recording_without_a_lens_converts_with_a_warning(folder, tmp_path):
    (folder / "camchain.yaml").unlink()
    result = convert(folder, "--out", tmp_path / "bag")
    assert result.exit_code == 0 and "camera_info is empty" in result.output
    assert not open_recording(tmp_path / "bag").calibration.has_lens


def test_unusable_output_is_refused_and_nothing_is_overwritten(folder):
    before = sorted(folder.iterdir())
    for out, message in ((folder, "is not empty"), (folder / "imu.csv/bag", "is not a folder")):
        result = convert(folder, "--out", out)
        assert result.exit_code == 2 and message in result.output
    assert sorted(folder.iterdir()) == before


@pytest.mark.parametrize("name", ["day#1/bag", "take#2", "what?", "a%20b"])
def test_a_path_is_text_and_no_uri(folder, tmp_path, name):
    assert convert(folder, "--out", tmp_path / "out" / name).exit_code == 0
    assert {file.parent for file in (tmp_path / "out").rglob("*") if file.is_file()} == {tmp_path / "out" / name}
    assert open_recording(tmp_path / "out" / name).frame_count == 40


@pytest.mark.parametrize("storage", ["sqlite3", "mcap"])
def test_a_full_disk_is_named_and_leaves_nothing(folder, tmp_path, storage):
    usual = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (100_000, usual[1]))
    try:
        result = convert(folder, "--out", tmp_path / "bag", "--storage", storage)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, usual)
    assert result.exit_code == 2 and "Make room" in result.output
    assert list(tmp_path.iterdir()) == [folder]


@pytest.mark.parametrize("late_s", [0.0, 1.4, 5000.0])
def test_a_loggers_offset_is_warned_of_and_taken_out_when_asked(tmp_path, late_s):
    log = np.loadtxt(CLIP / "imu.csv", delimiter=",", skiprows=1)
    log[:, 0] += late_s
    np.savetxt(tmp_path / "log.csv", log, "%.6f", ",", header="t,gx,gy,gz,ax,ay,az", comments="")
    plain = convert(CLIP, "--imu", tmp_path / "log.csv", "--out", tmp_path / "plain")
    assert plain.exit_code == 0 and ("would give no pose" in plain.output) == (late_s > 0)
    assert open_recording(tmp_path / "plain").stamps_ns[0] == 0

    joined = convert(CLIP, "--imu", tmp_path / "log.csv", "--out", tmp_path / "bag", "--one-clock")
    assert joined.exit_code == 0 and "no pose" not in joined.output
    original, bag = open_recording(CLIP), open_recording(tmp_path / "bag")
    offsets_s = (bag.stamps_ns - original.stamps_ns) * 1e-9
    np.testing.assert_allclose(offsets_s, late_s + original.calibration.time_offset_s, atol=0.003)
    assert bag.calibration.time_offset_s == 0.0 and len(bag.imu) == len(log)
