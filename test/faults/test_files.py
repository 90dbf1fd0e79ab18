"""Files as users bring them, from `ct-sfm run` to its results."""

import json
import re
from dataclasses import replace

import numpy as np
import pytest
from support.bag_files import Messages
from support.command import ct_sfm
from support.faults import CLIP_S, SAME_M, shuffled_rows
from support.recordings import UNIX_NS, table_text

from ct_sfm_ros.files.tum import read_tum
from ct_sfm_ros.geometry.rotations import invert
from ct_sfm_ros.outputs.camchain import save_camchain
from ct_sfm_ros.simulation.scoring import score


@pytest.fixture
def run(data_dir, tmp_path):
    """Run a recording's first seconds, with `log` as its IMU table, and return what the command printed."""

    def run(name, *flags, log=None, encoding="utf-8", status=0):
        if log is not None:
            (tmp_path / "log.csv").write_text(log, encoding)
            flags += "--imu", tmp_path / "log.csv"
        return ct_sfm("run", data_dir / name, "--out", tmp_path / "out", "--duration", CLIP_S, *flags, status=status)

    return run


def results(tmp_path, truth, shift_ns=0):
    """Return the error of the written trajectory, whose clock is `shift_ns` ahead of the truth's, and the summary."""
    found = score(replace(truth, t_ns=truth.t_ns + shift_ns), read_tum(tmp_path / "out/trajectory.tum"))
    return found.ate_m, json.loads((tmp_path / "out/summary.json").read_text())


def test_shuffled_and_repeated_rows_from_a_european_spreadsheet_are_counted_once(run, tmp_path, walk, clean_walk):
    text = table_text(walk.imu[shuffled_rows(len(walk.imu))])
    run("handheld", log=text.replace(",", ";").replace(".", ",").replace("\n", "\r\n"), encoding="utf-8-sig")
    ate_m, summary = results(tmp_path, walk.truth)
    assert ate_m < clean_walk.score.ate_m + SAME_M
    [warning] = summary["warnings"]
    count = len(walk.imu) // 100
    assert f"{count} out of order were sorted, {count} repeats were dropped" in warning


def test_a_log_in_microseconds_since_boot_is_aligned_with_images_in_unix_time(run, tmp_path, drone, clean_drone):
    boot_ns = int(drone.imu.t_ns[0])
    run("euroc_mh01", log=table_text(drone.imu, stamp=lambda t_ns: str((t_ns - boot_ns) // 1000)))
    ate_m, summary = results(tmp_path, drone.truth, -boot_ns)
    assert ate_m < clean_drone.score.ate_m + SAME_M
    assert any("taken as us" in warning for warning in summary["warnings"])


def test_a_gyro_in_degrees_is_refused_and_the_advice_gives_the_clean_path(run, tmp_path, drone, clean_drone):
    imu = replace(drone.imu, gyro_rad_s=np.degrees(drone.imu.gyro_rad_s), accel_m_s2=drone.imu.accel_m_s2 / 9.80665)
    message = run("euroc_mh01", log=table_text(imu), status=2)
    assert float(re.search(r"reads (\S+) times", message)[1]) == pytest.approx(57.3, rel=0.05)
    assert not (tmp_path / "out/trajectory.tum").exists()
    run("euroc_mh01", "--set", re.search(r"Set (\S+)\.", message)[1], log=table_text(imu))
    assert results(tmp_path, drone.truth)[0] < clean_drone.score.ate_m + SAME_M


def test_an_accelerometer_8_percent_high_is_named_and_its_scale_is_estimated(run, tmp_path, walk, clean_walk):
    run("handheld", log=table_text(replace(walk.imu, accel_m_s2=1.08 * walk.imu.accel_m_s2)))
    ate_m, summary = results(tmp_path, walk.truth)
    assert ate_m < 2 * clean_walk.score.ate_m + 0.03
    measured, estimated = summary["warnings"]
    assert float(re.search(r"gravity measures (\S+)", measured)[1]) == pytest.approx(1.08 * 9.81, abs=0.2)
    assert float(re.search(r"accelerometer scale .* measured (\d\.\d+)", estimated)[1]) == pytest.approx(1.08, abs=0.01)


def test_an_inverted_mounting_is_named_and_gives_no_poses(run, tmp_path, drone):
    save_camchain(tmp_path / "rig.yaml", replace(drone.calibration, T_cam_imu=invert(drone.calibration.T_cam_imu)))
    message = run("euroc_mh01", "--calib", tmp_path / "rig.yaml", status=2)
    assert re.search(r"is 17\d degrees from", message) and "Its inverse fits" in message
    assert not (tmp_path / "out/trajectory.tum").exists()


def test_half_a_second_of_one_repeated_reading_is_bridged_as_a_gap(run, tmp_path, walk, clean_walk):
    rows = np.arange(len(walk.imu))
    first, last = walk.imu_s.searchsorted((3.0, 3.5))
    rows[first:last] = first
    run("handheld", log=table_text(replace(walk.imu[rows], t_ns=walk.imu.t_ns)))
    ate_m, summary = results(tmp_path, walk.truth)
    assert ate_m < 2 * clean_walk.score.ate_m + 0.03 and summary["frames_tracked"] == summary["frames"]
    assert "500 IMU samples were stuck" in summary["warnings"][0]


def test_a_log_that_ends_3_s_early_gives_the_path_up_to_there(run, tmp_path, walk, clean_walk):
    imu = walk.imu[walk.imu_s < walk.frame_s[-1] - 3.0]
    run("handheld", log=table_text(imu))
    ate_m, summary = results(tmp_path, walk.truth)
    assert ate_m < 2 * clean_walk.score.ate_m + 0.03
    assert abs(read_tum(tmp_path / "out/trajectory.tum").t_ns[-1] - imu.t_ns[-1]) < 0.3e9
    cause, effect = summary["warnings"]
    assert "ends 3.0 s before the last image" in cause
    assert re.search(r"no pose: (3\.[7-9]|4\.0) to 7\.0 s", effect)  # from the last keyframe on


def test_halved_10_bit_images_in_a_ros1_bag_with_unix_stamps_give_the_path(run, data_dir, tmp_path, walk, clean_walk):
    bag = Messages(is_ros1=True)
    bag.imu("/imu", replace(walk.imu, t_ns=walk.imu.t_ns + UNIX_NS))
    for frame in walk.frames:
        binned = frame.gray.reshape(270, 2, 480, 2).sum(axis=(1, 3), dtype=np.uint16)
        bag.image("/camera/image_raw", frame.stamp_ns + UNIX_NS, binned, "mono16")
    folder = data_dir / "handheld"
    run(bag.write(tmp_path / "walk.bag"), "--calib", folder / "camchain.yaml", "--calib", folder / "imu.yaml")
    ate_m, summary = results(tmp_path, walk.truth, UNIX_NS)
    assert ate_m < 2 * clean_walk.score.ate_m + 0.03
    [warning] = summary["warnings"]
    assert "960x540 images, but these are 480x270" in warning
