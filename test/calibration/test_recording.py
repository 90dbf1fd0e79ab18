import re
from dataclasses import replace

import numpy as np
import pytest
from support.miscalibration import (
    RIG,
    check,
    inverted,
    lens_only,
    record,
    restamped,
    turn_deg,
    upside_down,
    walk,
    with_gyro_times,
)

from ct_sfm_ros.calibration.turns.pairs import choose_pairs
from ct_sfm_ros.errors import EstimationError, InputError
from ct_sfm_ros.geometry import rotations
from ct_sfm_ros.sensors import ImuSamples
from ct_sfm_ros.settings import Settings
from ct_sfm_ros.simulation import motions


def completed(calibration=RIG, tracks=None, imu=None):
    checked = check(
        walk().tracks if tracks is None else tracks, walk().imu if imu is None else imu, calibration, Settings()
    )
    return checked.calibration, checked.findings


def turned(calibration, turn_deg):
    turn = rotations.rigid(rotations.exp(np.radians(turn_deg)), np.zeros(3))
    return replace(calibration, T_cam_imu=turn @ calibration.T_cam_imu)


@pytest.mark.parametrize("rough_s", [0.0, 0.005])
def test_a_right_or_slightly_rough_calibration_passes_untouched(rough_s):
    given = replace(RIG, time_offset_s=RIG.time_offset_s + rough_s, readout_s=RIG.readout_s - rough_s)
    found, notes = completed(given)
    assert found is given and notes == []


@pytest.mark.parametrize("shift_s", [0.03, -0.3, 5.0, -1.7e9])
def test_a_wrong_offset_is_repaired_and_reported_with_its_sign(shift_s):
    found, (note,) = completed(imu=restamped(walk().imu, shift_s))
    assert found.time_offset_s == pytest.approx(RIG.time_offset_s + shift_s, abs=1e-3)
    assert f"(IMU time minus camera time) is {found.time_offset_s:+.4f} s" in str(note)


@pytest.mark.parametrize("readout_s", [0.028, 0.0, -0.02])
def test_an_absent_readout_is_found_with_its_sign(readout_s):
    clip = record(motions.walk(3, 8.0), rig=replace(RIG, readout_s=readout_s))
    found, (note,) = completed(replace(RIG, time_offset_s=None, readout_s=None), clip.tracks, clip.imu)
    assert (found.time_offset_s, found.readout_s) == pytest.approx((RIG.time_offset_s, readout_s), abs=1e-3)
    assert "time offset" in str(note) and "readout" in str(note) and found.T_cam_imu is RIG.T_cam_imu


def test_a_short_video_is_found_in_a_long_log_that_it_overhangs():
    long = record(motions.walk(4, 120.0), imu_rate_hz=100.0)
    tracks = record(motions.Motion(10.0, lambda t_s: long.motion.T_world_cam(t_s + 113.0))).tracks
    found, _ = completed(replace(RIG, time_offset_s=None), tracks, long.imu)
    assert found.time_offset_s == pytest.approx(113.0 + RIG.time_offset_s, abs=1e-3)


def test_drift_is_found_from_a_bounded_part_of_a_long_recording():
    long = record(motions.walk(5, 150.0), imu_rate_hz=100.0, frame_rate_hz=10.0, features=40)
    found, notes = completed(replace(RIG, time_offset_s=None), long.tracks, restamped(long.imu, -20.0, drift=-1e-3))
    assert len(choose_pairs(long.tracks)) <= 720
    assert found.clock_drift == pytest.approx(-1e-3, abs=2e-5)
    assert found.time_offset_s == pytest.approx(RIG.time_offset_s - 20.0, abs=1e-3)
    assert re.search(r"ppm.*-19\.99\d+ s at the start to -20\.14\d+ s at the end", str(notes[-1]))


def test_a_rough_rotation_is_repaired():
    found, (note,) = completed(turned(RIG, (0.0, 5.0, 0.0)))
    assert turn_deg(found, RIG) < 0.3 and re.search(r"(4\.9|5\.[01]) degrees", str(note))


@pytest.mark.parametrize(
    ("factors", "calibration", "words"),
    [
        (57.296, RIG, r"reads 57\.\d times.*gyro_unit=deg/s"),
        (1 / 57.296, lens_only(RIG), r"gyro_unit=rad/s"),
        (16.4, RIG, r"reads 16\.\d times.*sensitivity"),
        (1.0, inverted(RIG), r"\d+ degrees from.*inverse fits"),
        ((1, -1, 1), RIG, r"mirrored axis fits.*XyZ"),
        ((1, -1, 1), lens_only(RIG), r"only in a mirror"),
        (1.0, turned(RIG, (30.0, 20.0, 0.0)), r"36 degrees.*Neither"),
    ],
    ids=["deg/s", "converted twice", "raw counts", "inverse", "mirror", "mirror without mount", "other"],
)
def test_a_contradiction_is_refused_with_its_evidence(factors, calibration, words):
    with pytest.raises(InputError, match=words):
        completed(calibration, imu=with_gyro_times(walk().imu, factors))


@pytest.mark.parametrize("factor", [0.5, 1.2, 2.0])
def test_a_gyro_in_the_wrong_range_is_repaired(factor):
    found, (note,) = completed(imu=with_gyro_times(walk().imu, factor))
    assert found.gyro_gain == pytest.approx([factor] * 3, rel=0.01) and found.camera is RIG.camera
    assert note.kind == "gyro_gain"


def test_without_turns_an_absent_lens_is_not_guessed():
    straight = record(motions.walk(1, 5.5, steady=[(-1.0, 7.0)]))
    with pytest.raises(EstimationError, match=r"no lens calibration, and the motion does not show one.*Turn the rig"):
        completed(replace(RIG, has_lens=False), straight.tracks, straight.imu)


def test_another_axis_order_is_named_as_the_setting_takes_it():
    imu = replace(walk().imu, gyro_rad_s=walk().imu.gyro_rad_s[:, [1, 0, 2]] * (1, -1, 1))
    with pytest.raises(InputError, match=r"axis order fits.*YxZ"):
        completed(imu=imu)


def test_turned_pixels_are_named_with_the_reversed_readout():
    with pytest.raises(InputError, match=r"180 degrees about the optical axis, and the readout is reversed \(-2"):
        completed(tracks=upside_down(walk().tracks, RIG.camera))


def test_a_rig_in_view_and_a_moving_object_do_not_upset_the_check():
    first = walk().tracks[0].uv_px
    tracks = []
    for i, frame in enumerate(walk().tracks):
        extra_px = np.vstack([first[:14] * (1.0, 0.25) + (0.0, 270.0), first[14:24] * 0.3 + (1.3 * i, 60.0)])
        ids = np.concatenate([frame.ids, np.arange(24, dtype=np.uint32) + 10**6])
        tracks.append(replace(frame, ids=ids, uv_px=np.vstack([frame.uv_px, extra_px]).astype(np.float32)))
    assert completed(tracks=tracks) == (RIG, [])


def test_gaps_and_clipping_in_the_gyro_do_not_upset_the_check():
    imu = ImuSamples.concatenate([walk().imu[:900], walk().imu[1500:]])
    doubt = np.hstack([np.abs(imu.gyro_rad_s) > 0.3, np.zeros((len(imu), 3))])
    assert completed(imu=replace(imu, gyro_rad_s=imu.gyro_rad_s.clip(-0.3, 0.3), doubt=doubt)) == (RIG, [])


@pytest.mark.parametrize("frame_count", [0, 1, 150])
def test_without_turns_a_given_calibration_stands_and_an_absent_offset_is_not_guessed(frame_count):
    straight = record(motions.walk(1, 5.5, steady=[(-1.0, 7.0)]))
    tracks = straight.tracks[:frame_count]
    assert completed(RIG, tracks, straight.imu) == (RIG, [])
    with pytest.raises(EstimationError, match=r"too little rotation to find the time offset.*two axes"):
        completed(replace(RIG, time_offset_s=None), tracks, straight.imu)


def test_a_motion_that_repeats_gives_an_ambiguous_offset_unless_one_is_given():
    swing = motions.Motion(10.0, lambda t_s: walk().motion.T_world_cam(np.sin(t_s * np.pi / 1.25)))
    clip = record(swing)
    with pytest.raises(EstimationError, match=r"ambiguous.*[+-]2\.(49|50)\d s"):
        completed(replace(RIG, time_offset_s=None), clip.tracks, clip.imu)
    assert completed(RIG, clip.tracks, clip.imu) == (RIG, [])


def test_on_a_flat_road_the_accelerometer_shows_the_heading_of_the_mount():
    car = record(motions.car(0, 20.0, flat=True), accel_bias_m_s2=(0.1, -0.05, 0.08), frame_rate_hz=10.0)
    fit = check(car.tracks, car.imu, lens_only(RIG), Settings()).case.fit
    assert np.degrees(np.linalg.norm(rotations.log(fit.rig.R_cam_imu @ RIG.T_cam_imu[:3, :3].T))) < 5.0
    assert completed(RIG, car.tracks, car.imu) == (RIG, [])
    with pytest.raises(InputError, match=r"direction of travel in the images is (8|9)\d degrees"):
        completed(turned(RIG, (0.0, 90.0, 0.0)), car.tracks, car.imu)


def test_a_pan_on_a_tripod_does_not_invent_the_rotation_about_its_axis():
    def T_world_cam(t_s):
        angle = 0.5 * np.sin(1.3 * t_s) + 0.2 * np.sin(3.7 * t_s)
        return walk().motion.T_world_cam(0.0 * t_s) @ rotations.rigid(rotations.exp(np.outer(angle, (0, 1, 0))), 0.0)

    pan = record(motions.Motion(8.0, T_world_cam))
    with pytest.raises(EstimationError, match=r"one axis only, near the camera's y axis.*tilted"):
        completed(lens_only(RIG), pan.tracks, pan.imu)


def test_a_gentle_drive_does_not_refute_a_right_mount():
    car = record(
        motions.car(12, 14.0, flat=True, look_deg=180.0),
        2,
        pixel_sigma_px=0.5,
        frame_rate_hz=10.0,
        accel_bias_m_s2=(0.1, -0.05, 0.08),
    )
    assert completed(RIG, car.tracks, car.imu) == (RIG, [])
