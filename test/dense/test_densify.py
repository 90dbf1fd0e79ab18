from dataclasses import replace

import numpy as np
import pytest
from support.true_run import small_rig, true_reconstruction

from ct_sfm_ros.dense.cloud import PointStore
from ct_sfm_ros.pipeline.model import with_model
from ct_sfm_ros.results import Cloud
from ct_sfm_ros.sensors import Film, Frame
from ct_sfm_ros.settings import Settings
from ct_sfm_ros.settings.dense import DenseSettings
from ct_sfm_ros.simulation.clip import courtyard_clip

SETTINGS = DenseSettings(features=2000)


@pytest.fixture(scope="module")
def clip():
    return courtyard_clip(2.0, calibration=small_rig())


@pytest.fixture(scope="module")
def frames(clip):
    return list(clip.frames())


@pytest.fixture(scope="module")
def found(clip):
    return true_reconstruction(replace(clip.simulation, range_m=(3.0, 11.0), features=30))


def densify(frames, found, settings, mask=None):
    return with_model(found, [Film(frames.__iter__, len(frames))], Settings(dense=settings), mask, dense=True).dense


def relative_errors(clip, cloud):
    """Distance to the true surface, over the distance to the nearest camera."""
    path_m = clip.truth.T_world_imu[::20, :3, 3]
    return clip.scene.distance_m(cloud.xyz_m) / np.linalg.norm(cloud.xyz_m[:, None] - path_m, axis=2).min(axis=1)


def test_points_lie_on_the_surface_and_need_each_rows_own_pose_for_that(clip, frames, found):
    errors = relative_errors(clip, densify(frames, found, SETTINGS))
    assert len(errors) > 2000 and np.mean(errors < 0.02) > 0.9
    global_shutter = replace(found.calibration, readout_s=0.0, time_offset_s=0.008 + 0.014)
    worse = relative_errors(clip, densify(frames, replace(found, calibration=global_shutter), SETTINGS))
    assert np.median(worse) > 1.2 * np.median(errors)


def test_points_take_their_colour_from_the_images_and_keep_off_the_mask(frames, found):
    painted = np.zeros((180, 320, 3), np.uint8)
    painted[:, :160], painted[:, 160:] = (255, 0, 0), (0, 0, 255)
    mask = np.where(painted[..., 0], 255, 0).astype(np.uint8)
    cloud = densify([replace(frame, to_rgb=lambda: painted) for frame in frames], found, SETTINGS, mask)
    assert len(cloud) > 500 and (cloud.rgb == (255, 0, 0)).all()


def test_a_moving_object_stays_out_of_the_cloud(clip, frames, found):
    patch, spoiled = frames[0].gray[60:130, 100:200], []
    for k, frame in enumerate(frames):
        gray = frame.gray.copy()
        gray[10 + k : 80 + k, 150:250] = patch
        spoiled.append(Frame(frame.stamp_ns, gray))
    errors = relative_errors(clip, densify(spoiled, found, SETTINGS))
    assert len(errors) > 1000 and np.mean(errors < 0.02) > 0.9


def test_no_points_are_invented_from_blank_images_noise_or_without_landmarks(frames, found):
    rng = np.random.default_rng(0)
    blank = [Frame(frame.stamp_ns, np.full_like(frame.gray, 90)) for frame in frames]
    noise = [Frame(frame.stamp_ns, rng.integers(0, 256, frame.gray.shape, np.uint8)) for frame in frames]
    assert len(densify(blank, found, SETTINGS)) == len(densify(noise, found, SETTINGS)) == 0
    assert len(densify(frames, replace(found, landmarks=Cloud()), SETTINGS)) == 0


def test_a_long_recording_is_thinned_evenly_to_the_limit():
    store, rng = PointStore(2000), np.random.default_rng(0)
    for metre in range(100):
        store.add(rng.uniform(size=(500, 3)) * (1, 1, 0) + (metre, 0, 0), np.zeros((500, 3)), np.full(500, 0.01))
        assert len(store.cloud()) <= 2000
    assert np.histogram(store.cloud().xyz_m[:, 0], 10, (0, 100))[0].min() > 50


def test_frames_are_used_at_the_stamps_that_the_run_gave_them(frames, found):
    late = [replace(frame, stamp_ns=frame.stamp_ns + 70_000_000 * (k > 20)) for k, frame in enumerate(frames)]
    restamped = replace(found, input_stamps_ns=np.array([frame.stamp_ns for frame in late]))
    few = DenseSettings(features=300)
    np.testing.assert_array_equal(densify(late, restamped, few).xyz_m, densify(frames, found, few).xyz_m)
