import itertools
from dataclasses import replace

import cv2
import numpy as np
import pytest
from support.corridor import CAMERA, HEIGHT, RIG, STEP_NS, WIDTH, Walk, texture

from ct_sfm_ros.errors import InputError
from ct_sfm_ros.frontend import warmup
from ct_sfm_ros.frontend.resampler import resample
from ct_sfm_ros.frontend.tracker import Tracker
from ct_sfm_ros.inputs.recording import open_recording
from ct_sfm_ros.sensors import Calibration, Frame
from ct_sfm_ros.settings.frontend import ResamplerSettings, TrackerSettings

SETTINGS = TrackerSettings(features=100)
WALK, REST, PAN = Walk(), Walk((0.0, 0.0, 0.0), 0.0), Walk((0.0, 0.0, 0.0))
FRAMES = 36
pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


def track(frames, imu=None, calibration=RIG, settings=SETTINGS, mask=None):
    tracker = Tracker(settings, calibration, mask)
    if imu is not None:
        tracker.add_imu(imu)
    return [tracker.track(frame) for frame in frames]


def survivors(earlier, later):
    return np.isin(earlier.ids, later.ids).mean()


def with_gyro(walk, scale=1.0, bias=0.0):
    imu = walk.imu()
    return replace(imu, gyro_rad_s=imu.gyro_rad_s * scale + bias)


def paste(frames, box_at):
    """Paste a texture into each frame's (left, top, right, bottom)."""
    for k, frame in enumerate(frames):
        left, top, right, bottom = box_at(k)
        frame.gray[top:bottom, left:right] = texture(1)[: bottom - top, : right - left]
    return frames


def share_inside(tracks, box_at, first):
    inside = [
        ((frame.uv_px > np.add(box_at(k)[:2], 8)) & (frame.uv_px < np.subtract(box_at(k)[2:], 8))).all(axis=1)
        for k, frame in enumerate(tracks)
    ]
    return np.concatenate(inside[first:]).mean()


def test_tracks_do_not_drift():
    errors_px, ages = WALK.errors_px(track(WALK.frames(FRAMES), WALK.imu()))
    assert np.count_nonzero(ages > 25) > 200
    assert np.median(errors_px[ages > 25]) < 0.1
    assert np.percentile(errors_px, 95) < 0.4


def test_frames_between_the_exact_ones_keep_their_tracks_to_a_fraction_of_a_pixel():
    tracks = track(WALK.frames(FRAMES), WALK.imu())
    assert [frame.is_rough for frame in tracks[3:]] == [False, True, True] * 11
    assert min(survivors(*pair) for pair in itertools.pairwise(tracks) if pair[1].is_rough) > 0.9
    errors_px, _ = WALK.errors_px([frame for frame in tracks if frame.is_rough])
    assert np.median(errors_px) < 0.2


@pytest.mark.parametrize(
    ("doubt", "calibration"),
    [(1.0, RIG), (0.0, replace(RIG, is_stabilised=True)), (0.0, replace(RIG, stabiliser="optical"))],
    ids=["clipped gyro", "said to be stabilised", "found to be stabilised"],
)
def test_every_frame_is_exact_where_the_gyro_cannot_stand_in(doubt, calibration):
    imu = WALK.imu()
    tracks = track(WALK.frames(9), replace(imu, doubt=np.full((len(imu), 6), doubt)), calibration)
    assert not any(frame.is_rough for frame in tracks)


def test_a_feature_that_comes_back_is_where_it_started():
    frames = WALK.frames(19)
    tracks = track([Frame(k * STEP_NS, frame.gray) for k, frame in enumerate(frames + frames[-2::-1])])
    assert not tracks[-1].is_rough
    _, first, last = np.intersect1d(tracks[0].ids, tracks[-1].ids, return_indices=True)
    assert len(first) > 40
    assert np.median(np.abs(tracks[0].uv_px[first] - tracks[-1].uv_px[last])) < 0.01


def test_ids_ascend_and_never_return():
    ended = set()
    tracks = track(WALK.frames(FRAMES), WALK.imu())
    for earlier, later in itertools.pairwise(tracks):
        ended |= set(earlier.ids.tolist()) - set(later.ids.tolist())
        assert np.all(np.diff(later.ids.astype(int)) > 0)
        assert not ended & set(later.ids.tolist())
    assert ended
    assert (tracks[-1].ids.dtype, tracks[-1].uv_px.dtype, tracks[-1].rgb.dtype) == (np.uint32, np.float32, np.uint8)


def test_a_dim_half_of_the_image_gets_features_too():
    frame = WALK.frames(1)[0]
    frame.gray[:, : WIDTH // 2] //= 4
    uv_px = track([frame])[0].uv_px
    assert len(uv_px) == SETTINGS.features
    assert np.mean(uv_px[:, 0] < WIDTH / 2 - 10) > 0.25


@pytest.mark.parametrize(
    ("imu", "calibration"),
    [
        pytest.param(None, None, id="no calibration"),
        pytest.param(WALK.imu(), Calibration(CAMERA), id="lens only"),
        pytest.param(None, RIG, id="no IMU"),
        pytest.param(WALK.imu()[:250], RIG, id="IMU ends early"),
        pytest.param(with_gyro(WALK, bias=np.array([0.1, -0.1, 0.1])), RIG, id="gyro bias"),
        pytest.param(with_gyro(WALK, scale=57.3), RIG, id="degrees"),
        pytest.param(with_gyro(WALK, scale=np.array([-1, -1, 1])), RIG, id="flipped axes"),
        pytest.param(WALK.imu(), replace(RIG, time_offset_s=-0.3), id="time offset"),
    ],
)
def test_a_missing_or_wrong_gyro_costs_few_tracks(imu, calibration):
    clean = track(WALK.frames(FRAMES), WALK.imu())
    tracks = track(WALK.frames(FRAMES), imu, calibration)
    assert survivors(tracks[0], tracks[-1]) > 0.85 * survivors(clean[0], clean[-1])
    assert np.median(WALK.errors_px(tracks)[0]) < 0.1


@pytest.mark.parametrize("walk", [REST, PAN], ids=["rest", "pure rotation"])
def test_a_biased_gyro_ends_no_tracks_when_the_camera_does_not_travel(walk):
    tracks = track(walk.frames(24), with_gyro(walk, bias=0.1))
    central = tracks[0][(np.abs(tracks[0].uv_px - (WIDTH / 2, HEIGHT / 2)) < (140, 100)).all(axis=1)]
    assert survivors(central, tracks[-1]) > 0.95


def test_the_gyro_finds_features_after_a_jerk_that_images_alone_cannot_follow():
    jerk = Walk((0.0, 0.0, 0.3), 0.5, 8.0)
    frames = jerk.frames(6)[::5]
    aided, alone = track(frames, jerk.imu()), track(frames)
    assert survivors(*aided) > max(0.3, 3 * survivors(*alone))
    assert jerk.errors_px(aided)[0].max() < 1.5


@pytest.mark.parametrize("walk", [WALK, REST, PAN], ids=["walk", "rest", "pure rotation"])
def test_a_moving_object_of_a_fifth_of_the_image_is_rejected(walk):
    def box_at(k):
        return 60 + 2 * k, 20 + 2 * k, 240 + 2 * k, 155 + 2 * k

    tracks = track(paste(walk.frames(24), box_at), with_gyro(walk, bias=0.05))
    assert share_inside(tracks[:1], box_at, 0) > 0.12
    assert share_inside(tracks, box_at, 4) < 0.02
    assert min(map(len, tracks)) > 50


def test_a_rig_in_view_is_rejected_and_a_mask_is_suggested():
    def box_at(_):
        return 0, 3 * HEIGHT // 4, WIDTH, HEIGHT

    tracker = Tracker(SETTINGS, RIG)
    tracker.add_imu(WALK.imu())
    tracks = [tracker.track(frame) for frame in paste(WALK.frames(72), box_at)]
    assert share_inside(tracks, box_at, 4) < 0.02
    (warning,) = tracker.take_findings()
    assert "input.mask" in str(warning)
    assert not tracker.take_findings()


@pytest.mark.parametrize(("count", "grey", "is_named"), [(0, 0, False), (600, 70, True), (2000, 40, True)])
def test_a_projectors_dots_are_named_whatever_their_number_and_with_no_gyro(count, grey, is_named):
    dots = np.zeros((HEIGHT, WIDTH), np.float32)
    dots.flat[np.random.default_rng(0).integers(dots.size, size=count)] = 9.0 * grey
    dots, tracker = cv2.GaussianBlur(dots, (0, 0), 1.2), Tracker(SETTINGS, None)
    for k in range(8):
        scene = cv2.resize(texture(k)[:60, :80], (WIDTH, HEIGHT), interpolation=cv2.INTER_CUBIC)
        tracker.track(Frame(k * 10**9, (scene + dots).clip(0, 255).astype(np.uint8)))
    told = [(finding.is_doubt, "projector off" in finding.fix) for finding in tracker.take_findings()]
    assert told == [(True, True)] * is_named


def test_features_keep_off_the_mask():
    mask = np.ones((HEIGHT, WIDTH), np.uint8)
    mask[:, 250:] = 0
    tracks = track(WALK.frames(20), WALK.imu(), mask=mask)
    assert max(frame.uv_px[:, 0].max() for frame in tracks) < 240
    assert len(tracks[-1]) > 70


def test_tracks_survive_a_change_of_exposure_and_blur():
    frames = WALK.frames(12)
    for frame in frames[6:]:
        frame.gray[:] = cv2.GaussianBlur(frame.gray, (0, 0), 0.9) * 0.4 + 10
    tracks = track(frames, WALK.imu())
    assert survivors(tracks[5], tracks[6]) > 0.85
    assert np.median(WALK.errors_px(tracks)[0]) < 0.1


@pytest.mark.parametrize("grey", [None, 0, 128], ids=["dropped", "black", "grey"])
def test_tracks_bridge_a_gap_of_almost_half_a_second(grey):
    frames = WALK.frames(24)
    frames[6:18] = [] if grey is None else [replace(f, gray=np.full_like(f.gray, grey)) for f in frames[6:18]]
    tracks = track(frames, WALK.imu())
    assert all(len(frame) == 0 for frame in tracks[6:-6])
    assert survivors(tracks[5], tracks[-1]) > 0.5
    assert np.percentile(WALK.errors_px(tracks)[0], 95) < 0.4


def test_no_track_survives_a_cut_or_a_jump_back_in_time():
    frames = WALK.frames(4)
    cut = track([*frames, Frame(4 * STEP_NS, texture(2)[:HEIGHT, :WIDTH])])
    loop = track(frames + frames)
    assert survivors(cut[3], cut[4]) < 0.03
    assert survivors(loop[3], loop[4]) == 0
    assert len(cut[4]) > 90
    np.testing.assert_array_equal(loop[4].uv_px.shape, loop[0].uv_px.shape)


def test_a_repeated_frame_changes_nothing():
    frames = WALK.frames(8)
    plain, repeated = track(frames, WALK.imu()), track(frames[:5] + frames[4:], WALK.imu())
    np.testing.assert_array_equal(plain[-1].uv_px, repeated[-1].uv_px)


def test_tracks_do_not_depend_on_how_the_imu_arrives():
    imu, tracker, fed = WALK.imu(), Tracker(SETTINGS, RIG), 0
    for frame, expected in zip(WALK.frames(12), track(WALK.frames(12), imu), strict=True):
        while fed == 0 or imu.t_ns[fed - 1] < tracker.imu_needed_until_ns(frame.stamp_ns):
            tracker.add_imu(imu[fed : fed + 1])
            fed += 1
        np.testing.assert_array_equal(tracker.track(frame).uv_px, expected.uv_px)


def test_a_large_image_is_tracked_small_and_reported_at_its_own_size():
    frames = [replace(f, gray=f.gray.repeat(2, axis=0).repeat(2, axis=1)) for f in WALK.frames(8)]
    rig = replace(RIG, camera=CAMERA.resized(2 * WIDTH, 2 * HEIGHT))
    large = track(frames, WALK.imu(), rig, replace(SETTINGS, max_size_px=WIDTH))
    np.testing.assert_allclose(large[-1].uv_px, 2 * track(WALK.frames(8), WALK.imu())[-1].uv_px + 0.5, atol=1e-3)


def test_colour_is_read_twice_a_second_at_most():
    calls = []

    def to_rgb():
        calls.append(1)
        return np.full((HEIGHT, WIDTH, 3), (200, 30, 60), np.uint8)

    tracks = track([replace(frame, to_rgb=to_rgb) for frame in WALK.frames(FRAMES)], WALK.imu())
    assert len(calls) <= 3
    assert np.all(tracks[-1].rgb[np.isin(tracks[-1].ids, tracks[15].ids)] == (200, 30, 60))


@pytest.mark.parametrize(
    ("calibration", "mask", "shape", "words"),
    [
        (RIG, None, (150, 200), "200x150, but the calibration is for 400x300"),
        (None, np.ones((100, 120)), (150, 200), "the mask is for 120x100"),
        (None, None, (20, 30), "30x20 are too small"),
    ],
)
def test_a_wrong_size_is_named(calibration, mask, shape, words):
    with pytest.raises(InputError, match=words):
        track([Frame(0, np.zeros(shape, np.uint8))], calibration=calibration, mask=mask)


def test_warming_up_fills_the_cache():
    warmup.compile_kernels()
    assert warmup.is_compiled()


@pytest.mark.parametrize(
    ("name", "fewest"), [("euroc_mh01", 100), ("rccar", 100), ("realsense_room", 50), ("realsense_dark", 15)]
)
def test_recordings_give_lasting_tracks_and_no_warning(data_dir, name, fewest):
    recording = open_recording(data_dir / name, start_s=2.0, duration_s=4.0)
    tracker = Tracker(TrackerSettings(), recording.calibration)
    tracker.add_imu(resample(recording.imu, ResamplerSettings())[0])
    tracks = [tracker.track(frame) for frame in recording.frames()]
    assert min(map(len, tracks)) >= fewest
    assert np.median([survivors(*pair) for pair in zip(tracks, tracks[10:], strict=False)]) > 0.5
    assert not tracker.take_findings()
