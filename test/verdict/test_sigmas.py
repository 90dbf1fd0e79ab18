"""A stated sigma covers the real error, also in a world that is not as modelled."""

from dataclasses import replace

import numpy as np
import pytest
from support.runs import scores, simulated

from ct_sfm_ros import Settings, Trajectory
from ct_sfm_ros.benchmark.consistency import normalised_squares
from ct_sfm_ros.bundle.drift import Drift
from ct_sfm_ros.geometry import rotations
from ct_sfm_ros.pipeline.front import Tracked
from ct_sfm_ros.pipeline.recording import solve
from ct_sfm_ros.results import State
from ct_sfm_ros.sensors import ImuNoise
from ct_sfm_ros.simulation import motions
from ct_sfm_ros.verdict.grade import is_trusted

WALK = simulated(motions.walk(2, 12.0), features=60)


def run(imu=WALK.imu, refine=True):
    return solve(Tracked(WALK.tracks, imu, Settings()), WALK.calibration, Settings(), refine=refine)


@pytest.fixture(scope="module")
def clean():
    return run()


def test_the_refined_covariance_is_the_size_of_the_error_and_is_stored(clean, tmp_path):
    clean.trajectory.save(tmp_path / "trajectory.npz")
    path, t_ns = Trajectory.load(tmp_path / "trajectory.npz"), clean.frame_times_ns[3:-3]
    T, T_true = path.pose(t_ns), WALK.pose(t_ns)
    T_world_true = rotations.heading_alignment(T[0], T_true[0])
    T_true, velocity = T_world_true @ T_true, WALK.velocity(t_ns) @ T_world_true[:3, :3].T
    turn = rotations.log(T_true[:, :3, :3] @ T[:, :3, :3].swapaxes(1, 2))
    errors = np.hstack([(T_true - T)[:, :3, 3], turn, velocity - path.velocity(t_ns)])
    blocks = [slice(k, k + 3) for k in (0, 3, 6)]
    nees = np.array([normalised_squares(errors[:, k], path.covariance(t_ns)[:, k, k]).mean() / 3 for k in blocks])
    assert ((nees > 0.03) & (nees < 4.0)).all(), nees
    assert path.covariance(int(t_ns[5])).shape == (9, 9)
    assert scores(WALK, clean)[1].tilt_deg < 2.5 * np.degrees(clean.tilt_sigma_rad) < 0.5


def test_an_unmeasured_imus_drift_is_what_its_errors_do_to_a_path():
    t_ns = np.arange(0, 12 * 10**9, 10**8)
    T, velocity = WALK.pose(t_ns), WALK.velocity(t_ns)
    states = [State(*row, *np.zeros((3, 3)), np.zeros((9, 9))) for row in zip(t_ns, T, velocity, strict=True)]
    last = {}
    for noise in (ImuNoise(), WALK.calibration.noise):
        drift = Drift(0.01)
        last[noise] = [drift.widened(state, noise) for state in states][-1].covariance
    travel_m = T[-1, :3, 3] - T[0, :3, 3]
    np.testing.assert_allclose(last[WALK.calibration.noise][:3, :3], 1e-4 * np.outer(travel_m, travel_m), atol=1e-9)
    climbs_m = []
    for skew_rad in 0.002 * np.eye(3):  # the same steps in the rig's frame, by a skewed rig
        steps_m = rotations.rotate(T[1:, :3, :3].swapaxes(1, 2), np.diff(T[:, :3, 3], axis=0))
        climbs_m.append(rotations.rotate(T[1:, :3, :3] @ rotations.exp(skew_rad), steps_m)[:, 2].sum() - travel_m[2])
    assert last[ImuNoise()][2, 2] == pytest.approx(np.sum(np.square(climbs_m)) + 1e-4 * travel_m[2] ** 2, rel=0.05)


def test_a_trajectory_without_one_says_so(clean):
    with pytest.raises(ValueError, match="no covariance"):
        Trajectory(clean.trajectory.segments).covariance(clean.trajectory.start_ns)


@pytest.mark.parametrize("m_s2", [0.15, 0.5])
def test_on_a_moving_platform_the_sigma_covers_the_error_or_the_run_is_not_trusted(clean, m_s2):
    t_ns = WALK.imu.t_ns
    ride = np.outer(m_s2 * np.interp(t_ns * 1e-9, [3, 4, 8, 9], [0, 1, 1, 0]), [1.0, 0.0, 0.0])
    felt = rotations.rotate(WALK.pose(t_ns)[:, :3, :3].swapaxes(1, 2), ride)
    found = run(replace(WALK.imu, accel_m_s2=WALK.imu.accel_m_s2 + felt))
    assert found.tilt_sigma_rad > clean.tilt_sigma_rad
    assert not is_trusted(found) or abs(scores(WALK, found)[1].scale_error) < 2.5 * found.scale_sigma
    assert m_s2 < 0.3 or any("a vehicle or a lift" in warning for warning in found.warnings)
