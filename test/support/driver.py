"""A robot's drivers, which send no more than real ones do, and the nodes that a launch line starts beside them."""

import re
import time
from dataclasses import replace
from xml.etree import ElementTree

import numpy as np
from nav_msgs.msg import Odometry
from sensor_msgs.msg import CameraInfo, Image, Imu
from support.ros import ROOT
from tf2_msgs.msg import TFMessage

from ct_sfm_ros.benchmark.node_costs import NODE_COMMAND
from ct_sfm_ros.geometry import rotations
from ct_sfm_ros.nodes import cdr, messages
from ct_sfm_ros.nodes.channel import to_info
from ct_sfm_ros.nodes.launching import derive_configurations, further_trackers, given_parameters
from ct_sfm_ros.nodes.transforms import to_transform
from ct_sfm_ros.nodes.wheels import to_odometry

_DELAY_NS = 40_000_000  # from an image's stamp until it is sent


def arguments_after(page, start):
    """Return the launch arguments of the manual's first line that holds a text."""
    lines = (ROOT / "docs" / page).read_text().replace("\\\n", "").splitlines()
    return dict(re.findall(r"(\w+):=([\w/]+)", next(line for line in lines if start in line)))


def launch_live(bench, given, command=NODE_COMMAND):
    """Start what live.launch.xml would, since no wheel holds `launch`. Return the processes by their names."""
    launch = ElementTree.parse(ROOT / "launch/live.launch.xml")
    values = {argument.get("name"): argument.get("default") for argument in launch.findall("arg")} | given
    values |= derive_configurations(values, has_rviz=False)[0] | {"params_file": str(ROOT / "config/params.yaml")}
    values["given_file"] = str(bench.folder / "given.yaml")
    (bench.folder / "given.yaml").write_text(given_parameters(values))

    def filled(text):
        return re.sub(r"\$\(var (\w+)\)", lambda match: values[match[1]], text)

    started = {}
    for node in launch.findall("node") + launch.findall("group/node") * (values["together"] == "false"):
        if filled(node.get("if")) == "true":
            words = [("--params-file", filled(file.get("from"))) for file in node.findall("param")]
            words += [("-r", f"{remap.get('from')}:={filled(remap.get('to'))}") for remap in node.findall("remap")]
            started[node.get("exec")] = bench.launch(node.get("exec"), *sum(words, ()), command=command)
    for camera in further_trackers(values):
        files = "--params-file", values["params_file"], "--params-file", values["given_file"]
        started[f"tracker{camera}"] = bench.launch("tracker", *files, "-r", f"__node:=tracker{camera}", camera=camera)
    for process in started.values():
        process.wait_until_ready()
    return started


class Driver:
    """Plays while the bench waits, from `start` on. `off` names the inputs that are silent."""

    def __init__(self, bench, topics, calibration, frames, imu, wheels, imu_link_moves=False):
        self.off, self.change_imu, self.rate = set(), lambda imu: imu, 1.0
        self.now_ns = self.start_ns = self.until_ns = int(imu.t_ns[0])
        self._bench, self._frames, self._imu, self._wheels = bench, iter(frames), imu, wheels
        self._frame, self._info, self._stepped_s = next(self._frames), to_info(calibration), None
        kinds = {"image_topic": Image, "imu_topic": Imu, "accel_topic": Imu, "wheel_topic": Odometry}
        self._senders = {
            name.removesuffix("_topic"): bench.publisher(kind, topics[name], reliable=kind is not Imu)
            for name, kind in kinds.items()
            if name in topics
        }
        self._senders["info"] = bench.publisher(CameraInfo, topics["image_topic"].rpartition("/")[0] + "/camera_info")
        T_base_cam = wheels.T_base_imu @ rotations.invert(calibration.T_cam_imu)
        links = [("base_link", "camera_optical", T_base_cam), ("camera_optical", "imu_link", calibration.T_cam_imu)]
        self._moving_links = [links.pop()] if imu_link_moves else []
        self._tf = bench.publisher(TFMessage, "/tf", reliable=False) if imu_link_moves else None
        static = TFMessage(transforms=[to_transform(0, *link) for link in links])
        bench.publisher(TFMessage, "/tf_static", latched=True).publish(static)

    def start(self):
        self._bench.connect(*self._senders.values())
        self._bench.background.append(self._step)
        return self

    def play_until(self, seconds):
        self.until_ns = self.start_ns + round(seconds * 1e9)

    def _step(self):
        now_s, before_ns = time.monotonic(), self.now_ns
        elapsed_s, self._stepped_s = min(now_s - (self._stepped_s or now_s), 0.05), now_s
        self.now_ns = min(before_ns + round(elapsed_s * self.rate * 1e9), self.until_ns)
        self._send_imu(self.change_imu(self._imu.between(before_ns, self.now_ns)))
        self._send("wheel", to_odometry(self._wheels.between(before_ns, self.now_ns)))
        while self._frame is not None and self._frame.stamp_ns + _DELAY_NS < self.now_ns:
            self._info.header = header = messages.to_header(self._frame.stamp_ns, "camera_optical")
            for link in self._moving_links:
                self._tf.publish(TFMessage(transforms=[to_transform(self.now_ns, *link)]))
            self._send("info", [self._info])
            self._send("image", [messages.to_image(self._frame.gray, header)])
            self._frame = next(self._frames, None)

    def _send_imu(self, imu):
        if "accel" in self._senders:  # at half the gyro's rate
            accel = imu[self._imu.t_ns.searchsorted(imu.t_ns) % 2 == 1]
            self._send("accel", cdr.write_imu(replace(accel, gyro_rad_s=np.zeros((len(accel), 3))), "accel_link"))
            imu = replace(imu, accel_m_s2=np.zeros((len(imu), 3)))
        self._send("imu", cdr.write_imu(imu, "imu_link"))

    def _send(self, name, sent):
        if name in self._senders and name not in self.off:
            for message in sent:
                self._senders[name].publish(message)
