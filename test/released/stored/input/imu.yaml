accelerometer_noise_density: 3.000000e-03
accelerometer_random_walk: 5.000000e-04
gyroscope_noise_density: 2.000000e-04
gyroscope_random_walk: 2.000000e-05
update_rate: 1000.0
