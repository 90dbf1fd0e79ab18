"""The branches that an installed ROS 2 takes, and its wheels do not: tf2_ros and cv_bridge."""

import os
import subprocess
import sys
from importlib.util import find_spec
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from rclpy.qos import DurabilityPolicy, QoSProfile
from support.ros import tf_poses, transforms_in
from tf2_msgs.msg import TFMessage

from ct_sfm_ros.geometry import rotations
from ct_sfm_ros.nodes.transforms import broadcaster, to_transform

DEBIAN = Path("/usr/lib/python3/dist-packages")
# Our decoder is made to lack two encodings, as it may those of a later cv_bridge.
DECODE = """
import numpy as np, rclpy
from rclpy.serialization import serialize_message
from ct_sfm_ros.errors import InputError
from ct_sfm_ros.inputs import images
from ct_sfm_ros.nodes import base, camera, messages

rclpy.init()
inbox = camera.CameraInbox(base.PolledNode("decoder"))
message = messages.to_image(np.random.default_rng(0).integers(0, 256, (64, 96, 3), np.uint8), messages.to_header(7, ""))
for message.encoding in ("rgb8", "bgr8"):
    ours = inbox.decode((serialize_message(message), False))
    del images._LAYOUTS[message.encoding]
    bridged = inbox.decode((serialize_message(message), False))
    print(bridged.stamp_ns, np.abs(bridged.gray.astype(int) - ours.gray).max() <= 1)
message.encoding = "hsv_packed"
try:
    inbox.decode((serialize_message(message), False))
except InputError as error:
    print(error)
"""


def stand_in(topic, qos):
    """A broadcaster with the interface of tf2_ros's."""

    def create(node):
        publisher = node.create_publisher(TFMessage, topic, qos)
        return SimpleNamespace(
            sendTransform=lambda sent: publisher.publish(TFMessage(transforms=sent if type(sent) is list else [sent]))
        )

    return create


@pytest.mark.parametrize("has_tf2_ros", [True, False])
@pytest.mark.parametrize("topic", ["/tf", "/tf_static"])
def test_transforms_are_sent_alike_with_tf2_ros_and_without(bench, monkeypatch, topic, has_tf2_ros):
    if not has_tf2_ros:
        monkeypatch.setitem(sys.modules, "tf2_ros", None)
    elif find_spec("tf2_ros") is None:
        latched = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
        library = SimpleNamespace(
            TransformBroadcaster=stand_in("/tf", 100), StaticTransformBroadcaster=stand_in("/tf_static", latched)
        )
        monkeypatch.setitem(sys.modules, "tf2_ros", library)
    is_static, T = topic == "/tf_static", rotations.rigid(rotations.about_z(0.5), np.array([1.0, 2.0, 3.0]))
    send, heard = broadcaster(bench.node, is_static), bench.listen(TFMessage, topic, latched=is_static)
    assert (send.__module__ == broadcaster.__module__) != has_tf2_ros
    bench.wait(lambda: send(to_transform(5, "odom", "base", T)) or heard, "one transform")
    send([to_transform(5, "base", child, T) for child in ("imu", "camera")])
    bench.wait(lambda: {link.child_frame_id for link in transforms_in(heard)} == {"base", "imu", "camera"}, "a list")
    assert np.allclose(tf_poses(heard).T_world_imu, T)


def test_cv_bridge_decodes_what_we_cannot_and_our_refusal_stands_where_it_cannot_either(domain, tmp_path):
    if find_spec("cv_bridge") is None:
        if not any(DEBIAN.glob(f"cv_bridge/boost/*{sys.implementation.cache_tag}*")):
            pytest.skip("needs cv_bridge: apt install python3-cv-bridge")
        for library in (DEBIAN / "cv_bridge", DEBIAN / "numpy", *DEBIAN.glob("cv2*")):  # it is built for these
            (tmp_path / library.name).symlink_to(library)
    variables = os.environ | {"PYTHONPATH": os.pathsep.join([str(tmp_path), os.environ.get("PYTHONPATH", "")])}
    run = subprocess.run([sys.executable, "-c", DECODE], env=variables, capture_output=True, text=True)
    assert run.stdout.startswith("7 True\n7 True\nThe image encoding is 'hsv_packed'"), run.stdout + run.stderr
