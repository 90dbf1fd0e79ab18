import re
from dataclasses import replace

import numpy as np
import pytest
from support.miscalibration import RIG, inverted, lens_only, play, record, restamped, turn_deg, walk, with_gyro_times

from ct_sfm_ros.simulation import motions


def test_a_right_calibration_is_confirmed_in_silence():
    inspector, found, seconds = play(walk().tracks, walk().imu, RIG)
    assert inspector.case.has_passed and seconds < 4.0
    assert (found, inspector.error, inspector.objection, inspector.take_findings()) == (None, "", "", [])


@pytest.mark.parametrize("shift_s", [-0.9, 0.0, 0.9])
def test_a_lens_alone_is_completed_within_seconds(shift_s):
    inspector, found, seconds = play(walk().tracks, restamped(walk().imu, shift_s), lens_only(RIG))
    assert seconds < 6.0 and turn_deg(found, RIG) < 0.7
    assert found.time_offset_s == pytest.approx(RIG.time_offset_s + shift_s, abs=2e-3)
    assert found.readout_s == pytest.approx(RIG.readout_s, abs=3e-3)
    assert "estimated from the motion" in str(inspector.take_findings()[0])


@pytest.mark.parametrize("shift_s", [0.03, -0.3])
def test_a_wrong_offset_is_corrected_and_reported(shift_s):
    inspector, found, _ = play(walk().tracks, restamped(walk().imu, shift_s), RIG)
    assert found.time_offset_s == pytest.approx(RIG.time_offset_s + shift_s, abs=2e-3)
    assert "IMU time minus camera time" in str(inspector.take_findings()[0])


def test_the_result_does_not_depend_on_how_far_the_imu_is_ahead():
    one, other = (play(walk().tracks, walk().imu, lens_only(RIG), lead_s=lead_s)[1] for lead_s in (0.05, 3.0))
    assert one.time_offset_s == other.time_offset_s
    np.testing.assert_array_equal(one.T_cam_imu, other.T_cam_imu)


@pytest.mark.parametrize(
    ("factors", "calibration", "words"),
    [(57.296, RIG, "gyro_unit=deg/s"), ((1, -1, 1), RIG, "mirrored axis fits"), (1.0, inverted(RIG), "inverse fits")],
)
def test_a_contradiction_is_an_error_that_names_its_cause(factors, calibration, words):
    inspector, found, _ = play(walk().tracks[:100], with_gyro_times(walk().imu, factors), calibration)
    assert found is None and words in inspector.error


@pytest.mark.parametrize("shift_s", [1.7e9, 5.0, -5.0])
def test_different_clocks_are_named_within_seconds_with_both_stamps(shift_s):
    imu = restamped(walk().imu, shift_s)
    inspector, _, seconds = play(walk().tracks, imu, RIG, lead_s=shift_s, until=lambda c: c.error)
    image_s, imu_s, difference_s = map(float, re.findall(r"[-+]?\d+\.\d{3}", inspector.error))
    assert seconds < 5.5 and image_s == pytest.approx(seconds, abs=0.1)
    assert imu_s - image_s == pytest.approx(shift_s, abs=0.01) == difference_s


def test_an_offset_beyond_the_range_is_named_with_the_range():
    imu = restamped(walk().imu, 1.4)
    inspector, found, _ = play(walk().tracks[:200], imu, replace(RIG, time_offset_s=None), lead_s=1.4)
    assert found is None and re.search(r"about \+1\.40\d s, beyond the 1 s", inspector.error)


def test_an_imu_that_stops_is_not_taken_for_another_clock():
    assert not play(walk().tracks, walk().imu[:100], RIG)[0].error


def test_a_parked_rig_waits_for_turns_and_then_calibrates():
    parked, given = record(motions.walk(2, 20.0, rests=[(-1.0, 14.0)])), replace(RIG, time_offset_s=None)
    said = set()
    _, found, seconds = play(
        parked.tracks, parked.imu, given, until=lambda i: said.add(i.error + i.objection) or i.case.has_passed
    )
    assert all("too little rotation" in words or "Calibrating" in words for words in said - {""})
    assert seconds > 14.0 and found.time_offset_s == pytest.approx(RIG.time_offset_s, abs=2e-3)


def test_a_car_on_a_flat_road_is_asked_for_its_mounting_and_not_for_a_second_axis():
    car = record(motions.car(0, 8.0, flat=True))
    inspector, found, _ = play(car.tracks, car.imu, lens_only(RIG))
    assert found is None and "Give it in TF" in inspector.objection and "two axes" not in inspector.objection
