"""What the ROS nodes cost, measured on real processes while the player feeds them at real speed. Linux only."""

import fcntl
import importlib.util
import json
import os
import signal
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ct_sfm_ros.arrays import Array
from ct_sfm_ros.errors import EstimationError, InputError
from ct_sfm_ros.inputs.recording import open_recording
from ct_sfm_ros.outputs.camchain import save_camchain

NODES = ("tracker", "imu_buffer", "estimator")
NODE_COMMAND = (sys.executable, "-m", "ct_sfm_ros.nodes.main")
AWAITED_TOPICS = "camera/image_raw imu tracks odometry"  # the last has the probe as its only subscriber
_START_S = 900.0  # a first compile on a slow machine
_DRAIN_S = 60.0
_ONE_HOST_PROFILE = """<?xml version="1.0"?>
<profiles xmlns="http://www.eprosima.com">
  <transport_descriptors>
    <transport_descriptor>
      <transport_id>memory</transport_id><type>SHM</type><segment_size>50000000</segment_size>
    </transport_descriptor>
    <transport_descriptor>
      <transport_id>udp</transport_id><type>UDPv4</type>
      <interfaceWhiteList><address>127.0.0.1</address></interfaceWhiteList>
    </transport_descriptor>
  </transport_descriptors>
  <participant profile_name="one_host" is_default_profile="true">
    <rtps>
      <userTransports><transport_id>memory</transport_id><transport_id>udp</transport_id></userTransports>
      <useBuiltinTransports>false</useBuiltinTransports>
      <!-- Nodes that start together can miss each other's first announcements, and the next comes 3 s later. -->
      <builtin><discovery_config>
        <initialAnnouncements>
          <count>20</count><period><sec>0</sec><nanosec>200000000</nanosec></period>
        </initialAnnouncements>
      </discovery_config></builtin>
    </rtps>
  </participant>
</profiles>
"""


def has_ros() -> bool:
    return all(importlib.util.find_spec(name) is not None for name in ("rclpy", "tf2_msgs"))


@contextmanager
def private_domain(folder: Path) -> Iterator[dict[str, str]]:
    """Yield the environment variables of a ROS domain that stays on this host, and that no other caller holds."""
    profile = folder / "one_host.xml"
    profile.write_text(_ONE_HOST_PROFILE)
    is_humble = os.environ.get("ROS_DISTRO") == "humble"
    prefixes = os.environ.get("AMENT_PREFIX_PATH", sys.prefix)  # the wheels have no set-up script
    is_fast_dds_3 = any(
        any(Path(prefix, "lib").glob("libfastdds.*")) for prefix in prefixes.split(":")
    )  # from Kilted on
    variables = {
        "AMENT_PREFIX_PATH": prefixes,
        "ROS_LOG_DIR": str(folder),
        "RMW_IMPLEMENTATION": "rmw_fastrtps_cpp",
        f"FAST{'DDS' if is_fast_dds_3 else 'RTPS'}_DEFAULT_PROFILES_FILE": str(profile),
        **({"ROS_LOCALHOST_ONLY": "1"} if is_humble else {"ROS_AUTOMATIC_DISCOVERY_RANGE": "LOCALHOST"}),
    }
    for domain in range(60, 100):
        with open(Path(tempfile.gettempdir(), f"ct_sfm_ros-{os.getuid()}-domain-{domain}"), "w") as lock:
            try:
                fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                continue
            yield variables | {"ROS_DOMAIN_ID": str(domain)}
            return
    raise InputError("The ROS domains 60 to 99 are all held by other runs of the benchmark or the tests. Let them end.")


class NodeProcess:
    """A node with its output in a file. Leaving a `with` block stops it."""

    def __init__(
        self,
        name: str,
        parameters: Mapping[str, object],
        variables: Mapping[str, str],
        log_path: Path,
        arguments: Sequence[str] = (),
        command: Sequence[str] = NODE_COMMAND,
    ) -> None:
        self.name, self._log_path = name, log_path
        for key, value in parameters.items():
            arguments = [*arguments, "-p", f"{key}:={json.dumps(value, default=str)}"]
        with log_path.open("w") as log:
            self.process = subprocess.Popen(
                [*command, name, "--ros-args", *arguments], env={**os.environ, **variables}, stdout=log, stderr=log
            )

    def __enter__(self) -> "NodeProcess":
        return self

    def __exit__(self, *_: object) -> None:
        self.stop()

    @property
    def log(self) -> str:
        return self._log_path.read_text(errors="replace")

    def check_alive(self) -> None:
        if self.process.poll() is not None:
            raise EstimationError(f"The {self.name} node exited with status {self.process.returncode}:\n{self.log}")

    def wait_until_ready(self) -> None:
        deadline_s = time.monotonic() + _START_S
        while "Ready." not in self.log:
            self.check_alive()
            if time.monotonic() > deadline_s:
                raise EstimationError(f"The {self.name} node was not ready after {_START_S:g} s:\n{self.log}")
            time.sleep(0.05)

    def stop(self) -> int:
        """Press Ctrl-C, and return the exit status."""
        self.process.send_signal(signal.SIGINT)
        with suppress(subprocess.TimeoutExpired):
            return self.process.wait(60)
        self.process.kill()
        return self.process.wait()

    def cpu_s(self) -> float:
        user, system = Path(f"/proc/{self.process.pid}/stat").read_text().rpartition(")")[2].split()[11:13]
        return (int(user) + int(system)) / os.sysconf("SC_CLK_TCK")

    def peak_memory_mb(self) -> float:
        """Return the peak resident size, less the transport's buffers, which all nodes share."""
        status = Path(f"/proc/{self.process.pid}/status").read_text()
        peak_kb, shared_kb = (int(status.partition(key)[2].split()[0]) for key in ("VmHWM:", "RssShmem:"))
        return (peak_kb - shared_kb) / 1024


@dataclass(frozen=True)
class NodeCosts:
    cpu_s: dict[str, float]  # by node
    memory_mb: dict[str, float]  # peak resident
    delays_s: Array  # of each pose, from sending an image to receiving its odometry
    duration_s: float
    frames: int
    dropped_frames: int  # by the transport, the tracker or the estimator

    def delay_ms(self, percentile: float) -> float:
        return 1e3 * float(np.percentile(self.delays_s, percentile))


def measure_nodes(
    recording_dir: Path | str,
    names: Sequence[str] = NODES,
    python: Sequence[str] = (sys.executable,),
    reads_tf: bool = False,
    on_busy_core: bool = False,
) -> NodeCosts:
    """Raises InputError where there is no ROS; `has_ros` tells beforehand."""
    if not has_ros():
        raise InputError("The nodes cannot be measured without ROS 2. Source it, or run `make ros` in a clone.")
    recording = open_recording(recording_dir)
    duration_s = float(recording.stamps_ns[-1] - recording.stamps_ns[0]) * 1e-9
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        variables = stack.enter_context(private_domain(folder))
        save_camchain(folder / "camchain.yaml", recording.calibration)

        def start(name: str, **parameters: object) -> NodeProcess:
            command = [*python, *NODE_COMMAND[1:]] if name in names else NODE_COMMAND
            return stack.enter_context(NodeProcess(name, parameters, variables, folder / f"{name}.log", (), command))

        nodes = [start(name, calibration=folder / "camchain.yaml") for name in names]
        probe = start("probe", out=folder / "probe.json", tf=reads_tf)
        for node in (*nodes, probe):
            node.wait_until_ready()
        player = start("player", input=Path(recording_dir).resolve(), wait_for=AWAITED_TOPICS)
        player.wait_until_ready()
        if on_busy_core:
            stack.enter_context(_sharing_a_core([node.process.pid for node in nodes]))
        idle_cpu_s = [node.cpu_s() for node in nodes]
        if player.process.wait(_START_S + 10 * duration_s):
            player.check_alive()
        cpu_s = {node.name: node.cpu_s() - before_s for node, before_s in zip(nodes, idle_cpu_s, strict=True)}
        with suppress(subprocess.TimeoutExpired):  # it would wait for ever for an estimator that has died
            probe.process.wait(_DRAIN_S)
        for node in nodes:
            node.check_alive()
        memory_mb = {node.name: node.peak_memory_mb() for node in nodes}
        probe.stop()
        seen = json.loads((folder / "probe.json").read_text())
        if not seen["poses"]:
            raise EstimationError(f"The estimator node gave no pose for {recording_dir}:\n{nodes[-1].log}")
    tracker, estimator, frames = seen["diagnostics"]["tracker"], seen["diagnostics"]["estimator"], len(seen["images"])
    delays_s = _delays_s(seen["images"], seen["poses"], round(float(estimator["time_offset_s"]) * 1e9))
    dropped = frames - int(tracker["frames"]) + int(estimator["dropped_frames"])
    return NodeCosts(cpu_s, memory_mb, delays_s, duration_s, frames, dropped)


@contextmanager
def _sharing_a_core(pids: Sequence[int]) -> Iterator[None]:
    """Confine processes to one core, beside a busy loop. That stands in for a small computer."""
    loop = f"import os\nwhile os.getppid() == {os.getpid()}: sum(range(10**5))"
    with subprocess.Popen([sys.executable, "-c", loop]) as busy:
        try:
            for thread in (task for pid in (*pids, busy.pid) for task in os.listdir(f"/proc/{pid}/task")):
                os.sched_setaffinity(int(thread), {max(os.sched_getaffinity(0))})
            yield
        finally:
            busy.kill()


def _delays_s(images: list[tuple[int, float]], poses: list[tuple[int, float]], offset_ns: int) -> Array:
    """Match each pose, which has the time of its frame's first row, to the nearest image."""
    image_ns, sent_s = map(np.array, zip(*images, strict=True))
    return np.array([arrived_s - sent_s[np.abs(image_ns + offset_ns - t_ns).argmin()] for t_ns, arrived_s in poses])
