"""A sensor that the solver has never heard of: a knot sequence of its own, and residuals that reach far."""

from dataclasses import dataclass, replace

import numpy as np
import pytest
from support.toy import START_NS, toy_problem

from ct_sfm_ros.bundle.bundle import Bundle
from ct_sfm_ros.bundle.structure import Structure
from ct_sfm_ros.geometry import rotations
from ct_sfm_ros.solver.linearisation import Linearisation
from ct_sfm_ros.solver.prior import Prior
from ct_sfm_ros.solver.problem import Held
from ct_sfm_ros.spline.knots import Knots


@dataclass(frozen=True)
class Follows:
    """The picture is turned as the body will be a while later."""

    t_ns: np.ndarray
    reach_ns: int

    def times_ns(self, calibration):
        return self.t_ns

    def __getitem__(self, rows):
        return replace(self, t_ns=self.t_ns[rows])

    def add_to(self, parameters, equations):
        body, later_ns = parameters.spline, self.t_ns + self.reach_ns
        picture = body.of_picture
        errors = 30.0 * rotations.log(picture.at(self.t_ns).R_world_imu @ body.at(later_ns).R_world_imu.swapaxes(1, 2))
        if equations is not None and len(errors):
            same = np.tile(np.eye(3), (len(errors), 1, 1))
            blocks = parameters.chained("picture", self.t_ns, same), parameters.chained("rotation", later_ns, -same)
            equations.add_rows(errors, np.full_like(errors, 30.0), *blocks)
        return float((errors**2).sum())


def bundle_with_a_picture(seconds, reach_ns):
    problem, motion = toy_problem(seconds=seconds, landmarks=1)
    last_ns = motion.spline.end_ns - reach_ns
    picture = Knots(START_NS, 130_000_000, motion.spline.rotation.points[:1])
    picture = picture.with_points(np.repeat(picture.points, picture.points_to_reach(last_ns), axis=0))
    motion = replace(motion.without_landmarks(), spline=replace(motion.spline, picture=picture))
    layout = motion.layout
    pinned = np.concatenate([layout.rotation[1], layout.position[:2].ravel(), layout.bias[0], layout.rig])
    prior, terms = Prior.measuring(motion, 1e3 * np.eye(layout.size)[pinned]), {}
    terms["gimbal"] = Follows(np.arange(START_NS, last_ns, 20_000_000), reach_ns)
    return Bundle(motion, Structure(), problem.imu, problem.image, prior=prior, terms=terms)


def step_of(bundle, dense=True):
    return Linearisation(*bundle.posed(bundle.structure), dense).step(0.0)


def test_the_band_is_as_wide_as_a_term_reaches():
    bundle = bundle_with_a_picture(16.0, 3 * 10**9)
    banded, dense = step_of(bundle, dense=False), step_of(bundle)
    assert banded.factor.coupling is not None
    turns = bundle.motion.layout.knots["picture"]
    np.testing.assert_allclose(banded.motion[turns], dense.motion[turns], rtol=1e-3, atol=1e-5)


def test_a_further_sequence_is_solved_and_can_be_held():
    bundle = bundle_with_a_picture(2.0, 300_000_000)
    before, cost = bundle.motion.spline.picture.points, bundle.terms["gimbal"].add_to(bundle.motion, None)
    bundle.held = Held(rotation=slice(1))
    bundle.adjust(10)
    assert bundle.terms["gimbal"].add_to(bundle.motion, None) < 0.2 * cost
    np.testing.assert_array_equal(bundle.motion.spline.picture.points[0], before[0])


def test_marginalising_counts_each_row_of_a_term_once_and_trims_its_sequence():
    whole = bundle_with_a_picture(2.0, 300_000_000)
    window, cut_ns = replace(whole), START_NS + 830_000_000
    window.marginalise(window.structure, cut_ns)
    assert window.terms["gimbal"].t_ns[0] == cut_ns + 10_000_000 and whole.terms["gimbal"].t_ns[0] == START_NS
    assert len(window.motion.spline.picture) == len(whole.motion.spline.picture) - 6
    part, full = step_of(window), step_of(whole)
    for name, columns in window.motion.layout.knots.items():
        expected = full.motion[whole.motion.layout.knots[name][-len(columns) :]]
        np.testing.assert_allclose(part.motion[columns], expected, rtol=1e-3, atol=1e-5)


def test_the_prior_invents_no_heading_from_a_further_rotation():
    bundle = bundle_with_a_picture(2.0, 300_000_000)
    bundle.prior = None
    bundle.marginalise(bundle.structure, START_NS + 830_000_000)
    motion, turn = bundle.motion, rotations.rigid(rotations.about_z(0.3), np.zeros(3))
    picture = motion.spline.picture.moved(np.array([0.05, 0.02, 0.0]))
    cost = bundle.prior.add_to(replace(motion, spline=replace(motion.spline, picture=picture)), None)
    moved = replace(motion, spline=replace(motion.spline, picture=picture).transformed(turn))
    assert abs(cost) > 1.0 and bundle.prior.add_to(moved, None) == pytest.approx(cost, rel=1e-4)
