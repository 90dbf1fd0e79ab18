import numpy as np

from ct_sfm_ros.geometry import rotations
from ct_sfm_ros.simulation.rigs import action_rig
from ct_sfm_ros.spline.spline import Spline
from ct_sfm_ros.streaming.frames import FrameTree, Link, Mount
from ct_sfm_ros.streaming.health import Health
from ct_sfm_ros.streaming.mapping import Mapping, camera_text

T_ODOM_BASE = rotations.rigid(rotations.about_z(1.0), np.array([3.0, 4.0, 0.0]))
STEP_NS = 250_000_000


def test_the_map_follows_whoever_sends_odom_and_says_when_that_node_stops():
    tree, health = FrameTree(), Health(lambda _: None)
    mapping = Mapping(None, health, tree)

    def sent(step):
        return mapping.add_spline(Spline.at_identity("split", 0, step * STEP_NS, 0.1, 0.1), "odom")

    mapping.set_camera(camera_text(action_rig(), Mount("base", np.eye(4), "base", np.eye(4), None)))
    assert not mapping.needs_tf and np.allclose(sent(1)[-1][1], np.eye(4))
    mapping.set_camera(camera_text(action_rig(), Mount("base", np.eye(4), None, np.eye(4), None)))
    assert mapping.needs_tf and np.allclose(sent(2)[-1][1], np.eye(4)), "while nobody sends it, odom is our own"

    for t_ns in range(0, 3 * STEP_NS - 10**8, 30_000_000):  # the filter lags a little
        tree.add("base", Link("odom", lambda: T_ODOM_BASE, False, t_ns))
    np.testing.assert_allclose(sent(3)[-1][1] @ T_ODOM_BASE, np.eye(4), atol=1e-9)
    assert [sent(step) for step in range(4, 12)][-5:] == 5 * [[]]
    mapping.inspect(is_fed=True)
    assert "TF has no odom -> base" in str(health.findings[0])
