import struct

import numpy as np
import pytest
from support.gopro_files import box, device, nested, payloads, record, stream, words, write_gopro
from support.recordings import CAMERA, FRAME_NS, assert_same_imu, imu_samples, index_of, table_text

from ct_sfm_ros.errors import InputError
from ct_sfm_ros.inputs.recording import open_recording
from ct_sfm_ros.outputs.camchain import save_camchain
from ct_sfm_ros.sensors import Calibration, ImuSamples
from ct_sfm_ros.settings import Settings

IMU = imu_samples(2.0)
COUNT = 0.5 / 418 + 1e-9  # the rounding of the accelerometer


@pytest.fixture
def lens(tmp_path):
    save_camchain(tmp_path / "lens.yaml", Calibration(CAMERA))
    return [tmp_path / "lens.yaml"]


def header(*records):
    return box("GPMF", device(*records, name="Global Settings"))


@pytest.mark.parametrize("stored", ["ZXY", "YxZ", "zxY", "XzY"])
def test_every_axis_order_gives_the_same_samples(tmp_path, lens, stored):
    recording = open_recording(write_gopro(tmp_path / "a.mp4", payloads(IMU, stored=stored)), calib_files=lens)
    assert_same_imu(recording.imu, IMU, COUNT)
    assert recording.warnings == []


@pytest.mark.parametrize(("name", "stored"), [("Camera", "ZXY"), ("Hero6 Black", "YxZ"), ("Fusion", "yXZ")])
def test_untagged_axes_follow_the_model_and_are_announced(tmp_path, lens, name, stored):
    video = write_gopro(tmp_path / "a.mp4", payloads(IMU, name, stored=stored, tagged=False))
    recording = open_recording(video, calib_files=lens)
    assert_same_imu(recording.imu, IMU, COUNT)
    assert len(recording.warnings) == 1 and f"assumed ({stored}" in recording.warnings[0]


def test_axis_setting_overrides_the_model(tmp_path, lens):
    video = write_gopro(tmp_path / "a.mp4", payloads(IMU, stored="zxY", tagged=False))
    recording = open_recording(video, calib_files=lens, settings=Settings().updated({"input.imu_axes": "zxY"}))
    assert_same_imu(recording.imu, IMU, COUNT)
    assert recording.warnings == []


def test_camera_stamps_are_counted_from_the_first_exposure(tmp_path, lens):
    imu = imu_samples(3.0, rate_hz=198.7, start_ns=2_000_000)
    video = write_gopro(tmp_path / "a.mp4", payloads(imu, clock_us=998_000_000))
    assert_same_imu(open_recording(video, calib_files=lens).imu, imu, COUNT, stamp_ns=2000)


@pytest.mark.parametrize("clock_us", [None, 80_000])
def test_damaged_payload_leaves_a_gap_and_shifts_nothing(tmp_path, lens, clock_us):
    imu = imu_samples(5.0)
    telemetry = payloads(imu, clock_us=clock_us)
    telemetry[2] = telemetry[2][:500]
    recording = open_recording(write_gopro(tmp_path / "a.mp4", telemetry), calib_files=lens)
    assert_same_imu(recording.imu, imu[imu.t_ns // 10**9 != 2], COUNT)
    assert "1 damaged telemetry payloads" in recording.warnings[0]


@pytest.mark.parametrize("second", [1, 6])
def test_a_payload_that_is_cut_early_does_not_change_the_rate(tmp_path, lens, second):
    imu = imu_samples(9.0)
    video = write_gopro(tmp_path / "a.mp4", payloads(imu, early_ns={second: 90_000_000}))
    assert_same_imu(open_recording(video, calib_files=lens).imu, imu, COUNT)


def test_second_devices_imu_is_left_out(tmp_path, lens):
    drone = device(stream("GYRO", np.ones((50, 3)), 100), name="Drone", identity=7)
    video = write_gopro(tmp_path / "a.mp4", [payload + drone for payload in payloads(IMU)])
    assert_same_imu(open_recording(video, calib_files=lens).imu, IMU, COUNT)


@pytest.mark.parametrize(
    "boxes",
    [
        header(words("EISE", "Y"), words("EISA", "HS EIS")),
        header(nested("STRM", words("EISE", "Y"))),
        box("FIRM", b"HD5.02.02.00.00") + box("SETT", bytes(5) + b"\x10" + bytes(6)),
    ],
    ids=["hypersmooth", "enabled", "hero5"],
)
def test_stabilised_footage_is_known_as_such_even_with_another_imu(tmp_path, lens, boxes):
    video = write_gopro(tmp_path / "a.mp4", payloads(IMU), boxes)
    (tmp_path / "log.csv").write_text(table_text(IMU))
    for logs in ([], [tmp_path / "log.csv"]):
        recording = open_recording(video, logs, lens)
        assert recording.calibration.is_stabilised and recording.picture_log is None


def test_log_overrides_the_cameras_imu_and_the_sensors_readout_is_not_the_videos(tmp_path, lens):
    boxes = header(words("EISE", "N"), words("EISA", "N/A"), record("SROT", "f", 4, struct.pack(">f", 15.5)))
    other = imu_samples(rate_hz=500)
    (tmp_path / "log.csv").write_text(table_text(other))
    recording = open_recording(write_gopro(tmp_path / "a.mp4", payloads(IMU), boxes), [tmp_path / "log.csv"], lens)
    assert_same_imu(recording.imu, other)
    assert recording.calibration.readout_s is None and recording.calibration.time_offset_s is None


def test_nominal_mounting_stands_in_only_for_an_upright_camera_that_hardly_turns(tmp_path, lens):
    def opened(gyro_factors, up, boxes=b""):
        imu = ImuSamples(IMU.t_ns, IMU.gyro_rad_s * gyro_factors, IMU.accel_m_s2 * up)
        return open_recording(write_gopro(tmp_path / "a.mp4", payloads(imu), boxes), calib_files=lens)

    gimbal = opened((0.02, 0.02, 1.0), 1)
    np.testing.assert_array_equal(gimbal.calibration.T_cam_imu[:3, :3] @ (1, 2, 3), (-1, -3, -2))
    assert gimbal.calibration.time_offset_s == 0.0 and "nominal mounting" in gimbal.warnings[0]
    assert opened((0.02, 0.02, 1.0), 1, header(words("EISA", "HS EIS"))).calibration.T_cam_imu is not None
    assert opened(1.0, 1).calibration.T_cam_imu is None
    assert opened((0.02, 0.02, 1.0), -1).calibration.T_cam_imu is None


def test_nesting_past_the_limit_is_refused(tmp_path, lens):
    deep = words("DVNM", "x")
    for _ in range(2000):
        deep = nested("DEVC", deep)
    with pytest.raises(InputError, match=r"a\.mp4: the telemetry nests deeper than 8"):
        open_recording(write_gopro(tmp_path / "a.mp4", [deep]), calib_files=lens)


def write_chapters(folder, names, clock_us=None):
    telemetry = payloads(imu_samples(float(len(names))), clock_us=clock_us)
    for k, name in enumerate(names):
        write_gopro(folder / name, telemetry[k : k + 1], indices=range(20 * k, 20 * k + 20), first=20 * k)


@pytest.mark.parametrize("clock_us", [None, 80_000])
@pytest.mark.parametrize("names", [("GX010001.MP4", "GX020001.MP4"), ("GOPR0001.MP4", "GP010001.MP4")])
def test_chapters_give_the_timeline_of_the_unsplit_recording(tmp_path, lens, names, clock_us):
    write_chapters(tmp_path, names, clock_us)
    joining = Settings().updated({"input.join_chapters": True})
    for recording in (open_recording(tmp_path), open_recording(tmp_path / names[1], (), lens, joining)):
        assert [(frame.stamp_ns, index_of(frame)) for frame in recording.frames()] == [
            (k * FRAME_NS, k) for k in range(40)
        ]
        assert_same_imu(recording.imu, IMU, COUNT)
        assert recording.warnings == []


def test_single_chapter_mentions_its_sibling(tmp_path, lens):
    write_chapters(tmp_path, ("GX010001.MP4", "GX020001.MP4"))
    recording = open_recording(tmp_path / "GX020001.MP4", calib_files=lens)
    assert recording.frame_count == 20
    assert "GX010001.MP4 was left out" in recording.warnings[0]


def test_missing_middle_chapter_is_named(tmp_path, lens):
    write_chapters(tmp_path, ("GX010001.MP4", "GX030001.MP4"))
    with pytest.raises(InputError, match=r"GX020001\.MP4 is missing"):
        open_recording(tmp_path)


def test_two_recordings_in_a_folder_are_not_joined(tmp_path, lens):
    write_chapters(tmp_path, ("GX010001.MP4", "GX010002.MP4"))
    with pytest.raises(InputError, match="several recordings"):
        open_recording(tmp_path)


def test_join_that_lost_its_telemetry_asks_for_the_originals(tmp_path, lens):
    with pytest.raises(InputError, match=r"joined\.mp4 has no IMU telemetry.*original files"):
        open_recording(write_gopro(tmp_path / "joined.mp4", []), calib_files=lens)
