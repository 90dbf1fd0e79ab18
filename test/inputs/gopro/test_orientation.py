"""A GoPro's log of how it turned its picture."""

from dataclasses import replace

import numpy as np
import pytest
from support.gopro_files import box, device, payloads, words, write_gopro
from support.logged import GOPRO, LAG_S, filmed, log_of, orientation_payloads

from ct_sfm_ros import Camera, load_calibration
from ct_sfm_ros.geometry import rotations
from ct_sfm_ros.inputs.gopro.nominal import R_CAM_IMU
from ct_sfm_ros.inputs.recording import open_recording
from ct_sfm_ros.outputs.camchain import save_camchain


def opened(folder, orientations):
    telemetry = payloads(filmed()[0].imu[:-1])
    telemetry = [data + b"".join(orientations[k : k + 1]) for k, data in enumerate(telemetry)]
    return open_recording(write_gopro(folder / "a.mp4", telemetry, box("GPMF", device(words("EISA", "HS EIS")))))


@pytest.mark.parametrize("turn_deg", [0, 180])
def test_the_log_is_put_in_the_imus_axes_and_on_its_clock(tmp_path, turn_deg):
    true, R_cam_imu = log_of(*filmed()), rotations.about_z(np.radians(turn_deg)) @ R_CAM_IMU
    log = opened(tmp_path, orientation_payloads(true, R_cam_imu)).picture_log
    assert log.lag_s == pytest.approx(LAG_S, abs=0.0015)
    np.testing.assert_allclose(log.t_ns, true.t_ns, atol=1.5e6)
    for name, value in vars(replace(true, R_cam_imu=R_cam_imu)).items():
        if name.startswith("R_"):
            np.testing.assert_allclose(getattr(log, name), value, atol=2e-4)


@pytest.mark.parametrize(
    ("damage", "message"),
    [(lambda parts: parts[::-1], "misses the gyro"), (lambda parts: parts[:3], "covers only 3.0")],
)
def test_a_log_that_is_not_the_gyros_is_named_and_not_used(tmp_path, damage, message):
    recording = opened(tmp_path, damage(orientation_payloads(log_of(*filmed()))))
    assert recording.picture_log is None and message in " ".join(recording.warnings)


def test_a_stabiliser_is_stored_for_the_player_alone_and_no_recording_inherits_it(tmp_path):
    found = replace(GOPRO, camera=Camera("radtan", 96, 64, 80.0, 80.0, 48.0, 32.0), stabiliser="electronic")
    for is_played, stored in ((False, None), (True, "electronic")):
        save_camchain(tmp_path / "rig.yaml", found, is_played=is_played)
        assert load_calibration(tmp_path / "rig.yaml").stabiliser == stored
    video = write_gopro(tmp_path / "a.mp4", payloads(filmed()[0].imu[:-1]))
    assert open_recording(video, calib_files=[tmp_path / "rig.yaml"]).calibration.stabiliser is None
