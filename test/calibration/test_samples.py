from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from support.miscalibration import RIG, check, lens_only, record, restamped, walk, with_gyro_times

from ct_sfm_ros import InputError, Settings
from ct_sfm_ros.calibration.clocks.coverage import check_coverage
from ct_sfm_ros.findings import merged
from ct_sfm_ros.pipeline.live import LivePipeline
from ct_sfm_ros.simulation import motions

SETTINGS = Settings()
NO_REPAIR = SETTINGS.updated({"calibrate.repair": False})
TRACKS, IMU = walk().tracks, walk().imu
STAMPS_NS = np.array([frame.stamp_ns for frame in TRACKS])
LATE = STAMPS_NS - STAMPS_NS[0] > 5.99e9
pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


def reconcile(tracks, imu, given, settings):
    """Return the samples as the inspector has mended them, and what it says of that."""
    inspector = check(tracks, imu, given, settings)
    mended, findings = inspector.evidence, inspector.of_samples
    stated, input_ns = inspector.case.stated, mended.input_stamps_ns
    imu = mended.imu_under(stated)
    return SimpleNamespace(
        tracks=mended.frames, imu=imu, calibration=stated, findings=findings, input_stamps_ns=input_ns
    )


def stamped(stamps_ns, tracks=TRACKS):
    return [replace(frame, stamp_ns=int(stamp)) for frame, stamp in zip(tracks, stamps_ns, strict=True)]


def errors_s(found, true_ns=STAMPS_NS):
    """Return how far each frame's time on the IMU's clock is from the truth."""
    calibration = check(found.tracks, found.imu, found.calibration, SETTINGS).calibration
    times_ns = [calibration.first_row_ns(frame.stamp_ns) for frame in found.tracks]
    return np.abs(np.subtract(times_ns, [RIG.first_row_ns(stamp) for stamp in true_ns.tolist()])) * 1e-9


def said(found):
    (finding,) = found.findings
    return str(finding)


def with_accel(axes):
    return replace(RIG, accel_axes=axes).corrected(IMU)


def mirrored():
    edge = RIG.camera.width - 1
    tracks = [replace(frame, uv_px=frame.uv_px * (-1, 1) + (edge, 0)) for frame in TRACKS]
    return tracks, replace(RIG, camera=replace(RIG.camera, cx=edge - RIG.camera.cx))


def portrait():
    old = RIG.camera
    camera = replace(
        old, width=old.height, height=old.width, fx=old.fy, fy=old.fx, cx=old.height - 1 - old.cy, cy=old.cx
    )
    tracks = [replace(frame, uv_px=frame.uv_px[:, ::-1] * (-1, 1) + (old.height - 1, 0)) for frame in TRACKS]
    return tracks, lens_only(replace(RIG, camera=camera))


@pytest.mark.parametrize("imu", [IMU, restamped(IMU, 0.3, drift=5e-4)])
def test_a_constant_offset_and_a_crystals_drift_are_left_alone(imu):
    found = reconcile(TRACKS, imu, RIG, SETTINGS)
    assert (found.findings, found.tracks, found.calibration) == ([], TRACKS, RIG)


@pytest.mark.parametrize("step_ms", [50, -20, 3000])
def test_a_step_in_the_cameras_stamps_is_named_and_undone(step_ms):
    tracks = stamped(STAMPS_NS + step_ms * 10**6 * LATE)
    found = reconcile(tracks, IMU, RIG, SETTINGS)
    at_s = (tracks[LATE.argmax()].stamp_ns - STAMPS_NS[0]) * 1e-9
    assert f"clock step: at {at_s:.1f} s the camera's stamps jump by {step_ms:+d} ms" in said(found)
    assert errors_s(found).max() < 1e-3
    assert found.input_stamps_ns.tolist() == [frame.stamp_ns for frame in tracks]


@pytest.mark.parametrize("step_ms", [15, 400, -100])
def test_a_step_in_the_imus_stamps_is_undone_there(step_ms):
    t_ns, rows = np.unique(IMU.t_ns + step_ms * 10**6 * (IMU.t_ns > 6e9), return_index=True)
    found = reconcile(TRACKS, replace(IMU[rows], t_ns=t_ns), RIG, SETTINGS)
    assert "clock step" in said(found)
    assert "the IMU's stamps" in said(found)
    assert errors_s(found).max() < 1e-3
    assert abs(found.imu.t_ns[-1] - IMU.t_ns[-1]) < 2e6
    assert (np.diff(found.imu.t_ns) > 0).all()


def test_frames_lost_twice_are_found_despite_a_wrong_focal_length_and_gyro():
    kept = np.delete(np.arange(len(TRACKS)), [90, 200, 201, 202])
    given = replace(RIG, camera=replace(RIG.camera, fx=1.03 * RIG.camera.fx, fy=1.03 * RIG.camera.fy))
    tracks = stamped(STAMPS_NS[:-4], [TRACKS[k] for k in kept])
    found = reconcile(tracks, with_gyro_times(IMU, 0.92), given, SETTINGS)
    assert "at 3.0 s a frame is lost (33 ms)" in said(found)
    assert "at 6.6 s 3 frames are lost (100 ms)" in said(found)
    np.testing.assert_allclose([frame.stamp_ns for frame in found.tracks], STAMPS_NS[kept], atol=1e5)


@pytest.mark.parametrize("stated_hz", [30.3, 25.0])
def test_a_wrong_frame_rate_is_measured(stated_hz):
    found = reconcile(stamped(STAMPS_NS[0] + (STAMPS_NS - STAMPS_NS[0]) * 30 / stated_hz), IMU, RIG, SETTINGS)
    assert float(said(found).split()[4]) == pytest.approx(30.0, abs=0.01)
    assert "frame rate" in said(found)
    assert f"not {stated_hz:.3f}" in said(found)
    assert errors_s(found).max() < 2e-3


@pytest.mark.parametrize("slower", [4.0, 12.0, 0.25])
def test_slow_and_fast_motion_are_played_at_the_speed_that_they_were_shot_at(slower):
    tracks = stamped(STAMPS_NS[0] + (STAMPS_NS - STAMPS_NS[0]) * slower)
    found = reconcile(tracks, IMU, RIG, SETTINGS)
    assert float(said(found).split()[4]) == pytest.approx(30.0, abs=0.01)
    assert ("slow motion" in said(found)) == (slower > 1.0)
    assert errors_s(found).max() < 2e-3
    assert found.input_stamps_ns.tolist() == [frame.stamp_ns for frame in tracks]


@pytest.mark.parametrize("imu_s", [np.inf, 7.0])
def test_a_log_ends_early_only_if_it_does_so_at_the_true_frame_rate(imu_s):
    stamps_ns, imu = STAMPS_NS * 6 // 5, IMU[IMU.t_ns < 1e9 * imu_s]
    (on_reading,) = check_coverage(imu, stamps_ns, RIG.time_offset_s)
    findings = merged([on_reading], reconcile(stamped(stamps_ns), imu, RIG, SETTINGS).findings)
    assert [finding.kind for finding in findings] == ["frame_rate"] + ["imu_coverage"] * (imu_s < np.inf)
    assert imu_s == np.inf or f"ends {STAMPS_NS[-1] / 1e9 - imu_s:.1f} s before" in str(findings[1])


@pytest.mark.parametrize("row", [0.0, 0.5])
def test_an_offset_with_no_readout_may_be_of_the_first_row_or_the_middle(row):
    offset_s = RIG.time_offset_s + row * RIG.readout_s
    given = replace(RIG, time_offset_s=offset_s, readout_s=None, offset_was_of_middle_row=True)
    checked = check(TRACKS, IMU, given, SETTINGS)
    assert [finding.severity for finding in checked.findings] == ["note"]
    assert checked.calibration.time_offset_s == pytest.approx(RIG.time_offset_s, abs=1e-3)


def test_a_middle_rows_offset_is_wrong_where_the_first_rows_is_stated():
    given = replace(RIG, time_offset_s=RIG.time_offset_s + 0.5 * RIG.readout_s, readout_s=None)
    assert "time_offset" in [finding.kind for finding in check(TRACKS, IMU, given, SETTINGS).findings]


@pytest.mark.parametrize("sign", [1, -1])
def test_a_longer_exposure_is_a_note_and_no_drift(sign):
    kept = np.r_[:150, 150 : len(TRACKS) : 2]
    tracks = stamped(STAMPS_NS[kept] + sign * 16_666_667 * (kept >= 150), [TRACKS[k] for k in kept])
    found = reconcile(tracks, IMU, RIG, SETTINGS)
    assert [(finding.kind, finding.severity) for finding in found.findings] == [("exposure", "note")]
    assert "between 30 and 15 frames a second" in said(found)
    assert check(found.tracks, IMU, RIG, SETTINGS).findings == []
    assert np.percentile(errors_s(found, STAMPS_NS[kept]), 95) < 3e-3


def test_an_exposure_that_changes_at_one_frame_rate_is_a_note_too():
    fast = record(motions.walk(1, 10.0), frame_rate_hz=90.0).tracks
    kept = np.r_[0:450:3, 451 : len(fast) : 3]  # from 5 s on, each is taken 11 ms later than it is stamped
    found = reconcile(stamped(STAMPS_NS[: len(kept)], [fast[k] for k in kept]), IMU, RIG, SETTINGS)
    assert [(finding.kind, finding.severity) for finding in found.findings] == [("exposure", "note")]
    assert np.percentile(errors_s(found, np.array([fast[k].stamp_ns for k in kept])), 95) < 2e-3


def test_dropped_frames_are_not_taken_for_a_longer_exposure():
    assert reconcile(TRACKS[:150] + TRACKS[150::2], IMU, RIG, SETTINGS).findings == []


def test_with_repairs_off_a_clock_and_an_accelerometer_are_named_and_left():
    tracks = stamped(STAMPS_NS + 50_000_000 * LATE)
    found = reconcile(tracks, IMU, RIG, NO_REPAIR)
    assert found.tracks is tracks
    assert "calibrate.repair is off" in said(found)
    inspector = check(TRACKS, with_accel("xyz"), RIG, NO_REPAIR)
    (doubt,) = inspector.findings
    assert "opposite sign" in str(doubt) and doubt.is_doubt and inspector.calibration.accel_axes == "XYZ"


@pytest.mark.parametrize("axes", ["xyz", "YXz"])
def test_the_accelerometers_sign_and_axes_are_repaired(axes):
    found = reconcile(TRACKS, with_accel(axes), RIG, SETTINGS)
    assert found.calibration.accel_axes == axes
    assert "sign" in said(found)
    np.testing.assert_array_equal(found.imu.accel_m_s2, IMU.accel_m_s2)


def test_mirrored_images_are_refused_by_name_with_or_without_a_mount():
    tracks, given = mirrored()
    with pytest.raises(InputError, match="images are mirrored left to right"):
        check(tracks, IMU, given, SETTINGS)
    with pytest.raises(InputError, match="images are mirrored"):
        reconcile(tracks, IMU, lens_only(given), SETTINGS)


def test_a_shutter_that_rolls_sideways_is_named():
    tracks, given = portrait()
    assert "28 ms from right to left" in said(reconcile(tracks, IMU, given, SETTINGS))


@pytest.mark.parametrize("kind", ["accel_axes", "mirrored", "portrait"])
def test_a_live_run_names_them_too(kind):
    tracks, given = {"mirrored": mirrored, "portrait": portrait}.get(kind, lambda: (TRACKS, RIG))()
    pipeline = LivePipeline(given if kind == "accel_axes" else lens_only(given), SETTINGS)
    pipeline.add_imu(with_accel("xyz") if kind == "accel_axes" else IMU)
    for frame in tracks:
        pipeline.add_tracks(frame)
    pipeline.update()
    if kind == "mirrored":
        assert "images are mirrored" in pipeline.status.message and pipeline.status.phase.value == "calibrating"
    else:
        assert [finding.kind for finding in pipeline.take_findings()].count(kind) == 1
        assert pipeline.status.phase.value == "tracking"
