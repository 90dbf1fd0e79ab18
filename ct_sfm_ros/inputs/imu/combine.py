"""Stored signals, joined into one sorted stream of samples in SI units."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ct_sfm_ros.arrays import Array
from ct_sfm_ros.errors import InputError
from ct_sfm_ros.files.limits import MAX_IMU_RATE_HZ, MIN_IMU_RATE_HZ
from ct_sfm_ros.findings import Finding
from ct_sfm_ros.inputs.imu.units import accel_to_si, gyro_to_si, shows_gravity, to_xyz
from ct_sfm_ros.inputs.jumps import without_jumps
from ct_sfm_ros.inputs.stamps import rate_hz, time_order, typical_step
from ct_sfm_ros.inputs.stored import Sensor, Signal
from ct_sfm_ros.sensors import ImuSamples
from ct_sfm_ros.settings.inputs import InputSettings

_GAP_STEPS = 3.5  # a longer step is a gap, which interpolation must not hide
_TIE_NS = 1000
_WAKING_SAMPLES = 8
_WAKING_RAD_S = 3.0


def combine(signals: Sequence[Signal], settings: InputSettings, findings: list[Finding]) -> ImuSamples:
    signals = [
        replace(each, t_ns=without_jumps(each.t_ns, each.origin, findings, is_imu_clock=True)) for each in signals
    ]
    gyro, accel = (_choose(signals, sensor, findings) for sensor in ("gyro", "accelerometer"))
    if np.array_equal(gyro.t_ns, accel.t_ns):
        rows = time_order(gyro.t_ns, np.hstack((gyro.xyz, accel.xyz)), gyro.origin, "IMU samples", findings)
        gyro, accel = _take(gyro, rows), _take(accel, rows)
    else:
        gyro, accel = (
            _take(signal, time_order(signal.t_ns, signal.xyz, signal.origin, f"{signal.sensor} samples", findings))
            for signal in (gyro, accel)
        )
    _check_rate(gyro)
    _check_rate(accel)
    gyro = _without_false_start(gyro, findings)
    if gyro.axes_from and not settings.imu_axes:
        assumed = f"That of a {gyro.axes_from} was assumed ({gyro.axes}; lower case is negated)"
        evidence = f"{gyro.origin} does not state its IMU's axis order. {assumed}, and is checked against the images."
        findings.append(Finding("imu_axes", evidence, "input.imu_axes sets another."))
    gyro = replace(gyro, xyz=to_xyz(gyro_to_si(gyro, settings, findings), settings.imu_axes or gyro.axes))
    accel = replace(accel, xyz=to_xyz(accel_to_si(accel, settings, findings), settings.imu_axes or accel.axes))
    if np.array_equal(gyro.t_ns, accel.t_ns):
        t_ns, gyro_rad_s, accel_m_s2 = gyro.t_ns, gyro.xyz, accel.xyz
    elif rate_hz(accel.t_ns) > 1.1 * rate_hz(gyro.t_ns):  # the slower one is interpolated, so that nothing is aliased
        t_ns, accel_m_s2, gyro_rad_s = _align(accel, gyro)
    else:
        t_ns, gyro_rad_s, accel_m_s2 = _align(gyro, accel)
    return ImuSamples(t_ns, gyro_rad_s, accel_m_s2)


def _choose(signals: Sequence[Signal], sensor: Sensor, findings: list[Finding]) -> Signal:
    """Return one sensor's signal. Files that continue one another are joined."""
    offered = [signal for signal in signals if signal.sensor == sensor]
    if not offered:
        raise InputError(
            f"{signals[0].origin} has no {sensor}. Give both sensors, in one log or in two: --imu GYRO --imu ACCEL."
        )
    if sensor == "accelerometer" and len(offered) > 1:  # apps write it both with gravity and without
        names = {signal.name for signal in offered if shows_gravity(signal.t_ns, signal.xyz)}
        offered = [signal for signal in offered if signal.name in names] or offered
    pieces = offered[:1]
    others: list[Signal] = []
    for signal in offered[1:]:
        continues = (signal.name, signal.unit) == (pieces[0].name, pieces[0].unit)
        (pieces if continues and not any(_overlap(signal, piece) for piece in pieces) else others).append(signal)
    if others:
        used, unused = (", ".join(f"{s.name or 'x, y, z'} in {s.origin}" for s in group) for group in (pieces, others))
        findings.append(Finding("imu_choice", f"There is more than one {sensor}. Used: {used}. Left out: {unused}."))
    pieces.sort(key=lambda piece: piece.t_ns[0])
    t_ns, xyz = np.concatenate([piece.t_ns for piece in pieces]), np.concatenate([piece.xyz for piece in pieces])
    return replace(pieces[0], t_ns=t_ns, xyz=xyz)


def _overlap(one: Signal, other: Signal) -> bool:
    shared_ns = min(one.t_ns.max(), other.t_ns.max()) - max(one.t_ns.min(), other.t_ns.min())
    return bool(shared_ns > 0.5 * min(np.ptp(one.t_ns), np.ptp(other.t_ns)))


def _take(signal: Signal, rows: Array) -> Signal:
    """Keep rows. Different samples with one stamp are set slightly apart, for the resampler to space evenly."""
    ramp_ns = np.arange(len(rows)) * _TIE_NS
    t_ns = signal.t_ns[rows]
    if not np.diff(t_ns).all():
        t_ns = np.maximum.accumulate(t_ns - ramp_ns) + ramp_ns
    return replace(signal, t_ns=t_ns, xyz=signal.xyz[rows])


def _check_rate(signal: Signal) -> None:
    rate = rate_hz(signal.t_ns)
    if rate < MIN_IMU_RATE_HZ:
        raise InputError(
            f"{signal.origin}: the {signal.sensor} runs at {rate:.3g} Hz, and at least {MIN_IMU_RATE_HZ:g} Hz is "
            "needed to follow the motion. Record at 200 Hz or more; a time-lapse mode logs too few samples."
        )
    if rate > MAX_IMU_RATE_HZ:
        raise InputError(
            f"{signal.origin}: the {signal.sensor}'s stamps give {rate:.0f} Hz, and the limit is "
            f"{MAX_IMU_RATE_HZ:.0f} Hz. Check the unit of the stamps: they may be us or ms in place of ns."
        )


def _without_false_start(gyro: Signal, findings: list[Finding]) -> Signal:
    """Drop a gyro's first few samples if they dwarf all the rest, as those of a sensor that is waking up do."""
    size = np.abs(gyro.xyz).max(axis=1)
    if gyro.unit != "rad/s" or len(size) < 10 * _WAKING_SAMPLES:
        return gyro
    bound = max(_WAKING_RAD_S, 3.0 * size[_WAKING_SAMPLES : 10 * _WAKING_SAMPLES].max())
    count = 1 + max(np.flatnonzero(size[:_WAKING_SAMPLES] > bound), default=-1)
    if count:
        evidence = f"{gyro.origin}: the first {count} gyro samples reach {size[:count].max():.3g} rad/s"
        findings.append(Finding("imu_spikes", f"{evidence} and were dropped."))
    return _take(gyro, np.arange(count, len(size)))


def _align(fast: Signal, slow: Signal) -> tuple[Array, Array, Array]:
    """Return the fast signal's stamps and values, and the slow one's values then, wherever both have data."""
    step_ns = typical_step(slow.t_ns)
    after = np.clip(slow.t_ns.searchsorted(fast.t_ns), 1, len(slow.t_ns) - 1)
    since_ns, until_ns = fast.t_ns - slow.t_ns[after - 1], slow.t_ns[after] - fast.t_ns
    is_near = np.minimum(abs(since_ns), abs(until_ns)) <= step_ns
    is_between = (since_ns >= 0) & (until_ns >= 0) & (since_ns + until_ns <= _GAP_STEPS * step_ns)
    kept = is_near | is_between
    if kept.sum() < 2:
        spans = (
            f"{s.origin} ({s.sensor}) runs from {s.t_ns[0] / 1e9:.3f} to {s.t_ns[-1] / 1e9:.3f} s" for s in (fast, slow)
        )
        raise InputError(f"{', and '.join(spans)}. Give logs of one recording, on one clock.")
    t_ns, origin_ns = fast.t_ns[kept], slow.t_ns[0]
    values = np.column_stack([np.interp(t_ns - origin_ns, slow.t_ns - origin_ns, axis) for axis in slow.xyz.T])
    return t_ns, fast.xyz[kept], values
