# robot_localization's ekf_node, fusing this package's odometry with GNSS. The estimator sends odom -> base_link, and
# this filter map -> odom. navsat_transform_node turns the fixes into odometry/gps; see docs/vehicles.md.
ekf_filter_node:
  ros__parameters:
    frequency: 30.0
    two_d_mode: true
    publish_tf: true
    map_frame: map
    odom_frame: odom
    base_link_frame: base_link
    world_frame: map

    # Odometry and fixes are both older than the filter's time, so it must be able to step back.
    smooth_lagged_data: true
    history_length: 1.0

    # The rows are position, orientation, velocity, angular velocity and acceleration.
    odom0: odometry
    odom0_config: [false, false, false,
                   false, false, false,
                   true,  true,  false,
                   false, false, true,
                   false, false, false]
    odom0_queue_size: 10

    odom1: odometry/gps
    odom1_config: [true,  true,  false,
                   false, false, false,
                   false, false, false,
                   false, false, false,
                   false, false, false]
    odom1_pose_rejection_threshold: 5.0  # standard deviations; it keeps jumps out

    # The heading, from the same compass that navsat_transform_node uses.
    imu0: imu/data
    imu0_config: [false, false, false,
                  false, false, true,
                  false, false, false,
                  false, false, false,
                  false, false, false]
