"""The mapper on exact odometry, into which faults are put."""

from dataclasses import replace

import numpy as np
import pytest

from ct_sfm_ros import Settings
from ct_sfm_ros.frontend.tracker import Tracker
from ct_sfm_ros.geometry import rotations
from ct_sfm_ros.mapping.graph import Graph
from ct_sfm_ros.mapping.mapper import Mapper
from ct_sfm_ros.mapping.pictures import Album
from ct_sfm_ros.spline.spline import Spline


@pytest.fixture(scope="module")
def tracks(lap):
    tracker, album = Tracker(Settings().tracker, lap[0].simulation.calibration), Album()
    return [album.add(frame, tracker.track(frame)) for frame in lap[1]]


def follow(mapper, clip, tracks, drift_m_s=0.0, later_ns=0):
    """Feed the true motion, which drifts along x, in windows of 2 s."""
    t_ns, T = clip.truth.t_ns, clip.truth.T_world_imu.copy()
    T[:, 0, 3] += drift_m_s * t_ns * 1e-9
    spline = Spline.fit("split", t_ns + later_ns, T, 0.05, 0.05)
    for frame in tracks:
        mapper.add(replace(frame, stamp_ns=(stamp_ns := frame.stamp_ns + later_ns)))
        window = spline.since(max(stamp_ns - 2 * 10**9, spline.origin_ns)).until(min(stamp_ns + 10**8, spline.end_ns))
        mapper.update(window, clip.simulation.calibration)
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


def test_a_loop_is_taken_back_when_the_places_that_it_promises_do_not_appear(lap, tracks):
    saved = follow(Mapper(), lap[0], tracks[:300]).to_map()
    mapper = follow(Mapper(saved), lap[0], tracks[:30])
    assert mapper.judge.knows_saved_map
    pictures = [frame.picture for frame in tracks if frame.picture]
    elsewhere = [replace(frame, picture=frame.picture and pictures[0]) for frame in tracks[90:]]
    follow(
        mapper, lap[0], [*tracks[30:50], *(replace(frame, picture=None) for frame in tracks[50:90]), *elsewhere[:150]]
    )
    assert not mapper.judge.knows_saved_map


def test_a_loop_spreads_its_error_evenly_over_equal_links():
    graph, step = Graph(), rotations.rigid(np.eye(3), np.array([1.0, 0.0, 0.0]))
    for k in range(4):
        graph.add(np.linalg.matrix_power(step, k))
        graph.link(max(k - 1, 0), k, step, 1.0)
    graph.link(0, 3, rotations.rigid(np.eye(3), np.array([2.6, 0.0, 0.0])), 1.0)
    np.testing.assert_allclose(graph.T_map_place[:, 0, 3], [0.0, 0.9, 1.8, 2.7], atol=1e-6)
    assert graph.length_m(0, 2) == pytest.approx(2.0, abs=1e-3)
