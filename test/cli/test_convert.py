import numpy as np
import pytest
from click.testing import CliRunner
from rosbags.highlevel import AnyReader
from rosbags.interfaces import QosDurability
from support.recordings import RIG, T_CAM_IMU, assert_same_imu, imu_samples, write_folder

from ct_sfm_ros.cli.main import main
from ct_sfm_ros.inputs.recording import open_recording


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
