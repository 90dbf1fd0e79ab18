# Nav2 for a round, differential robot with a depth or stereo camera and no lidar. docs/recipes.md has the launch lines.
# Checked against the source of Nav2's humble and jazzy branches. It has NOT been run.
# Set robot_radius (twice) and the driver's point cloud (five times). The mapper takes the place of AMCL and map_server.

bt_navigator:
  ros__parameters:
    odom_topic: odometry

controller_server:
  ros__parameters:
    odom_topic: odometry
    FollowPath:  # it turns to its path and never reverses, so the camera sees where the robot goes
      plugin: nav2_regulated_pure_pursuit_controller::RegulatedPurePursuitController
      desired_linear_vel: 0.3
      rotate_to_heading_angular_vel: 0.8

planner_server:
  ros__parameters:
    GridBased:
      allow_unknown: false

global_costmap:
  global_costmap:
    ros__parameters:
      robot_radius: 0.25
      update_frequency: 1.0
      track_unknown_space: true  # or else what was never seen is free
      plugins: [static_layer, depth_layer, inflation_layer]
      static_layer:
        plugin: nav2_costmap_2d::StaticLayer
        map_subscribe_transient_local: true
        footprint_clearing_enabled: true  # the camera has not seen where the robot began
      depth_layer:
        plugin: nav2_costmap_2d::VoxelLayer
        origin_z: -0.2  # its ten voxels of 0.2 m must hold the floor and the camera
        observation_sources: obstacles rays
        obstacles: {topic: /camera/camera/depth/color/points, data_type: PointCloud2,
                    min_obstacle_height: 0.1, max_obstacle_height: 0.6}
        rays: {topic: /camera/camera/depth/color/points, data_type: PointCloud2, marking: false, clearing: true,
               min_obstacle_height: -0.2, max_obstacle_height: 1.8}
      inflation_layer:
        plugin: nav2_costmap_2d::InflationLayer
        cost_scaling_factor: 3.0

# In map, not odom: heights are taken in this frame, and those of odom drift until the floor is an obstacle.
local_costmap:
  local_costmap:
    ros__parameters:
      global_frame: map
      robot_radius: 0.25
      rolling_window: true
      resolution: 0.05
      plugins: [static_layer, depth_layer, inflation_layer]
      static_layer:  # for what is beside and behind the robot
        plugin: nav2_costmap_2d::StaticLayer
        map_subscribe_transient_local: true
      depth_layer:
        plugin: nav2_costmap_2d::VoxelLayer
        origin_z: -0.2
        observation_sources: obstacles rays
        obstacles: {topic: /camera/camera/depth/color/points, data_type: PointCloud2,
                    min_obstacle_height: 0.1, max_obstacle_height: 0.6}
        rays: {topic: /camera/camera/depth/color/points, data_type: PointCloud2, marking: false, clearing: true,
               min_obstacle_height: -0.2, max_obstacle_height: 1.8}
      inflation_layer:
        plugin: nav2_costmap_2d::InflationLayer
        cost_scaling_factor: 3.0

behavior_server:
  ros__parameters:
    global_frame: map
    local_frame: map  # the local costmap's

# Jazzy's launch file starts the next two, and they fail without these.
collision_monitor:
  ros__parameters:
    base_frame_id: base_link
    polygons: [footprint]
    footprint: {type: polygon, action_type: approach, footprint_topic: /local_costmap/published_footprint,
                time_before_collision: 1.2, min_points: 20}
    observation_sources: [depth]
    depth: {type: pointcloud, topic: /camera/camera/depth/color/points, min_height: 0.1, max_height: 0.6}

docking_server:
  ros__parameters:
    dock_plugins: [dock]
    dock:
      plugin: opennav_docking::SimpleChargingDock
