# robot_localization's ekf_node, fusing this package's odometry with a wheeled base's. It sends odom -> base_link, so
# the estimator sends no TF, and the base driver's own transform must be off.
#   ros2 launch ct_sfm_ros live.launch.xml base_frame:=base_link wheel_topic:=wheel/odometry tf_rate_hz:=0
#   ros2 run robot_localization ekf_node --ros-args --params-file ekf.yaml
ekf_filter_node:
  ros__parameters:
    frequency: 30.0
    two_d_mode: true  # on a flat floor
    publish_tf: true
    odom_frame: odom
    base_link_frame: base_link
    world_frame: odom

    # The estimator's odometry is about 50 ms older than the wheels', so the filter must be able to step back.
    smooth_lagged_data: true
    history_length: 0.5

    # The rows are position, orientation, velocity, angular velocity and acceleration.
    # Velocities alone: they are in the base's frame, so a restart of the estimator moves nothing.
    odom0: odometry
    odom0_config: [false, false, false,
                   false, false, false,
                   true,  true,  false,
                   false, false, true,
                   false, false, false]
    odom0_queue_size: 10

    # The wheels' speed and turn, and that the base does not slide. They carry on while tracking is lost.
    odom1: wheel/odometry
    odom1_config: [false, false, false,
                   false, false, false,
                   true,  true,  false,
                   false, false, true,
                   false, false, false]
    odom1_queue_size: 10
