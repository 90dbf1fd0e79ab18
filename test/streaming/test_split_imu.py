import numpy as np
import pytest

from ct_sfm_ros.sensors import ImuSamples
from ct_sfm_ros.streaming.split_imu import SplitImu

START_NS = 1_700_000_000 * 10**9


def ramp(t_ms):
    t_ms = np.asarray(t_ms)
    return ImuSamples(START_NS + t_ms * 10**6, np.outer(t_ms, [1.0, 2.0, 3.0]), np.outer(t_ms, [4.0, 5.0, 6.0]))


def joined(gyro, accel, batch_ms, lag_ms):
    split, parts = SplitImu(), []
    for t_ns in range(START_NS - 10**9, START_NS + 3 * 10**9, batch_ms * 10**6):
        split.add_gyro(gyro.between(t_ns, t_ns + batch_ms * 10**6))
        split.add_accel(accel.between(t_ns - lag_ms * 10**6, t_ns + (batch_ms - lag_ms) * 10**6))
        parts.append(split.take())
    return ImuSamples.concatenate(parts)


@pytest.mark.parametrize(("batch_ms", "lag_ms"), [(5, 0), (20, 300), (20, -300), (1000, 0)])
def test_each_gyro_sample_gets_the_acceleration_of_its_time_whichever_stream_is_late(batch_ms, lag_ms):
    found = joined(ramp(range(0, 1000, 5)), ramp(range(3, 1000, 16)), batch_ms, lag_ms)
    expected = ramp(range(5, 996, 5))
    np.testing.assert_array_equal(found.t_ns, expected.t_ns)
    np.testing.assert_allclose([found.gyro_rad_s, found.accel_m_s2], [expected.gyro_rad_s, expected.accel_m_s2])


def test_a_gap_in_the_accelerometer_stays_a_gap_and_one_bad_reading_is_bridged():
    accel = ramp([*range(0, 301, 10), *range(600, 1001, 10)])
    accel.accel_m_s2[5] = np.nan
    found = joined(ramp(range(1, 1000, 5)), accel, 20, 0)
    expected = ramp([*range(1, 300, 5), *range(601, 1000, 5)])
    np.testing.assert_allclose(found.accel_m_s2, expected.accel_m_s2)
