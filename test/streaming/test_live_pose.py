import numpy as np

from ct_sfm_ros.results import State
from ct_sfm_ros.simulation import motions, rigs
from ct_sfm_ros.simulation.simulator import simulate
from ct_sfm_ros.streaming.live_pose import LivePose

SIMULATION = simulate(motions.walk(0, 4.0), rigs.action_rig(), exact=True)
MS = 1_000_000


def true_state(t_ns, shift_m=0.0):
    t = np.array([t_ns])
    T = SIMULATION.pose(t)[0]
    T[0, 3] += shift_m
    rate = SIMULATION.ideal_imu(t).gyro_rad_s[0]
    return State(t_ns, T, SIMULATION.velocity(t)[0], rate, np.zeros(3), np.zeros(3), np.eye(9))


def play(solved, until_ms=3000, rate_hz=100.0):
    """Return the times and position errors of the poses, given a function from the time to a newly solved state."""
    live, poses = LivePose(rate_hz), []
    for now_ms in range(10, until_ms + 1, 10):
        poses += live.add_imu(SIMULATION.imu.between((now_ms - 10) * MS, now_ms * MS))
        if (state := solved(now_ms)) is not None:
            poses += live.correct(state)
            assert poses[-1][0] >= state.t_ns
    t_ns, T = map(np.array, zip(*poses, strict=True))
    return t_ns, T[:, :3, 3] - SIMULATION.pose(t_ns)[:, :3, 3]


def test_poses_keep_their_rate_and_reach_the_newest_sample_although_the_solver_is_200_ms_behind():
    t_ns, errors_m = play(
        lambda now_ms: true_state((now_ms - 200) * MS) if now_ms >= 300 and now_ms % 30 == 0 else None, rate_hz=200
    )
    assert set(np.diff(t_ns)) == {5 * MS} and t_ns[-1] >= 2990 * MS
    assert np.abs(errors_m).max() < 1e-3


def test_a_correction_fades_in_without_a_jump():
    _, errors_m = play(
        lambda now_ms: true_state((now_ms - 50) * MS, 0.1 * (now_ms > 1000)) if now_ms % 100 == 0 else None
    )
    assert np.abs(np.diff(errors_m[:, 0])).max() < 0.011
    assert abs(errors_m[-1, 0] - 0.1) < 1e-3


def test_the_imu_alone_is_trusted_for_one_second():
    t_ns, _ = play(lambda now_ms: true_state((now_ms - 50) * MS) if now_ms in (100, 2900) else None)
    assert t_ns[t_ns < 2000 * MS][-1] == 1050 * MS
    assert t_ns[t_ns > 2000 * MS][0] == 2850 * MS
