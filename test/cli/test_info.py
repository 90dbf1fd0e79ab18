import json

from click.testing import CliRunner
from support.recordings import imu_samples, table_text, write_folder

from ct_sfm_ros.cli.main import main


def info(*arguments):
    return CliRunner().invoke(main, ["info", *map(str, arguments)], catch_exceptions=False)


def test_info_describes_a_clean_recording(tmp_path):
    result = info(write_folder(tmp_path))
    assert result.exit_code == 0 and "Warning" not in result.output
    for line in ("96x64 h264, 40 at 20 Hz", "400 at 200 Hz", "31.250 ms", "Problems     none"):
        assert line in result.output


def test_info_still_describes_the_rest_when_one_part_is_broken(tmp_path):
    (write_folder(tmp_path) / "imu.csv").write_text(table_text(imu_samples(rate_hz=10)))
    overview = json.loads(info(tmp_path, "--json").output)
    assert (overview["format_version"], overview["images"]["count"], overview["imu"]) == (1, 40, None)
    assert len(overview["problems"]) == 1 and "runs at 10 Hz" in overview["problems"][0]


def test_info_points_out_gaps_and_another_clock(tmp_path):
    imu = imu_samples(3.0, start_ns=500 * 10**9)
    output = info(write_folder(tmp_path, imu[abs(imu.t_ns - 501 * 10**9) >= 150_000_000])).output
    assert "1 gaps; the longest lasts 0.300 s" in output and "on different clocks" in output


def test_info_points_out_a_spike_in_the_imu(tmp_path):
    imu = imu_samples()
    imu.accel_m_s2[200, 1] = 70.0
    [warning] = json.loads(info(write_folder(tmp_path, imu), "--json").output)["warnings"]
    assert "accelerometer y spiked to 70" in warning


def test_info_exits_2_when_nothing_can_be_read(tmp_path):
    (tmp_path / "clip.mp4").write_bytes(bytes(range(256)))
    for name in ("clip.mp4", "absent.bag"):
        result = info(tmp_path / name)
        assert result.exit_code == 2 and name in result.output
