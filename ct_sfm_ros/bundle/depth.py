"""How far away landmarks are: a first value, what to assume without parallax, and the points themselves."""

import numpy as np

from ct_sfm_ros.arrays import Array, median
from ct_sfm_ros.bundle.structure import Structure
from ct_sfm_ros.geometry import rotations
from ct_sfm_ros.results import Cloud
from ct_sfm_ros.sensors import Calibration
from ct_sfm_ros.solver.rig import Rig, rays
from ct_sfm_ros.spline.spline import Spline

USUAL_INVERSE_DEPTH = 0.25  # 1/m, until a scene shows its own
_TRUSTED = 10.0  # standard deviations by which an inverse depth must exceed zero to count as measured
_MATURE_NS, _STILL_SHARE = 350_000_000, 0.9
_SENSED_SIGMA, _SENSED_SHARE, _ROBUST_SIGMAS = 0.005, 0.01, 2.0  # 1/m, as in active stereo, and relative
_FIRM_SIGMA, _LOOSE_SIGMA = 0.3, 5.0  # of a prior, in typical inverse depths


def _of_sensor(structure: Structure) -> Array:
    """Return what a depth camera says of each inverse depth."""
    sensed = structure.sensed
    return (sensed > 0) / (_SENSED_SIGMA**2 + (_SENSED_SHARE * sensed) ** 2)


def is_measured(structure: Structure) -> Array:
    landmarks = structure.landmarks
    return landmarks["value"][:, 0] * np.sqrt(landmarks["information"] + _of_sensor(structure)) > _TRUSTED


def typical_inverse_depth(structure: Structure, otherwise: float) -> float:
    measured = structure.landmarks["value"][is_measured(structure), 0]
    return median(measured) if len(measured) >= 10 else otherwise


def lacks_baseline(structure: Structure, typical: float) -> Array:
    """Tell which landmarks were seen from so short a baseline that a typical depth would not show."""
    return structure.landmarks["information"] * typical**2 < _TRUSTED**2


def _guesses(structure: Structure, typical: float) -> Array:
    guess = structure.landmarks["guess"]
    return np.where(guess > 0, guess, typical)


def depth_prior(structure: Structure, typical: float) -> Array:
    """Assume a finite depth where there is no baseline, which holds the position through rest and pure rotation.

    Priors on hundreds of landmarks add up to an opinion on the scale. So they are firm only from keyframes whose
    landmarks mostly stayed without a baseline. Elsewhere they just keep the odd such landmark in bounds.
    A depth camera's reading at the anchor takes their place, under Cauchy's norm.
    """
    lacking = lacks_baseline(structure, typical) & ~is_measured(structure)  # the near ground shows in centimetres
    anchors_ns = structure.anchor_stamps_ns
    is_mature = structure.last_stamps_ns - anchors_ns >= _MATURE_NS
    keyframe = anchors_ns.searchsorted(anchors_ns)  # its first landmark
    stood_still = np.bincount(keyframe, is_mature & lacking) > _STILL_SHARE * np.bincount(keyframe, is_mature)
    sigma = typical * np.where(stood_still[keyframe], _FIRM_SIGMA, _LOOSE_SIGMA)
    if not (sensed := structure.sensed).any():
        return np.column_stack([_guesses(structure, typical), lacking / sigma**2])
    information = _of_sensor(structure)
    information /= 1.0 + information * (structure.landmarks["value"][:, 0] - sensed) ** 2 / _ROBUST_SIGMAS**2
    return np.where(sensed > 0, [sensed, information], [_guesses(structure, typical), lacking / sigma**2]).T


def triangulate(
    structure: Structure, spline: Spline, calibration: Calibration, sigma_px: float, typical: float, chosen: Array
) -> Structure:
    """Give the chosen landmarks the inverse depth that fits the trajectory best."""
    part = structure.select(chosen)
    seen, owner = part.observations, part.observations.landmark_of_row
    centres, directions = rays(spline, calibration, seen.stamp_ns, seen.uv_px, seen.camera)
    anchor = seen.anchors[owner]
    parallax = rotations.cross(directions, directions[anchor])
    by_depth = rotations.cross(directions, centres[anchor] - centres)
    weight = np.array([own.camera.fx / sigma_px for own in Rig(calibration).cameras.values()])[seen.camera] ** 2
    information = np.bincount(owner, weight * np.einsum("ij,ij->i", by_depth, by_depth), len(part))
    pull = -np.bincount(owner, weight * np.einsum("ij,ij->i", by_depth, parallax), len(part))
    guess, values = _guesses(part, typical), np.zeros((len(part), 3))
    sensed = _of_sensor(part)
    pull = pull + guess / typical**2 + sensed * part.sensed
    values[:, 0] = np.fmax(pull / (information + 1.0 / typical**2 + sensed), 0.0)  # NaN becomes 0
    return structure.with_estimates(values, np.fmax(information, 0.0), chosen)


def cloud_of(structure: Structure, spline: Spline, calibration: Calibration) -> Cloud:
    """Return the landmarks whose depth is measured, by three views or more."""
    chosen = is_measured(structure) & (structure.observations.counts >= 3)
    landmarks, seen = structure.landmarks[chosen], structure.observations
    stamp_ns, uv_px, camera = seen.at(seen.anchors[chosen])
    centres, directions = rays(spline, calibration, stamp_ns, uv_px + landmarks["value"][:, 1:], camera)
    return Cloud(centres + directions / landmarks["value"][:, :1], landmarks["rgb"].copy(), landmarks["id"].copy())
