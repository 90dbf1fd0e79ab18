"""The manual's launch lines on a robot that starts parked, with no calibration file."""

import signal
import sys
from dataclasses import replace
from functools import cache
from itertools import count

import numpy as np
import pytest
from support.driver import Driver, arguments_after, launch_live
from support.ros import complaints, tf_poses, transforms_in
from tf2_msgs.msg import TFMessage

from ct_sfm_ros.files.tum import read_tum
from ct_sfm_ros.geometry import rotations
from ct_sfm_ros.inputs.recording import open_recording
from ct_sfm_ros.results import Poses
from ct_sfm_ros.simulation.clip import Clip
from ct_sfm_ros.simulation.motions import Motion
from ct_sfm_ros.simulation.rigs import action_rig
from ct_sfm_ros.simulation.scene import courtyard
from ct_sfm_ros.simulation.scoring import score
from ct_sfm_ros.simulation.simulator import simulate
from ct_sfm_ros.simulation.vehicle import drive, wheel_readings

WHEELED = arguments_after("vehicles.md", "live.launch.xml")
RIG = replace(action_rig(), camera=action_rig().camera.resized(320, 180))
OK, WARN, ERROR = range(3)
# The nodes' patience runs on the machine's clock, so this one runs fast.
HURRIED = (
    "import sys, time, ct_sfm_ros.nodes.main as main\n"
    "clock = time.monotonic\n"
    "time.monotonic = lambda: 6 * clock()\n"
    "main.run(sys.argv[1])"
)
TELLING = (
    "import sys, ct_sfm_ros.frontend.tracker as tracker, ct_sfm_ros.nodes.main as main\n"
    "tell = lambda rig: print('[INFO] The tracker has the mounting:', rig.T_cam_imu is not None, flush=True)\n"
    "take_up = tracker.Tracker.take_up\n"
    "tracker.Tracker.take_up = lambda self, rig: tell(rig) or take_up(self, rig)\n"
    "main.run(sys.argv[1])"
)


@cache
def robot(*legs):
    """Return a drive that begins beside the courtyard's monument, with its clip."""
    motion, T_world_start = drive(legs), rotations.rigid(np.eye(3), np.array([-3.0, -3.0, 0.0]))
    moved = Motion(motion.duration_s, lambda t_s: T_world_start @ motion.T_world_cam(t_s))
    simulation = simulate(moved, RIG, start_ns=1_700_000_000 * 10**9, frame_rate_hz=15.0, imu_rate_hz=200.0)
    return simulation, Clip(simulation, courtyard())


def parked(bench, topics, **options):
    """Return the drivers of a robot that stands for minutes. Its camera's noise is new in each image."""
    (simulation, clip), rng = robot((400.0, 0.0, 0.0)), np.random.default_rng(0)
    first = next(clip.frames())
    noisy = (first.gray.clip(0, 252) + rng.integers(0, 4, first.gray.shape, np.uint8) for _ in count())
    frames = (replace(first, stamp_ns=first.stamp_ns + k * 66_666_667, gray=gray) for k, gray in enumerate(noisy))
    return Driver(bench, topics, RIG, frames, simulation.imu, wheel_readings(simulation), **options)


def faults(nodes):
    """A busy machine may cost frames, which is no fault of the nodes."""
    return [line for node in nodes.values() for line in complaints(node) if "come faster than" not in line]


def links_of(tf):
    return {(link.header.frame_id, link.child_frame_id) for link in transforms_in(tf)}


def test_a_wheeled_robot_has_tf_while_it_is_parked_and_then_drives_on_it(bench):
    simulation, clip = robot((1.6, 0.0, 0.0), (2.6, 0.6, 0.1))
    nodes, tf, wheels = launch_live(bench, WHEELED), bench.listen(TFMessage, "/tf"), wheel_readings(simulation)
    driver = Driver(bench, WHEELED, RIG, list(clip.frames()), simulation.imu, wheels).start()
    driver.rate = 0.7
    driver.play_until(1.4)
    bench.wait(lambda: tf, "the first transform")
    driver.play_until(4.2)
    bench.wait(lambda: tf_poses(tf[-1:]).t_ns[0] > driver.start_ns + 4e9, "the last transform")

    found = tf_poses(tf)
    T_world_base = simulation.pose(found.t_ns) @ rotations.invert(wheels.T_base_imu)
    T_start_base = rotations.invert(T_world_base[0]) @ T_world_base
    assert links_of(tf) == {("odom", "base_link")} and T_start_base[-1, 0, 3] > 1.0
    np.testing.assert_allclose(found.T_world_imu, T_start_base, atol=0.06)
    assert np.linalg.norm(np.diff(found.T_world_imu[:, :3, 3], axis=0), axis=1).max() < 0.02
    assert faults(nodes) == []


def test_a_split_imu_whose_mounting_comes_on_tf_has_a_pose_at_once_without_wheels(bench):
    topics = arguments_after("ros.md", "| RealSense") | {"one_process": "true"}
    nodes, tf = launch_live(bench, topics, command=(sys.executable, "-c", TELLING)), bench.listen(TFMessage, "/tf")
    parked(bench, topics, imu_link_moves=True).start().play_until(1.4)
    bench.wait(lambda: ("odom", "base_link") in links_of(tf), "the first transform")
    bench.wait_for_log(nodes["all_in_one"], "[INFO] The tracker has the mounting: True")
    assert faults(nodes) == []


def test_diagnostics_name_each_input_and_each_node_that_stops_and_clear_when_it_goes_on(bench, request):
    nodes = launch_live(bench, WHEELED | {"mapper": "true"}, command=(sys.executable, "-c", HURRIED))
    driver, tf = parked(bench, WHEELED).start(), bench.listen(TFMessage, "/tf")
    driver.rate, driver.off = 3.0, {"image", "info"}
    driver.play_until(400.0)

    def shows(node, *keys, **values):
        wanted = {*keys, *values}
        return bench.report(node, lambda seen: wanted <= seen.keys() and values.items() <= seen.items(), fresh=False)

    def resume():
        driver.off, driver.change_imu = {"wheel"} & driver.off, lambda imu: imu
        for process in nodes.values():
            process.process.send_signal(signal.SIGCONT)
        bench.heard["/diagnostics"].clear()
        lasting = ("no_", "unusable", "stalled", "backlog", "clock")
        for name in nodes:
            bench.report(name, lambda seen: not any(word in key for key in seen for word in lasting), fresh=False)
        shows("mapper", state="located")
        bench.heard["/diagnostics"].clear()

    def has_no_pose(key):
        seen = bench.report("estimator", lambda seen: key in seen and seen["state"] in ("stalled", "lost"), fresh=False)
        assert seen["level"] != OK
        return seen

    request.addfinalizer(lambda: [process.process.send_signal(signal.SIGCONT) for process in nodes.values()])
    bench.wait(lambda: tf, "TF on the wheels, before any image")
    assert shows("tracker", "warning.no_images")["level"] == shows("estimator", "warning.no_tracks")["level"] == WARN
    resume()
    assert "State: located" in nodes["mapper"].log

    driver.off, stopped_ns = {"imu"}, driver.now_ns
    shows("imu_buffer", "warning.no_imu", level=WARN)
    bench.wait(lambda: driver.now_ns > stopped_ns + 3e9, "the wheels to run far ahead of the IMU")
    assert "wheel" not in has_no_pose("warning.no_imu")["message"]
    resume()

    driver.off = {"wheel"}
    assert WHEELED["wheel_topic"] in shows("estimator", "warning.wheel_gap")["warning.wheel_gap"]

    driver.change_imu = lambda imu: replace(imu, gyro_rad_s=imu.gyro_rad_s * np.nan)
    shows("imu_buffer", "error.unusable", level=ERROR, output_rate_hz="0")
    has_no_pose("warning.no_imu")
    resume()

    driver.off = {"wheel", "image"}
    shows("tracker", "warning.no_images", level=WARN)
    has_no_pose("warning.no_tracks")
    resume()

    for name, key in (("tracker", "warning.no_tracks"), ("imu_buffer", "warning.no_imu")):
        nodes[name].process.send_signal(signal.SIGSTOP)
        assert f"the {name} node" in has_no_pose(key)[key]
        resume()

    nodes["estimator"].process.send_signal(signal.SIGSTOP)
    shows("mapper", "warning.no_spline", state="waiting", level=WARN)
    resume()
    assert not any(blame in nodes["estimator"].log for blame in ("different clocks", "wheels are stamped"))


@pytest.mark.long
@pytest.mark.realtime
def test_the_office_is_followed_about_as_well_with_no_calibration_file(bench, data_dir):
    folder, ate_m = data_dir / "office", []
    recording = open_recording(folder, wheels=str(folder / "wheels.csv"))
    truth, imu = read_tum(folder / "groundtruth.tum"), recording.imu
    for given in (WHEELED, WHEELED | {"calibration": str(folder / "camchain.yaml")}):
        nodes, tf = launch_live(bench, given), bench.listen(TFMessage, "/tf")
        driver = Driver(bench, given, recording.calibration, recording.frames(), imu, recording.wheels).start()
        driver.play_until((imu.t_ns[-1] - imu.t_ns[0]) * 1e-9)
        bench.wait(lambda tf=tf: tf, "the first transform")
        first_s = (driver.now_ns - driver.start_ns) * 1e-9
        bench.wait(lambda driver=driver: driver.now_ns == driver.until_ns, "the end")
        report = bench.report("estimator", lambda values: values["queued_frames"] == "0")
        found = tf_poses(tf)
        ate_m.append(score(truth, Poses(found.t_ns, found.T_world_imu @ recording.wheels.T_base_imu)).ate_m)
        print(f"First TF sent at {first_s:.2f} s, ATE {ate_m[-1]:.3f} m", report, nodes["estimator"].log)
        assert first_s <= 1.4
        for process in nodes.values():
            assert process.stop() == 0
        for leftover in (bench.processes, bench.background, tf):
            leftover.clear()
    assert ate_m[0] < 2 * ate_m[1]
