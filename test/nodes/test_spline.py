from dataclasses import replace

import numpy as np
import pytest
from sensor_msgs.msg import PointCloud2

from ct_sfm_ros.geometry import rotations
from ct_sfm_ros.nodes.spline import SplineListener, from_message, to_message
from ct_sfm_ros.spline.spline import Spline

START_NS, SECOND = 1_700_000_000_000_000_001, 10**9


def wiggle(kind, start_s, end_s, seed=0):
    spline = Spline.at_identity(kind, START_NS + start_s * SECOND, START_NS + end_s * SECOND, 1 / 30, 0.07)
    rng = np.random.default_rng(seed)
    R = rotations.exp(np.cumsum(0.3 * rng.standard_normal((len(spline.rotation), 3)), axis=0))
    return spline.with_points(R, rng.standard_normal((len(spline.position), 3)))


@pytest.mark.parametrize("kind", ["split", "se3"])
def test_the_message_holds_the_spline_itself(kind):
    spline = wiggle(kind, 0, 3)
    found = from_message(to_message(spline, "odom"))
    t_ns = START_NS + np.arange(0, 3 * SECOND, 1_234_567)
    assert (found.kind, found.origin_ns, found.end_ns) == (kind, spline.origin_ns, spline.end_ns)
    np.testing.assert_allclose(found.at(t_ns).T_world_imu, spline.at(t_ns).T_world_imu, atol=1e-9)


@pytest.mark.parametrize("kind", ["split", "se3"])
def test_the_message_carries_a_pictures_own_rotation(kind):
    spline = replace(wiggle(kind, 0, 3), picture=wiggle("split", 0, 3, seed=1).rotation)
    found, t_ns = from_message(to_message(spline, "odom")), START_NS + np.arange(0, 3 * SECOND, 12_345_678)
    assert found.kind == kind
    np.testing.assert_allclose(found.at(t_ns).T_world_imu, spline.at(t_ns).T_world_imu, atol=1e-9)
    np.testing.assert_allclose(found.camera_pose(t_ns, np.eye(4)), spline.camera_pose(t_ns, np.eye(4)), atol=1e-9)


def test_the_listener_answers_from_the_newest_solution_and_forgets_the_oldest(bench):
    listener, publisher = SplineListener(bench.node, keep_s=4.0), bench.publisher(PointCloud2, "spline")
    bench.connect(publisher)
    assert not listener.covers(START_NS)
    with pytest.raises(ValueError, match="no spline"):
        listener.pose(START_NS)

    def send(spline, is_heard):
        publisher.publish(to_message(spline, "odom"))
        bench.wait(lambda: bench.executor.spin_once(0.0) or is_heard(), "the spline")

    splines = [wiggle("split", start_s, start_s + 3, seed=start_s) for start_s in (0, 2, 4, 6)]
    for spline in splines:
        send(spline, lambda end_ns=spline.end_ns: listener.covers(end_ns))
    assert listener.covers(START_NS + np.array([1, 3, 9, 10]) * SECOND).tolist() == [False, True, True, False]
    t_ns = START_NS + 4 * SECOND + SECOND // 2
    np.testing.assert_allclose(listener.pose(t_ns), splines[2].at(t_ns).T_world_imu, atol=1e-9)

    publisher.publish(PointCloud2())  # it must not end the listener's node
    send(splines[0], lambda: listener.covers(START_NS))
    assert not listener.covers(t_ns), "a bag that starts again leaves nothing of its last pass"
