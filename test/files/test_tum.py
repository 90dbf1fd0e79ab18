import numpy as np
import pytest

from ct_sfm_ros.errors import InputError
from ct_sfm_ros.files.tum import read_tum, write_tum
from ct_sfm_ros.geometry.rotations import exp, rigid
from ct_sfm_ros.results import Poses


def test_stamps_keep_every_nanosecond_at_unix_time_and_below_zero(tmp_path):
    t_ns = np.array([-1_000_000_001, -900_000, 0, 1_403_636_579_763_555_527])
    rng = np.random.default_rng(0)
    poses = Poses(t_ns, rigid(exp(rng.normal(size=(4, 3))), rng.normal(size=(4, 3))))
    write_tum(tmp_path / "a.tum", poses)
    back = read_tum(tmp_path / "a.tum")
    assert back.t_ns.tolist() == t_ns.tolist()
    np.testing.assert_allclose(back.T_world_imu, poses.T_world_imu, atol=1e-6)


def test_the_quaternion_is_written_with_w_last(tmp_path):
    T = rigid(exp(np.array([[0.0, 0.0, np.pi / 3]])), np.array([[1.0, 2.0, 3.0]]))
    write_tum(tmp_path / "a.tum", Poses(np.array([1_500_000_000]), T))
    np.testing.assert_allclose(np.loadtxt(tmp_path / "a.tum"), [1.5, 1, 2, 3, 0, 0, 0.5, 0.75**0.5], atol=1e-8)


def test_no_poses_come_back_as_none(tmp_path):
    write_tum(tmp_path / "a.tum", Poses(np.empty(0, np.int64), np.empty((0, 4, 4))))
    assert read_tum(tmp_path / "a.tum").T_world_imu.shape == (0, 4, 4)


def test_other_programs_exponents_commas_and_order_are_read(tmp_path):
    (tmp_path / "a.tum").write_text("2.5e0, 1, 0, 0, 0, 0, 0, 1\n\n1 0 0 0 0 0 0 1 # first\n")
    poses = read_tum(tmp_path / "a.tum")
    assert poses.t_ns.tolist() == [10**9, 25 * 10**8] and poses.T_world_imu[1, 0, 3] == 1


@pytest.mark.parametrize("line", ["1 2 3", "1 nan 0 0 0 0 0 1", "1 0 0 0 0 0 0 0", "1e18 0 0 0 0 0 0 1", "t x y z"])
def test_a_line_that_is_no_pose_is_named(tmp_path, line):
    (tmp_path / "a.tum").write_text(f"0 0 0 0 0 0 0 1\n{line}\n")
    with pytest.raises(InputError, match=r"a\.tum, line 2"):
        read_tum(tmp_path / "a.tum")
