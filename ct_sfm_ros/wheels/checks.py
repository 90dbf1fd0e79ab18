"""Check the sign and the unit of wheel odometry against the IMU, which needs no images."""

import math
from dataclasses import replace

import numpy as np

from ct_sfm_ros.arrays import Array, integral
from ct_sfm_ros.findings import Finding
from ct_sfm_ros.sensors import GRAVITY_M_S2, Calibration, ImuSamples
from ct_sfm_ros.spline.trajectory import Trajectory
from ct_sfm_ros.wheels.samples import WheelSamples

_STEP_NS = 500_000_000
_LIVELY = np.array([0.12, 0.15])  # m/s of change in the change of speed, and rad/s; far above what biases do
_ENOUGH_STEPS, _AGREEING_SHARE, _SAME, _ROUGHLY = 4, 0.7, 1.3, 2.5
_NAMES = ("speed", "turn rate")
# What each may read, over the truth, before it is a fault. A skid-steered base turns by half of what it reads.
_USUAL = ((0.7, 1.4), (0.5, 3.0))
_UNITS = ({"mph": 2.23694, "km/h": 3.6, "cm/s": 100.0, "mm/s": 1000.0}, {"rpm": 30 / math.pi, "deg/s": 180 / math.pi})
_WHEEL_SIZES = 8.0  # a diameter or a circumference given for the radius is less
_FIX = "Give m/s forwards and rad/s to the left, and check that the base's mounting has x forwards and z up."
_SLIP_RAD_S, _MOVING_M_S = 0.1, 0.2
_REPORTED_GAP_NS = 10**9


def measure_factors(wheels: WheelSamples, imu: ImuSamples) -> list[float | None]:
    """Return how much speed and turn read over the truth; None where the motion does not show it."""
    if len(wheels) < 2 or len(imu) < 2:
        return [None, None]
    R, (x_m, y_m, _) = wheels.T_base_imu[:3, :3], wheels.T_base_imu[:3, 3]
    rate, t_s = imu.gyro_rad_s @ R.T, (imu.t_ns - imu.t_ns[0]) * 1e-9
    pitch_rad = integral(rate[:, 1] - np.median(rate[:, 1]), t_s)
    push = imu.accel_m_s2 @ R[0] + GRAVITY_M_S2 * pitch_rad + rate[:, 2] ** 2 * x_m
    speed = integral(push, t_s) + rate[:, 2] * y_m
    count, origin_ns = int(np.ptp(imu.t_ns) // _STEP_NS), imu.t_ns[0]
    wheels = wheels.between(origin_ns, imu.t_ns[-1])
    felt = _means(imu.t_ns - origin_ns, np.column_stack([speed, rate[:, 2]]), count)
    read = _means(wheels.t_ns - origin_ns, wheels.twist, count)
    # The second difference of the speed knows nothing of the first speed, nor of a steady tilt or bias.
    return [
        _common_ratio(np.diff(read[:, k], order), np.diff(felt[:, k], order), _LIVELY[k])
        for k, order in enumerate((2, 0))
    ]


def _means(since_ns: Array, values: Array, count: int) -> Array:
    step = since_ns // _STEP_NS
    sums = np.column_stack([np.bincount(step, column, count)[:count] for column in values.T])
    counts = np.bincount(step, minlength=count)[:count, None]
    return np.where(counts > 0, sums / np.maximum(counts, 1), np.nan)


def _common_ratio(read: Array, felt: Array, least: float) -> float | None:
    is_lively = (np.abs(felt) > least) & np.isfinite(read)
    ratios = read[is_lively] / felt[is_lively]
    if len(ratios) < _ENOUGH_STEPS or not (middle := float(np.median(ratios))):
        return None
    apart = np.quantile(np.abs(np.log(np.maximum(ratios / middle, 1e-9))), _AGREEING_SHARE)
    if apart < math.log(_SAME):
        return middle
    if apart < math.log(_ROUGHLY) and len(ratios) >= 3 * _ENOUGH_STEPS:  # enough for a sign, or a unit that is far out
        return middle if abs(math.log(abs(middle))) > math.log(_ROUGHLY) else math.copysign(1.0, middle)
    return None


def explained(channel: int, factor: float, other: float | None) -> tuple[float, list[Finding]]:
    """Return what to divide a channel by, and its fault if it has one. `other` is the other channel's factor."""
    causes, divisor = ["the wrong sign"] * (factor < 0), math.copysign(1.0, factor)
    is_usual = _USUAL[channel][0] < abs(factor) < _USUAL[channel][1]
    speed = abs(factor if channel == 0 else other or 1.0)
    if other and abs(math.log(abs(factor / other))) < math.log(_SAME) and not _USUAL[0][0] < speed < _USUAL[0][1]:
        causes, divisor = [*causes, "a wrong wheel size, as speed and turn are out alike"], factor
    elif not is_usual:
        unit, size = min(_UNITS[channel].items(), key=lambda item: abs(math.log(abs(factor) / item[1])))
        is_unit = abs(math.log(abs(factor) / size)) < math.log(_SAME)
        is_told = other is not None or size > _WHEEL_SIZES  # or a wheel's size would do the same
        causes.append(f"the unit {unit}" if is_unit and is_told else "a wrong unit or wheel size")
        divisor = divisor * size if is_unit else factor
    if not causes:
        return 1.0, []
    evidence = (
        f"The wheels' {_NAMES[channel]} reads {factor:.3g} times what the IMU feels: it has {' and '.join(causes)}, "
        f"and must be divided by {divisor:.4g}."
    )
    return divisor, [Finding("wheel_unit", evidence, _FIX)]


def judged(
    wheels: WheelSamples, trajectory: Trajectory, calibration: Calibration, frame_times_ns: Array
) -> tuple[Calibration, list[Finding]]:
    """Fit the turn's gain again, to the final path, since the live one has the gyro's own gain in it. Report both."""
    read, (speed, turn) = wheels[trajectory.covers(wheels.t_ns)], calibration.wheel_gain
    rate_rad_s = trajectory.angular_rate(read.t_ns) @ read.T_base_imu[2, :3]
    misses_rad_s = read.twist[:, 1] - turn * rate_rad_s
    weighted = rate_rad_s / (1.0 + (misses_rad_s / _SLIP_RAD_S) ** 2)
    turn += float(weighted @ misses_rad_s / (weighted @ rate_rad_s + 1.0))  # which stays as it is if nothing turned
    evidence = f"The wheels' errors were estimated: {speed - 1.0:+.1%} in speed and {turn - 1.0:+.1%} in turn."
    findings = _disagreement(read, trajectory, speed) or [Finding("wheel_errors", evidence, severity="note")]
    return replace(calibration, wheel_gain=(speed, turn)), findings + _silence(wheels, frame_times_ns)


def _disagreement(wheels: WheelSamples, trajectory: Trajectory, gain: float) -> list[Finding]:
    """Name wheels that the solver took for slipping most of the time, which the IMU alone had too little to show."""
    ahead = trajectory.pose(wheels.t_ns)[:, :3, :3] @ wheels.T_base_imu[0, :3]
    speed_m_s = np.sum(ahead * trajectory.velocity(wheels.t_ns), axis=1)
    is_moving = np.abs(speed_m_s) > _MOVING_M_S
    ratios = wheels.twist[is_moving, 0] / speed_m_s[is_moving] if is_moving.any() else np.array([gain])
    factor = float(np.median(ratios))
    fitting, alike = (np.mean(np.abs(ratios - each) < (_SAME - 1.0) * abs(each)) for each in (gain, factor))
    if fitting >= _AGREEING_SHARE:
        return []
    if alike < _AGREEING_SHARE:
        evidence = (
            f"The wheels do not fit the path, and were ignored where they differ: their speed agrees with it "
            f"{fitting:.0%} of the time, and no one factor explains the rest."
        )
        return [Finding("wheel_fit", evidence, "Check that the twist is in the base's own frame, and for slip.")]
    cause = "the wrong sign" if factor < 0 else "a wrong unit, or the wheels slip"
    evidence = f"The wheels' speed reads {factor:.3g} times that of the path, and was ignored: it has {cause}."
    return [Finding("wheel_unit", evidence, _FIX)]


def _silence(wheels: WheelSamples, t_ns: Array) -> list[Finding]:
    edges_ns = np.r_[t_ns[0], wheels.between(t_ns[0], t_ns[-1]).t_ns, t_ns[-1]]
    if (gaps_ns := np.diff(edges_ns)).max() <= _REPORTED_GAP_NS:
        return []
    start_ns, end_ns = edges_ns[np.argmax(gaps_ns) :][:2].tolist()
    evidence = (
        f"The wheels gave no readings for {gaps_ns[gaps_ns > _REPORTED_GAP_NS].sum() * 1e-9:.1f} s, the longest "
        f"from {(start_ns - t_ns[0]) * 1e-9:.1f} to {(end_ns - t_ns[0]) * 1e-9:.1f} s."
    )
    return [Finding("wheel_gap", evidence, "Check their driver and its clock.", span_ns=(start_ns, end_ns))]
