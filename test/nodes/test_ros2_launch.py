"""The launch files under the real `launch`, where that is installed: no wheel holds it."""

import os
import re
import signal
import subprocess
import sys
from importlib.util import find_spec

import numpy as np
import pytest
import yaml
from rcl_interfaces.srv import GetParameters
from rclpy.parameter import parameter_value_to_python
from sensor_msgs.msg import Image
from support.ros import ROOT, own_cache, tf_poses
from tf2_msgs.msg import TFMessage

from ct_sfm_ros.files.tum import read_tum
from ct_sfm_ros.results import Poses
from ct_sfm_ros.simulation.scoring import score

pytestmark = pytest.mark.skipif(find_spec("launch_xml") is None, reason="needs ROS 2's launch_xml and launch_ros")

ROS2_LAUNCH = """
import sys, launch
source = launch.launch_description_sources.AnyLaunchDescriptionSource(sys.argv[1])
given = [word.split(":=", 1) for word in sys.argv[2:]]
service = launch.LaunchService(noninteractive=True)
included = launch.actions.IncludeLaunchDescription(source, launch_arguments=given)
service.include_launch_description(launch.LaunchDescription([included]))
sys.exit(service.run())
"""


class Launch:
    """A launch file of this source tree, installed as colcon would, and with no RViz."""

    name = "launch"

    def __init__(self, bench, file, **arguments):
        prefix, self._log = bench.folder / "prefix", bench.folder / f"launch{len(os.listdir(bench.folder))}.log"
        if not prefix.exists():
            for folder in ("share/ament_index/resource_index/packages", "lib/ct_sfm_ros"):
                (prefix / folder).mkdir(parents=True)
            (prefix / "share/ament_index/resource_index/packages/ct_sfm_ros").touch()
            (prefix / "share/ct_sfm_ros").symlink_to(ROOT)
            for name in ("tracker", "imu_buffer", "estimator", "mapper", "player", "all_in_one"):
                script = prefix / "lib/ct_sfm_ros" / name
                script.write_text(f"#!{sys.executable}\nfrom ct_sfm_ros.nodes.main import {name}\n{name}()\n")
                script.chmod(0o755)
        variables = os.environ | bench.variables | {"PYTHONUNBUFFERED": "1"}
        variables["AMENT_PREFIX_PATH"] = f"{prefix}:{variables['AMENT_PREFIX_PATH']}"
        variables["PATH"] = f"{bench.folder}:{variables['PATH']}"
        words = [f"{name}:={value}" for name, value in arguments.items()]
        with self._log.open("w") as log:
            command = [sys.executable, "-c", ROS2_LAUNCH, ROOT / f"launch/{file}.launch.xml", *words]
            self.process = subprocess.Popen(command, env=variables, stdout=log, stderr=log, start_new_session=True)
        bench.callback(self.stop)
        bench.processes.append(self)

    @property
    def log(self):
        return self._log.read_text()

    def stop(self):
        """Press Ctrl-C, as a terminal does, and return the exit status. No process may be left."""
        if self.process.poll() is None:
            os.killpg(self.process.pid, signal.SIGINT)
        status = self.process.wait(60)
        with pytest.raises(ProcessLookupError):
            os.killpg(self.process.pid, signal.SIGKILL)
        assert "SIGKILL" not in self.log and "Traceback" not in self.log, self.log
        return status


def parameters(bench, node, *names):
    values = bench.call(f"{node}/get_parameters", GetParameters, names=names).values
    return [parameter_value_to_python(value) for value in values]


@pytest.mark.parametrize("one_process", [False, True])
def test_the_parameter_file_holds_unless_an_argument_is_given(bench, clip_dir, tmp_path, one_process):
    own = {"calibration": str(clip_dir / "camchain.yaml"), "base_frame": "chassis", "odom_frame": "world"}
    (tmp_path / "params.yaml").write_text(yaml.safe_dump({"/**/estimator": {"ros__parameters": own}}))
    arguments = {"params_file": tmp_path / "params.yaml", "odom_frame": "1", "namespace": "robot", "rviz": True}
    bench.publisher(Image, "/cam0/image")
    launch = Launch(bench, "live", **arguments, one_process=one_process)
    assert parameters(bench, "robot/estimator", *own) == [own["calibration"], "chassis", "1"]
    assert "image_topic:=TOPIC" in bench.wait_for_log(launch, "/cam0/image")
    assert "RViz is not installed" in launch.log and " -r " not in launch.log
    assert launch.log.count("process started") == (1 if one_process else 3) and launch.stop() == 0


def test_a_node_that_fails_ends_the_launch(bench, tmp_path):
    (tmp_path / "ros2").write_text("#!/bin/sh\nexec sleep 600\n")  # a service call that gets no answer
    (tmp_path / "ros2").chmod(0o755)
    launch = Launch(bench, "bag", input=tmp_path / "drive.mcap", imu_calibration=tmp_path / "absent.yaml")
    assert launch.process.wait(120) == 1 and "absent.yaml" in launch.log


def test_a_ros_2_bag_is_played_by_ros2_bag(bench, tmp_path):
    (tmp_path / "ros2").write_text('#!/bin/sh\necho "ros2 $*"\n')
    (tmp_path / "ros2").chmod(0o755)
    bench.variables = bench.variables | own_cache(tmp_path) | {"HOME": str(tmp_path)}
    launch = Launch(bench, "bag", input="~/a b.mcap", use_sim_time=False)
    assert f"{tmp_path}/a b.mcap --rate 1 " in bench.wait_for_log(launch, "ros2 bag play /")
    assert parameters(bench, "tracker", "use_sim_time") == [False]


def test_the_demonstration_starts_without_a_warning(bench):
    launch, tf = Launch(bench, "demo", rviz=False, rate=0.5), bench.listen(TFMessage, "/tf")
    bench.wait(lambda: tf, "a pose")
    assert "[WARN]" not in launch.log and "[ERROR]" not in launch.log


@pytest.mark.realtime
@pytest.mark.parametrize("has_lens", [True, False])
def test_a_video_and_a_logger_on_another_clock_play_through_one_line(bench, data_dir, tmp_path, has_lens):
    folder, shift_s = data_dir / "handheld", 1000
    bench.variables = bench.variables | own_cache(tmp_path)
    imu = np.loadtxt(folder / "imu.csv", delimiter=",", skiprows=1) + np.eye(7)[0] * shift_s
    np.savetxt(tmp_path / "log.csv", imu, "%.7f", ",", header="t,gx,gy,gz,ax,ay,az", comments="")
    camera = yaml.safe_load((folder / "camchain.yaml").read_text())["cam0"]
    lens = {key: value for key, value in camera.items() if key not in ("T_cam_imu", "timeshift_cam_imu", "line_delay")}
    (tmp_path / "lens.yaml").write_text(yaml.safe_dump({"cam0": lens}))
    files = {"input": folder / "video.mp4", "imu_log": tmp_path / "log.csv"}
    files |= {"calibration": tmp_path / "lens.yaml"} if has_lens else {}
    launch, tf = Launch(bench, "bag", **files), bench.listen(TFMessage, "/tf")
    bench.wait_for_log(launch, "Played")

    truth = read_tum(folder / "groundtruth.tum")
    found = score(Poses(truth.t_ns + shift_s * 10**9, truth.T_world_imu), tf_poses(tf))
    print(found, launch.log)
    assert found.ate_m < 0.05 and found.coverage > 0.8 and "Nothing has arrived" not in launch.log
    assert launch.stop() == 0
    bench.wait_for_log(Launch(bench, "bag", **files), "found earlier")


def test_each_image_topic_gets_a_tracker_and_the_launch_outlives_one(bench):
    launch = Launch(bench, "live", image_topic="left/image,/right/image", namespace="robot")
    assert parameters(bench, "robot/tracker1", "camera", "more_image_topics") == [1, "/right/image"]
    bench.wait(lambda: all(map(bench.node.count_subscribers, ("/robot/left/image", "/right/image"))), "the trackers")
    os.kill(int(re.search(r"\[tracker-\d\]: process started with pid \[(\d+)", launch.log)[1]), signal.SIGKILL)
    bench.wait_for_log(launch, "process has died")
    assert "camera1/tracks" in bench.report("estimator", lambda seen: "warning.no_tracks1" in seen)["message"]
    assert launch.stop() == 0
