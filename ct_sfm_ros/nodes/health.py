"""A node's problems: each is logged once, and stays on /diagnostics for as long as it lasts."""

import re
import time
from collections.abc import Iterable, Mapping

from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus, KeyValue
from rclpy.node import Node

_NOTICE_S = 10.0  # how long a passing event stays on /diagnostics


class Health:
    def __init__(self, node: Node) -> None:
        self._node = node
        self._publisher = node.create_publisher(DiagnosticArray, "/diagnostics", 10)
        self._problems: dict[str, tuple[bytes, str]] = {}
        self._notice = (0.0, "")
        self._counts: dict[str, int] = {}
        self._rates: dict[str, tuple[float, int]] = {}

    def warning(self, key: str, text: str | None) -> None:
        """Set or, with no text, clear a problem that the node works on in spite of."""
        if self._is_new(key, DiagnosticStatus.WARN, text):
            self._node.get_logger().warning(self._problems[key][1])

    def error(self, key: str, text: str | None) -> None:
        """Set or, with no text, clear a problem that stops the node's output."""
        if self._is_new(key, DiagnosticStatus.ERROR, text):
            self._node.get_logger().error(self._problems[key][1])

    def notice(self, texts: Iterable[object]) -> None:
        """Tell of passing events, such as repairs."""
        for text in map(in_ros_terms, map(str, texts)):
            self._node.get_logger().warning(text)
            self._notice = (time.monotonic() + _NOTICE_S, text)

    def count(self, key: str, count: int, text: str) -> None:
        """Tell of a count when it leaves zero, and whenever it has grown tenfold."""
        if count > 0 and count >= 10 * self._counts.get(key, 0):
            self._counts[key] = count
            self.notice([text])

    def rate_hz(self, key: str, count: int) -> float:
        """Return how fast a count has grown since the last call."""
        now_s = time.monotonic()
        then_s, before = self._rates.get(key, (now_s - 1.0, 0))
        self._rates[key] = (now_s, count)
        return max(count - before, 0) / (now_s - then_s)

    def publish(self, values: Mapping[str, object]) -> None:
        problems = sorted(self._problems.values(), reverse=True)
        if time.monotonic() < self._notice[0]:
            problems.append((DiagnosticStatus.WARN, self._notice[1]))
        status = DiagnosticStatus(
            level=problems[0][0] if problems else DiagnosticStatus.OK,
            name=self._node.get_fully_qualified_name().lstrip("/"),
            message=" ".join(text for _, text in problems) or str(values.get("state", "running")),
            hardware_id="ct_sfm_ros",
            values=[KeyValue(key=key, value=_text(value)) for key, value in values.items()],
        )
        message = DiagnosticArray(status=[status])
        message.header.stamp = self._node.get_clock().now().to_msg()
        self._publisher.publish(message)

    def _is_new(self, key: str, level: bytes, text: str | None) -> bool:
        known = self._problems.pop(key, None)
        if text:
            self._problems[key] = (level, in_ros_terms(text))
        return bool(text) and known is None


def in_ros_terms(text: str) -> str:
    """Reword advice for the command line as advice for a node."""
    text = re.sub(r"(?:--set |(?<=[Ss]et ))(\w+\.\w+)=", r"-p \1:=", text).replace("--calib ", "-p calibration:=")
    return re.sub(r"-p input\.(?:gyro|accel|imu)_\w+:=[\w/^]+", r"\g<0> on imu_buffer", text)


def _text(value: object) -> str:
    return "unknown" if value is None else f"{value:.6g}" if isinstance(value, float) else str(value)
