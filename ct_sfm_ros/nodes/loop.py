"""The loop of a process, for one node or several."""

import gc
import time
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import Any

from rclpy.executors import SingleThreadedExecutor
from rclpy.guard_condition import GuardCondition
from rclpy.impl.implementation_singleton import rclpy_implementation

from ct_sfm_ros.nodes.base import PolledNode

_SERVICE_PERIOD_S = 0.1
_REPORT_PERIOD_S = 1.0  # REP-107


def spin(nodes: Sequence[PolledNode], is_stopped: Callable[[], bool]) -> None:
    """Step the nodes in their order. The machine's clock paces this, so that a frozen /clock silences nothing."""
    executor, alarm = SingleThreadedExecutor(), _Alarm(nodes)  # the executor has services, parameters and /clock
    for node in nodes:
        executor.add_node(node)
        node.wake = alarm.ring
    serve = partial(executor.spin_once, timeout_sec=0.0)
    thread = ThreadPoolExecutor(1)
    preparing = [thread.submit(node.prepare) for node in nodes]
    is_ready, service_due_s, report_due_s = False, 0.0, 0.0
    while not (is_stopped() or any(node.finished for node in nodes)):
        if not is_ready and (is_ready := all(job.done() for job in preparing)):
            for node, job in zip(nodes, preparing, strict=True):
                job.result()
                node.connect()
            gc.freeze()  # a full collection would visit all of the libraries, and hold up a frame for 60 ms
            nodes[-1].health.say("Ready.")
        now_s = time.monotonic()  # before the step, so that a slow one is not mistaken for a silent topic
        if not is_ready:
            time.sleep(0.05)
        elif not any([node.guarded(node.step) for node in nodes]):  # noqa: C419, since each must have its step
            alarm.wait(min(node.guarded(node.patience_s) or 0.0 for node in nodes))
        if now_s >= min(service_due_s, report_due_s):
            service_due_s = now_s + _SERVICE_PERIOD_S
            needs_clock = now_s >= report_due_s and any(node.get_parameter("use_sim_time").value for node in nodes)
            if needs_clock or alarm.has_request() or any(node.open_calls for node in nodes):
                nodes[-1].guarded(serve)  # this costs as much as tracking half a frame
        if now_s >= report_due_s:
            report_due_s = now_s + _REPORT_PERIOD_S
            for node in nodes:
                node.report((node.guarded(node.inspect) or {}) if is_ready else {"state": "preparing"})


class _Alarm:
    """Sleeps until an urgent subscription has a message, or another thread rings."""

    def __init__(self, nodes: Sequence[PolledNode]) -> None:
        context: Any = nodes[0].context
        self._nodes, self._bell = nodes, GuardCondition(None, None, context)
        self._waiting = rclpy_implementation.WaitSet(16 * len(nodes), 1, 0, 0, 0, 0, context.handle)
        self._requests = rclpy_implementation.WaitSet(0, 0, 0, 0, 16 * len(nodes), 0, context.handle)
        self.ring = self._bell.trigger

    def has_request(self) -> bool:
        self._requests.clear_entities()
        for service in (service for node in self._nodes for service in node.services):
            self._requests.add_service(service.handle)
        self._requests.wait(0)
        return bool(self._requests.get_ready_entities("service"))

    def wait(self, timeout_s: float) -> None:
        self._waiting.clear_entities()
        self._waiting.add_guard_condition(self._bell.handle)
        for subscription in (subscription for node in self._nodes for subscription in node.urgent):
            self._waiting.add_subscription(subscription.handle)
        self._waiting.wait(round(timeout_s * 1e9))
