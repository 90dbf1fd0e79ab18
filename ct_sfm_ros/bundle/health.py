"""How far a solved bundle can be trusted."""

import numpy as np

from ct_sfm_ros.arrays import Array
from ct_sfm_ros.bundle import depth
from ct_sfm_ros.bundle.bundle import Bundle
from ct_sfm_ros.solver.parameters import Parameters

OUTLIER_LIMIT = 3.5  # in units of the pixel noise
_NEAREST_SCENE_M = 0.05


def scale_sigma(bundle: Bundle) -> float:
    """Return the relative standard deviation of the size of the path."""
    if bundle.factor is None or has_shrunk(bundle):
        return np.inf
    return float(np.sqrt(bundle.factor.covariance(scale_jacobian(bundle.motion))[0, 0]))


def scale_jacobian(motion: Parameters) -> Array:
    """Return how the relative size of the path follows the parameters, as a row."""
    layout, points = motion.layout, motion.spline.position.points[1:-1]
    arms, jacobian = points - points.mean(axis=0), np.zeros((1, layout.size))
    jacobian[0, layout.position[1:-1]] = arms / max((arms**2).sum(), 1e-18)
    return jacobian


def has_shrunk(bundle: Bundle) -> bool:
    """With nothing to hold the scale, noise shrinks the world to a point."""
    return depth.typical_inverse_depth(bundle.structure, 0.0) > 1.0 / _NEAREST_SCENE_M


def has_diverged(bundle: Bundle) -> bool:
    """Tell whether only absurd biases reconcile the IMU with the images."""
    return not (np.abs(bundle.motion.biases.points) < np.repeat([0.3, 1.5], 3)).all()
