import numpy as np

from ct_sfm_ros.frontend.gyro import GyroPath
from ct_sfm_ros.geometry import rotations
from ct_sfm_ros.sensors import ImuSamples

START_NS = 1_700_000_000_000_000_000
T_NS = START_NS + 3_000_000 * np.arange(700)


def tumble(t_ns):
    """Return the rotation and body rate of a spin about x whose axis itself turns about z."""
    t_s = 1e-9 * (t_ns[:, None] - START_NS)
    spin = rotations.exp(t_s * (2.0, 0.0, 0.0))
    return rotations.exp(t_s * (0.0, 0.0, 1.5)) @ spin, 1.5 * spin[:, 2] + (2.0, 0.0, 0.0)


def test_a_tumble_is_integrated_at_any_times_with_its_bias_removed():
    bias = np.array([0.1, -0.2, 0.05])
    path = GyroPath(ImuSamples(T_NS, tumble(T_NS)[1] + bias, np.zeros((700, 3))), bias)
    t_ns = np.random.default_rng(0).integers(T_NS[0], T_NS[-1], 100)
    np.testing.assert_allclose(path.rotation(t_ns), tumble(t_ns)[0], atol=2e-5)


def test_the_rate_is_held_beyond_the_samples():
    path = GyroPath(ImuSamples(T_NS[:1], np.array([[0.0, 2.0, 0.0]]), np.zeros((1, 3))))
    turns = rotations.log(path.rotation(START_NS + np.array([-100_000_000, 50_000_000])))
    np.testing.assert_allclose(turns, [[0.0, -0.2, 0.0], [0.0, 0.1, 0.0]], atol=1e-12)
