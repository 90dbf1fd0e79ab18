"""Wrong numbers, from simulated tracks to the verdict."""

import json
from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from support.runs import during, largest_jump_m, scores, simulated

from ct_sfm_ros import Calibration, Settings, load_calibration
from ct_sfm_ros.benchmark.honesty import clean_take
from ct_sfm_ros.errors import EstimationError
from ct_sfm_ros.findings import Finding
from ct_sfm_ros.geometry import rotations
from ct_sfm_ros.outputs.folder import write_results
from ct_sfm_ros.pipeline.calibrating import inspected
from ct_sfm_ros.pipeline.front import Tracked
from ct_sfm_ros.pipeline.live import LivePipeline
from ct_sfm_ros.pipeline.recording import solve
from ct_sfm_ros.simulation import faults, motions
from ct_sfm_ros.simulation.scoring import score
from ct_sfm_ros.verdict.grade import is_trusted
from ct_sfm_ros.verdict.witnesses import cross_examine

WALK = simulated(motions.orbit(1, 9.0), features=60)
CLEAN = faults.Take(WALK.tracks, WALK.imu, WALK.calibration)
RIG, CAMERA = WALK.calibration, WALK.calibration.camera


def run(take, **changes):
    settings = Settings().updated({key.replace("__", "."): value for key, value in changes.items()})
    return solve(Tracked(take.tracks, take.imu, settings), take.calibration, settings)


@cache
def clean():
    return run(CLEAN)


def zoomed(factor, take=CLEAN):
    return take.with_lens(fx=factor * CAMERA.fx, fy=factor * CAMERA.fy)


def shifted(shift_m, take=CLEAN):
    return replace(
        take, calibration=replace(take.calibration, T_cam_imu=rotations.rigid(np.eye(3), shift_m) @ RIG.T_cam_imu)
    )


def gained(gyro=1.0, accel=1.0, take=CLEAN):
    imu = replace(take.imu, gyro_rad_s=take.imu.gyro_rad_s * gyro, accel_m_s2=take.imu.accel_m_s2 * accel)
    return replace(take, imu=imu)


def assert_repaired(found):
    refined = scores(WALK, found)[1]
    assert refined.ate_m < 2 * scores(WALK, clean())[1].ate_m + 0.02 and refined.coverage > 0.9
    assert is_trusted(found), found.warnings


def test_a_right_calibration_is_trusted_and_left_alone():
    found = clean()
    assert found.findings == [] and is_trusted(found) and found.live_is_causal
    assert found.calibration.camera == CAMERA and found.calibration.T_cam_imu is RIG.T_cam_imu
    assert abs(scores(WALK, found)[1].scale_error) < 2 * found.scale_sigma < 0.03


@pytest.mark.parametrize(
    ("take", "kinds"),
    [
        pytest.param(zoomed(0.98), ["lens"], id="focal length"),
        pytest.param(zoomed(1.3), ["lens"], id="another mode"),
        pytest.param(CLEAN.with_lens(cy=CAMERA.cy + 40), ["lens"], id="cropped"),
        pytest.param(CLEAN.with_lens(model="radtan"), ["lens"], id="wrong model"),
        pytest.param(shifted((0.2, 0.0, 0.0)), ["lever_arm"], id="lever arm"),
        pytest.param(gained(gyro=(1.0, 1.0, 1.1)), ["gyro_gain"], id="one axis of the gyro"),
        pytest.param(gained(accel=0.92), ["accel_scale"], id="accelerometer"),
        pytest.param(gained(accel=(1.0, 0.88, 1.0)), ["accel_scale"], id="one axis of the accelerometer"),
        pytest.param(zoomed(1.04, gained(gyro=0.93)), ["lens", "gyro_gain"], id="lens and gyro"),
    ],
)
def test_a_wrong_number_is_repaired_with_one_warning_and_no_other_is_blamed(take, kinds):
    found = run(take)
    assert_repaired(found)
    assert [finding.kind for finding in found.findings if finding.severity == "warning"] == kinds
    assert all("stated" in warning and "measured" in warning for warning in found.warnings)
    assert found.calibration.camera.lens[:4] == pytest.approx(CAMERA.lens[:4], abs=2.5)


@pytest.mark.parametrize("delay_s", [0.01, pytest.param(0.04, marks=pytest.mark.long)])
def test_an_accelerometers_delay_is_found_named_and_stored(delay_s, tmp_path):
    take = faults.with_accel_filter(CLEAN, delay_s)
    found = run(take)
    assert_repaired(found)
    assert [finding.kind for finding in found.findings] == ["accel_delay"]
    write_results(tmp_path, found)
    saved = load_calibration(tmp_path / "camchain.yaml")
    assert saved.accel_delay_s == pytest.approx(delay_s, rel=0.15)
    assert run(replace(take, calibration=saved)).warnings == []


@pytest.mark.parametrize(
    "steps", [{4.2: 1.5}, pytest.param({3.0: -8.0, 6.4: 3.0}, marks=pytest.mark.long)], ids=["one", "two large ones"]
)
def test_steps_in_the_gyros_bias_are_repaired_and_named_with_their_times(steps):
    take = CLEAN
    for at_s, deg_s in steps.items():
        take = faults.with_bias_step(take, at_s, np.radians(deg_s) * np.array([0.6, 0.0, 0.8]))
    found = run(take)
    assert_repaired(found)
    assert [finding.kind for finding in found.findings] == ["gyro_bias_step"] * len(steps)
    for finding, (at_s, deg_s) in zip(found.findings, steps.items(), strict=True):
        assert (finding.span_ns[0] - WALK.tracks[0].stamp_ns) * 1e-9 == pytest.approx(at_s, abs=0.2)
        assert float(finding.evidence.split()[5]) == pytest.approx(abs(deg_s), rel=0.15)


def test_a_doubt_of_the_tracks_comes_first_when_no_path_fits():
    front = Tracked(WALK.tracks[:3], WALK.imu, Settings())
    front.findings.append(Finding("fixed_pattern", "Dots.", is_doubt=True))
    with pytest.raises(EstimationError, match=r"^Dots\. As it is: None of the 3 frames"):
        solve(front, RIG, Settings())


def test_a_delay_is_undone_alike_however_a_stream_is_batched():
    rig, imu = replace(RIG, accel_delay_s=0.02), faults.with_accel_filter(CLEAN, 0.02).imu[:200]
    pipeline = LivePipeline(rig, Settings())
    for k in range(0, len(imu), 7):
        pipeline.add_imu(imu[k : k + 7])
    np.testing.assert_allclose(pipeline.estimator.imu.accel_m_s2, CLEAN.imu.accel_m_s2[:200], atol=1e-3)


def test_the_results_hold_the_verdict_and_a_calibration_that_needs_no_repair(tmp_path):
    take = gained(gyro=0.92)
    write_results(tmp_path, run(take))
    summary, saved = json.loads((tmp_path / "summary.json").read_text()), load_calibration(tmp_path / "camchain.yaml")
    assert (summary["trusted"], summary["live_is_causal"]) == (True, False) and 0.0 < summary["scale_sigma"] < 0.02
    assert (summary["verdict"]["grade"], summary["verdict"]["headline"]) == ("check", "Tracked, with warnings")
    assert saved.gyro_gain == pytest.approx([0.92] * 3, abs=0.003)
    assert run(replace(take, calibration=saved)).warnings == []


def test_with_repairs_off_a_fault_is_named_and_kept_and_the_run_is_not_trusted():
    take = zoomed(1.03)
    found = run(take, calibrate__repair=False)
    assert found.calibration.camera == take.calibration.camera and not is_trusted(found)
    assert "The lens is wrong" in found.warnings[0] and "calibrate.repair is off" in found.warnings[0]


def test_no_calibration_at_all_is_a_note():
    found = run(replace(CLEAN, calibration=Calibration(replace(CAMERA, fx=1.0), has_lens=False)))
    assert_repaired(found)
    assert found.warnings == [] and "estimated from the motion: the lens (equidistant" in found.notes[0]


def test_a_breathing_lens_is_not_trusted():
    found = run(faults.wobbling_zoom(CLEAN, np.random.default_rng(1)))
    assert "zoom" in [finding.kind for finding in found.findings] and not is_trusted(found)


@pytest.mark.parametrize(
    ("seed", "fault", "kind"),
    [
        (48, lambda take: faults.with_breathing(take, -0.01140, 0.3023), "zoom"),
        (23, lambda take: gained(accel=(1.0367, 1.0367, 1.0367), take=take), "accel_bias"),
    ],
)
def test_a_fault_that_the_fit_nearly_hides_is_not_trusted(seed, fault, kind):
    found = run(fault(clean_take(seed, 14.0)[1]))
    assert kind in [finding.kind for finding in found.findings] and not is_trusted(found)


def test_unrefined_the_seams_of_a_drive_are_no_zoom_but_a_zoom_is():
    drive = clean_take(14, 14.0)[1]
    for take, is_clean in ((drive, True), (faults.wobbling_zoom(CLEAN, np.random.default_rng(1)), False)):
        found = solve(Tracked(take.tracks, take.imu, Settings()), take.calibration, Settings(), refine=False)
        assert is_trusted(found) == is_clean == ("zoom" not in [finding.kind for finding in found.findings])


def test_a_slow_imu_is_not_trusted_on_a_rig_that_vibrates():
    shaken = simulated(motions.shaken(WALK.motion, 3), features=60)
    found = run(faults.slow_imu(faults.Take(shaken.tracks, shaken.imu, RIG), np.random.default_rng(1)))
    assert "slow_imu" in [finding.kind for finding in found.findings] and not is_trusted(found)


def test_travel_behind_a_still_image_is_not_trusted():
    audit = inspected(Tracked(WALK.tracks, WALK.imu, Settings()), RIG, Settings())[0].audit
    seen = clean().sightings
    _, first, track = np.unique(seen.ids, return_index=True, return_inverse=True)
    frozen = cross_examine(replace(clean(), sightings=replace(seen, uv_px=seen.uv_px[first][track])), audit)
    assert "travel_at_rest" in [finding.kind for finding in frozen.findings] and not is_trusted(frozen)


def streamed(take):
    """Return the live pipeline after the whole take, and its findings with the second at which each came."""
    pipeline, told = LivePipeline(take.calibration, Settings()), []
    pipeline.add_imu(take.imu)
    for frame in take.tracks:
        pipeline.add_tracks(frame)
        pipeline.update()
        told += [(frame.stamp_ns * 1e-9, finding) for finding in pipeline.take_findings()]
    return pipeline, told


@pytest.mark.parametrize(
    ("take", "kind"), [(zoomed(1.03), "lens"), (gained(gyro=0.94), "gyro_gain")], ids=["lens", "gyro"]
)
def test_live_a_repair_is_named_and_taken_up_without_a_jump(take, kind):
    pipeline, ((at_s, finding),) = streamed(take)
    live = pipeline.reconstruction().live
    assert finding.kind == kind and at_s < 8.0
    assert largest_jump_m(WALK, during(live, at_s - 0.1, at_s + 0.1)) < 0.02
    assert score(WALK.truth, during(live, at_s, 9.0)).ate_m < 0.02
    assert pipeline.reconstruction().calibration.camera.fx == pytest.approx(CAMERA.fx, rel=0.005)


def test_live_a_lens_comes_from_the_first_motion():
    pipeline, ((_, finding),) = streamed(replace(CLEAN, calibration=Calibration(CAMERA, has_lens=False)))
    assert finding.severity == "note" and pipeline.calibration.camera.fx == pytest.approx(CAMERA.fx, rel=0.01)
    assert score(WALK.truth, pipeline.reconstruction().live).ate_m < 0.05
