from dataclasses import replace

import numpy as np
import pytest

from ct_sfm_ros.frontend.resampler import Resampler, resample
from ct_sfm_ros.inputs.recording import open_recording
from ct_sfm_ros.sensors import ImuSamples
from ct_sfm_ros.settings.frontend import ResamplerSettings

SETTINGS = ResamplerSettings()
START_NS = 1_700_000_000_000_000_000
pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


def sway(t_ns, hz=3.0):
    """Return six smooth signals: up to 1 rad/s, and gravity give or take 4 m/s²."""
    waves = np.sin(2 * np.pi * hz * 1e-9 * (t_ns[:, None] - START_NS) + np.arange(6))
    return waves * (1, 1, 1, 4, 4, 4) + (0, 0, 0, 0, 0, 9.81)


def samples(t_ns, values):
    return ImuSamples(t_ns, values[:, :3].copy(), values[:, 3:].copy())


def stream(rate_hz=1000, seconds=2.0, hz=3.0):
    t_ns = START_NS + np.rint(np.arange(rate_hz * seconds) * 1e9 / rate_hz).astype(np.int64)
    return samples(t_ns, sway(t_ns, hz))


def values_of(imu):
    return np.hstack([imu.gyro_rad_s, imu.accel_m_s2])


def gyro_error(imu, hz=3.0):
    return np.abs(values_of(imu) - sway(imu.t_ns, hz))[:, :3].max(axis=1)


def bursty(imu, size=4, spread_ns=100_000):
    last_ns = imu.t_ns[size - 1 :: size].repeat(size)
    return replace(imu, t_ns=last_ns - spread_ns * (size - 1 - np.arange(len(imu)) % size))


def shuffled(imu):
    rows = np.arange(len(imu))
    rows[10::100], rows[11::100] = rows[11::100].copy(), rows[10::100].copy()
    return imu[np.insert(rows, np.arange(61, len(imu), 100), rows[60::100])]


@pytest.mark.parametrize("rate_hz", [400, 833, 1000, 3200])
def test_motion_passes_with_no_delay_or_loss(rate_hz):
    out, warnings = resample(stream(rate_hz, hz=20.0), SETTINGS)
    assert gyro_error(out, 20.0)[4:-4].max() < 2e-3
    assert np.abs(np.diff(out.t_ns) - 1e9 / 300).max() < 1
    assert out.doubt is None
    assert not warnings


@pytest.mark.parametrize("jitter_ns", [0, 200_000])
def test_a_297_hz_hum_does_not_fold_onto_3_hz(jitter_ns):
    imu = stream(hz=297.0)
    imu = replace(imu, t_ns=imu.t_ns + np.random.default_rng(0).integers(-jitter_ns, jitter_ns + 1, len(imu)))
    out, warnings = resample(imu, SETTINGS)
    assert np.abs(out.gyro_rad_s[4:-4]).max() < 1e-3
    assert not warnings


def test_the_output_reaches_both_ends():
    imu = stream()
    out, _ = resample(imu, SETTINGS)
    assert out.t_ns[0] == imu.t_ns[0]
    assert imu.t_ns[-1] - out.t_ns[-1] < 1e9 / 300
    assert gyro_error(out).max() < 0.02


def test_the_latency_is_under_16_ms():
    imu, resampler = stream(seconds=0.3), Resampler(SETTINGS)
    outputs = [(imu.t_ns[k], resampler.push(imu[k : k + 1])) for k in range(len(imu))]
    assert max(now_ns - out.t_ns[0] for now_ns, out in outputs[100:] if len(out)) < 16e6


@pytest.mark.parametrize("rate_hz", [10, 50, 200, 300])
def test_a_slower_imu_passes_through(rate_hz):
    imu = stream(rate_hz, seconds=6.0, hz=0.3)
    out, warnings = resample(imu, SETTINGS)
    np.testing.assert_array_equal(out.t_ns, imu.t_ns)
    np.testing.assert_array_equal(values_of(out), values_of(imu))
    assert not warnings


@pytest.mark.parametrize("rate_hz", [200, 1000])
@pytest.mark.parametrize("batch", [1, 7, 333])
def test_the_output_does_not_depend_on_the_batches(rate_hz, batch):
    imu = stream(rate_hz, seconds=1200 / rate_hz)
    imu.accel_m_s2[300, 0] = 70.0
    imu = ImuSamples.concatenate([shuffled(imu[:500]), imu[600:603], bursty(imu[700:])])
    imu = replace(imu, accel_m_s2=np.minimum(imu.accel_m_s2, (99, 99, 13)))
    resampler = Resampler(SETTINGS)
    parts = [resampler.push(imu[k : k + batch]) for k in range(0, len(imu), batch)]
    out, (whole, warnings) = ImuSamples.concatenate([*parts, resampler.flush()]), resample(imu, SETTINGS)
    np.testing.assert_array_equal(out.t_ns, whole.t_ns)
    np.testing.assert_array_equal(values_of(out), values_of(whole))
    np.testing.assert_array_equal(out.doubt, whole.doubt)
    assert resampler.take_findings() == warnings


@pytest.mark.parametrize("count", [0, 1, 2, 5, 30])
def test_a_very_short_log_is_no_error(count):
    out, _ = resample(stream()[:count], SETTINGS)
    assert (len(out) > 0) == (count > 0)
    assert np.all(gyro_error(out) < 0.05)


@pytest.mark.parametrize("rate_hz", [200, 1000])
def test_swapped_and_repeated_rows_give_the_clean_result_and_are_counted(rate_hz):
    imu = stream(rate_hz, seconds=1000 / rate_hz)
    out, warnings = resample(shuffled(imu), SETTINGS)
    np.testing.assert_array_equal(values_of(out), values_of(resample(imu, SETTINGS)[0]))
    assert [*map(str, warnings)] == [
        "10 IMU samples arrived out of order and were sorted.",
        "10 IMU samples repeated a stamp and were dropped.",
    ]


@pytest.mark.parametrize("shift_s", [-100, 100])
@pytest.mark.parametrize("row", [20, 700])
def test_one_stray_stamp_costs_one_sample(shift_s, row):
    imu = stream(200, seconds=5.0)
    imu.t_ns[row] += shift_s * 10**9
    out, (warning,) = resample(imu, SETTINGS)
    np.testing.assert_array_equal(out.t_ns, np.delete(imu.t_ns, row))
    assert str(warning).startswith("1 IMU samples were stamped far out of order")


@pytest.mark.parametrize("rate_hz", [200, 1000])
@pytest.mark.parametrize(("size", "spread_ns"), [(4, 100_000), (2, 100_000), (10, 0)])
def test_bursts_are_spaced_evenly_again(rate_hz, size, spread_ns):
    out, (warning,) = resample(bursty(stream(rate_hz), size, spread_ns), SETTINGS)
    assert gyro_error(out)[12:-4].max() < 2e-3
    assert f"bursts of up to {size}" in str(warning)


def test_near_duplicate_stamps_are_thinned_in_silence():
    even_ns = stream(200).t_ns
    t_ns = np.sort(np.concatenate([even_ns, even_ns[::10] + 1000]))
    out, warnings = resample(samples(t_ns, sway(t_ns)), SETTINGS)
    np.testing.assert_array_equal(out.t_ns, even_ns)
    assert not warnings


def test_values_that_are_not_finite_are_dropped_and_counted():
    imu = stream()
    imu.gyro_rad_s[500, 1], imu.accel_m_s2[900, 2] = np.nan, np.inf
    out, (warning,) = resample(imu, SETTINGS)
    assert gyro_error(out)[4:-4].max() < 2e-3
    assert str(warning).startswith("2 IMU samples held NaN")


def test_a_gap_stays_a_gap_and_nothing_leaks_across_it():
    imu = stream()
    imu.gyro_rad_s[:700], imu.gyro_rad_s[700:] = 0.0, 0.3
    out, _ = resample(imu[np.r_[:700, 1000:2000]], SETTINGS)
    assert not len(out.between(imu.t_ns[700], imu.t_ns[1000]))
    np.testing.assert_allclose(out.gyro_rad_s[:, 0], np.where(out.t_ns < imu.t_ns[700], 0.0, 0.3), atol=1e-12)


@pytest.mark.parametrize("rate_hz", [200, 1000])
def test_a_spike_is_removed_doubted_and_named(rate_hz):
    imu = stream(rate_hz)
    imu.accel_m_s2[300, 1] = 70.0
    out, (warning,) = resample(imu, SETTINGS)
    assert np.abs(values_of(out) - sway(out.t_ns))[4:-4].max() < 0.05
    assert abs(out.t_ns[out.doubt[:, 4].argmax()] - imu.t_ns[300]) < 2e6
    assert "accelerometer y spiked to 70 m/s² in 1 of" in str(warning)


@pytest.mark.parametrize("rate_hz", [200, 1000])
@pytest.mark.parametrize(("axis", "level", "words"), [(0, 0.5, "gyro x saturated at 0.5 rad/s"), (5, 12, "z sat")])
def test_clipped_samples_are_doubted_and_named(rate_hz, axis, level, words):
    t_ns = stream(rate_hz, seconds=4.0).t_ns
    values = sway(t_ns) * (1, 0.3, 0.3, 1, 1, 1) + np.random.default_rng(0).normal(0, 0.01, (len(t_ns), 6))
    values[:, axis] = values[:, axis].clip(-level, level)
    out, (warning,) = resample(samples(t_ns, values), SETTINGS)
    wrong = np.abs(values_of(out) - sway(out.t_ns))[:, axis] > 0.2 * level**0.5
    wrong[: len(out) // 10] = False  # the sensor's resolution is learnt first
    assert np.mean(out.doubt[wrong, axis] > 0.5 * level) > 0.95
    assert not np.delete(out.doubt, axis, axis=1).any()
    assert words in str(warning)
    assert "wider range" in str(warning)


@pytest.mark.parametrize("noise", [0.0, 0.5, 3.0])
@pytest.mark.parametrize("hold", [1, 16])
def test_a_quantised_or_repeated_peak_is_not_saturation(noise, hold):
    t_ns = stream(seconds=10.0).t_ns
    quantum = np.repeat([0.002, 0.02], 3)
    counts = sway(t_ns, 0.5) / quantum + np.random.default_rng(1).normal(0, noise, (len(t_ns), 6))
    out, warnings = resample(samples(t_ns, (quantum * np.rint(counts))[::hold].repeat(hold, axis=0)), SETTINGS)
    assert out.doubt is None
    assert not warnings


def test_a_live_stream_repeats_a_warning_only_when_its_count_has_grown_tenfold():
    imu, resampler, counts = shuffled(stream(seconds=3.0)), Resampler(SETTINGS), []
    for k in range(0, len(imu), 101):
        resampler.push(imu[k : k + 101])
        counts += [int(str(warning).split()[0]) for warning in resampler.take_findings() if "sorted" in str(warning)]
    assert counts == [1, 10]


@pytest.mark.parametrize(
    "name", ["euroc_mh01", "flight", "handheld", "handheld-1080p", "rccar", "realsense_room", "realsense_dark"]
)
def test_a_clean_recording_raises_no_alarm(data_dir, name):
    out, warnings = resample(open_recording(data_dir / name).imu, SETTINGS)
    assert not warnings
    assert out.doubt is None
    assert np.diff(out.t_ns).min() > 1e6


@pytest.mark.parametrize(("field", "level"), [("gyro_rad_s", 0.5), ("accel_m_s2", 12.0)])
def test_clipping_is_found_in_a_real_imu(data_dir, field, level):
    imu = open_recording(data_dir / "euroc_mh01").imu
    out, warnings = resample(replace(imu, **{field: getattr(imu, field).clip(-level, level)}), SETTINGS)
    clipped = np.abs(getattr(imu, field)) > level
    doubted = out.doubt[:, :3] if field == "gyro_rad_s" else out.doubt[:, 3:]
    assert np.count_nonzero(doubted[clipped] == 0) <= max(2, 0.05 * clipped.sum())
    assert np.mean(doubted[~clipped] > 0) < 0.002
    assert all(f"saturated at {level:g}" in str(warning) for warning in warnings)
