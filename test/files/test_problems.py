import numpy as np
import pytest

from ct_sfm_ros.errors import InputError
from ct_sfm_ros.files.problems import read_problem, write_problem
from ct_sfm_ros.simulation.problems import paper_problem
from ct_sfm_ros.simulation.rigs import action_rig


@pytest.fixture(scope="module")
def problem():
    return paper_problem("free", 0)


@pytest.fixture
def path(problem, tmp_path):
    problem.save(tmp_path / "free.npz")
    return tmp_path / "free.npz"


def rewrite(path, **changes):
    with np.load(path) as archive:
        arrays = {key: changes[key](value) if key in changes else value for key, value in archive.items()}
    np.savez(path, **{key: value for key, value in arrays.items() if value is not None})


def test_a_saved_problem_reads_back_even_with_its_rows_reversed(problem, path):
    rewrite(path, obs=lambda obs: obs[::-1])
    tracks, imu, calibration = read_problem(path)
    for found, written in zip(tracks, problem.keyframes, strict=True):
        assert found.stamp_ns == written.stamp_ns
        np.testing.assert_array_equal(found.ids, written.ids)
        np.testing.assert_array_equal(found.uv_px, written.uv_px)
    np.testing.assert_array_equal(imu.t_ns, problem.imu.t_ns)
    np.testing.assert_array_equal(imu.accel_m_s2, problem.imu.accel_m_s2)
    assert (calibration.camera, calibration.readout_s) == (problem.calibration.camera, 0.0317)


def test_the_files_gravity_is_used(path):
    rewrite(path, gravity=lambda _: 9.78)
    assert read_problem(path)[2].gravity_m_s2 == 9.78


@pytest.mark.parametrize(
    ("key", "change", "message"),
    [
        ("gyro", lambda _: None, "lacks gyro"),
        ("gyro", lambda x: x.T, r"shape \(3, 1500\)"),
        ("gyro", lambda x: x[1:], "1499"),
        ("accel", lambda x: np.where(x == x.max(), np.nan, x), "not finite"),
        ("accel", lambda x: x / 9.81, "m/s²"),
        ("imu_t", lambda t: t[::-1], "Sort"),
        ("imu_t", lambda t: t * 1e3, "in seconds"),
        ("frame_t", lambda t: t + 100, "one clock"),
        ("obs", lambda obs: obs[:0], "fewer than two frames"),
        ("obs", lambda obs: obs + np.array([10, 0, 0, 0]), "none of the 146 frames"),
        ("obs", lambda obs: obs[:, [0, 1, 3, 2]], "outside the image"),
        ("obs", lambda obs: np.vstack([obs, obs[:1]]), "twice"),
        ("K", lambda K: K.T, "fx"),
        ("readout", lambda r: r * 1e3, "31.7"),
        ("format_version", lambda _: 2, "Upgrade"),
    ],
)
def test_a_faulty_problem_is_refused_with_its_name_and_cause(path, key, change, message):
    rewrite(path, **{key: change})
    with pytest.raises(InputError, match=rf"free\.npz: .*{message}"):
        read_problem(path)


def test_a_cut_or_missing_file_is_refused(path):
    path.write_bytes(path.read_bytes()[:5000])
    with pytest.raises(InputError, match="not a readable"):
        read_problem(path)
    with pytest.raises(InputError, match="no such file"):
        read_problem(path.with_name("other.npz"))


def test_a_rig_that_the_format_cannot_hold_is_not_written(problem, tmp_path):
    with pytest.raises(ValueError, match="pinhole"):
        write_problem(tmp_path / "fisheye.npz", problem.tracks, problem.imu, action_rig())


def test_simulated_problems_have_the_size_of_the_reference_ones(problem, data_dir):
    tracks, imu, calibration = read_problem(data_dir / "free_problems/free_000.npz")
    assert (len(tracks), len(imu), calibration.camera) == (15, len(problem.imu), problem.calibration.camera)
    assert sum(map(len, problem.tracks)) == pytest.approx(sum(map(len, tracks)), rel=0.05)
