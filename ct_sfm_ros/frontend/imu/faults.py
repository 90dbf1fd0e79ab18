"""Finds the values that an IMU did not really measure: spikes, and those clipped at the end of its range."""

import math

from ct_sfm_ros.frontend.imu.sample import NO_DOUBT, Doubted, Stamped

_SPIKE_FLOOR = (1.0,) * 3 + (15.0,) * 3  # rad/s and m/s²; smaller jumps are vibration
_SPIKE_RATIO = 10.0  # times the usual step between samples
_LOWEST_RANGE = (0.4,) * 3 + (11.0,) * 3  # no sensor clips below this, and gravity alone does not reach it
_MEMORY = 0.01  # weight of a new sample in the running means


class _Axis:
    """What one axis has shown so far."""

    def __init__(self) -> None:
        self.usual_step = 0.0
        self.quantum = math.inf  # the smallest step
        self.hold = 1.0  # samples for which a value usually stays; above 1 if a slower sensor is repeated
        self.run = 1  # samples for which the present value has stayed
        self.steep = False  # whether the extreme was reached by a step of many quanta
        self.extreme = 0.0
        self.hits = 0  # samples exactly at the extreme

    def note_step(self, step: float) -> None:
        if step == 0.0:
            self.run += 1
            return
        self.usual_step += _MEMORY * (step - self.usual_step)
        self.hold += 10 * _MEMORY * (min(self.run, 2 * self.hold) - self.hold)
        self.run = 1
        if step < self.quantum:
            self.quantum = step

    def is_flat_top(self, size: float, step: float) -> bool:
        """Tell whether the signal ran into a ceiling. A quantised peak is flat too, but it is reached gently."""
        if size < 0.98 * self.extreme:
            return False
        if size > self.extreme or (self.run == 2 and size < self.extreme):  # the two ends of a range differ a little
            self.extreme, self.hits, self.steep = size, 0, False
        self.hits += size == self.extreme
        self.steep |= step > 6 * self.quantum
        return self.steep and self.hits >= 5 * self.hold and self.run > 2.5 * self.hold


class FaultMarker:
    """Replaces spikes, and gives them and clipped values a doubt. It runs one sample behind."""

    def __init__(self) -> None:
        self.spikes, self.largest_spike = [0] * 6, [0.0] * 6
        self.clipped, self.clip_level = [0] * 6, [0.0] * 6
        self._axes = [_Axis() for _ in range(6)]
        self._range = [math.inf, math.inf]  # of gyro and accelerometer, once clipping has shown it
        self._before: list[float] | None = None
        self._pending: Stamped | None = None

    def push(self, sample: Stamped) -> list[Doubted]:
        pending, self._pending = self._pending, sample
        return [] if pending is None else [self._judge(pending, sample[1])]

    def flush(self) -> list[Doubted]:
        pending, self._pending = self._pending, None
        return [] if pending is None else [self._judge(pending, self._before or pending[1])]

    def _judge(self, sample: Stamped, after: list[float]) -> Doubted:
        t_ns, values = sample
        before = self._before or after
        doubts = NO_DOUBT
        for k, axis in enumerate(self._axes):
            step, doubt = abs(values[k] - before[k]), 0.0
            if step > _SPIKE_FLOOR[k] and step > max(_SPIKE_RATIO * axis.usual_step, 3 * abs(after[k] - before[k])):
                if self._before is not None:
                    self.spikes[k] += 1
                    self.largest_spike[k] = max(self.largest_spike[k], abs(values[k]))
                    values[k], doubt = 0.5 * (before[k] + after[k]), min(step, 10 * _SPIKE_FLOOR[k])
                    axis.usual_step += _MEMORY * doubt  # so that lasting vibration stops counting as spikes
            else:
                axis.note_step(step)
                size = abs(values[k])
                if size > _LOWEST_RANGE[k] and self._is_clipped(k, size, step):
                    self.clipped[k] += 1
                    self.clip_level[k] = doubt = size
            if doubt:
                doubts = (*doubts[:k], doubt, *doubts[k + 1 :])
        self._before = values
        return t_ns, values, doubts

    def _is_clipped(self, k: int, size: float, step: float) -> bool:
        sensor = k // 3
        if self._axes[k].is_flat_top(size, step):
            largest = max(axis.extreme for axis in self._axes[3 * sensor : 3 * sensor + 3])
            if size > 0.9 * largest:
                self._range[sensor] = min(size, self._range[sensor])
        if size > 1.1 * self._range[sensor]:  # so that was no limit after all
            self._range[sensor] = math.inf
        return size >= 0.999 * self._range[sensor]
