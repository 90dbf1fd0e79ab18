from dataclasses import replace

import numpy as np
import pytest
from support.runs import simulated

from ct_sfm_ros.simulation.motions import orbit
from ct_sfm_ros.simulation.vehicle import drive, wheel_readings
from ct_sfm_ros.solver import rig
from ct_sfm_ros.solver.equations import Equations
from ct_sfm_ros.solver.parameters import Parameters
from ct_sfm_ros.solver.problem import between
from ct_sfm_ros.spline.knots import Knots
from ct_sfm_ros.spline.spline import Spline


def posed(motion, kind="split"):
    simulation = simulated(motion, exact=True)
    spline = Spline.fit(kind, simulation.truth.t_ns, simulation.truth.T_world_imu, 0.05, 0.075)
    term = wheel_readings(simulation).term(0, spline.end_ns)
    return term, Parameters(spline, Knots(0, 10**9, np.zeros((1, 6))), simulation.calibration)


def test_a_base_that_drives_and_turns_reads_its_own_twist_wherever_the_imu_is():
    term, motion = posed(drive([(2.0, -0.7, 0.9)]))
    np.testing.assert_allclose(term.expected(motion) - [-0.7, 0.0, 0.0, 0.9, 0.0], 0.0, atol=1e-3)


@pytest.mark.parametrize("block", ["rotation", "position", "wheels"])
@pytest.mark.parametrize("kind", ["split", "se3"])
def test_the_normal_equations_match_central_differences(block, kind):
    term, motion = posed(orbit(0, 1.5), kind)
    calibration = replace(motion.calibration, wheel_gain=(1.05, 0.9), wheel_tilt_rad=(0.005, -0.005))
    motion, rng = replace(motion, calibration=calibration), np.random.default_rng(0)
    term, layout = replace(term, values=term.expected(motion)), motion.layout
    term.add_to(motion, equations := Equations(layout))
    columns = layout.rig[rig.WHEELS] if block == "wheels" else getattr(layout, block)
    steps = np.zeros((4, layout.size))
    steps[:, columns] = 1e-6 * rng.standard_normal((4, *columns.shape))
    ahead, behind = ([term.expected(motion.moved(s * step, np.empty((0, 3)))) for step in steps] for s in (1, -1))
    slopes = (0.5 * term.weights * np.subtract(ahead, behind)).reshape(4, -1)
    gram = slopes @ slopes.T
    np.testing.assert_allclose(steps @ equations.matrix() @ steps.T, gram, atol=0.02 * gram.max())


def test_the_pull_towards_a_level_floor_is_the_slope_of_its_cost():
    term, motion = posed(drive([(2.0, 0.7, 0.2)], lambda x_m: 0.03 * x_m**2))
    term, layout = replace(term, weights=term.weights * np.eye(5)[4]), motion.layout
    term.add_to(motion, equations := Equations(layout))
    step = 1e-7 * np.random.default_rng(0).standard_normal(layout.size)
    ahead, behind = (term.add_to(motion.moved(s * step, np.empty((0, 3))), None) for s in (1, -1))
    assert 4 * equations.gradient @ step == pytest.approx(ahead - behind, rel=1e-4) and ahead != behind


def test_no_reading_counts_on_both_sides_of_a_cut():
    wheels = wheel_readings(simulated(drive([(3.0, 1.0, 0.0)])))
    whole, cut_ns = wheels.term(0, 3 * 10**9), 1_234_567_890
    halves = np.r_[between(whole, None, 0, cut_ns).t_ns, wheels.term(cut_ns, 3 * 10**9).t_ns]
    np.testing.assert_array_equal(halves, whole.t_ns)
