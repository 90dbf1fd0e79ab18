"""The live height of a base on wheels, which drives straight on: its tilt cannot be told from a bias."""

import numpy as np
import pytest
from support.runs import simulated

from ct_sfm_ros import Settings
from ct_sfm_ros.bundle.priors import Belief
from ct_sfm_ros.live.estimator import Estimator
from ct_sfm_ros.simulation.vehicle import drive, wheel_readings

STRAIGHT = [(1.5, 0.0, 0.0), (9.5, 0.6, 0.0)]


def states_of(motion, seed=0, **options):
    robot = simulated(motion, seed, frame_rate_hz=15.0, features=50, range_m=(2.0, 10.0), **options)
    estimator = Estimator(Belief.usual(robot.calibration), Settings())
    estimator.add_imu(robot.imu)
    estimator.add_wheels(wheel_readings(robot))
    return robot, [state for frame in robot.tracks if (state := estimator.add(frame))]


@pytest.mark.parametrize(
    ("height_m", "bias_m_s2"),
    [
        pytest.param(np.zeros_like, 0.15, id="level"),
        pytest.param(lambda x_m: 0.01 * np.logaddexp(0.0, 8.0 * (x_m - 2.0)), 0.05, id="a ramp of 8 %"),
        pytest.param(lambda x_m: -0.08 * x_m, 0.05, id="starting on a ramp"),
        pytest.param(lambda x_m: 0.03 * np.sin(2.0 * x_m) + 0.008 * np.sin(7.0 * x_m), 0.05, id="rough"),
    ],
)
def test_the_height_follows_the_ground(height_m, bias_m_s2):
    robot, states = states_of(drive(STRAIGHT, height_m), seed=5, accel_bias_m_s2=(bias_m_s2,) * 3)
    true = robot.pose(np.array([state.t_ns for state in states]))[:, 2, 3]
    assert np.ptp([state.T_world_imu[2, 3] for state in states] - true) < 0.01 + 0.1 * np.ptp(true)


def test_the_window_invents_no_tilt_where_the_floor_does_not_give_it():
    states = states_of(drive(STRAIGHT, lambda x_m: 0.1 * x_m))[1]
    first, last = (np.sqrt(state.covariance[4, 4] + state.covariance[3, 3]) for state in (states[0], states[-1]))
    assert last > 0.9 * first
