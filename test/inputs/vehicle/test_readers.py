"""Wheels and fixes from tables as people save them, from bags and from GoPros."""

from dataclasses import replace

import numpy as np
import pytest
from support.runs import simulated

from ct_sfm_ros.errors import InputError
from ct_sfm_ros.inputs.check import check_input
from ct_sfm_ros.inputs.gopro.gps import read_gps
from ct_sfm_ros.inputs.stored import Contents
from ct_sfm_ros.inputs.vehicle.fixes import read_fixes
from ct_sfm_ros.inputs.vehicle.wheels import read_wheels
from ct_sfm_ros.outputs.bag import write_bag
from ct_sfm_ros.sensors import Frame, ImuSamples
from ct_sfm_ros.settings.inputs import InputSettings
from ct_sfm_ros.simulation.vehicle import drive, gnss_fixes, wheel_readings
from ct_sfm_ros.wheels.checks import measure_factors

SPAN_NS = (100 * 10**9, 110 * 10**9)
T_S = 100.0 + np.arange(50) * 0.2
SPEED, TURN = 0.5 + np.sin(T_S), 0.3 * np.cos(T_S)
PLACES = np.column_stack([-33.9 + 1e-5 * T_S, -70.6 + 2e-5 * T_S, 500.0 + 0.1 * T_S])


def saved(path, titles, columns, separator=",", mark=".", encoding="utf-8"):
    rows = [
        [cell if isinstance(cell, str) else f"{cell:.8f}".replace(".", mark) for cell in row]
        for row in zip(*columns, strict=True)
    ]
    path.write_text("\n".join(separator.join(row) for row in [titles, *rows] if row), encoding=encoding)
    return str(path)


@pytest.mark.parametrize(
    ("titles", "columns", "options"),
    [
        (["t", "vx", "wz"], (T_S, SPEED, TURN), {}),
        ([], (T_S, SPEED, TURN), {"separator": " "}),
        (
            ["Yaw rate (°/s)", "Time (ms)", "SPEED [km/h]"],
            (np.degrees(TURN), 1e3 * T_S, 3.6 * SPEED),
            {"separator": ";", "mark": ","},
        ),
        (["wz_rad_s", "vx_mm_s", "stamp"], (TURN, 1e3 * SPEED, 1e9 * T_S), {"separator": "\t", "encoding": "utf-16"}),
        (
            ["%time", "field.twist.twist.linear.x", "field.twist.twist.linear.y", "field.twist.twist.angular.z"],
            (1e9 * T_S[::-1], SPEED[::-1], 0 * T_S, TURN[::-1]),
            {"encoding": "utf-8-sig"},
        ),
    ],
)
def test_wheels_are_read_in_any_layout(tmp_path, titles, columns, options):
    contents = Contents()
    wheels = read_wheels(saved(tmp_path / "w.csv", titles, columns, **options), np.eye(4), contents, SPAN_NS)
    np.testing.assert_allclose(np.c_[wheels.t_ns / 1e9, wheels.twist], np.c_[T_S, SPEED, TURN], atol=1e-6)
    assert not contents.findings


@pytest.mark.parametrize(
    ("titles", "columns", "mounting", "words"),
    [
        (["t", "vx", "wz"], (T_S, SPEED, TURN), None, "T_base_imu"),
        (["t", "left", "right"], (T_S, SPEED, TURN), np.eye(4), "like t,vx,wz"),
        (["t", "vx", "wz"], (T_S + 500, SPEED, TURN), np.eye(4), "one clock"),
        (["t", "vx", "wz"], (T_S, 0 * SPEED, 0 * TURN), np.eye(4), "0 throughout"),
    ],
)
def test_unusable_wheels_are_refused_with_the_fix(tmp_path, titles, columns, mounting, words):
    with pytest.raises(InputError, match=words):
        read_wheels(saved(tmp_path / "w.csv", titles, columns), mounting, Contents(), SPAN_NS)


@pytest.mark.parametrize(
    ("titles", "columns", "options"),
    [
        (["t", "latitude", "longitude", "altitude"], (T_S, *PLACES.T), {}),
        (
            ["Height (ft)", "LON", "Lat [°]", "Time (s)"],
            (PLACES[:, 2] / 0.3048, *PLACES.T[1::-1], T_S),
            {"separator": ";", "mark": ","},
        ),
        (["time_us", "lat", "lon", "alt_mm"], (1e6 * T_S, *np.round(PLACES * (1e7, 1e7, 1e3)).T), {"separator": "\t"}),
    ],
)
def test_fixes_are_read_in_any_layout(tmp_path, titles, columns, options):
    fixes = read_fixes(saved(tmp_path / "g.csv", titles, columns, **options), Contents(), SPAN_NS)
    np.testing.assert_allclose(np.c_[fixes.t_ns / 1e9, fixes.geodetic], np.c_[T_S, PLACES], rtol=0, atol=1e-6)


@pytest.mark.parametrize(
    ("title", "good", "bad"), [("status", "0", "-1"), ("fix", "1", "0"), ("Fix type", "3D", "No fix")]
)
def test_rows_with_no_fix_are_skipped_and_counted(tmp_path, title, good, bad):
    latitudes, longitudes, flags = [*PLACES[:, 0]], [*PLACES[:, 1]], [good] * len(T_S)
    latitudes[:4], longitudes[:4], flags[20] = ["", "", "NaN", 0.0], ["", "", "NaN", 0.0], bad
    path, contents = (
        saved(tmp_path / "g.csv", ["t", "lat", "lon", title], (T_S, latitudes, longitudes, flags)),
        Contents(),
    )
    assert len(read_fixes(path, contents, SPAN_NS)) == 45
    assert "5 of 50 rows have no fix" in str(contents.findings[0])


def test_degrees_and_minutes_are_not_taken_for_degrees(tmp_path):
    path = saved(tmp_path / "g.csv", ["t", "lat", "lon"], (T_S, 4717.11 + 0 * T_S, 833.9 + 0 * T_S))
    with pytest.raises(InputError, match="decimal degrees"):
        read_fixes(path, Contents(), SPAN_NS)


def test_a_written_bag_gives_back_wheels_mounting_and_fixes(tmp_path):
    robot = simulated(drive([(2, 1.0, 0.3)]))
    wheels, fixes, camera = wheel_readings(robot), gnss_fixes(robot, (47.0, 8.0, 400.0)), robot.calibration.camera
    frames = [Frame(k * 10**8, np.zeros((camera.height, camera.width), np.uint8)) for k in range(1, 4)]
    write_bag(tmp_path / "bag", frames, robot.imu, robot.calibration, fixes=fixes, wheels=wheels)
    found = check_input(tmp_path / "bag", [], [], InputSettings(), "wheel_odometry", "auto")
    np.testing.assert_array_equal(found.wheels.twist, wheels.twist)
    np.testing.assert_allclose(found.wheels.T_base_imu, wheels.T_base_imu, atol=1e-9)
    np.testing.assert_array_equal(found.fixes.geodetic, fixes.geodetic)
    unasked = check_input(tmp_path / "bag", [], [], InputSettings())
    assert unasked.fixes is None and found.fixes.datum == "the ellipsoid"
    assert [note.fix.split()[4] for note in unasked.contents.findings] == ["--wheels", "--gnss"]
    assert (
        "--wheels /wheel_odometry"
        in check_input(tmp_path / "bag", [], [], InputSettings(), "/odom").contents.problems[0]
    )


def test_a_real_bag_gives_its_fixes_and_its_wheels_raise_no_alarm(data_dir):
    contents = check_input(data_dir / "files/bags/husky_imu_bz2.bag", [], [], InputSettings()).contents
    gyro, accel = contents.signals
    span_ns, T_base_imu = gyro.t_ns[[0, -1]].tolist(), np.eye(4)
    T_base_imu[:3, :3] = [[0, 0, -1], [-1, 0, 0], [0, 1, 0]]
    wheels, fixes = read_wheels("auto", T_base_imu, contents, span_ns), read_fixes("auto", contents, span_ns)
    assert (len(wheels), len(fixes)) == (3952, 989)
    imu = ImuSamples(gyro.t_ns, gyro.xyz, accel.xyz)
    assert all(0.7 < factor < 1.4 for factor in measure_factors(wheels, imu) if factor is not None)
    assert min(filter(None, measure_factors(replace(wheels, twist=-wheels.twist), imu))) < -0.7


@pytest.mark.parametrize(
    ("name", "count", "last"),  # by gopro/gpmf-parser: latitude + longitude + height of the last fix
    [
        ("hero5.raw", 618, -105.0197411),
        ("hero7.raw", 308, 90.2756619),
        ("hero11.raw", 110, 68.1291401),
        ("hero13_one_sample.raw", 407, 312.0127987),
    ],
)
def test_a_gopro_gives_the_fixes_that_its_maker_reads(data_dir, name, count, last):
    fixes = read_gps(*check_input(data_dir / "files/gopro" / name, [], [], InputSettings()).contents.telemetry)
    assert fixes.datum == ("the ellipsoid" if name in ("hero5.raw", "hero7.raw") else "sea level")
    assert len(fixes) == count and (np.diff(fixes.t_ns) > 0).all()
    np.testing.assert_allclose(fixes.geodetic[-1].sum(), last, rtol=0, atol=1e-6)
