import numpy as np
import pytest
from support.recordings import assert_same_imu, imu_samples, values_of

from ct_sfm_ros.frontend.resampler import Resampler, resample
from ct_sfm_ros.sensors import ImuSamples
from ct_sfm_ros.settings.frontend import ResamplerSettings

SMOOTH = imu_samples(4.0)
NOISE = np.random.default_rng(0).normal(0.0, 0.02, (len(SMOOTH), 6))
NOISY = values_of(SMOOTH) + NOISE


def log(values):
    return ImuSamples(SMOOTH.t_ns, values[:, :3], values[:, 3:])


def held(values, first, stop, reading=None):
    values = values.copy()
    values[first:stop] = values[first] if reading is None else reading
    return values


@pytest.mark.parametrize("reading", [None, 0.0], ids=["last value", "zeros"])
def test_stuck_stretches_become_gaps_and_are_counted_once(reading):
    imu, warnings = resample(log(held(held(NOISY, 200, 300, reading), 750, 800, reading)), ResamplerSettings())
    assert_same_imu(imu, log(NOISY)[np.r_[:200, 300:750]])
    [warning] = warnings
    assert "150 IMU samples were stuck at one reading, first at 1.00 s" in str(warning)
    assert warning.span_ns == (SMOOTH.t_ns[200], SMOOTH.t_ns[299])


def test_a_live_stream_loses_the_same_stretch_and_is_told_while_it_lasts():
    imu, resampler = log(held(NOISY, 200, 300)), Resampler(ResamplerSettings())
    parts = [resampler.push(imu[k : k + 1]) for k in range(250)]
    assert "were stuck at one reading, first at 1.00 s" in str(resampler.take_findings()[0])
    parts += [resampler.push(imu[250:]), resampler.flush()]
    assert_same_imu(ImuSamples.concatenate(parts), log(NOISY)[np.r_[:200, 300:800]])


@pytest.mark.parametrize(
    "values",
    [held(values_of(SMOOTH), 200, 600), np.round(10 * NOISE + (0, 0, 0, 0, 0, 10)), np.repeat(NOISY[::5], 5, axis=0)],
    ids=["a simulation that comes to rest", "a coarse sensor at rest", "a 40 Hz sensor polled at 200 Hz"],
)
def test_honest_repeats_are_kept(values):
    imu, warnings = resample(log(values), ResamplerSettings())
    assert len(imu) == len(SMOOTH)
    assert warnings == []
