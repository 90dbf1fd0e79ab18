from dataclasses import replace

import pytest
import yaml
from support.miscalibration import RIG, lens_only, record, walk

from ct_sfm_ros.errors import InputError
from ct_sfm_ros.inputs.calibration.load import load_calibration
from ct_sfm_ros.outputs.camchain import save_camchain, to_chain
from ct_sfm_ros.pipeline.calibrating import calibrate_tracked
from ct_sfm_ros.pipeline.front import Tracked
from ct_sfm_ros.pipeline.recording import solve
from ct_sfm_ros.sensors import Certainty
from ct_sfm_ros.settings import Settings
from ct_sfm_ros.simulation import motions
from ct_sfm_ros.simulation.vehicle import drive
from ct_sfm_ros.verdict.grade import is_trusted

SETTINGS = Settings().updated({"map.enabled": False})
UNSURE = Certainty({"focal": (0.01, 0.01), "readout": (0.001,)}, frozenset({"rotation", "time_offset"}))
STRAIGHT = drive([(1.5, 0.6, 0.0), (1.5, 1.8, 0.0)] * 2)


def run(clip, given, settings=SETTINGS):
    return solve(Tracked(clip.tracks, clip.imu, settings), given, settings, refine=False)


def calibrate(clip, given):
    return calibrate_tracked(Tracked(clip.tracks, clip.imu, SETTINGS), given, SETTINGS)


def test_the_file_keeps_the_certainty_of_just_the_values_that_it_still_gives(tmp_path):
    unsure, lens, edited = (tmp_path / f"{name}.yaml" for name in ("unsure", "lens", "edited"))
    save_camchain(unsure, replace(RIG, certainty=UNSURE))
    save_camchain(lens, lens_only(RIG))
    edited.write_text(unsure.read_text().replace("timeshift_cam_imu", "# "))
    assert load_calibration(unsure).certainty == UNSURE and load_calibration(lens).certainty == Certainty()
    assert load_calibration([unsure, lens]).certainty == UNSURE.without({"focal"})
    assert load_calibration(edited).certainty == UNSURE.without({"time_offset"})
    assert load_calibration(unsure, settings=replace(SETTINGS.input, readout_s=0.0)).certainty.sigma.keys() == {"focal"}


@pytest.mark.parametrize(
    "keys", [{"sigma": 3}, {"sigma": {"focal": -1}}, {"sigma": {"rotation": [1, 2]}}, {"assumed": 1}]
)
def test_a_certainty_that_means_nothing_is_named(tmp_path, keys):
    chain = to_chain(RIG)
    chain["cam0"]["ct_sfm"] |= keys
    (tmp_path / "rig.yaml").write_text(yaml.safe_dump(chain))
    with pytest.raises(InputError, match=f"ct_sfm.{next(iter(keys))}.* must be"):
        load_calibration(tmp_path / "rig.yaml")


def test_a_value_that_its_file_is_unsure_of_moves_on_less_evidence_and_is_then_better_known():
    clip, off = walk(6.0), replace(RIG, camera=replace(RIG.camera, cx=RIG.camera.cx + 1.5))
    assert run(clip, off).calibration.camera.cx == off.camera.cx
    found = run(clip, replace(off, certainty=Certainty({"centre": (0.02, 0.02)}))).calibration.certainty
    moved = calibrate(clip, replace(off, certainty=Certainty({"centre": (0.02, 0.02)})))
    assert moved.calibration.camera.cx == pytest.approx(RIG.camera.cx, abs=0.7)
    assert max(found.sigma["centre"]) < 0.01 and any(change.startswith("lens: from") for change in moved.changes)


def test_what_was_assumed_is_doubted_in_every_run_until_turns_confirm_it():
    straight, assumed = record(STRAIGHT), replace(RIG, certainty=UNSURE)
    assert is_trusted(run(straight, RIG))
    calibrated = calibrate(straight, assumed)
    said = " ".join(map(str, calibrated.findings))
    assert calibrated.changes and "Nothing was estimated" not in said and "confirm none of the changes" in said
    found = run(straight, calibrated.calibration)
    assert not is_trusted(found) and found.calibration.certainty.assumed >= UNSURE.assumed
    found = run(walk(6.0), assumed)
    assert is_trusted(found) and not found.calibration.certainty.assumed and not found.warnings


def test_what_the_motion_did_not_show_stays_assumed():
    found = calibrate(record(motions.walk(1, 5.0, pivots=[(-1.0, 6.0)])), lens_only(RIG)).calibration.certainty
    assert found.assumed == {"lever_arm"} and max(found.sigma["rotation"]) < 0.01


def test_a_value_that_a_run_contradicts_and_may_not_repair_is_marked():
    wrong = replace(RIG, camera=replace(RIG.camera, fx=345.0, fy=346.0))
    found = run(walk(6.0), wrong, SETTINGS.updated({"calibrate.repair": False})).calibration
    assert found.camera.fx == 345.0 and "focal" in found.certainty.assumed
