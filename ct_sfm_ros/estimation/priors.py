"""What is known before the first measurement."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from ct_sfm_ros.arrays import Array
from ct_sfm_ros.estimation import weights
from ct_sfm_ros.estimation.bundle import Bundle, state_jacobian
from ct_sfm_ros.frontend.gyro import GyroPath
from ct_sfm_ros.geometry import rotations
from ct_sfm_ros.sensors import Calibration, ImuSamples
from ct_sfm_ros.settings import Settings
from ct_sfm_ros.solver import rig
from ct_sfm_ros.solver.prior import Prior

GRAVITY_TOLERANCE = 0.06  # more than a bias, or a second of ordinary motion, explains
_PIN = 1e-3  # m and rad
GAUGE = np.array([_PIN, _PIN, _PIN, np.inf, np.inf, _PIN, np.inf, np.inf, np.inf])  # position and heading


@dataclass(frozen=True)
class Belief:
    """A calibration, with the standard deviations of those of its values that may be adjusted."""

    calibration: Calibration
    sigma: Mapping[str, float]
    covariance: Array | None = None  # of the rig's vector, if an earlier solve has narrowed `sigma` down

    @staticmethod
    def usual(calibration: Calibration, mount_is_rough: bool = False) -> "Belief":
        """Timing is seldom exact, so it is always refined; only a global shutter's readout is certain."""
        T = weights.T
        sigma = {"time_offset": T("TO", 0.005), "readout": T("RO", 0.003) if calibration.readout_s else 0.0}
        if T("ROT", 0):
            sigma |= {"rotation": T("ROT", 0), "lever_arm": T("LEV", 0.005)}
        if T("LENS", 0):
            f = T("LENS", 0)
            sigma |= {
                "focal": f * 0.005 * calibration.camera.fx,
                "centre": f * 0.005 * calibration.camera.fx,
                "distortion": f * 0.02,
            }
        if T("AS", 0):
            sigma |= {"accel_scale": T("AS", 0)}
        if mount_is_rough:
            sigma |= {"rotation": 0.01, "lever_arm": 0.05}
        return Belief(calibration, sigma)

    def doubting_gravity(self, imu: ImuSamples) -> "Belief":
        """Return the belief with the accelerometer's scale free, if the samples' mean force is far from gravity."""
        if len(imu) == 0:
            return self
        force = rotations.rotate(GyroPath(imu).rotation(imu.t_ns), imu.accel_m_s2).mean(axis=0)
        factor = np.linalg.norm(force) / (self.calibration.accel_scale * self.calibration.gravity_m_s2)
        return (
            self if abs(factor - 1.0) < GRAVITY_TOLERANCE else replace(self, sigma={**self.sigma, "accel_scale": 0.1})
        )


def held_belief(calibration: Calibration, settings: Settings) -> Belief | None:
    """Return the calibration as certain, if the settings ask for that and it lacks nothing."""
    return Belief(calibration, {}) if settings.estimator.hold_calibration and calibration.is_complete else None


def set_prior(bundle: Bundle, belief: Belief, t_ns: int, state_sigma: Array = GAUGE, bias: Array | None = None) -> None:
    """Keep the state at `t_ns` where it is, the calibration near the belief, and the first biases near `bias` or 0.

    `state_sigma` follows `State.covariance`.
    """
    motion, layout = bundle.motion, bundle.motion.layout
    rig_sigma = rig.sigmas(belief.calibration, belief.sigma)
    free = rig_sigma > 0
    covariance = np.diag(rig_sigma**2) if belief.covariance is None else belief.covariance
    direct = np.zeros((6 + free.sum(), layout.size))
    direct[:6, layout.bias[0]] = np.diag(1.0 / weights.BIAS_SIGMA)
    direct[6:, layout.rig[free]] = np.linalg.inv(np.linalg.cholesky(covariance[free][:, free]))
    prior = Prior.measuring(motion, np.vstack([state_jacobian(motion, t_ns) / state_sigma[:, None], direct]))
    biases = np.zeros((1, 6)) if bias is None else bias[None]
    bundle.prior = replace(prior, biases=biases, calibration=belief.calibration)
    bundle.held = replace(bundle.held, rig=~free)
