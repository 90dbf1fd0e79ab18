"""Real nodes as processes, and the test's own end of their topics."""

import os
import sys
import time
from collections import defaultdict
from contextlib import ExitStack
from pathlib import Path

import numpy as np
import pytest
import rclpy
from diagnostic_msgs.msg import DiagnosticArray
from rclpy.executors import SingleThreadedExecutor
from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy
from rclpy.serialization import deserialize_message, serialize_message
from rclpy.signals import SignalHandlerOptions
from sensor_msgs.msg import PointCloud2
from std_srvs.srv import Trigger

from ct_sfm_ros.benchmark.node_costs import NODE_COMMAND, NodeProcess
from ct_sfm_ros.geometry import rotations
from ct_sfm_ros.nodes import cdr
from ct_sfm_ros.nodes.inbox import Queue
from ct_sfm_ros.nodes.messages import read_tracks, stamp_ns, write_tracks, xyz
from ct_sfm_ros.nodes.transforms import from_transform
from ct_sfm_ros.results import Poses

ROOT = Path(__file__).parents[2]
PATIENCE_S = 150.0  # for a loaded machine; a passing test never waits this long


def slowed(target, delay_s):
    """Return a command that starts a node with a method, "module:Class.method", made slower."""
    module, method = target.split(":")
    script = (
        f"import sys, time, {module} as module, ct_sfm_ros.nodes.main as main\n"
        f"quick = module.{method}\n"
        f"module.{method} = lambda *given: (time.sleep({delay_s}), quick(*given))[1]\n"
        "main.run(sys.argv[1])"
    )
    return (sys.executable, "-c", script)


class Bench(ExitStack):
    """One test's ROS domain. `heard[topic]` grows while the test waits."""

    def __init__(self, folder, variables):
        super().__init__()
        self.folder, self.variables = folder, variables
        self.context = rclpy.Context()
        rclpy.init(args=[], context=self.context, signal_handler_options=SignalHandlerOptions.NO)
        self.callback(rclpy.shutdown, context=self.context)
        self.node = rclpy.create_node("bench", context=self.context)
        self.callback(self.node.destroy_node)
        self.executor = SingleThreadedExecutor(context=self.context)
        self.executor.add_node(self.node)
        self.heard = defaultdict(list)
        self.processes, self.background = [], []  # the second is called again and again while the test waits
        self._queues = {}
        self.listen(DiagnosticArray, "/diagnostics")

    def launch(self, name, *arguments, command=NODE_COMMAND, **parameters):
        """Start a node. A parameter's dots are written as double underscores."""
        parameters = {key.replace("__", "."): value for key, value in parameters.items()}
        log_path = self.folder / f"{name}{len(self.processes)}.log"
        variables = {**self.variables, "ROS_PYTHON_CHECK_FIELDS": "1"}
        self.processes.append(NodeProcess(name, parameters, variables, log_path, arguments, command))
        return self.enter_context(self.processes[-1])

    def start(self, *arguments, **options):
        process = self.launch(*arguments, **options)
        process.wait_until_ready()
        return process

    def listen(self, message_type, topic, latched=False):
        self._queues[topic] = Queue(self.node, message_type, topic, 4000, latched=latched)
        return self.heard[topic]

    def publisher(self, message_type, topic, reliable=True, latched=False):
        qos = QoSProfile(
            depth=4000,
            reliability=ReliabilityPolicy.RELIABLE if reliable else ReliabilityPolicy.BEST_EFFORT,
            durability=DurabilityPolicy.TRANSIENT_LOCAL if latched else DurabilityPolicy.VOLATILE,
        )
        return self.node.create_publisher(message_type, topic, qos)

    def connect(self, *publishers):
        """Wait until both ends of every topic know of each other."""

        def is_matched(publisher):
            wanted = publisher.qos_profile.reliability
            readers = self.node.get_subscriptions_info_by_topic(publisher.topic_name)
            has_reader = any(reader.qos_profile.reliability == wanted for reader in readers)
            return has_reader and publisher.get_subscription_count() == len(readers)

        self.wait(lambda: all(map(is_matched, publishers)), "subscribers")
        self.heard["/diagnostics"].clear()
        for process in self.processes:  # each has found this node once its diagnostics arrive
            self.report(process.name.replace("all_in_one", "estimator"), fresh=False)

    def take(self):
        for work in self.background:
            work()
        for topic, queue in self._queues.items():
            self.heard[topic] += queue.take()

    def wait(self, condition, what):
        deadline_s = time.monotonic() + PATIENCE_S
        while self.take() or not (result := condition()):
            crashed = any(process.process.poll() for process in self.processes)
            if crashed or time.monotonic() > deadline_s:
                pytest.fail(f"Waited in vain for {what}.\n" + "\n".join(process.log for process in self.processes))
            time.sleep(0.003)
        return result

    def wait_for_log(self, process, text):
        """Return the first line with this text."""
        return self.wait(lambda: next((line for line in process.log.splitlines() if text in line), None), repr(text))

    def report(self, name, condition=lambda values: True, fresh=True):
        """Return the next diagnostics of a node that meet a condition, with their `level` and `message`."""
        self.take()
        reports = self.heard["/diagnostics"]
        if fresh:
            reports.clear()

        def newest():
            for status in (status for message in reversed(reports) for status in message.status):
                values = {pair.key: pair.value for pair in status.values}
                values |= {"level": ord(status.level), "message": status.message}
                if status.name.split("/")[-1] == name and values.get("state") != "preparing" and condition(values):
                    return values
            return None

        return self.wait(newest, f"diagnostics of {name}")

    def call(self, service, service_type=Trigger, **fields):
        client = self.node.create_client(service_type, service)
        self.wait(client.service_is_ready, service)
        future = client.call_async(service_type.Request(**fields))
        self.wait(lambda: self.executor.spin_once(0.0) or future.done(), f"an answer from {service}")
        return future.result()


def own_cache(folder):
    """Return the variables with which the player keeps its calibrations here, and the kernels stay where they are."""
    kernels = os.environ.get("NUMBA_CACHE_DIR") or os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    return {"XDG_CACHE_HOME": str(folder), "NUMBA_CACHE_DIR": kernels}


def complaints(process):
    """Return what a node has logged above the level of information, but for waiting while the test started."""
    lines = process.log.splitlines()
    return [line for line in lines if not line.startswith("[INFO]") and "Nothing has arrived" not in line]


def transforms_in(messages):
    return [transform for message in messages for transform in message.transforms]


def tf_poses(messages):
    transforms = transforms_in(messages)
    return Poses(np.array([stamp_ns(t) for t in transforms]), np.array([from_transform(t) for t in transforms]))


def odometry_poses(messages):
    poses = [message.pose.pose for message in messages]
    xyzw = np.array([(*xyz(pose.orientation), pose.orientation.w) for pose in poses])
    T = rotations.rigid(rotations.from_xyzw(xyzw), np.array([xyz(pose.position) for pose in poses]))
    return Poses(np.array([stamp_ns(message) for message in messages]), T)


def to_tracks(*given, **options):
    return deserialize_message(write_tracks(*given, **options), PointCloud2)


def from_tracks(cloud):
    return read_tracks(serialize_message(cloud))[:2]


def imu_samples(messages, with_doubt=False):
    return cdr.to_samples([cdr.read_imu(message) for message in messages], with_doubt)
