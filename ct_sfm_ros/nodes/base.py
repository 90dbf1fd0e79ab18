"""What the nodes share: their parameters, their health and the steps that `loop` calls."""

import os
import time
from collections.abc import Callable
from concurrent.futures import Future
from typing import Any, ClassVar, TypeVar, cast

import rclpy.task
from rcl_interfaces.msg import ParameterDescriptor
from rclpy.node import Node
from rclpy.subscription import Subscription

from ct_sfm_ros.nodes.diagnostics import Diagnostics
from ct_sfm_ros.settings import Entry, Settings
from ct_sfm_ros.streaming.health import Health

Value = TypeVar("Value")

CALIBRATION_SETTINGS = ("input.camera", "input.time_offset_s", "input.readout_s")
_REST_S = 0.01


class PolledNode(Node):
    """A node that fetches its messages in batches. Even the events executor is too slow for a 1 kHz IMU."""

    local: ClassVar[dict[str, list[Callable[[Any], None]]]] = {}  # by the topics that this process sends: its receivers

    def __init__(self, name: str) -> None:
        super().__init__(name)
        self._diagnostics = Diagnostics(self)
        self.health = Health(self._diagnostics.log)
        self.urgent: set[Subscription] = set()  # a message on one of these ends the loop's sleep
        self.wake: Callable[[], None] = lambda: None  # and so does this, from any thread
        self.finished = False
        self.open_calls = 0  # service calls that wait for their outcome

    def prepare(self) -> None:
        """Do what is slow, on another thread and before anything is subscribed."""

    def connect(self) -> None:
        """Subscribe."""

    def step(self) -> bool:
        """Handle what has arrived, and tell whether more is waiting."""
        raise NotImplementedError

    def patience_s(self) -> float:
        """Return for how long the next step can wait, unless something urgent arrives."""
        return 0.05

    def inspect(self) -> dict[str, object]:
        """Look for problems, and return the values for /diagnostics. Called once a second."""
        return {}

    def guarded(self, work: Callable[[], Value]) -> Value | None:
        """A message that was read may still trip up the work on it. That is told, and the node goes on."""
        try:
            return work()
        except Exception as error:
            self.health.refuse("step", error, "Some data could not be used.")
            time.sleep(_REST_S)  # an urgent message that is never taken would keep the loop awake
            return None

    def report(self, values: dict[str, object]) -> None:
        self._diagnostics.publish(self.health.findings, values)

    async def outcome(self, job: Future[Value]) -> Value:
        """Wait for another thread's work, in a service, while the loop goes on."""
        done: rclpy.task.Future = rclpy.task.Future(executor=self.executor)
        job.add_done_callback(done.set_result)
        self.open_calls += 1
        await done
        self.open_calls -= 1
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
