"""Clocks, repeats and axes, from pixels to the trajectory."""

from dataclasses import replace

import numpy as np
from support.faults import Take

from ct_sfm_ros.outputs.folder import write_results
from ct_sfm_ros.outputs.saved import read_results
from ct_sfm_ros.results import as_used


def assert_repaired(faulty, clean, cause):
    assert faulty.found.warnings == [faulty.warning(cause)]
    assert faulty.has_pose.mean() > 0.9
    assert faulty.score.ate_m < 2 * clean.score.ate_m + 0.02


def showing(take, pictures, seconds):
    """Return the take with these pictures, stamped at these times."""
    first_ns = take.frames[0].stamp_ns
    frames = [
        replace(take.frames[k], stamp_ns=first_ns + round(1e9 * s)) for k, s in zip(pictures, seconds, strict=True)
    ]
    return replace(take, frames=frames)


def test_a_clock_step_is_repaired(drone, clean_drone):
    outcome = showing(drone, range(len(drone.frames)), drone.frame_s + 0.05 * (drone.frame_s > 3.52)).run()
    assert_repaired(outcome, clean_drone, "clock step: at 3.6 s the camera's stamps jump by +50 ms")
    (span_ns,) = (finding.span_ns for finding in outcome.found.findings if finding.kind == "clock_step")
    np.testing.assert_allclose((span_ns - outcome.found.frame_times_ns[0]) * 1e-9, 3.55, atol=0.3)


def test_frames_lost_unmarked_are_repaired_and_read_again_at_their_true_times(walk, clean_walk, tmp_path):
    kept = np.delete(np.arange(len(walk.frames)), [105, 106, 107])
    take = showing(walk, kept, walk.frame_s[:-3])
    outcome = take.run()
    assert_repaired(outcome, clean_walk, "clock step: at 3.5 s 3 frames are lost")
    write_results(tmp_path, outcome.found)
    saved = read_results(tmp_path)
    again = [frame.stamp_ns for frame in as_used(take.frames, saved.frame_stamps_ns, saved.input_stamps_ns)]
    np.testing.assert_allclose(again, [walk.frames[k].stamp_ns for k in kept], atol=1e5)


def test_a_wrong_frame_rate_is_repaired_and_stored(walk, clean_walk):
    outcome = showing(walk, range(len(walk.frames)), walk.frame_s / 1.01).run()
    assert_repaired(outcome, clean_walk, "frame rate is 29.9")
    assert abs(outcome.found.calibration.clock_drift - 0.01) < 2e-4


def test_repeated_frames_are_repaired(walk, clean_walk):
    outcome = showing(walk, np.arange(len(walk.frames)) // 2 * 2, walk.frame_s).run()
    assert_repaired(outcome, clean_walk, "repeated")


def test_a_frozen_camera_is_a_gap_that_the_imu_bridges(walk, clean_walk):
    pictures = np.where((walk.frame_s > 3.0) & (walk.frame_s < 4.0), 90, np.arange(len(walk.frames)))
    outcome = showing(walk, pictures, walk.frame_s).run()
    assert outcome.found.warnings == [outcome.warning("frozen from 3.0 s to 4.0 s"), outcome.warning("bridged 1.")]
    (span_ns,) = (finding.span_ns for finding in outcome.found.findings if finding.kind == "frozen_camera")
    np.testing.assert_allclose((span_ns - outcome.found.frame_times_ns[0]) * 1e-9, (3.0, 4.0), atol=0.05)
    assert outcome.score.ate_m < 2 * clean_walk.score.ate_m + 0.02


def test_an_accelerometer_with_the_opposite_sign_is_repaired(drone, clean_drone):
    outcome = drone.with_imu(accel_m_s2=-drone.imu.accel_m_s2).run()
    assert_repaired(outcome, clean_drone, "opposite sign")
    assert outcome.found.calibration.accel_axes == "xyz"


def test_a_parked_drone_stays_in_place_when_it_is_knocked(data_dir):
    found = Take.read(data_dir / "euroc_parked", start_s=11).run().found
    parked_m = found.live.T_world_imu[found.live.t_ns > found.frame_times_ns[0] + 6 * 10**9, :3, 3]
    assert np.linalg.norm(parked_m - parked_m[0], axis=1).max() < 0.02
