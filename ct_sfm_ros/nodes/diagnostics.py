"""A node's findings, in its log and on /diagnostics."""

from collections.abc import Mapping

from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus, KeyValue
from rclpy.node import Node

from ct_sfm_ros.findings import Finding, texts
from ct_sfm_ros.nodes.advice import in_ros_terms

_LEVELS = {"note": DiagnosticStatus.OK, "warning": DiagnosticStatus.WARN, "error": DiagnosticStatus.ERROR}


class Diagnostics:
    def __init__(self, node: Node) -> None:
        self._node, self._publisher = node, node.create_publisher(DiagnosticArray, "/diagnostics", 10)

    def log(self, finding: Finding) -> None:
        logger, text = self._node.get_logger(), in_ros_terms(str(finding))
        if finding.severity == "note":  # rclpy allows a line of code only one severity
            logger.info(text)
        elif finding.severity == "warning":
            logger.warning(text)
        else:
            logger.error(text)

    def publish(self, findings: list[Finding], values: Mapping[str, object]) -> None:
        """The findings come worst first. Each is also a value, under its severity and kind."""
        shown = dict(values)
        for finding in findings:
            key = f"{finding.severity}.{finding.kind}"
            shown[key] = f"{shown.get(key, '')} {in_ros_terms(str(finding))}".lstrip()
        status = DiagnosticStatus(
            level=_LEVELS[findings[0].severity if findings else "note"],
            name=self._node.get_fully_qualified_name().lstrip("/"),
            message=in_ros_terms(" ".join(texts(findings, "error", "warning"))) or str(values.get("state", "running")),
            hardware_id="ct_sfm_ros",
            values=[KeyValue(key=key, value=_text(value)) for key, value in shown.items()],
        )
        message = DiagnosticArray(status=[status])
        message.header.stamp = self._node.get_clock().now().to_msg()
        self._publisher.publish(message)


def _text(value: object) -> str:
    return "unknown" if value is None else f"{value:.6g}" if isinstance(value, float) else str(value)
