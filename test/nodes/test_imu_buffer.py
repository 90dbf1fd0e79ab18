import sys
from dataclasses import replace

import numpy as np
import pytest
from sensor_msgs.msg import Imu
from support.ros import complaints, imu_samples

from ct_sfm_ros.frontend.resampler import Resampler
from ct_sfm_ros.nodes import cdr
from ct_sfm_ros.sensors import ImuSamples
from ct_sfm_ros.settings import Settings


def shaken_imu(seconds=1.5):
    """A 1 kHz IMU with a motor's hum and one spike."""
    t_s = np.arange(round(seconds * 1000)) / 1000
    waves = np.sin(2 * np.pi * t_s[:, None] * [1.0, 2.0, 3.0]) + 0.1 * np.sin(2 * np.pi * 297 * t_s[:, None])
    accel = waves + np.array([0.0, 0.0, 9.81])
    accel[700, 0] = 70.0
    return ImuSamples(1_700_000_000 * 10**9 + np.arange(len(t_s)) * 10**6, waves, accel)


def feed(bench, publisher, imu):
    """Send in short bursts, which even best effort carries on a loaded machine, and return the expected output."""
    resampler, heard, expected = Resampler(Settings().resampler), bench.heard["imu/resampled"], []
    count = len(heard)
    for first in range(0, len(imu), 100):
        for message in cdr.write_imu(imu[first : first + 100], "imu_link"):
            publisher.publish(message)
        expected.append(resampler.push(imu[first : first + 100]))
        bench.wait(lambda: len(heard) >= count + sum(map(len, expected)), "resampled data")
    return ImuSamples.concatenate(expected)


@pytest.mark.parametrize("reliable", [False, True])
def test_every_sample_of_either_reliability_reaches_the_resampler_in_each_pass_of_a_loop(bench, reliable):
    node, heard = bench.start("imu_buffer"), bench.listen(Imu, "imu/resampled")
    publisher = bench.publisher(Imu, "imu", reliable)
    bench.connect(publisher)
    for _ in range(2):
        heard.clear()
        expected = feed(bench, publisher, shaken_imu())
        found = imu_samples(heard, with_doubt=True)
        np.testing.assert_array_equal(found.t_ns, expected.t_ns)
        np.testing.assert_allclose(found.gyro_rad_s, expected.gyro_rad_s, atol=1e-12)
        np.testing.assert_allclose(found.accel_m_s2, expected.accel_m_s2, atol=1e-12)
        np.testing.assert_allclose(found.doubt, expected.doubt, atol=1e-12)
    assert 1e9 / np.diff(found.t_ns).mean() == pytest.approx(300, rel=1e-3)
    assert cdr.frame_id(heard[0]) == "imu_link"
    assert bench.report("imu_buffer")["samples"] == "3000"
    assert all("spike" in line for line in complaints(node))


def test_a_teardown_that_hangs_ends_before_ros2_launch_would_kill_it(bench):
    script = (
        "import ctypes, sys, rclpy, ct_sfm_ros.nodes.main as main\n"
        "rclpy.shutdown = lambda: [ctypes.PyDLL(None).pause() for _ in range(9)]  # PyDLL keeps Python's lock\n"
        "main.run(sys.argv[1])"
    )
    node = bench.start("imu_buffer", command=(sys.executable, "-c", script))
    assert node.stop() == 1 and "Timeout" in node.log


def test_a_mistyped_topic_is_named_with_the_right_one_although_the_clock_is_frozen(bench):
    bench.publisher(Imu, "/imu0")
    node = bench.start("imu_buffer", use_sim_time=True)
    line = bench.wait_for_log(node, "Nothing has arrived on /imu ")
    assert "-r /imu:=" in line and line.endswith("/imu0.")
    assert bench.report("imu_buffer")["level"] == 1
    assert node.log.count("Nothing has arrived") == 1


@pytest.mark.parametrize(
    ("field", "factor", "evidence", "unit"),
    [
        ("accel_m_s2", 1 / 9.80665, "gravity measures 1.0", "accel_unit:=g"),
        ("gyro_rad_s", 180 / np.pi, "reaches", "gyro_unit:=deg/s"),
    ],
)
def test_a_wrong_unit_is_named_and_its_setting_repairs_it(bench, field, factor, evidence, unit):
    imu = shaken_imu()
    imu = replace(imu, gyro_rad_s=2 * imu.gyro_rad_s)
    unset = bench.launch("imu_buffer", "-r", "imu/resampled:=unused", "-r", "__node:=unset")
    told = bench.launch("imu_buffer", "-p", f"input.{unit}")
    unset.name = "unset"
    heard, publisher = bench.listen(Imu, "imu/resampled"), bench.publisher(Imu, "imu")
    bench.connect(publisher)
    for message in cdr.write_imu(replace(imu, **{field: getattr(imu, field) * factor}), "imu"):
        publisher.publish(message)

    assert evidence in bench.wait_for_log(unset, f"-p input.{unit}")
    expected = Resampler(Settings().resampler).push(imu)
    bench.wait(lambda: len(heard) == len(expected), "resampled data")
    np.testing.assert_allclose(getattr(imu_samples(heard), field), getattr(expected, field), atol=1e-9)
    assert "unit" not in told.log


@pytest.mark.parametrize(
    ("parameter", "advice"),
    [
        ("resampler.rate_hz:=5", "from 50 to"),
        ("resampler.rate:=200", "Did you mean resampler.rate_hz?"),
        ("rate=200", "NAME:=VALUE"),
    ],
)
def test_a_bad_parameter_exits_2_with_the_fix(bench, parameter, advice):
    node = bench.launch("imu_buffer", "-p", parameter)
    assert node.process.wait(180) == 2
    assert advice in node.log
