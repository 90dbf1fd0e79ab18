import re
from dataclasses import replace

import numpy as np
import pytest
from support.command import ct_sfm
from support.miscalibration import RIG, lens_only, turn_deg

from ct_sfm_ros.inputs.calibration.load import load_calibration
from ct_sfm_ros.outputs.camchain import save_camchain
from ct_sfm_ros.simulation.clip import write_clip


@pytest.fixture(scope="module")
def clip(tmp_path_factory):
    """A video, a log that is stamped 12.5 s later, and a lens."""
    folder = tmp_path_factory.mktemp("clip")
    rig = replace(RIG, camera=RIG.camera.resized(480, 270), time_offset_s=12.5)
    write_clip(folder, seconds=7.0, calibration=rig)
    save_camchain(folder / "camchain.yaml", lens_only(rig))
    return folder


def test_a_lens_and_a_recording_give_a_calibration_its_errors_and_a_plot(clip, tmp_path):
    out = tmp_path / "rig.yaml"
    printed = ct_sfm(
        "calibrate", clip / "video.mp4", "--imu", clip / "imu.csv", "--calib", clip / "camchain.yaml", "--out", out
    )
    found = load_calibration([out])
    assert turn_deg(found, RIG) < 0.5
    assert (found.time_offset_s, found.readout_s) == pytest.approx((12.5, RIG.readout_s), abs=1e-3)
    for label in ("Time offset", "Readout", "Clock drift", "Rotation", "Lever arm", "Gyro bias", "Accel bias"):
        assert re.search(rf"{label} +-?[\d.]+ \+- [\d.]+", printed)
    assert re.search("Changed +rotation: was not given", printed) and "time_offset" in found.certainty.sigma
    assert out.with_suffix(".png").read_bytes().startswith(b"\x89PNG")


def test_too_little_motion_exits_with_3_and_keeps_the_earlier_file(clip, tmp_path):
    out = tmp_path / "rig.yaml"
    out.write_text("earlier")
    assert "too little rotation" in ct_sfm("calibrate", clip, "--duration", 1, "--out", out, status=3)
    assert out.read_text() == "earlier"


def test_a_folder_is_no_name_for_the_calibration(clip, tmp_path):
    assert "such as camchain.yaml" in ct_sfm("calibrate", clip, "--out", tmp_path, status=2)


def test_euroc_gives_its_published_rotation_and_a_global_shutter(data_dir, tmp_path):
    published = load_calibration(sorted((data_dir / "euroc_mh01").glob("mav0/*/sensor.yaml")))
    save_camchain(tmp_path / "lens.yaml", lens_only(published))
    ct_sfm("calibrate", data_dir / "euroc_mh01", "--calib", tmp_path / "lens.yaml", "--out", tmp_path / "rig.yaml")
    found = load_calibration([tmp_path / "rig.yaml"])
    assert turn_deg(found, published) < 0.5 and abs(found.readout_s) < 2e-3
    np.testing.assert_allclose(found.T_cam_imu[:3, 3], published.T_cam_imu[:3, 3], atol=0.03)
