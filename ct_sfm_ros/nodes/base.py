"""What the nodes share: their parameters and their loop."""

import os
import time
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any, TypeVar, cast

import rclpy.task
from rcl_interfaces.msg import ParameterDescriptor
from rclpy.executors import SingleThreadedExecutor
from rclpy.node import Node

from ct_sfm_ros.nodes.diagnostics import Diagnostics
from ct_sfm_ros.pipeline.streams.health import Health
from ct_sfm_ros.settings import Entry, Settings

Value = TypeVar("Value")

CALIBRATION_SETTINGS = ("input.camera", "input.time_offset_s", "input.readout_s")
_IDLE_S = 0.004
_SERVICE_PERIOD_S = 0.1
_REPORT_PERIOD_S = 1.0  # REP-107


class PolledNode(Node):
    """A node that fetches its messages in batches. An executor spends 0.4 ms on each, too much for an IMU.

    Its own clock paces only the loop and the diagnostics, so that a frozen /clock silences neither.
    """

    def __init__(self, name: str) -> None:
        super().__init__(name)
        self._diagnostics = Diagnostics(self)
        self.health = Health(self._diagnostics.log)
        self.finished = False

    def prepare(self) -> None:
        """Do what is slow, on another thread and before anything is subscribed."""

    def connect(self) -> None:
        """Subscribe."""

    def step(self) -> bool:
        """Handle what has arrived, and tell whether more is waiting."""
        raise NotImplementedError

    def inspect(self) -> dict[str, object]:
        """Look for problems, and return the values for /diagnostics. Called once a second."""
        return {}

    def run(self, is_stopped: Callable[[], bool]) -> None:
        executor = SingleThreadedExecutor()  # for services, parameters and /clock
        executor.add_node(self)
        preparing: Future[None] | None = ThreadPoolExecutor(1).submit(self.prepare)
        service_due_s = report_due_s = time.monotonic()
        while not (is_stopped() or self.finished):
            if preparing is not None and preparing.done():
                preparing.result()
                preparing = None
                self.connect()
                self.get_logger().info("Ready.")
            now_s = time.monotonic()  # before the step, so that a slow one is not mistaken for a silent topic
            if preparing is not None or not self.step():
                time.sleep(_IDLE_S if preparing is None else _SERVICE_PERIOD_S)
            if now_s >= service_due_s:
                service_due_s = now_s + _SERVICE_PERIOD_S
                executor.spin_once(timeout_sec=0.0)
            if now_s >= report_due_s:
                report_due_s = now_s + _REPORT_PERIOD_S
                values = {"state": "preparing"} if preparing is not None else self.inspect()
                self._diagnostics.publish(self.health.findings, values)

    async def outcome(self, job: Future[Value]) -> Value:
        """Wait for another thread's work, in a service, while the loop goes on."""
        done: rclpy.task.Future = rclpy.task.Future(executor=self.executor)
        job.add_done_callback(done.set_result)
        await done
        return job.result()

    def parameter(
        self, name: str, default: Value, doc: str, low: float | None = None, high: float | None = None
    ) -> Value:
        """Declare a parameter of this node alone, and return its checked value."""
        entry = Entry(name, default, type(default), doc, low, high)
        return cast(Value, entry.parse(self._declared(entry)))

    def path_parameter(self, name: str, doc: str, default: str = "") -> str:
        return os.path.expanduser(self.parameter(name, default, doc))

    def declare_settings(self, *prefixes: str) -> Settings:
        """Declare the settings whose keys start with a prefix, and return the tree with their values."""
        settings = Settings()
        entries = {entry.key: entry for entry in settings.entries()}
        changes = {key: self._declared(entry) for key, entry in entries.items() if key.startswith(prefixes)}
        # ROS ignores what no one declares. A mistyped setting gets its message from `updated` instead.
        sections = tuple({key.split(".")[0] + "." for key in entries})
        mistyped = {key: None for key in self._parameter_overrides if key.startswith(sections) and key not in entries}
        return settings.updated(mistyped | changes)

    def _declared(self, entry: Entry) -> Any:
        limits = "" if entry.low is None or entry.high is None else f"From {entry.low:g} to {entry.high:g}."
        descriptor = ParameterDescriptor(
            description=entry.doc,
            additional_constraints=" | ".join(entry.choices) or limits,
            read_only=True,
            dynamic_typing=True,  # so that 200 serves for 200.0, and "auto" for a number
        )
        return self.declare_parameter(entry.key, "auto" if entry.value is None else entry.value, descriptor).value
