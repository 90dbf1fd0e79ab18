"""Every number of a calibration, tested with the full solver. What the data contradict is freed, and the rest held."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from ct_sfm_ros.arrays import Array
from ct_sfm_ros.calibration.audit.stretches import Stretch
from ct_sfm_ros.calibration.audit.suspects import LENS, SUSPECTS, TIMING, Case, Names, excitation, ranges
from ct_sfm_ros.calibration.lens import models as lens_models
from ct_sfm_ros.calibration.parameters import is_repair
from ct_sfm_ros.sensors import Calibration
from ct_sfm_ros.solver import rig

_ROUNDS = 8
_ABSURD_GAIN = 0.5
_SETTLED = 10.0  # the gain of a further step
_SHARED = 0.7  # of the errors beyond the noise, the share that all stretches have in common and cannot average out
_OTHER_MODEL_MISFIT, _WILD_SIGMAS = 0.85, 4.0
_OTHER_MODEL_TOLERANCE = 0.03  # what is converted may be a perspective model's best try at a fisheye


@dataclass(frozen=True)
class Audit:
    calibration: Calibration  # the freed numbers at their best; the others as they were asked about
    freed: Names
    stretches: Sequence[Stretch] = ()
    # Of the rig's vector, given that each held number may be out by its tolerance
    covariance: Array = field(default_factory=lambda: np.zeros((rig.SIZE, rig.SIZE)))
    dispersion: float = 1.0  # variance seen over variance expected
    accel_error: tuple[float, float] = (0.0, np.inf)  # what is left of its scale if that is set free, and its sigma
    rival: Calibration | None = None  # an explanation that fits about as well

    @property
    def sigma(self) -> dict[str, Array]:
        """The standard deviations of the freed blocks, by the names of rig.COLUMNS."""
        blocks = {SUSPECTS[name].block for name in self.freed} if self.stretches else ()
        return {block: np.sqrt(self.covariance.diagonal()[rig.COLUMNS[block]]) for block in blocks}

    @property
    def is_routine(self) -> bool:
        return self.freed <= TIMING

    @property
    def bias(self) -> tuple[Array, Array]:
        """The mean of the gyro's and the accelerometer's biases, and its standard deviation."""
        weights = 1.0 / np.array([stretch.variance[1:] for stretch in self.stretches])
        shares = weights / weights.sum(axis=0)
        biases = np.array([stretch.bundle.motion.biases.points.mean(axis=0) for stretch in self.stretches])
        by_rig = np.einsum("sb,sbr->br", shares, [stretch.by_rig[1:] for stretch in self.stretches])
        variance = self.dispersion / weights.sum(axis=0) + (by_rig @ self.covariance @ by_rig.T).diagonal()
        return (shares * biases).sum(axis=0), np.sqrt(variance)

    @property
    def rival_scale(self) -> float:
        """The relative standard deviation of the path's size that the choice against the rival leaves."""
        if self.rival is None:
            return 0.0
        weights = [1.0 / stretch.variance[0] for stretch in self.stretches]
        by_rig = np.average([stretch.by_rig[0] for stretch in self.stretches], axis=0, weights=weights)
        return float(abs(by_rig @ rig.difference(self.rival, self.calibration)[: rig.SIZE]) * np.sqrt(0.5))

    @property
    def image_misfit(self) -> float:
        """Of the images alone, since a shaken IMU's cost would drown what tells two lens models apart."""
        bundles = [stretch.bundle for stretch in self.stretches]
        sigmas = np.concatenate([bundle.error_px / bundle.image.sigma_px for bundle in bundles])
        return float(np.mean(np.minimum(sigmas[np.isfinite(sigmas)], _WILD_SIGMAS) ** 2))


def audit(
    stretches: Sequence[Stretch],
    stated: Calibration,
    start: Calibration,
    freed: Names,
    accuse: bool = True,
    earlier: Audit | None = None,
) -> Audit:
    """Test `stated`, beginning from `start`. The numbers in `freed` are estimated whatever the evidence."""
    if not stretches:
        return Audit(stated, freed)
    if start.camera.model != stated.camera.model:
        stated, freed = replace(stated, camera=start.camera), freed | LENS
    found = _converge(stretches, stated, start, freed, accuse)
    camera = found.calibration.camera
    if (
        not found.stretches
        or "distortion" not in found.freed
        or ("distortion" not in freed and lens_models.factory_errors(camera, stated.camera) < 1.0)
    ):
        return found
    if camera.model == "equidistant":
        other = lens_models.refitted(camera, "radtan")
    else:
        other = lens_models.refitted(camera, "equidistant", _OTHER_MODEL_TOLERANCE)
    was_compared = earlier is not None and "distortion" in earlier.freed and not is_repair(start, found.calibration)
    if other is None or was_compared:
        return found
    twins, start = [stretch.copy() for stretch in stretches], replace(found.calibration, camera=other)
    rival = _converge(twins, replace(stated, camera=other), start, found.freed | {"focal"}, accuse)
    return rival if rival.stretches and rival.image_misfit < _OTHER_MODEL_MISFIT * found.image_misfit else found


def _converge(
    stretches: Sequence[Stretch], stated: Calibration, start: Calibration, freed: Names, accuse: bool
) -> Audit:
    """Gauss-Newton on the calibration, which all stretches share. Each round chooses the explanation anew."""
    felt, current = excitation([stretch.imu for stretch in stretches]), start
    for done in range(_ROUNDS):
        for stretch in stretches:
            stretch.solve(current, 2 if done else 1)
        case = Case(stated, [stretch.evidence(stated, ranges(stated)) for stretch in stretches], felt)
        accused = case.accuse(freed) if accuse else freed
        x = case.estimate(accused).x
        if np.abs(x[rig.ACCEL_SCALE : rig.GAINS.stop]).max() > _ABSURD_GAIN:
            return Audit(stated, freed)  # no stretch vouches for it
        step, current = x - rig.difference(current, stated), rig.moved(stated, x)
        is_near = done == 0 and (accused == TIMING or not (is_repair(start, current) or freed > TIMING))
        if is_near or step @ case.whole.hessian @ step < _SETTLED:
            break
    freer, k = case.estimate(accused | {"accel"}, tolerant=True), rig.ACCEL_SCALE
    accel_error = float(freer.x[k] - x[k]), float(np.sqrt(freer.covariance[k, k]))
    shared = 1.0 + _SHARED * (len(stretches) - 1) * (1.0 - 1.0 / case.dispersion)
    covariance = case.estimate(accused, tolerant=True, evidence=case.whole / shared).covariance
    rival = rig.moved(stated, case.estimate(other).x) if accuse and (other := case.rival(accused, freed)) else None
    return Audit(current, accused.union(case.loose), stretches, covariance, case.dispersion, accel_error, rival)
