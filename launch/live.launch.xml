<?xml version="1.0"?>
<!-- The tracker, the IMU buffer and the estimator, on the topics of running drivers. -->
<launch>
  <arg name="image_topic" default="camera/image_raw" description="Raw images, or the name that has /compressed below it."/>
  <arg name="imu_topic" default="imu" description="IMU samples at the sensor's own rate."/>
  <arg name="camera_info_topic" default="camera/camera_info" description="Read only if there is no calibration file."/>
  <arg name="calibration" default="" description="Calibration file. If empty, camera_info and TF are used."/>
  <arg name="imu_calibration" default="" description="IMU noise file. If empty, a consumer IMU is assumed."/>
  <arg name="base_frame" default="" description="Frame whose pose is published. If empty, the IMU's."/>
  <arg name="params_file" default="$(find-pkg-share ct_sfm_ros)/config/params.yaml" description="All other parameters."/>
  <arg name="namespace" default="" description="Namespace of the nodes and their topics."/>
  <arg name="front_end" default="true" description="Start the tracker and the IMU buffer; false on a ground station."/>
  <arg name="estimator" default="true" description="Start the estimator; false on a robot with a ground station."/>
  <arg name="rviz" default="false" description="Open RViz."/>
  <arg name="use_sim_time" default="false" description="Follow /clock. It matters to RViz, not to the estimate."/>

  <node pkg="ct_sfm_ros" exec="tracker" namespace="$(var namespace)" output="screen" if="$(var front_end)">
    <param from="$(var params_file)"/>
    <param name="calibration" value="$(var calibration)" type="str"/>
    <param name="use_sim_time" value="$(var use_sim_time)"/>
    <remap from="camera/image_raw" to="$(var image_topic)"/>
  </node>

  <node pkg="ct_sfm_ros" exec="imu_buffer" namespace="$(var namespace)" output="screen" if="$(var front_end)">
    <param from="$(var params_file)"/>
    <param name="use_sim_time" value="$(var use_sim_time)"/>
    <remap from="imu" to="$(var imu_topic)"/>
  </node>

  <node pkg="ct_sfm_ros" exec="estimator" namespace="$(var namespace)" output="screen" if="$(var estimator)">
    <param from="$(var params_file)"/>
    <param name="calibration" value="$(var calibration)" type="str"/>
    <param name="imu_calibration" value="$(var imu_calibration)" type="str"/>
    <param name="base_frame" value="$(var base_frame)" type="str"/>
    <param name="use_sim_time" value="$(var use_sim_time)"/>
    <remap from="camera/camera_info" to="$(var camera_info_topic)"/>
  </node>

  <node pkg="rviz2" exec="rviz2" namespace="$(var namespace)" if="$(var rviz)"
        args="-d $(find-pkg-share ct_sfm_ros)/config/ct_sfm.rviz">
    <param name="use_sim_time" value="$(var use_sim_time)"/>
  </node>
</launch>
