"""What is known before the first measurement."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from operator import is_

import numpy as np

from ct_sfm_ros.arrays import Array
from ct_sfm_ros.bundle import weights
from ct_sfm_ros.bundle.bundle import Bundle, state_jacobian
from ct_sfm_ros.geometry.epipolar import unit
from ct_sfm_ros.sensors import Calibration
from ct_sfm_ros.settings import Settings
from ct_sfm_ros.solver import rig
from ct_sfm_ros.solver.parameters import Parameters
from ct_sfm_ros.solver.prior import Prior

_WIDE = 1.55  # width over focal length: 75 degrees. It only saves time, so it need not be exact
_GUESSES = {"time_offset": (0.0, 0.03), "readout": (0.015, 0.015)}  # seconds, and their standard deviations
_TIMING = {"time_offset": 0.005, "readout": 0.003}
_AGAINST_PARTNER = {"time_offset": 0.0002, "readout": 0.0002, "rotation": 0.001}
_POSE, _NEARLY = rig.COLUMNS["lever_arm"], 1e-4  # a camera's clock and mounting end with these columns
_TERM_SHARES, _ASPECT_SHARE = np.array([1.0, 0.3, 0.03, *[0.01] * 5]), 0.003
_PIN, _FIRST_POINT = 1e-3, 0.03  # m and rad
GAUGE = np.array([_PIN, _PIN, _PIN, np.inf, np.inf, _PIN, np.inf, np.inf, np.inf])  # position and heading
_YARDSTICK_NS = 3 * 10**9
KNOWN_STATE = np.minimum(GAUGE, np.repeat([np.inf, 0.02, 0.02], 3))


@dataclass(frozen=True)
class Belief:
    """A calibration, with the standard deviations of those of its values that may be adjusted."""

    calibration: Calibration
    sigma: Mapping[str, float]
    covariance: Array | None = None  # of the rig's vector, if an earlier solve has narrowed `sigma` down
    is_blind: bool = False  # lens or mounting is a mere stand-in, so the images cannot be used
    lacks_scale: bool = False  # the IMU cannot give it, so the first seconds keep the length that they have

    @staticmethod
    def usual(calibration: Calibration, mount_is_rough: bool = False) -> "Belief":
        """Timing is seldom exact, so it is always refined; only a global shutter's readout is certain."""
        sigma = _TIMING | ({} if calibration.readout_s else {"readout": 0.0})
        sigma = {name: max([usual, *calibration.certainty.sigma.get(name, ())]) for name, usual in sigma.items()}
        # Nor is rectification. At the edges of a wide view, what it leaves outweighs the parallax of driving ahead.
        # That falls with the cube of the width. In a narrow view, freeing it neither helps nor harms, and costs time.
        camera = calibration.camera
        if camera.model == "radtan" and not any(camera.distortion) and camera.width > _WIDE * camera.fx:
            sigma["distortion"] = 0.003
        if mount_is_rough:
            sigma |= {"rotation": 0.01, "lever_arm": 0.05}
        return Belief(calibration, sigma)

    @staticmethod
    def of_plain_lens(calibration: Calibration, sigma: Mapping[str, float]) -> "Belief":
        """The pixels keep their shape, and each term of the distortion is smaller than the one before."""
        sigmas, focal = rig.sigmas(calibration, sigma), rig.COLUMNS["focal"]
        sigmas[rig.COLUMNS["distortion"]] *= _TERM_SHARES
        covariance = np.diag(sigmas**2)
        covariance[focal, focal] = sigmas[focal.start] ** 2 * (1.0 + _ASPECT_SHARE**2 * np.eye(2))
        return Belief(calibration, sigma, covariance)

    def spread(self) -> tuple[Array, Array]:
        """Return which of the rig's columns are free, and their covariance. Further cameras are, if anything is.

        One that has a partner goes where that goes, since the two are known far better against each other.
        """
        sigmas, columns = rig.sigmas(self.calibration, self.sigma), rig.Rig(self.calibration).columns
        covariance = np.zeros((len(sigmas), len(sigmas))) if self.covariance is None else self.covariance
        covariance = covariance + np.diag(sigmas**2 * (covariance.diagonal() == 0.0))  # `sigma` may have grown since
        for k, own in enumerate(self.calibration.more_cameras if self.sigma else (), 1):
            if own.partner is not None:
                stop = None if own.camera.model == self.calibration.cameras[own.partner].camera.model else _POSE.stop
                here, there = (np.r_[columns[f"cam{each}"]][:stop] for each in (k, own.partner))
                covariance[here] = covariance[there]
                covariance[:, here] = covariance[:, there]
            of_own = {f"cam{k}.{name}": sigma for name, sigma in _of_further(own).items()}
            covariance += np.diag(rig.sigmas(self.calibration, of_own) ** 2)
            if own.partner is not None:  # or the covariance would be singular
                covariance[here, here] *= 1.0 + _NEARLY
        return covariance.diagonal() > 0 if self.calibration.more_cameras else sigmas > 0, covariance

    def with_cameras(self, further: Sequence[Calibration]) -> "Belief":
        """Return it for a rig with these further cameras."""
        if len(further) == len(self.calibration.more_cameras) and all(map(is_, further, self.calibration.more_cameras)):
            return self
        calibration, covariance = replace(self.calibration, more_cameras=tuple(further)), self.covariance
        if covariance is not None:
            covariance = np.pad(covariance[: rig.SIZE, : rig.SIZE], (0, rig.Rig(calibration).size - rig.SIZE))
        return replace(self, calibration=calibration, covariance=covariance)

    def fits(self, other: Calibration) -> bool:
        """Tell whether another calibration differs by no more than this one may be adjusted."""
        if len({(each.camera.model, each.accel_axes, each.stabiliser) for each in (other, self.calibration)}) > 1:
            return False
        reach, stop = 2.0 * rig.sigmas(self.calibration, self.sigma) + 1e-9, rig.WHEELS.start
        return bool((np.abs(rig.difference(other, self.calibration)[:stop]) <= reach[:stop]).all())

    @staticmethod
    def provisional(given: Calibration) -> "Belief":
        """Stand in for what is not known yet. No driver states the timing, but most stamp from the IMU's clock."""
        absent = {name: guess for name, guess in _GUESSES.items() if getattr(given, f"{name}_s") is None}
        timed = replace(given, **{f"{name}_s": value for name, (value, _) in absent.items()})  # type: ignore[arg-type]
        belief = Belief.usual(timed if given.T_cam_imu is not None else replace(timed, T_cam_imu=np.eye(4)))
        sigma = {**belief.sigma, **{name: sigma for name, (_, sigma) in absent.items()}}
        return replace(belief, sigma=sigma, is_blind=given.T_cam_imu is None or not given.has_lens)


def _of_further(camera: Calibration) -> dict[str, float]:
    """Return how far a further camera may be adjusted: against its partner, if it has one."""
    sigma = dict(_AGAINST_PARTNER if camera.partner is not None else _TIMING)
    for name in ("time_offset", "readout", "rotation", "lever_arm"):
        sigma[name] = max([sigma.get(name, 0.0), *camera.certainty.sigma.get(name, ())])
    return sigma | ({} if camera.readout_s else {"readout": 0.0})


def held_belief(calibration: Calibration, settings: Settings) -> Belief | None:
    """Return the calibration as certain, if the settings ask for that and it lacks nothing."""
    return Belief(calibration, {}) if settings.estimator.hold_calibration and calibration.is_complete else None


def _first_length(motion: Parameters) -> Array:
    """Return how the distance that is covered in the first seconds follows the parameters."""
    spline = motion.spline
    ends_ns = spline.origin_ns, min(spline.origin_ns + _YARDSTICK_NS, spline.end_ns)
    (start_m, end_m), by_ends = spline.at(np.array(ends_ns)).position_m, [state_jacobian(motion, t) for t in ends_ns]
    return unit(end_m - start_m) @ (by_ends[1] - by_ends[0])[:3]


def set_prior(
    bundle: Bundle,
    belief: Belief,
    t_ns: int,
    state_sigma: Array = GAUGE,
    bias: Array | None = None,
    has_past: bool = False,
) -> None:
    """Keep the state at `t_ns` where it is, the calibration near the belief, and the first biases near `bias` or 0.

    `state_sigma` follows `State.covariance`.
    """
    motion, layout = bundle.motion, bundle.motion.layout
    free, covariance = belief.spread()
    direct = np.zeros((6 + free.sum(), layout.size))
    direct[:6, layout.bias[0]] = np.diag(1.0 / weights.BIAS_SIGMA)
    direct[6:, layout.rig[free]] = np.linalg.inv(np.linalg.cholesky(covariance[free][:, free]))
    direct = np.vstack([direct, _first_length(motion) / _PIN]) if belief.lacks_scale else direct
    if has_past:  # its first points may weigh next to nothing in it; left free, they would spoil the path before
        first = np.concatenate([layout.knots[name][0] for name in motion.cubic])
        direct = np.vstack([direct, np.eye(layout.size)[first] / _FIRST_POINT])
    prior = Prior.measuring(
        motion, np.vstack([state_jacobian(motion, t_ns, motion.seeing) / state_sigma[:, None], direct])
    )
    biases = np.zeros((1, 6)) if bias is None else bias[None]
    bundle.prior = replace(prior, biases=biases, calibration=belief.calibration)
    bundle.held = replace(bundle.held, rig=~free)
    bundle.free_aids()
