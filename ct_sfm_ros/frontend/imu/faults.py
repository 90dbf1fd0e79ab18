"""Finds the values that an IMU did not really measure: spikes, and those clipped at the end of its range."""

import math

import numpy as np

from ct_sfm_ros.arrays import Array
from ct_sfm_ros.jit import inner, kernel

_SPIKE_FLOOR = (1.0, 15.0)  # rad/s and m/s²; smaller jumps are vibration
_SPIKE_RATIO = 10.0  # times the usual step between samples
_LOWEST_RANGE = (0.4, 11.0)  # no sensor clips below this, and gravity alone does not reach it
_MEMORY = 0.03  # weight of a new sample in the usual step
_SETTLING = 8  # samples before the usual step means anything

_AXIS = np.dtype(
    [
        ("before", float),  # the last value; NaN at the start
        ("steps", float),  # how often the value has changed
        ("usual_step", float),
        ("quantum", float),  # the smallest step
        ("hold", float),  # samples for which a value usually stays; above 1 if a slower sensor is repeated
        ("run", float),  # samples for which the present value has stayed
        ("extreme", float),
        ("hits", float),  # samples exactly at the extreme
        ("approach", float),  # the largest step onto the extreme
        ("range", float),  # infinite until clipping shows it
        ("clip_level", float),
        ("largest_spike", float),
        ("clipped", np.int64),  # counts of samples
        ("spikes", np.int64),
    ]
)


class FaultMarker:
    """Replaces spikes, and gives them and clipped values a doubt. It runs one sample behind."""

    def __init__(self) -> None:
        self.axes = np.zeros(6, _AXIS)  # what each has shown so far
        self.axes["before"] = math.nan
        self.axes["quantum"] = self.axes["range"] = math.inf
        self.axes["hold"] = self.axes["run"] = 1.0
        self._t_ns, self._values = np.empty(0, np.int64), np.empty((0, 6))

    def push(self, t_ns: Array, values: Array, ended: bool) -> tuple[Array, Array]:
        """Return stamps, and rows of six values and their six doubts."""
        t_ns, values = np.concatenate([self._t_ns, t_ns]), np.concatenate([self._values, values])
        count = len(t_ns) if ended else max(len(t_ns) - 1, 0)
        self._t_ns, self._values = t_ns[count:], values[count:]
        rows = np.zeros((count, 12))
        _mark(self.axes, values, rows)
        return t_ns[:count], rows


@kernel
def _mark(axes: Array, values: Array, rows: Array) -> None:
    for i in range(len(rows)):
        for k in range(6):
            axis, value, floor = axes[k], values[i, k], _SPIKE_FLOOR[k // 3]
            before = value if math.isnan(axis["before"]) else axis["before"]
            after = values[i + 1, k] if i + 1 < len(values) else before
            step = abs(value - before)
            is_jump = step > floor and step > _SPIKE_RATIO * axis["usual_step"] and step > 3.0 * abs(after - before)
            if is_jump and axis["steps"] + axis["run"] > _SETTLING:
                axis["spikes"] += 1
                axis["largest_spike"] = max(axis["largest_spike"], abs(value))
                value, rows[i, 6 + k] = 0.5 * (before + after), min(step, 10.0 * floor)
                axis["usual_step"] += _MEMORY * rows[i, 6 + k]  # so that lasting vibration stops counting as spikes
            else:
                _note_step(axes, k, step)
                if abs(value) > _LOWEST_RANGE[k // 3] and _is_clipped(axes, k, abs(value), step):
                    axis["clipped"] += 1
                    axis["clip_level"] = rows[i, 6 + k] = abs(value)
            axis["before"] = rows[i, k] = value


@inner
def _note_step(axes: Array, k: int, step: float) -> None:
    axis = axes[k]
    if step == 0.0:
        axis["run"] += 1.0
    else:
        axis["steps"] += 1.0
        axis["usual_step"] += _MEMORY * (step - axis["usual_step"])
        axis["hold"] += 0.1 * (min(axis["run"], 2.0 * axis["hold"]) - axis["hold"])
        axis["run"], axis["quantum"] = 1.0, min(axis["quantum"], step)


@inner
def _is_clipped(axes: Array, k: int, size: float, step: float) -> bool:
    """Tell whether the signal has run into a ceiling. A quantised peak is flat too, but it is reached gently."""
    axis, first = axes[k], k - k % 3
    if size >= 0.98 * axis["extreme"]:  # the two ends of a range differ a little
        if size > axis["extreme"] or (size < axis["extreme"] and axis["run"] == 2.0 and axis["hits"] < 3.0):
            axis["extreme"], axis["hits"], axis["approach"] = size, 0.0, 0.0
        if size == axis["extreme"]:
            axis["hits"], axis["approach"] = axis["hits"] + 1.0, max(axis["approach"], step)
            run, hits = axis["run"] / axis["hold"], axis["hits"] / axis["hold"]
            quanta = axis["approach"] / axis["quantum"]
            is_flat = (run > 2.3 and quanta > 30.0) or (run > 1.5 and hits >= 5.0 and quanta > 6.0)
            largest = max(axes[first]["extreme"], axes[first + 1]["extreme"], axes[first + 2]["extreme"])
            if is_flat and axis["steps"] > 4 * _SETTLING and size > 0.9 * largest:
                for other in range(first, first + 3):  # a sensor has one range for all its axes
                    axes[other]["range"] = min(axes[other]["range"], size)
    if size > 1.1 * axis["range"]:  # so that was no limit after all
        for other in range(first, first + 3):
            axes[other]["range"] = math.inf
    return bool(size >= 0.999 * axis["range"])
