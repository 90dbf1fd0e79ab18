"""An accelerometer whose sign or axes are not the gyro's, and mirrored images, which look the same."""

from dataclasses import dataclass, replace

import numpy as np

from ct_sfm_ros.calibration.turns.diagnosis import AXIS_ORDERS, UNSHOWN_DEG
from ct_sfm_ros.calibration.turns.gyro_fit import GyroFit
from ct_sfm_ros.calibration.turns.review import amend
from ct_sfm_ros.calibration.turns.velocity import velocity_sums
from ct_sfm_ros.findings import Finding
from ct_sfm_ros.sensors import Calibration, ImuSamples

_NAMES, _MATRICES = list(AXIS_ORDERS), np.array(list(AXIS_ORDERS.values()))
_WINDOWS = 3
_ONWARD = 0.6  # net share of the speed that points the way of the images
_WORST_ERROR_RAD = 0.25
_WORSE, _FAR_WORSE = 1.3, 2.5  # times the error of the best order; on flat ground, others come close


@dataclass(frozen=True)
class AxisFault:
    change: str  # from the samples as they are corrected so far, as in `Calibration.accel_axes`
    apart_deg: float  # between the velocity and the travel in the images, after the change
    is_plain: bool  # so plain that it stands even if the estimator gets by
    given: Calibration

    @property
    def axes(self) -> str:
        """What the logged channels measure."""
        whole = AXIS_ORDERS[self.change] @ AXIS_ORDERS[self.given.accel_axes]
        return _NAMES[int(np.abs(_MATRICES - whole).sum(axis=(1, 2)).argmin())]

    @property
    def may_be_a_mirror(self) -> bool:
        """In a mirror, the turns fit another mount, and the travel is reversed. Nothing else shows it."""
        return self.given.T_cam_imu is None and bool(np.linalg.det(AXIS_ORDERS[self.change]) < 0.0)

    def mended(self, calibration: Calibration) -> Calibration:
        gains = np.abs(AXIS_ORDERS[self.change]) @ calibration.accel_gain
        return replace(calibration, accel_axes=self.axes, accel_gain=tuple(gains.tolist()))

    @property
    def finding(self) -> Finding:
        cause = "has the opposite sign (-g upwards at rest, as an iPhone logs it)"
        cause = cause if self.change == "xyz" else "differs from the gyro in the sign or order of its axes"
        evidence = (
            f"The accelerometer {cause}: its channels measure {self.axes} (lower case: negated), not "
            f"{self.given.accel_axes} as stated. That fits the travel in the images to {self.apart_deg:.0f} degrees."
        )
        fix = f"Correct the log, or put accel_axes: {self.axes} in the calibration's ct_sfm section."
        if self.may_be_a_mirror:
            evidence = f"Either the images are mirrored, as a selfie's are, or t{evidence[1:]}"
            fix = f"The motion cannot tell which. If writing in the images is mirrored, flip them. If not, c{fix[1:]}"
        return Finding("accel_axes", evidence, fix)


def suspect_axes(fit: GyroFit, imu: ImuSamples, given: Calibration) -> AxisFault | None:
    """Return other axes if the accelerometer would agree with the travel in the images on those, and does not now."""
    is_flat = fit.weakest_turn[0] > UNSHOWN_DEG
    T_cam_imu = amend(given, fit, 0).calibration.T_cam_imu
    assert T_cam_imu is not None
    sums = velocity_sums(fit, imu, T_cam_imu[None, :3, :3], _MATRICES, _WINDOWS)
    if len(sums) == 0:
        return None
    across, along, onward = sums.swapaxes(0, 1)
    errors, apart_rad = np.exp(0.5 * np.log(across + 1e-12).mean(axis=0)), np.sqrt(across.sum(0) / along.sum(0))
    errors[onward.sum(axis=0) < _ONWARD * np.abs(onward).sum(axis=0)] *= 1e6
    best, as_given, negated = int(errors.argmin()), _NAMES.index("XYZ"), _NAMES.index("xyz")
    best = negated if errors[negated] < _WORSE * errors[best] else best
    # Turns about one axis leave the mount open about it, and that would look like other axes.
    is_open = is_flat and (given.T_cam_imu is None or best != negated)
    if errors[as_given] < _WORSE * errors[best] or is_open or apart_rad[best] > _WORST_ERROR_RAD:
        return None
    is_plain = _FAR_WORSE**2 * across[:, best].sum() < across[:, as_given].sum()
    return AxisFault(_NAMES[best], float(np.degrees(apart_rad[best])), bool(is_plain), given)
