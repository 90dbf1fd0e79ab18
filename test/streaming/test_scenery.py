import numpy as np

from ct_sfm_ros.frontend.tracker import Tracker
from ct_sfm_ros.results import Cloud
from ct_sfm_ros.settings import Settings
from ct_sfm_ros.simulation.clip import courtyard_clip
from ct_sfm_ros.spline.spline import Spline
from ct_sfm_ros.streaming.extra_tracks import ExtraTracker
from ct_sfm_ros.streaming.scenery import MAX_POINTS, Scenery


def cloud_of(ids, x_m=0.0):
    return Cloud(np.full((len(ids), 3), x_m), np.zeros((len(ids), 3), np.uint8), np.array(ids, np.uint32))


def test_a_landmark_that_the_window_rejects_leaves_the_cloud_and_one_that_it_retires_stays():
    scenery = Scenery()
    assert scenery.cloud(cloud_of([1, 2, 3])).ids.tolist() == [1, 2, 3]
    scenery.keep(cloud_of([1, 3]))
    shown = scenery.cloud(cloud_of([3], x_m=5.0))
    assert (shown.ids.tolist(), shown.xyz_m[:, 0].tolist()) == ([1, 3], [0.0, 5.0])


def test_the_cloud_keeps_to_its_budget_and_still_shows_its_start():
    scenery = Scenery()
    for first in range(0, 4 * MAX_POINTS, 1000):
        scenery.keep(cloud_of(range(first, first + 1000)))
    ids = scenery.cloud(Cloud()).ids
    assert 0.7 * MAX_POINTS < len(ids) <= MAX_POINTS and ids[0] == 0 and ids[-1] == 4 * MAX_POINTS - 1


def test_extra_tracks_give_many_coloured_points_on_the_scenes_surfaces():
    clip, scenery = courtyard_clip(seconds=1.7), Scenery()
    calibration, extra = clip.simulation.calibration, None
    tracker = Tracker(Settings().tracker, None)
    for frame in clip.frames():
        guides = tracker.track(frame)
        extra = extra or ExtraTracker(tracker.view)
        scenery.extra += filter(None, [extra.add(frame, guides)])
    t_ns = np.arange(clip.truth.t_ns[0] - 10**8, clip.truth.t_ns[-1], 5_000_000)
    scenery.triangulate(Spline.fit("split", t_ns, clip.simulation.pose(t_ns), 0.05, 0.05), calibration)
    cloud = scenery.cloud(Cloud())
    distance_m = clip.scene.distance_m(cloud.xyz_m)
    print(len(cloud), np.percentile(distance_m, (50, 90, 99)))
    assert len(cloud) > 800 and np.median(distance_m) < 0.05 and np.mean(distance_m > 0.5) < 0.02
    assert np.ptp(cloud.rgb, axis=1).mean() > 10
