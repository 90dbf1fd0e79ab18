"""The mapper on exact odometry, into which faults are put."""

from dataclasses import replace

import numpy as np
import pytest

from ct_sfm_ros import Settings
from ct_sfm_ros.benchmark.loops import side_by_side
from ct_sfm_ros.frontend.tracker import Tracker
from ct_sfm_ros.geometry import rotations
from ct_sfm_ros.mapping.graph import Graph
from ct_sfm_ros.mapping.mapper import Mapper
from ct_sfm_ros.mapping.pictures import Album
from ct_sfm_ros.simulation.motions import Motion
from ct_sfm_ros.spline.spline import Spline

OTHER_CLOCK_NS = 1000 * 10**9


@pytest.fixture(scope="module")
def tracks(lap):
    tracker, album = Tracker(Settings().tracker, lap[0].simulation.calibration), Album()
    return [album.add(frame, tracker.track(frame)) for frame in lap[1]]


@pytest.fixture(scope="module")
def saved(lap, tracks):
    return follow(Mapper(), lap[0], tracks[:300]).to_map()


def follow(mapper, clip, tracks, drift_m_s=0.0, later_ns=0, rig=None):
    """Feed the true motion, which drifts along x, in windows of 2 s."""
    t_ns, T = clip.truth.t_ns, clip.truth.T_world_imu.copy()
    T[:, 0, 3] += drift_m_s * t_ns * 1e-9
    spline = Spline.fit("split", t_ns + later_ns, T, 0.05, 0.05)
    for frame in tracks:
        mapper.add(replace(frame, stamp_ns=frame.stamp_ns + later_ns))
        stamp_ns = frame.stamp_ns + later_ns - frame.camera * OTHER_CLOCK_NS
        window = spline.since(max(stamp_ns - 2 * 10**9, spline.origin_ns)).until(min(stamp_ns + 10**8, spline.end_ns))
        mapper.update(window, rig or clip.simulation.calibration)
    return mapper


def test_drift_is_measured_on_the_return(lap, tracks):
    mapper = follow(Mapper(), lap[0], tracks, drift_m_s=0.02)
    assert len(mapper.judge.loops) == 1
    assert mapper.T_map_odom[0, 3] == pytest.approx(-0.02 * 20.8, abs=0.15)


def test_a_return_that_the_odometry_rules_out_is_refused(lap, tracks):
    assert follow(Mapper(), lap[0], tracks, drift_m_s=0.2).judge.loops == []


def test_known_places_add_nothing_to_the_map(lap, tracks):
    mapper = follow(Mapper(), lap[0], tracks)
    places = len(mapper.atlas.places)
    assert len(follow(mapper, lap[0], tracks, later_ns=40 * 10**9).atlas.places) <= places + 1
    assert len(mapper.judge.loops) == 2


def test_a_loop_is_taken_back_when_the_places_that_it_promises_do_not_appear(lap, tracks, saved):
    mapper = follow(Mapper(saved), lap[0], tracks[:30])
    assert mapper.judge.knows_saved_map
    pictures = [frame.picture for frame in tracks if frame.picture]
    elsewhere = [replace(frame, picture=frame.picture and pictures[0]) for frame in tracks[90:]]
    follow(
        mapper, lap[0], [*tracks[30:50], *(replace(frame, picture=None) for frame in tracks[50:90]), *elsewhere[:150]]
    )
    assert not mapper.judge.knows_saved_map


def test_a_place_of_one_camera_is_recognised_by_another_with_its_own_lens_and_clock(lap, tracks):
    first = lap[0].simulation.calibration
    T_first_other = rotations.rigid(rotations.exp(np.array([0.0, 0.2, 0.5])), np.array([0.2, 0.0, 0.0]))
    T_cam_imu = rotations.invert(T_first_other) @ first.T_cam_imu
    motion = Motion(4.0, lambda t_s: lap[0].simulation.motion.T_world_cam(t_s) @ T_first_other)
    other = replace(first, camera=first.camera.resized(384, 216), T_cam_imu=T_cam_imu)
    clip = replace(lap[0], simulation=replace(lap[0].simulation, motion=motion, calibration=other, frame_rate_hz=3.4))
    tracker, album = Tracker(Settings().tracker, other), Album()
    seen = [album.add(frame, tracker.track(frame)) for frame in clip.frames()]
    seen = [replace(each, stamp_ns=each.stamp_ns + OTHER_CLOCK_NS, ids=each.ids + 10**6, camera=1) for each in seen]
    rig = replace(first, more_cameras=(replace(other, time_offset_s=other.time_offset_s - 1e-9 * OTHER_CLOCK_NS),))
    mapper = follow(Mapper(), lap[0], tracks[:90], rig=rig)
    follow(mapper, lap[0], seen, later_ns=40 * 10**9, rig=rig)
    assert len(mapper.judge.loops) == 1 and {1} == {fix.views["camera"][0] for fix in mapper.judge.fixes}
    np.testing.assert_allclose(mapper.judge.T_map_odom, np.eye(4), atol=0.05)


def test_localising_adds_no_place(lap, tracks, saved):
    part = saved.select(np.arange(len(saved.axes)) < 4)
    mapper = follow(Mapper(part, grows=False), lap[0], tracks[:150])
    assert mapper.is_in_map and mapper.to_map().points.tobytes() == part.points.tobytes()
    np.testing.assert_allclose(mapper.T_map_odom, np.eye(4), atol=0.1)


def hint(mapper, clip, frame, off_m):
    T_odom_imu = clip.simulation.pose(np.array([frame.stamp_ns]))[0]
    T_off = rotations.rigid(rotations.about_z(0.3), np.zeros(3)) @ T_odom_imu
    T_off[:3, 3] = T_odom_imu[:3, 3] * (1, 1, 0) + (off_m + 0.7, 0.4, 0.0)  # as roughly as a user clicks
    mapper.take_hint(frame.stamp_ns, T_off, T_odom_imu, np.zeros(2))


def test_a_hint_tells_a_place_from_its_copy_and_moves_a_mapper_that_is_in_the_wrong_one(lap, tracks, saved):
    mapper = Mapper(side_by_side([saved, saved]))
    for start, off_m in ((45, 200.0), (90, 100.0)):
        hint(mapper, lap[0], tracks[start], off_m)
        follow(mapper, lap[0], tracks[start : start + 45])
        assert mapper.is_in_map and mapper.judge.hint is None
        np.testing.assert_allclose(mapper.T_map_odom[:3, 3], (off_m, 0.0, 0.0), atol=0.1)


def test_a_wrong_hint_is_never_believed_and_is_dropped_in_time(lap, tracks, saved):
    hint(mapper := Mapper(saved), lap[0], tracks[0], 4.0)
    assert not follow(mapper, lap[0], tracks[:45]).is_in_map
    assert follow(mapper, lap[0], tracks[330:390]).is_in_map
    np.testing.assert_allclose(mapper.T_map_odom, np.eye(4), atol=0.1)


def test_a_loop_spreads_its_error_evenly_over_equal_links():
    graph, step = Graph(), rotations.rigid(np.eye(3), np.array([1.0, 0.0, 0.0]))
    for k in range(4):
        graph.add(np.linalg.matrix_power(step, k))
        graph.link(max(k - 1, 0), k, step, 1.0)
    graph.link(0, 3, rotations.rigid(np.eye(3), np.array([2.6, 0.0, 0.0])), 1.0)
    np.testing.assert_allclose(graph.T_map_place[:, 0, 3], [0.0, 0.9, 1.8, 2.7], atol=1e-6)
    assert graph.length_m(0, 2) == pytest.approx(2.0, abs=1e-3)
