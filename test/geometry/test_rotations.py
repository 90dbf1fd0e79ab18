import math

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation

from ct_sfm_ros.geometry import rotations

# 0.2 is where the series hands over to the closed form, and 2.094 where the log changes its method.
ANGLES = st.sampled_from([0.0, 1e-9, 0.2 - 1e-9, 0.2 + 1e-9, 2.0943, 2.0945, math.pi - 1e-6]) | st.floats(0.0, 3.14)
AXES = st.tuples(*[st.floats(-1, 1)] * 3).map(np.array).filter(lambda axis: np.linalg.norm(axis) > 0.1)
ROTVECS = st.builds(lambda angle, axis: angle * axis / np.linalg.norm(axis), ANGLES, AXES)
POSES = st.builds(lambda rotvec, p: rotations.rigid(rotations.exp(rotvec), 10 * p), ROTVECS, AXES)
law = settings(deadline=None, derandomize=True)  # the first call compiles the kernel


@law
@given(ROTVECS)
def test_log_undoes_exp(rotvec):
    np.testing.assert_allclose(rotations.log(rotations.exp(rotvec)), rotvec, atol=1e-9)


@law
@given(ROTVECS)
def test_exp_and_quaternions_agree_with_scipy(rotvec):
    R = rotations.exp(rotvec)
    np.testing.assert_allclose(R, Rotation.from_rotvec(rotvec).as_matrix(), atol=1e-13)
    np.testing.assert_allclose(rotations.to_xyzw(R), Rotation.from_rotvec(rotvec).as_quat(), atol=1e-9)
    np.testing.assert_allclose(rotations.from_xyzw(-3.0 * rotations.to_xyzw(R)), R, atol=1e-9)


@law
@given(ROTVECS, st.floats(-1, 1), st.floats(-1, 1))
def test_turns_about_one_axis_add_up(rotvec, a, b):
    np.testing.assert_allclose(
        rotations.exp(a * rotvec) @ rotations.exp(b * rotvec), rotations.exp((a + b) * rotvec), atol=1e-12
    )


@law
@given(ROTVECS, ROTVECS)
def test_a_rotation_carries_the_axis_of_another(first, second):
    R = rotations.exp(first)
    np.testing.assert_allclose(R @ rotations.exp(second) @ R.T, rotations.exp(R @ second), atol=1e-12)


@law
@given(POSES, POSES)
def test_the_inverse_of_a_product_is_the_reversed_product_of_inverses(A, B):
    np.testing.assert_allclose(rotations.invert(A) @ A, np.eye(4), atol=1e-12)
    np.testing.assert_allclose(rotations.invert(A @ B), rotations.invert(B) @ rotations.invert(A), atol=1e-12)


@law
@given(AXES | st.sampled_from([np.array([0.0, 0.0, 1.0]), np.array([0.0, 0.0, -1.0])]))
def test_levelling_turns_up_onto_z(up):
    np.testing.assert_allclose(rotations.levelling(up) @ up, [0, 0, np.linalg.norm(up)], atol=1e-9)


@law
@given(POSES, st.floats(-3, 3), AXES)
def test_heading_alignment_recovers_a_turn_about_the_vertical(T_b_body, angle, shift):
    T_a_b = rotations.rigid(rotations.about_z(angle), shift)
    np.testing.assert_allclose(rotations.heading_alignment(T_a_b @ T_b_body, T_b_body), T_a_b, atol=1e-9)
