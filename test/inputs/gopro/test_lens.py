"""What a GoPro says of its lens, and of what it did to its images."""

import json

import numpy as np
import pytest
from support.gopro_files import (
    HERO13_LENS,
    POLY,
    ZMPL,
    box,
    device,
    floats,
    nested,
    payloads,
    record,
    words,
    write_gopro,
)
from support.recordings import imu_samples

from ct_sfm_ros.errors import InputError
from ct_sfm_ros.geometry.camera import Camera
from ct_sfm_ros.inputs.describe import describe
from ct_sfm_ros.inputs.recording import open_recording
from ct_sfm_ros.settings.inputs import InputSettings

IMU = imu_samples()


def video(folder, *tags, turns_deg=None):
    telemetry = payloads(IMU)
    if turns_deg is not None:
        half = np.radians(turns_deg) / 2
        wxyz = np.rint(32767 * np.c_[np.cos(half), 0 * half, np.sin(half), 0 * half]).astype(">i2")
        telemetry = [data + device(nested("STRM", record("IORI", "s", 8, wxyz.tobytes()))) for data in telemetry]
    return write_gopro(folder / "clip.mp4", telemetry, box("GPMF", device(*tags)))


def profile(folder, lens_model):
    lens = {"camera_matrix": [[80, 0, 48], [0, 80, 32], [0, 0, 1]], "distortion_coeffs": [0] * 4}
    keys = {"camera_brand": "GoPro", "lens_model": lens_model, "calib_dimension": {"w": 96, "h": 64}}
    (folder / "lens.json").write_text(json.dumps(keys | {"fisheye_params": lens}))
    return [folder / "lens.json"]


def test_the_stored_lens_follows_its_polynomial_at_4k(tmp_path):
    (tmp_path / "header.raw").write_bytes(device(*HERO13_LENS))
    camera = Camera(**describe(tmp_path / "header.raw", (), (), InputSettings())["calibration"]["camera"])
    radius = np.linspace(0.0, 1.0, 50)
    angle = np.polynomial.polynomial.polyval(ZMPL * radius, POLY)
    u_px = camera.project(np.c_[np.sin(angle), 0 * angle, np.cos(angle)])[:, 0]
    np.testing.assert_allclose(u_px - 1919.5, radius * np.hypot(1920, 1080), atol=0.5)


def test_the_stored_lens_serves_when_none_is_given(tmp_path):
    recording = open_recording(clip := video(tmp_path, *HERO13_LENS))
    assert recording.calibration.camera.fx == pytest.approx(np.hypot(48, 32) / (POLY[1] * ZMPL), rel=0.005)
    assert recording.warnings == []
    assert open_recording(clip, calib_files=profile(tmp_path, "Linear")).calibration.camera.fx == 80.0
    zoomed = open_recording(video(tmp_path, *HERO13_LENS, floats("DZST", 50), floats("DZMX", 2.0))).calibration.camera
    assert zoomed.fx == pytest.approx(1.5 * recording.calibration.camera.fx, rel=0.005)


@pytest.mark.parametrize(("letter", "field_deg"), [("W", 113), ("L", 88), ("S", 113), ("H", 113)])
def test_a_stabilised_video_starts_from_a_lens_as_wide_as_its_mode(tmp_path, letter, field_deg):
    camera = open_recording(video(tmp_path, words("VFOV", letter), words("EISA", "HS EIS"))).calibration.camera
    assert 2 * np.degrees(np.arccos(camera.unproject([0.0, camera.cy])[0, 2])) == pytest.approx(field_deg, abs=6)
    assert (camera.model == "stretched") == (letter in "SH")


def test_a_warped_mode_has_no_lens(tmp_path):
    clip = video(tmp_path, *HERO13_LENS, floats("ARUW", 1.143), floats("ARWA", 1.5))
    assert not open_recording(clip).calibration.has_lens


@pytest.mark.parametrize(
    ("tags", "lens_model", "warning"),
    [
        ([words("VFOV", "W")], "wide 16:9", None),
        ([words("VFOV", "L")], "", None),
        ([words("VFOV", "L")], "Wide", "field of view Wide, but the video is Linear"),
        ([words("VFOV", "L"), floats("ZFOV", 70)], "Linear", "the video is Narrow"),
        ([words("VFOV", "W"), floats("DZST", 100)], "Wide", "zoomed in 1.40 times"),
    ],
)
def test_a_profile_of_another_mode_is_pointed_out(tmp_path, tags, lens_model, warning):
    warnings = open_recording(video(tmp_path, *tags), calib_files=profile(tmp_path, lens_model)).warnings
    assert [warning in found for found in warnings] == [True] * bool(warning)


def test_an_image_that_sways_against_the_body_was_stabilised(tmp_path):
    assert open_recording(video(tmp_path, *HERO13_LENS, turns_deg=np.zeros(20))).warnings == []
    swaying = video(tmp_path, *HERO13_LENS, words("EISE", "N"), turns_deg=np.linspace(-2, 2, 20))
    assert open_recording(swaying).calibration.is_stabilised


def test_an_image_that_was_turned_does_not_take_the_sensors_readout(tmp_path):
    recording = open_recording(video(tmp_path, *HERO13_LENS, floats("SROT", 15.0), turns_deg=np.full(20, 180.0)))
    assert recording.calibration.readout_s is None and "turned its image by 180" in recording.warnings[0]


def test_a_folder_of_profiles_gives_the_one_for_the_camera_and_its_mode(tmp_path):
    right = {"camera_brand": "GoPro", "camera_model": "HERO9 Black", "lens_model": "Linear", "official": True}
    right["calib_dimension"] = {"w": 96, "h": 64}
    wrong = [{"camera_model": "HERO8 Black"}, {"lens_model": "Wide"}, {"calib_dimension": {"w": 96, "h": 96}}]
    wrong += [{"identifier": "gopro-hero9black-linear-eis-y"}, {"official": False}]
    (folder := tmp_path / "profiles/GoPro").mkdir(parents=True)
    (folder / "damaged.json").write_text('{"GoPro"')
    for k, changes in enumerate([*wrong, {}]):
        lens = {"camera_matrix": [[80 + k, 0, 48], [0, 80, 32], [0, 0, 1]], "distortion_coeffs": [0] * 4}
        (folder / f"{k}.json").write_text(json.dumps(right | changes | {"fisheye_params": lens}))
    clip = video(tmp_path, words("MINF", "HERO9 Black"), words("VFOV", "L"))
    recording = open_recording(clip, calib_files=[folder.parent])
    assert recording.calibration.camera.fx == 85 and "5.json" in " ".join(map(str, recording.findings))
    with pytest.raises(InputError, match="no Gyroflow profile for HERO9 Black, Narrow, 96x64"):
        open_recording(video(tmp_path, words("MINF", "HERO9 Black"), words("VFOV", "N")), calib_files=[folder])
