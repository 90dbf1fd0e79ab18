from dataclasses import replace

from support.recordings import imu_samples

from ct_sfm_ros.inputs.imu.watch import UnitWatch
from ct_sfm_ros.settings.inputs import InputSettings


def test_one_wild_second_is_forgotten_after_ten_sound_ones():
    watch, problems = UnitWatch("/imu", InputSettings()), []
    for second in range(12):
        imu = imu_samples(1.1, start_ns=2 * second * 10**9)
        watch.add(replace(imu, gyro_rad_s=imu.gyro_rad_s * (1000 if second == 1 else 1)))
        problems.append(watch.problem is not None)
    assert problems == [False] + [True] * 10 + [False]
