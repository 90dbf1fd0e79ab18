# The parameters that users change most, at their defaults. Copy this file and pass it as params_file:=FILE.
# A launch argument that is given overrides this file. `ros2 param dump NODE` shows every parameter.

/**/tracker:
  ros__parameters:
    input.mask: ""  # an image of the camera's size, black over a bonnet or a propeller guard
    input.time_offset_s: auto  # as for the estimator
    input.readout_s: auto

/**/imu_buffer:
  ros__parameters:
    resampler.rate_hz: 300.0  # of imu/resampled; a slower IMU passes through at its own rate
    input.gyro_unit: auto  # deg/s, for a driver that does not publish rad/s
    input.accel_unit: auto  # g, for one that does not publish m/s^2

/**/estimator:
  ros__parameters:
    odom_frame: odom
    tf_rate_hz: 100.0  # 0 sends no TF, as when a filter fuses the odometry and sends its own
    save_folder: ct_sfm_results  # where the save service writes
    input.time_offset_s: auto  # IMU time minus camera time; auto takes the calibration's, or else estimates it
    input.readout_s: auto  # first row to last, 0.0 for a global shutter; auto as above

/**/mapper:
  ros__parameters:
    map_frame: map
    save_folder: ct_sfm_map  # where the save service writes map.npz and the grid
    grid.max_height_m: 0.6  # the robot's height; what is higher is no obstacle

# The player publishes SI units, so the units of a file belong here and not under imu_buffer.
/**/player:
  ros__parameters:
    loop: false
    start_s: 0.0  # seconds to skip
