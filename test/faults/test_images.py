"""Faults in the images, from pixels to the trajectory."""

from dataclasses import replace

import numpy as np
import pytest
from support.faults import Slider, Take, assert_near_clean, blank, bumper


def test_a_second_of_grey_frames_is_bridged_and_reported(walk, clean_walk):
    outcome = walk.painted(blank(3.0, 4.0)).run()
    assert_near_clean(outcome, clean_walk)
    assert outcome.found.warnings == [outcome.warning("The IMU alone bridged 1.")]


def test_five_seconds_of_grey_frames_get_no_pose_and_tracking_starts_again(data_dir):
    take = Take.read(data_dir / "handheld", duration_s=12)
    outcome = take.painted(blank(3.5, 8.5)).run()
    before, after = take.frame_s < 3.2, take.frame_s > 8.7
    assert len(outcome.found.trajectory.spans_ns) == 2
    assert not outcome.has_pose[(take.frame_s > 3.6) & (take.frame_s < 8.4)].any()
    for frames in (before, after):
        assert outcome.has_pose[frames].all()
        assert outcome.score_of(frames).ate_m < 0.03
    live_s = (outcome.found.live.t_ns - outcome.found.frame_times_ns[0]) / 1e9
    assert not ((live_s > 5.7) & (live_s < 8.5)).any()  # it coasts for 2 s
    assert "light or texture" in outcome.warning("Tracking was lost at 3.")


def test_a_tenth_of_the_frames_may_be_missing(walk, clean_walk):
    outcome = walk.with_frames(np.random.default_rng(0).random(len(walk.frames)) > 0.1).run()
    assert_near_clean(outcome, clean_walk)
    assert outcome.found.warnings == []


def test_a_moving_object_stays_out_of_the_path_and_the_map(walk, clean_walk):
    slider = Slider(walk.frames[0].gray.shape)
    outcome = walk.painted(slider).run()
    assert_near_clean(outcome, clean_walk)
    seen = outcome.found.sightings
    boxes = np.array([slider.box(seconds) for seconds in (seen.stamp_ns - walk.frames[0].stamp_ns) / 1e9])
    on_object = ((seen.uv_px > boxes[:, :2]) & (seen.uv_px < boxes[:, :2] + boxes[:, 2:])).all(axis=1)
    assert np.isin(outcome.found.landmarks.ids, seen.ids[on_object]).mean() < 0.02


def test_a_rig_in_view_is_not_taken_for_standing_still_and_a_mask_is_suggested(walk, clean_walk):
    outcome = walk.painted(bumper(walk.frames[0].gray.shape, 0.25)).run()
    assert_near_clean(outcome, clean_walk)
    assert "input.mask" in outcome.warning("stay still while the camera turns")


def test_a_masked_rig_leaves_no_observation_and_no_warning(walk, clean_walk):
    height, _ = shape = walk.frames[0].gray.shape
    mask = np.full(shape, 255, np.uint8)
    mask[3 * height // 4 :] = 0
    outcome = replace(walk.painted(bumper(shape, 0.25)), mask=mask).run()
    assert_near_clean(outcome, clean_walk)
    assert outcome.found.sightings.uv_px[:, 1].max() < 0.75 * height
    assert outcome.found.warnings == []


@pytest.mark.parametrize("start_s", [3, 6, 9])
def test_a_drone_that_is_already_moving_starts_within_3_s_at_the_true_scale(data_dir, start_s):
    outcome = Take.read(data_dir / "euroc_mh01", start_s, duration_s=5).run()
    assert outcome.found.live.t_ns[0] - outcome.found.frame_times_ns[0] < 3e9
    assert outcome.has_pose.all()
    assert abs(outcome.score.scale_error) < 0.03 and outcome.live_score.ate_m < 0.03
