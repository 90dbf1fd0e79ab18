import re
from dataclasses import replace
from datetime import datetime, timedelta

import numpy as np
import pytest
from support.recordings import UNIX_NS, assert_same_imu, imu_samples, table_text, values_of

from ct_sfm_ros.errors import InputError
from ct_sfm_ros.inputs.imu.combine import combine
from ct_sfm_ros.inputs.imu.gravity import check_scale
from ct_sfm_ros.inputs.imu.table import read_table
from ct_sfm_ros.inputs.imu.units import convert_to_si
from ct_sfm_ros.inputs.stored import Contents
from ct_sfm_ros.sensors import ImuSamples
from ct_sfm_ros.settings.inputs import InputSettings

IMU = imu_samples(start_ns=-300_000_000)
TEXT = table_text(IMU)
G = 9.80665


@pytest.fixture
def read(tmp_path):
    def read_files(*texts, names=("imu.csv", "second.csv"), encoding="utf-8", **settings):
        read_files.contents = contents = Contents()
        for name, text in zip(names, texts, strict=False):
            (tmp_path / name).write_bytes(text.encode(encoding))
            read_table(tmp_path / name, InputSettings(**settings), contents)
        return combine(contents.signals, InputSettings(**settings), contents.findings), [*map(str, contents.findings)]

    return read_files


def scaled(gyro=1.0, accel=1.0, imu=IMU):
    return ImuSamples(imu.t_ns, imu.gyro_rad_s * gyro, imu.accel_m_s2 * accel)


def columns(text, *order):
    return "".join(",".join(line.split(",")[k] for k in order) + "\n" for line in text.splitlines())


SPELLINGS = {
    "european": TEXT.replace(",", ";").replace(".", ","),
    "quoted decimal commas": re.sub(r"[^,\n]+", lambda cell: f'"{cell[0].replace(".", ",")}"', TEXT),
    "tabs": TEXT.replace(",", "\t"),
    "padded spaces": TEXT.replace(",", "   "),
    "bars": TEXT.replace(",", " | "),
    "windows": TEXT.replace("\n", "\r\n"),
    "old mac": TEXT.replace("\n", "\r"),
    "title and empty rows": "sep=,\nLogger 3, 2024-05-01\n,,,,,,\n" + TEXT.replace("\n", "\n\n,,,\n"),
    "capitals": TEXT.upper(),
    "column order": columns(TEXT, 6, 2, 4, 0, 3, 5, 1),
    "trailing separator": TEXT.replace("\n", ",\n"),
    "unicode minus": TEXT.replace("-", "\u2212"),
    "minus as brackets": re.sub(r"(?<!e)-([\d.e-]+)", r"(\1)", TEXT),
    "minus behind": re.sub(r"(?<!e)-([\d.e-]+)", r"\1-", TEXT),
    "repeated titles and remarks": TEXT.replace("\n0.5", "\nt,gx,gy,gz,ax,ay,az\n# lap 2\n0.5"),
}


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_spelling_of_a_table_changes_nothing(read, spelling):
    imu, warnings = read(SPELLINGS[spelling])
    assert_same_imu(imu, IMU)
    assert warnings == []


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"])
def test_units_are_read_in_any_encoding(read, encoding):
    header = "Zeit [µs]," + ",".join([f"Gyro {a} [°/s]" for a in "XYZ"] + [f"Acc {a} [m/s²]" for a in "XYZ"])
    imu, warnings = read(table_text(scaled(180 / np.pi), header, lambda t: str(t // 1000)), encoding=encoding)
    assert_same_imu(imu, IMU)
    assert warnings == []


@pytest.mark.parametrize(
    ("time", "unit_ns", "gyro", "gyro_factor", "accel", "accel_factor"),
    [
        ("#timestamp [ns]", 1, "w_RS_S_{} [rad s^-1]", 1, "a_RS_S_{} [m s^-2]", 1),
        ("time_ms", 10**6, "gyro_{}_dps", 180 / np.pi, "accel_{}_g", 1 / G),
        ("Time (s)", 10**9, "Gyroscope {} (deg/s)", 180 / np.pi, "Accelerometer {} (mg)", 1000 / G),
        ("micros", 10**3, "{}gyro", 1, "{}acc", 1),
        ("t_s", 10**9, "angular_velocity.{}", 1, "linear_acceleration.{}", 1),
        ("seconds_elapsed", 10**9, "gyr{}_rad_s", 1, "acc{}_m_s2", 1),
        ("TimeUS", 10**3, "rotationRate{}(rad/s)", 1, "accelerometerAcceleration{}(G)", 1 / G),
    ],
)
def test_titles_give_sensor_axis_and_unit(read, time, unit_ns, gyro, gyro_factor, accel, accel_factor):
    axes = "XYZ" if "(" in gyro else "xyz"
    header = ",".join([time, *map(gyro.format, axes), *map(accel.format, axes)])
    imu, warnings = read(table_text(scaled(gyro_factor, accel_factor), header, lambda t: repr(t / unit_ns)))
    assert_same_imu(imu, IMU)
    assert warnings == []


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16-be"])
@pytest.mark.parametrize("padding", range(3))
def test_a_long_log_keeps_its_encoding_wherever_its_sample_ends(read, encoding, padding):
    remarks = "#" * (1 + padding) + "\n" + ("# " + "\u2212" * 1000 + "\n") * 40
    assert_same_imu(read(remarks + SPELLINGS["unicode minus"], encoding=encoding)[0], IMU)


@pytest.mark.parametrize("damage", ["\0" * 30_000, "\x81\x8d\xff" * 9])
def test_a_log_that_ends_in_rubbish_is_still_text(read, damage):
    assert_same_imu(read(TEXT + damage, encoding="latin-1")[0], IMU)


def test_row_of_units_belongs_to_the_titles(read):
    header = "t,gx,gy,gz,ax,ay,az\ns,deg/s,deg/s,deg/s,g,g,g"
    assert_same_imu(read(table_text(scaled(180 / np.pi, 1 / G), header))[0], IMU)


def iso(t_ns):
    return f"{datetime(1970, 1, 1, 2) + timedelta(seconds=t_ns // 10**9):%Y-%m-%dT%H:%M:%S}.{t_ns % 10**9:09d}+02:00"


@pytest.mark.parametrize(
    ("title", "stamp"),
    [
        ("time", str),
        ("time", lambda t: f"{t // 10**9}.{t % 10**9:09d}"),
        ("time", lambda t: f'"{t:,}"'),
        ("time", iso),
        ("header.stamp.sec,header.stamp.nanosec", lambda t: f"{t // 10**9},{t % 10**9}"),
        ("%time,field.header.stamp", lambda t: f"{t + 777},{t}"),
    ],
    ids=["ns", "s", "grouped", "iso", "ros 2", "ros 1"],
)
def test_unix_stamps_keep_every_nanosecond(read, title, stamp):
    wanted = imu_samples(start_ns=UNIX_NS)
    imu, warnings = read(table_text(wanted, f"{title},gx,gy,gz,ax,ay,az", stamp))
    assert_same_imu(imu, wanted)
    assert warnings == []


def test_thousands_mark_is_told_from_the_decimal_mark(read):
    wanted = imu_samples(start_ns=0)
    text = table_text(wanted, "t (ms),gx,gy,gz,ax,ay,az", lambda t: f"{t // 10**6:_}")
    assert_same_imu(read(text.replace(",", ";").replace(".", ",").replace("_", "."))[0], wanted)


@pytest.mark.parametrize("order", [range(7), (0, 4, 5, 6, 1, 2, 3)])
def test_untitled_columns_are_told_apart_by_gravity(read, order):
    imu, warnings = read(columns(TEXT.partition("\n")[2], *order))
    assert_same_imu(imu, IMU)
    assert "has no titles" in warnings[0]


def test_two_files_at_different_rates_are_joined_at_the_faster(read):
    fast, slow = imu_samples(rate_hz=400), imu_samples(rate_hz=100)
    gyro, accel = (
        columns(table_text(fast, "t,x,y,z,,,"), 0, 1, 2, 3),
        columns(table_text(slow, "t,,,,x,y,z"), 0, 6, 5, 4),
    )
    imu, _ = read(accel, gyro, names=("Accelerometer.csv", "Gyroscope.csv"))
    assert_same_imu(imu[:-3], fast[:-3], atol=1e-3)
    with pytest.raises(InputError, match="has no accelerometer"):
        read(gyro, names=("Gyroscope.csv",))


def test_gap_in_the_slower_file_is_not_filled_in(read):
    accel = IMU[(IMU.t_ns < 500_000_000) | (IMU.t_ns > 900_000_000)]
    imu, _ = read(columns(TEXT, 0, 1, 2, 3), columns(table_text(accel), 0, 4, 5, 6))
    assert np.diff(imu.t_ns).max() / 1e9 == pytest.approx(0.4, abs=0.011)


def test_empty_cells_of_the_slower_sensor_are_no_damage(read):
    lines = [",".join(line.split(",")[:4]) + ",,," if k % 2 else line for k, line in enumerate(TEXT.splitlines())]
    imu, warnings = read("\n".join(lines))
    assert_same_imu(imu[1:], IMU[1:], atol=1e-3)
    assert warnings == []


def test_log_in_two_pieces_is_joined_in_order(read):
    imu, warnings = read(table_text(IMU[200:]), table_text(IMU[:200]))
    assert_same_imu(imu, IMU)
    assert warnings == []


def test_gcsv_gives_scales_and_readout(read):
    notes = "GYROFLOW IMU LOG\nversion,1.3\norientation,YxZ\nframe_readout_time,15.25\nframe_readout_direction,1\n"
    notes += "tscale,0.0005\ngscale,0.00001\nascale,0.00048828125\nt,gx,gy,gz,ax,ay,az"
    imu, warnings = read(table_text(scaled(1e5, 2048 / G), notes, lambda t: str(t // 500_000)), names=("clip.gcsv",))
    assert_same_imu(imu, IMU)
    assert warnings == [] and read.contents.parts[0].readout_s == -0.01525


def test_blackbox_header_gives_the_accelerometers_counts(read):
    header = '"acc_1G",512\ntime (us),' + ",".join(
        f"{name}[{k}]" for name in ("gyroADC", "accSmooth") for k in range(3)
    )
    imu, warnings = read(table_text(scaled(180 / np.pi, 512 / G), header, lambda t: str(t // 1000)))
    assert_same_imu(imu, IMU)
    assert warnings == []


def test_damaged_rows_are_skipped_and_the_first_is_named(read):
    lines = TEXT.splitlines()
    lines[10], lines[20], lines[-1] = "#DIV/0!,1,2,3,4,5,6", lines[20] + lines[21], lines[-1][:25]
    imu, warnings = read("\n".join(lines) + "\0" * 100)
    assert_same_imu(imu, IMU[np.delete(np.arange(400), (9, 19, 399))])
    assert "3 of 400 rows cannot be read, first line 11" in warnings[0]


def test_accelerometer_in_g_is_inferred_only_where_no_unit_is_stated(read):
    imu, warnings = read(table_text(scaled(accel=1 / G)))
    assert_same_imu(imu, IMU)
    assert re.search(r"Gravity measures 1\.0.*taken as g\. input\.accel_unit", warnings[0])
    mislabelled = table_text(scaled(accel=1 / G), "t,gx,gy,gz,ax [m/s^2],ay [m/s^2],az [m/s^2]")
    with pytest.raises(InputError, match=r"gravity measures 1\.00.*--set input\.accel_unit=g"):
        read(mislabelled)
    assert_same_imu(read(mislabelled, accel_unit="g")[0], IMU)


def test_gyro_in_degrees_is_inferred_only_where_radians_are_impossible(read):
    imu, warnings = read(table_text(scaled(5 * 180 / np.pi)))
    assert_same_imu(imu, scaled(5))
    assert "taken as deg/s" in warnings[0]
    gentle = table_text(scaled(180 / np.pi))
    assert_same_imu(read(gentle)[0], scaled(180 / np.pi))  # left for the images to decide
    assert_same_imu(read(gentle, gyro_unit="deg/s")[0], IMU)


def test_raw_counts_need_their_sensitivity(read):
    text = table_text(
        ImuSamples(IMU.t_ns, (np.degrees(IMU.gyro_rad_s) * 131).round(), (IMU.accel_m_s2 / G * 16384).round())
    )
    with pytest.raises(InputError, match=r"raw counts.*input\.gyro_counts_per_deg_s"):
        read(text)
    with pytest.raises(InputError, match=r"input\.accel_counts_per_g"):
        read(text, gyro_counts_per_deg_s=131)
    assert_same_imu(read(text, gyro_counts_per_deg_s=131, accel_counts_per_g=16384)[0], IMU, atol=1e-3)


@pytest.mark.parametrize("strength", [0.2, 1.7, 6.0])  # 1.7 gives a magnitude near 1, as of a log in g
def test_log_without_gravity_is_refused_by_name(read, strength):
    motion = (IMU.accel_m_s2 - (1.0, -2.0, 9.55)) * strength
    with pytest.raises(InputError, match="gravity removed"):
        read(table_text(replace(IMU, accel_m_s2=motion)))


def test_stamp_unit_is_inferred_aloud_or_named_when_the_header_is_wrong(read):
    imu, warnings = read(table_text(IMU, stamp=lambda t: str(t // 1000)))
    assert_same_imu(imu, IMU)
    assert "taken as us, for 200 Hz" in warnings[0]
    mislabelled = table_text(IMU, "#timestamp [ns],wx,wy,wz,ax,ay,az", lambda t: str(t // 1000))
    with pytest.raises(InputError, match=r"200000 Hz.*--set input\.time_unit=us"):
        read(mislabelled)
    assert_same_imu(read(mislabelled, time_unit="us")[0], IMU)


def test_50_hz_is_enough_and_10_hz_is_not(read):
    assert len(read(table_text(IMU[::4]))[0]) == 100
    with pytest.raises(InputError, match="runs at 10 Hz, and at least 40 Hz"):
        read(table_text(IMU[::20]))


def test_swapped_repeated_and_stray_rows_are_repaired_and_counted(read):
    rows = np.arange(400)
    rows[[50, 51, 150, 151]] = 51, 50, 151, 150
    lines = table_text(IMU[np.insert(rows, (10, 20, 30), (10, 20, 300))]).splitlines()
    imu, warnings = read("\n".join([*lines[:99], "-9000,0.1,0.1,0.1,0,0,9.8", *lines[99:]]))
    assert_same_imu(imu, IMU)
    assert len(warnings) == 1 and re.search("sorted, 3 repeats were dropped, 1 with stray stamps", warnings[0])


def test_fully_shuffled_log_is_sorted(read):
    assert_same_imu(read(table_text(IMU[np.random.default_rng(0).permutation(400)]))[0], IMU)


def test_a_short_counter_of_microseconds_keeps_its_unit_though_it_overflows_often(read):
    imu, _ = read(table_text(IMU, stamp=lambda t: str(t // 1000 % 2**17)))
    assert_same_imu(imu, replace(IMU, t_ns=IMU.t_ns + 3 * 2**17 * 1000))


def test_samples_that_share_a_stamp_are_all_kept_in_order(read):
    imu, _ = read(table_text(replace(IMU, t_ns=np.repeat(IMU.t_ns[3::4], 4))))
    assert (np.diff(imu.t_ns) > 0).all()
    np.testing.assert_array_equal(values_of(imu), values_of(IMU))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "imu.csv is empty"),
        ("t,gx,gy,gz,ax,ay,az\n", "holds no samples"),
        (TEXT.replace(".", ","), "both separator and decimal mark"),
        (TEXT.replace("gx,gy,gz,ax,ay,az", "a,b,c,d,e,f"), "name no x, y and z"),
        (table_text(IMU, stamp=lambda t: "1.40364E+18"), "spreadsheet rounded"),
        (table_text(replace(IMU, t_ns=np.r_[IMU.t_ns[:200], IMU.t_ns[:200] + 99])), "jumps back by 0.995 s after 200"),
        (table_text(replace(IMU, t_ns=IMU.t_ns + 10**12 * (IMU.t_ns > 0))), "gap of 1000"),
        (table_text(imu_samples(0.01, 50_000), "t [s],gx,gy,gz,ax,ay,az"), "50000 Hz"),
        (columns(TEXT, *range(6)), "name no z of the accelerometer"),
        (re.sub(r",[\d.]+\n", ",\n", TEXT), "the column 'az' is empty"),
        (table_text(scaled(gyro=0.0)), "reads exactly 0"),
        ("t" * 100_000, "over 65536 characters"),
    ],
    ids=lambda value: value if len(value) < 40 else "",
)
def test_hopeless_table_is_refused_with_its_cause(read, text, message):
    with pytest.raises(InputError, match=message):
        read(text)


def test_accelerometer_scale_is_reported_unless_calibrated():
    assert check_scale(IMU, 1.0, "log") == []
    assert re.search(r"gravity measures 10\.[56]\d m/s², \+8%", str(*check_scale(scaled(accel=1.08), 1.0, "log")))
    assert check_scale(scaled(accel=1.08), 1.08, "log") == []


def test_the_bounce_of_a_walk_does_not_hide_a_scale_error():
    phase = np.arange(1200) / 200 * 2 * np.pi / 1.5
    bouncing = np.outer(9.81 + 2.0 * np.cos(phase) + 1.0 * np.cos(2 * phase), (0.0, 0.0, 1.06))
    walk = replace(imu_samples(6.0), gyro_rad_s=np.zeros((1200, 3)), accel_m_s2=bouncing)
    assert "+6%" in str(*check_scale(walk, 1.0, ""))


@pytest.mark.parametrize(("rate_rad_s", "sideways_m_s2"), [(0.45, 4.0), (-0.15, -3.5)])
def test_a_long_bend_is_not_taken_for_a_scale_error_and_hides_none(rate_rad_s, sideways_m_s2):
    gyro, accel = np.tile((0.0, 0.0, rate_rad_s), (1200, 1)), np.tile((0.0, sideways_m_s2, 9.81), (1200, 1))
    bend = replace(imu_samples(6.0), gyro_rad_s=gyro, accel_m_s2=accel)
    assert check_scale(bend, 1.0, "") == []
    assert "+8%" in str(*check_scale(replace(bend, accel_m_s2=1.08 * accel), 1.0, ""))


def test_hard_swinging_is_not_taken_for_a_scale_error():
    swinging = np.tile((0.0, 0.0, 9.81), (1200, 1))
    swinging[:, 0] = 7.0 * np.sin(np.arange(1200) / 200 * 2 * np.pi / 1.5)
    assert check_scale(replace(imu_samples(6.0), gyro_rad_s=np.zeros((1200, 3)), accel_m_s2=swinging), 1.0, "") == []


def test_live_samples_follow_the_unit_and_axis_settings():
    stored = ImuSamples(
        IMU.t_ns, *(xyz[:, [1, 0, 2]] * (1, -1, 1) for xyz in (np.degrees(IMU.gyro_rad_s), IMU.accel_m_s2 / G))
    )
    assert_same_imu(convert_to_si(stored, InputSettings(gyro_unit="deg/s", accel_unit="g", imu_axes="YxZ")), IMU)
    with pytest.raises(InputError, match="imu_axes is 'XXZ'"):
        convert_to_si(stored, InputSettings(imu_axes="XXZ"))


@pytest.mark.parametrize("titles", ["t,rx,ry,rz,ax,ay,az", "time,a,b,c,d,e,f", "t,ax,ay,az,gx,gy,gz"])
def test_a_gcsv_goes_by_position(read, titles):
    text = table_text(scaled(accel=1 / G), f"GYROFLOW IMU LOG\ntscale,1e-9\n{titles}", str)
    imu, warnings = read(text)
    assert_same_imu(imu, IMU, 1e-6)
    assert len(warnings) == titles.endswith("gz")
