"""How much each measurement is believed, and how fine a spline the motion needs."""

import math

import numpy as np

from ct_sfm_ros.arrays import Array
from ct_sfm_ros.geometry.camera import Camera
from ct_sfm_ros.sensors import Calibration, ImuNoise, ImuSamples
from ct_sfm_ros.settings import Settings
from ct_sfm_ros.settings.estimation import SolverSettings
from ct_sfm_ros.solver.problem import ImageModel, WeightedImu
from ct_sfm_ros.spline import sew
from ct_sfm_ros.spline.knots import Knots
from ct_sfm_ros.spline.spline import Spline

BIAS_SIGMA = np.repeat([0.05, 0.15], 3)  # before any measurement: rad/s, m/s^2
BIAS_SPACING_NS = 500_000_000
_STEP_LEFT_RAD_S = 0.005  # of a step in the gyro's bias, once it has been taken out
# What a spline cannot follow lies above the frequencies that carry the pose, and harms it far less than white noise
# of that size. Counting all of it, as the paper does, gives away most of a good IMU.
_APPROXIMATION_SHARE = 0.25
_PAPER_QUALITY, _QUALITY = 0.99, 0.999
# The share of a motion that the spline misses comes back as an error of scale: for a walk's 2 Hz, 0.2 % with knots
# 0.09 s apart and 0.015 % with 0.05 s. Noise hides so small a share in the spectrum, hence the upper limit.
_PAPER_SPACING_S, _SPACING_S = (0.03, 1.0), (0.03, 0.05)
_SAMPLES_A_KNOT = 2.5
_ROUGH, ROUGH_SPACING_S = 0.7, (0.02, 0.04)  # in units of the pixel noise; a walk or a flight stays under 0.55
_SHAKEN = 0.3  # likewise, with refinement's knots; those stay under 0.1
_PIXEL_SIGMA = 0.5  # twice a track's real noise, since its errors last and the anchor's is shared by all views
# A stabiliser's warp leaves errors that all features share, in time with the steps. They pass for a sixth of the sway,
# which an accelerometer that is trusted in full can only meet with absurd biases.
_STABILISED_SLACK = np.repeat([1.0, 4.0], 3)
_HUBER = 1.2


def rate_hz(imu: ImuSamples | WeightedImu) -> float:
    steps_ns = np.sort(imu.t_ns[1:] - imu.t_ns[:-1])
    return 1e9 / float(steps_ns[len(steps_ns) // 2])


def choose_spacing_s(imu: ImuSamples, calibration: Calibration, settings: SolverSettings) -> tuple[float, float]:
    """Return the knot spacings of rotation and position that Spline Error Weighting asks for."""
    rate, as_paper, noise = rate_hz(imu), settings.preset == "paper", calibration.noise
    quality, (low_s, high_s) = (_PAPER_QUALITY, _PAPER_SPACING_S) if as_paper else (_QUALITY, _SPACING_S)
    low_s, high_s = (max(limit_s, _SAMPLES_A_KNOT / rate) for limit_s in (low_s, high_s))
    rotation_s, position_s = (
        sew.knot_spacing_s(signal, rate, quality, low_s, high_s, density * math.sqrt(rate))
        for signal, density in ((imu.gyro_rad_s, noise.gyro_density), (imu.accel_m_s2, noise.accel_density))
    )
    if as_paper:
        return (min(rotation_s, position_s),) * 2
    # A shake that the spline misses passes for parallax, which the accelerometer denies, and so the path shrinks.
    if _missed(imu, calibration.camera, rotation_s, settings) > _SHAKEN:
        rotation_s = min(rotation_s, max(ROUGH_SPACING_S[0], _SAMPLES_A_KNOT / rate))
    return rotation_s, position_s


def _missed(imu: ImuSamples, camera: Camera, spacing_s: float, settings: SolverSettings) -> float:
    """Return how much of the rotation a spline cannot follow, in units of the pixel noise."""
    rate = rate_hz(imu)
    missed_rad = sew.approximation_sigma(np.cumsum(imu.gyro_rad_s, axis=0) / rate, rate, spacing_s, 3)
    return missed_rad * camera.fx / image_model(camera, settings).sigma_px


def finest_rotation_spacing_s(imu: ImuSamples, noise: ImuNoise) -> float:
    """Return the spacing that follows all turns that stand out from the gyro's noise."""
    rate = rate_hz(imu)
    low_s, white = _SAMPLES_A_KNOT / rate, noise.gyro_density * math.sqrt(rate)
    return sew.knot_spacing_s(imu.gyro_rad_s, rate, 1.0, low_s, max(_SPACING_S[1], low_s), white)


def live_spacing_s(imu: ImuSamples, camera: Camera, settings: Settings) -> tuple[float, float]:
    """Return the window's knot spacings for a start in motion.

    Rough ground shakes the camera faster than the usual knots follow, by more than the tracks' noise. A settled
    window averages that away, but a start takes it for parallax, and its scale comes out a quarter wrong.
    """
    usual_s, rate = (settings.estimator.rotation_spacing_s, settings.estimator.position_spacing_s), rate_hz(imu)
    if _missed(imu, camera, usual_s[0], settings.solver) < _ROUGH:
        return usual_s
    rotation_s, position_s = np.minimum(usual_s, np.maximum(ROUGH_SPACING_S, _SAMPLES_A_KNOT / rate)).tolist()
    return rotation_s, position_s


def imu_sigma(imu: ImuSamples, noise: ImuNoise, spline: Spline, settings: SolverSettings) -> Array:
    """Return the standard deviations (6,) of the residuals of these samples: their noise and the spline's error."""
    rate, sigmas = rate_hz(imu), []
    for signal, density, knots, degree in (
        (imu.gyro_rad_s, noise.gyro_density, spline.rotation, 2),
        (imu.accel_m_s2, noise.accel_density, spline.position, 1),
    ):
        white = density * math.sqrt(rate)
        if "paper" in (settings.preset, settings.imu_weights):
            sigmas.append(sew.paper_sigma(signal, rate, knots.spacing_s, white))
        else:
            residual = sew.approximation_sigma(signal, rate, knots.spacing_s, degree)
            sigmas.append(math.sqrt(white**2 + _APPROXIMATION_SHARE**2 * max(residual**2 - white**2, 0.0)))
    return np.repeat(sigmas, 3)


def weigh(imu: ImuSamples, sigma: Array, calibration: Calibration) -> WeightedImu:
    """Take corrected samples. The solver gets them with their gains put back, since it can estimate those."""
    values = np.hstack([imu.gyro_rad_s, imu.accel_m_s2]) * calibration.imu_gains
    if calibration.stabiliser == "electronic":
        sigma = sigma * _STABILISED_SLACK
    return WeightedImu(imu.t_ns, values, 1.0 / np.sqrt(sigma**2 + imu.doubt_or_zero() ** 2), calibration.accel_delay_s)


def walk_information(biases: Knots, calibration: Calibration) -> Array:
    """Return how firmly each set of biases is tied to the next."""
    noise = calibration.noise
    walks = np.maximum(np.repeat([noise.gyro_walk, noise.accel_walk], 3), 1e-6)
    information = np.tile(1.0 / (walks**2 * biases.spacing_s), (len(biases) - 1, 1))
    for t_ns in calibration.bias_steps_ns:
        information[np.abs(biases.times_ns[1:] - t_ns) <= biases.spacing_ns, :3] = _STEP_LEFT_RAD_S**-2
    return information


def image_model(camera: Camera, settings: SolverSettings) -> ImageModel:
    """Tracks are found on an image of bounded size, so in a large one their noise is a share of its width."""
    sigma_px = _PIXEL_SIGMA * max(1.0, max(camera.width, camera.height) / 960)
    return ImageModel(settings.projection, sigma_px, _HUBER)


def paper_image_model(settings: SolverSettings) -> ImageModel:
    return ImageModel(settings.projection, sigma_px=1.0, huber=1.0)
