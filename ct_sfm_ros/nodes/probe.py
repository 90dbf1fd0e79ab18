"""The benchmark's stopwatch: a node that notes when each image is sent and each pose arrives.

It ends by itself once the player has gone and the estimator has caught up.
"""

import json
import time
from pathlib import Path

from diagnostic_msgs.msg import DiagnosticArray
from nav_msgs.msg import Odometry
from sensor_msgs.msg import CameraInfo
from tf2_msgs.msg import TFMessage

from ct_sfm_ros.nodes.base import PolledNode
from ct_sfm_ros.nodes.inbox import Queue
from ct_sfm_ros.nodes.messages import stamp_ns


class ProbeNode(PolledNode):
    def __init__(self) -> None:
        super().__init__("probe")
        self._out = Path(self.path_parameter("out", "JSON file to write at the end."))
        self._queues = {
            "images": Queue(self, CameraInfo, "camera/camera_info", 100, raw=True, urgent=True),  # precedes its image
            "poses": Queue(self, Odometry, "odometry", 100, raw=True, urgent=True),
        }
        self._reports = Queue(self, DiagnosticArray, "/diagnostics", 100)
        if self.parameter("tf", False, "Subscribe to /tf, so that the estimator sends it."):
            Queue(self, TFMessage, "/tf", 1)
        self._arrivals: dict[str, list[tuple[int, float]]] = {name: [] for name in self._queues}
        self._values: dict[str, dict[str, str]] = {}

    def step(self) -> bool:
        for name, queue in self._queues.items():
            self._arrivals[name] += [(stamp_ns(message), time.monotonic()) for message in queue.take()]
        for status in (status for message in self._reports.take() for status in message.status):
            self._values[status.name] = values = {pair.key: pair.value for pair in status.values}
            if all(values.get(key) == "0" for key in ("tracks_rate_hz", "odometry_rate_hz", "queued_frames")):
                self.finished = bool(self._arrivals["images"]) and not self.count_publishers("/camera/camera_info")
        return False

    def destroy_node(self) -> None:
        self._out.write_text(json.dumps({**self._arrivals, "diagnostics": self._values}))
        super().destroy_node()
