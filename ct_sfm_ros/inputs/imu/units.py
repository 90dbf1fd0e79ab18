"""Units and axes of IMU values: as set, as stated, or inferred where the data leave no doubt."""

import math

import numpy as np

from ct_sfm_ros.arrays import Array
from ct_sfm_ros.errors import InputError
from ct_sfm_ros.files.limits import MAX_GYRO_RAD_S
from ct_sfm_ros.findings import Finding
from ct_sfm_ros.inputs.imu.gravity import steady_level
from ct_sfm_ros.inputs.stored import Signal
from ct_sfm_ros.sensors import GRAVITY_M_S2, ImuSamples
from ct_sfm_ros.settings.inputs import InputSettings

_G_M_S2 = 9.80665  # the unit, not the local gravity
_DEGREE = math.pi / 180.0
TO_SI = {"rad/s": 1.0, "deg/s": _DEGREE, "mdeg/s": _DEGREE / 1e3, "m/s^2": 1.0, "g": _G_M_S2, "mg": _G_M_S2 / 1e3}
_GRAVITY_RANGE = (0.6, 2.5)  # in g; a racing drone is under thrust for most of its flight
_FASTEST_RAD_S = 36.0  # a little over 2000 deg/s, the usual range


def convert_to_si(imu: ImuSamples, settings: InputSettings) -> ImuSamples:
    """Apply the unit and axis settings to samples as they arrive. Nothing is inferred."""
    gyro = imu.gyro_rad_s * (_set_gyro_factor(settings) or 1.0)
    accel = imu.accel_m_s2 * (_set_accel_factor(settings) or 1.0)
    axes = settings.imu_axes or "XYZ"
    return ImuSamples(imu.t_ns, to_xyz(gyro, axes), to_xyz(accel, axes), imu.doubt)


def is_axis_order(axes: str) -> bool:
    return sorted(axes.upper()) == ["X", "Y", "Z"]


def to_xyz(stored: Array, axes: str) -> Array:
    """Reorder channels, given the axis that each measures. In "YxZ", the second channel is minus x."""
    if not is_axis_order(axes):
        raise InputError(f"Setting input.imu_axes is {axes!r}. Use X, Y and Z once each, in lower case to negate.")
    channels = [axes.upper().index(axis) for axis in "XYZ"]
    return np.ascontiguousarray(stored[:, channels] * [1.0 if axes[k].isupper() else -1.0 for k in channels])


def shows_gravity(t_ns: Array, xyz: Array, one_g: float | None = None) -> bool:
    """Tell whether values keep a magnitude of 1 g, in any unit if none is given. Motion alone averages out."""
    level, spread = steady_level(t_ns, xyz)
    is_steady = spread < 0.35 * level and steady_level(t_ns, xyz, 1.0)[0] > 0.7 * level
    return is_steady and (level > 0.8 if one_g is None else 0.8 < level / one_g < 1.25)


def gyro_to_si(gyro: Signal, settings: InputSettings, findings: list[Finding]) -> Array:
    peak = float(np.percentile(np.abs(gyro.xyz).max(axis=1), 99))
    if not gyro.xyz.any():
        raise InputError(f"{gyro.origin}: the gyro reads exactly 0 throughout. Record with the gyro switched on.")
    factor = _set_gyro_factor(settings) or TO_SI.get(gyro.unit or "")
    is_counts = gyro.unit == "counts" or (gyro.unit is None and peak > 1 and not (gyro.xyz % 1).any())
    if factor is None and is_counts:
        raise InputError(
            f"{gyro.origin}: the gyro has whole numbers up to {peak:.0f}, probably raw counts. Give its sensitivity, "
            "as in --set input.gyro_counts_per_deg_s=16.4, or its unit with input.gyro_unit."
        )
    if factor is None and peak > _FASTEST_RAD_S:
        factor = _DEGREE
        seen = f"{gyro.origin} gives no unit for the gyro. It reaches {peak:.0f}, too much for rad/s"
        findings.append(Finding("imu_unit", f"{seen}, so it was taken as deg/s.", "input.gyro_unit sets another."))
    factor = factor or 1.0
    if peak * factor > MAX_GYRO_RAD_S:
        fix = "input.gyro_unit=deg/s" if factor == 1.0 else "input.gyro_counts_per_deg_s=COUNTS"
        raise InputError(
            f"{gyro.origin}: the gyro reaches {peak * factor:.0f} rad/s, and no sensor measures over "
            f"{MAX_GYRO_RAD_S:.0f}. Its unit is probably another: --set {fix}."
        )
    return gyro.xyz * factor


def accel_to_si(accel: Signal, settings: InputSettings, findings: list[Finding]) -> Array:
    level = steady_level(accel.t_ns, accel.xyz)[0]
    factor = _set_accel_factor(settings) or TO_SI.get(accel.unit or "") or _infer_accel_factor(accel, level, findings)
    gravity = level * factor
    if _GRAVITY_RANGE[0] < gravity / GRAVITY_M_S2 < _GRAVITY_RANGE[1]:
        return accel.xyz * factor
    found = f"{accel.origin}: gravity measures {gravity:.2f} m/s², not {GRAVITY_M_S2}"
    for unit in ("g", "m/s^2"):
        if shows_gravity(accel.t_ns, accel.xyz, _G_M_S2 / TO_SI[unit]):
            raise InputError(f"{found}, so the unit is probably {unit}: --set input.accel_unit={unit}.")
    if gravity > GRAVITY_M_S2:
        raise InputError(f"{found}. Give the value that stands for 1 g: --set input.accel_counts_per_g=COUNTS.")
    raise InputError(
        f"{found}: this log has gravity removed (linear or user acceleration), and gravity is what gives the scale. "
        "Export the total acceleration, such as Sensor Logger's TotalAcceleration.csv or phyphox's 'with g'."
    )


def _infer_accel_factor(accel: Signal, level: float, findings: list[Finding]) -> float:
    found = f"{accel.origin} gives no unit for the accelerometer. Gravity measures {level:.4g}, so"
    if accel.unit == "counts" and level > 0:
        counts = 2.0 ** round(math.log2(level))  # a converter's range is a power of two
        if counts >= 64 and shows_gravity(accel.t_ns, accel.xyz, counts):
            evidence = f"{found} 1 g was taken as {counts:.0f} counts."
            findings.append(Finding("imu_unit", evidence, "input.accel_counts_per_g sets another."))
            return _G_M_S2 / counts
    if shows_gravity(accel.t_ns, accel.xyz, 1.0):
        findings.append(Finding("imu_unit", f"{found} it was taken as g.", "input.accel_unit sets another."))
        return _G_M_S2
    return 1.0


def _set_gyro_factor(settings: InputSettings) -> float | None:
    return _DEGREE / settings.gyro_counts_per_deg_s if settings.gyro_counts_per_deg_s else TO_SI.get(settings.gyro_unit)


def _set_accel_factor(settings: InputSettings) -> float | None:
    return _G_M_S2 / settings.accel_counts_per_g if settings.accel_counts_per_g else TO_SI.get(settings.accel_unit)
