<?xml version="1.0"?>
<!-- The tracker, the IMU buffer and the estimator, on the topics of running drivers. -->
<launch>
  <arg name="image_topic" default="camera/image_raw" description="Raw or compressed images; commas separate cameras."/>
  <arg name="side_by_side" default="false" description="Each image holds a left and a right camera."/>
  <arg name="imu_topic" default="imu" description="IMU samples at the sensor's own rate."/>
  <arg name="accel_topic" default="imu/accel" description="The accelerometer, if imu_topic has only the gyro."/>
  <arg name="wheel_topic" default="wheel_odometry" description="The base's Odometry, if it has any."/>
  <arg name="camera_info_topic" default="camera/camera_info"
       description="The lens if no file gives it, and any cropping. If the default is silent, that beside image_topic."/>
  <arg name="params_file" default="$(find-pkg-share ct_sfm_ros)/config/params.yaml"
       description="Parameters. An argument that is not empty overrides the one of its name."/>
  <arg name="calibration" default="" description="Calibration file. Without one, camera_info and TF are used."/>
  <arg name="imu_calibration" default="" description="IMU noise file. Without one, a consumer IMU is assumed."/>
  <arg name="base_frame" default="" description="Frame whose pose is published. Without one, the IMU's."/>
  <arg name="odom_frame" default="" description="The world's frame. Without one, odom."/>
  <arg name="tf_rate_hz" default="" description="Transforms a second; 0 leaves TF to a filter. Without one, 100."/>
  <arg name="use_sim_time" default="" description="Follow /clock. It matters to RViz, not to the estimate."/>
  <arg name="namespace" default="" description="Namespace of the nodes and their topics."/>
  <arg name="front_end" default="true" description="Start the tracker and the IMU buffer; false on a ground station."/>
  <arg name="estimator" default="true" description="Start the estimator; false on a robot with a ground station."/>
  <arg name="mapper" default="false" description="Start the mapper, which closes loops and sends map -> odom."/>
  <arg name="map" default="" description="The folder of an earlier run. The mapper starts, and locates itself in it."/>
  <arg name="localise" default="" description="true: the mapper only finds the robot in that map, and adds nothing."/>
  <arg name="grid" default="" description="true: the mapper starts, and publishes an occupancy grid on map."/>
  <arg name="depth_topic" default="depth/image_raw" description="Depth images, raw or compressedDepth."/>
  <arg name="depth" default="" description="true: the estimator takes the scale from them, as it does if they are named."/>
  <arg name="one_process" default="false" description="Run the three nodes in one process, for a small computer."/>
  <arg name="rviz" default="false" description="Open RViz."/>

  <!-- Sets given_file, together, fixed_frame and the Fast DDS profile's names, leaves the first camera in image_topic
       and starts the trackers of the others, and ends the launch if a node fails. -->
  <include file="$(find-pkg-share ct_sfm_ros)/launch/checks.launch.py"/>

  <group unless="$(var together)">
    <node pkg="ct_sfm_ros" exec="tracker" namespace="$(var namespace)" output="screen" if="$(var front_end)">
      <param from="$(var params_file)"/>
      <param from="$(var given_file)"/>
      <remap from="camera/image_raw" to="$(var image_topic)"/>
    </node>

    <node pkg="ct_sfm_ros" exec="imu_buffer" namespace="$(var namespace)" output="screen" if="$(var front_end)">
      <param from="$(var params_file)"/>
      <param from="$(var given_file)"/>
      <remap from="imu" to="$(var imu_topic)"/>
      <remap from="imu/accel" to="$(var accel_topic)"/>
    </node>

    <node pkg="ct_sfm_ros" exec="estimator" namespace="$(var namespace)" output="screen" if="$(var estimator)">
      <param from="$(var params_file)"/>
      <param from="$(var given_file)"/>
      <remap from="camera/camera_info" to="$(var camera_info_topic)"/>
      <remap from="wheel_odometry" to="$(var wheel_topic)"/>
      <remap from="depth/image_raw" to="$(var depth_topic)"/>
    </node>
  </group>

  <node pkg="ct_sfm_ros" exec="all_in_one" namespace="$(var namespace)" output="screen" if="$(var together)">
    <param from="$(var params_file)"/>
    <param from="$(var given_file)"/>
    <remap from="camera/image_raw" to="$(var image_topic)"/>
    <remap from="camera/camera_info" to="$(var camera_info_topic)"/>
    <remap from="imu" to="$(var imu_topic)"/>
    <remap from="imu/accel" to="$(var accel_topic)"/>
    <remap from="wheel_odometry" to="$(var wheel_topic)"/>
    <remap from="depth/image_raw" to="$(var depth_topic)"/>
  </node>

  <node pkg="ct_sfm_ros" exec="mapper" namespace="$(var namespace)" output="screen" if="$(var mapper)">
    <param from="$(var params_file)"/>
    <param from="$(var given_file)"/>
    <remap from="depth/image_raw" to="$(var depth_topic)"/>
  </node>

  <node pkg="rviz2" exec="rviz2" namespace="$(var namespace)" if="$(var rviz)"
        args="-d $(find-pkg-share ct_sfm_ros)/config/ct_sfm.rviz -f $(var fixed_frame)">
    <param from="$(var params_file)"/>
    <param from="$(var given_file)"/>
  </node>
</launch>
