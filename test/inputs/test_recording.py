import json
import shutil
import struct
from dataclasses import replace

import cv2
import numpy as np
import pytest
from support.recordings import (
    CAMERA,
    FRAME_NS,
    HEIGHT,
    NOISE_YAML,
    RIG,
    UNIX_NS,
    WIDTH,
    assert_same_imu,
    imu_samples,
    index_of,
    picture,
    table_text,
    write_asl,
    write_folder,
    write_video,
)

from ct_sfm_ros.errors import InputError
from ct_sfm_ros.inputs.describe import describe
from ct_sfm_ros.inputs.recording import open_recording, reopen
from ct_sfm_ros.outputs.camchain import save_camchain
from ct_sfm_ros.sensors import Calibration, ImuNoise
from ct_sfm_ros.settings import Settings


@pytest.fixture
def folder(tmp_path):
    return write_folder(tmp_path / "clip")


def timeline(recording, origin_ns=0):
    return [((frame.stamp_ns - origin_ns) / FRAME_NS, index_of(frame)) for frame in recording.frames()]


def test_video_and_log_are_read_without_a_warning(folder):
    recording = open_recording(folder)
    assert timeline(recording) == timeline(recording) == [(k, k) for k in range(40)]
    assert_same_imu(recording.imu, imu_samples())
    assert (recording.frame_count, recording.calibration.camera, recording.mask) == (40, CAMERA, None)
    assert recording.warnings == []


def test_colour_can_be_asked_for_after_later_frames(folder):
    first, *_ = open_recording(folder).frames()
    red, green, blue = first.rgb().mean(axis=(0, 1))
    assert red > green + 50 and green > blue
    assert abs(first.gray.astype(int) - picture(0)).max() <= 3


def test_stamps_come_from_the_container_when_frames_were_dropped(tmp_path):
    kept = [k for k in range(40) if k % 7 != 3 and not 20 < k < 30]
    assert timeline(open_recording(write_folder(tmp_path, indices=kept))) == [(k, k) for k in kept]


@pytest.mark.parametrize("name", ["video.mp4", "video.mkv", "clip.MOV"])
def test_span_crops_the_frames_but_not_the_imu(folder, name):
    (folder / "video.mp4").unlink()
    write_video(folder / name)
    recording = open_recording(folder, start_s=1.3, duration_s=0.24)
    assert timeline(recording) == [(k, k) for k in range(26, 31)]
    assert len(recording.imu) == 400
    with pytest.raises(InputError, match=r"lasts 1\.95 s, and --start 5"):
        open_recording(folder, start_s=5)


def test_avi_with_reordered_frames_is_read_in_the_order_of_exposure(folder):
    (folder / "video.mp4").unlink()
    write_video(folder / "video.avi")
    recording = open_recording(folder)
    assert timeline(recording, recording.stamps_ns[0]) == [(k, k) for k in range(40)]


def test_a_tag_that_is_not_utf8_does_no_harm(folder):
    video = folder / "video.mp4"
    assert b"VideoHandler" in video.read_bytes()
    video.write_bytes(video.read_bytes().replace(b"VideoHandler", b"Vid\xe9oHandl\xffr"))
    assert [index_of(frame) for frame in open_recording(folder).frames()] == list(range(40))


def test_ten_bit_video_gives_eight_bit_frames(tmp_path):
    gray = next(open_recording(write_folder(tmp_path, pixel_format="yuv420p10le")).frames()).gray
    assert gray.dtype == np.uint8 and np.corrcoef(gray.ravel(), picture(0).ravel())[0, 1] > 0.99


def test_rotation_tag_leaves_rows_in_the_sensors_order(folder):
    upright = next(open_recording(folder).frames()).gray
    data, one = (folder / "video.mp4").read_bytes(), 1 << 16
    identity, turned = (struct.pack(">5i", sign * one, 0, 0, 0, sign * one) for sign in (1, -1))
    at = data.index(identity, data.index(b"tkhd"))
    (folder / "video.mp4").write_bytes(data[:at] + turned + data[at + 20 :])
    np.testing.assert_array_equal(next(open_recording(folder).frames()).gray, upright)


@pytest.mark.parametrize("options", [{}, {"movflags": "faststart"}])
def test_cut_video_is_refused_by_name(tmp_path, options):
    video = write_folder(tmp_path, options=options) / "video.mp4"
    video.write_bytes(video.read_bytes()[: video.stat().st_size * 2 // 3])
    with pytest.raises(InputError, match=r"video\.mp4 .*cut short"):
        open_recording(tmp_path)


def test_asl_images_are_sorted_and_a_repeat_is_dropped(tmp_path):
    recording = open_recording(write_asl(tmp_path, [1, 0, 2, 2, *range(3, 40)]))
    assert timeline(recording, UNIX_NS) == [(k, k) for k in range(40)]
    assert_same_imu(recording.imu, imu_samples(start_ns=UNIX_NS))
    assert len(recording.warnings) == 1 and "1 repeats were dropped" in recording.warnings[0]


def test_asl_images_that_are_missing_broken_or_of_another_size_are_skipped_and_counted(tmp_path):
    images = write_asl(tmp_path) / "mav0/cam0/data"
    cv2.imwrite(str(images / "1.png"), picture(0)[:40])
    (images / "0.png").write_bytes(b"junk")
    (images / "9.png").write_bytes(b"")
    (images / "17.png").unlink()
    recording = open_recording(tmp_path)
    assert timeline(recording, UNIX_NS) == [(k, k) for k in range(40) if k not in (0, 1, 9, 17)]
    missing, damaged = recording.warnings
    assert "17.png does not exist (1 of the 40" in missing and "3 of 39 images were damaged" in damaged


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda image: image.unlink(), r"19\.png does not exist \(21 of the 40"),
        (lambda image: image.write_bytes(b"junk"), "21 of 40 images were damaged"),
        (lambda image: cv2.imwrite(str(image), picture(0)[:40]), r"size changes from 96x64 to 96x40, 0\.950 s in"),
    ],
)
def test_a_recording_whose_images_are_mostly_bad_is_refused(tmp_path, spoil, message):
    write_asl(tmp_path)
    for index in range(19, 40):
        spoil(tmp_path / f"mav0/cam0/data/{index}.png")
    with pytest.raises(InputError, match=message):
        list(open_recording(tmp_path).frames())


def test_a_recording_with_no_lens_opens_with_all_else_that_is_known(folder, tmp_path_factory):
    save_camchain(mount := tmp_path_factory.mktemp("rig") / "mount.yaml", replace(RIG, has_lens=False))
    assert open_recording(folder, calib_files=[mount]).calibration.camera == CAMERA
    (folder / "camchain.yaml").write_bytes(b"")
    with pytest.raises(InputError, match=r"camchain\.yaml is empty"):
        open_recording(folder)
    (folder / "camchain.yaml").unlink()
    known = open_recording(folder, calib_files=[mount]).calibration
    assert (known.has_lens, known.camera.width, known.readout_s, known.noise) == (
        False,
        WIDTH,
        RIG.readout_s,
        RIG.noise,
    )
    overview = describe(folder, (), (), Settings().input)
    assert (overview["calibration"], overview["problems"], overview["warnings"]) == (None, [], [])
    assert "no lens" in overview["notes"][0]


@pytest.mark.parametrize(
    ("name", "message"),
    [("video.mp4", r"no video\.mp4"), ("imu.csv", r"no imu\.csv")],
)
def test_missing_or_empty_file_is_named(folder, name, message):
    (folder / name).write_bytes(b"")
    with pytest.raises(InputError, match=f"{name} is empty"):
        open_recording(folder)
    (folder / name).unlink()
    with pytest.raises(InputError, match=message):
        open_recording(folder)


def test_all_problems_are_reported_together(folder, tmp_path):
    with pytest.raises(InputError, match=r"log\.csv does not exist.*\n.*lens\.yaml does not exist"):
        open_recording(folder, [tmp_path / "log.csv"], [tmp_path / "lens.yaml"])


def test_named_lens_replaces_the_folders_camera_but_keeps_its_imu_noise(folder, tmp_path):
    (folder / "imu.yaml").write_text(NOISE_YAML)
    (folder / "camchain.yaml").write_text("cam0: [broken")
    lens = tmp_path / "lens.yaml"
    lens.write_text("cam0: {intrinsics: [70, 70, 48, 32], resolution: [96, 64], distortion_model: none}")
    calibration = open_recording(folder, calib_files=[lens]).calibration
    assert (calibration.T_cam_imu, calibration.time_offset_s, calibration.readout_s) == (None, None, None)
    assert calibration.camera.fx == 70 and calibration.noise == ImuNoise(1e-3, 2e-4, 3e-2, 4e-3)


def test_named_noise_file_keeps_the_folders_camera(folder, tmp_path):
    (tmp_path / "noise.yaml").write_text(NOISE_YAML)
    calibration = open_recording(folder, calib_files=[tmp_path / "noise.yaml"]).calibration
    assert (calibration.camera, calibration.noise.gyro_density) == (CAMERA, 1e-3)


def test_unrelated_files_in_the_folder_are_ignored_but_two_lenses_are_a_choice(folder):
    (folder / "notes.yaml").write_text("{{ not yaml")
    (folder / "summary.json").write_text('{"frames": 3, "readout_s": 0.1}')
    (folder / "._video.mp4").write_bytes(b"\0")
    (folder / "camchain.yaml").rename(folder / "a.yaml")
    assert open_recording(folder).calibration.readout_s == RIG.readout_s
    save_camchain(folder / "b.yaml", Calibration(replace(CAMERA, fx=90.0)))
    with pytest.raises(InputError, match=r"several lenses: a\.yaml, b\.yaml"):
        open_recording(folder)


def test_settings_override_offset_and_readout_even_with_zero(folder):
    settings = Settings().updated({"input.readout_s": 0, "input.time_offset_s": 0})
    calibration = open_recording(folder, settings=settings).calibration
    assert (calibration.readout_s, calibration.time_offset_s) == (0.0, 0.0)


def test_lens_is_rescaled_aloud_and_only_at_equal_aspect_ratio(folder):
    save_camchain(folder / "camchain.yaml", replace(RIG, camera=CAMERA.resized(2 * WIDTH, 2 * HEIGHT)))
    recording = open_recording(folder)
    assert (recording.calibration.camera, recording.calibration.readout_s) == (CAMERA, RIG.readout_s)
    assert "is for 192x128 images, but these are 96x64" in recording.warnings[0]
    save_camchain(folder / "camchain.yaml", replace(RIG, camera=replace(CAMERA, width=112)))
    with pytest.raises(InputError, match=r"camchain\.yaml is for 112x64 images, but these are 96x64, another aspect"):
        open_recording(folder)


@pytest.mark.parametrize(
    ("seconds", "start_s", "warning"),
    [
        (0.5, 0.0, "ends 1.5 s before the last"),
        (11.5, -11.0, "ends 1.5 s before the last"),
        (0.5, 1000.0, "lasts 0.5 s and the images 2.0 s"),
        (2.0, 1.7e9, None),
        (2.5, 5.0, None),
    ],
)
def test_short_imu_log_is_reported_but_another_clock_is_not(folder, seconds, start_s, warning):
    (folder / "imu.csv").write_text(table_text(imu_samples(seconds, start_ns=round(start_s * 1e9))))
    warnings = open_recording(folder).warnings
    assert [warning in found for found in warnings] == [True] * bool(warning)


def test_slow_log_is_not_taken_for_a_fast_one_in_milliseconds(folder):
    (folder / "imu.csv").write_text(table_text(imu_samples(rate_hz=5)))
    with pytest.raises(InputError, match="runs at 5 Hz"):
        open_recording(folder)


def test_mask_is_found_in_the_folder_and_must_have_the_images_size(folder):
    mask = np.ones((HEIGHT, WIDTH), np.uint8)
    mask[50:] = 0
    cv2.imwrite(str(folder / "mask.png"), mask)
    np.testing.assert_array_equal(open_recording(folder).mask, 255 * mask)
    for wrong, message in ((mask[:, :64], "mask is 64x64, but the images are 96x64"), (0 * mask, "all black")):
        cv2.imwrite(str(folder / "mask.png"), wrong)
        with pytest.raises(InputError, match=message):
            open_recording(folder)


def test_source_reopens_a_recording_that_has_moved(folder, tmp_path):
    settings = Settings().updated({"input.readout_s": 0.01})
    recording = open_recording(folder / "video.mp4", [folder / "imu.csv"], [folder / "camchain.yaml"], settings, 1.0)
    source, frames = json.loads(json.dumps(recording.source)), timeline(recording)
    moved = shutil.move(folder, tmp_path / "moved")
    again = reopen(source, moved / "video.mp4")
    assert (timeline(again), again.calibration.readout_s) == (frames, 0.01)
    with pytest.raises(InputError, match=r"video\.mp4 does not exist"):
        reopen(source)


@pytest.mark.parametrize(
    ("name", "frames", "samples"),
    [
        ("euroc_mh01", 400, 4190),
        ("realsense_room", 1277, 13939),
        ("realsense_dark", 1059, 13321),
        ("handheld", 599, 20600),
        ("handheld-1080p", 299, 10601),
        ("rccar", 599, 20600),
        ("flight", 1798, 12120),
    ],
)
def test_clean_recordings_raise_no_warning(data_dir, name, frames, samples):
    recording = open_recording(data_dir / name)
    assert (recording.frame_count, len(recording.imu), recording.warnings) == (frames, samples, [])
    assert recording.calibration.T_cam_imu is not None
    assert (recording.calibration.readout_s is None) == (name == "euroc_mh01")


def test_a_few_frames_far_apart_are_those_that_a_whole_pass_gives(data_dir):
    recording = open_recording(data_dir / "rover", duration_s=50)
    wanted_ns = recording.stamps_ns[[3, 40, 400, 740]].tolist()
    whole = [frame.gray.tobytes() for frame in recording.frames() if frame.stamp_ns in wanted_ns]
    assert [frame.gray.tobytes() for frame in recording.frames_at(wanted_ns)] == whole and len(whole) == 4
