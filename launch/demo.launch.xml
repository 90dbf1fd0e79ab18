<?xml version="1.0"?>
<!-- A walk around a rendered courtyard, over and over. The arguments of live.launch.xml apply too. -->
<launch>
  <arg name="rate" default="1.0" description="Speed of playback; 1 is real time."/>
  <arg name="rviz" default="true" description="Open RViz."/>
  <arg name="mapper" default="true" description="Start the mapper, which closes loops and sends map -> odom."/>
  <arg name="grid" default="$(var mapper)" description="Have the mapper draw a grid, from a rendered depth camera."/>
  <arg name="use_sim_time" default="true" description="Follow /clock. It matters to RViz, not to the estimate."/>

  <let name="launch_kind" value="playback"/>
  <include file="$(find-pkg-share ct_sfm_ros)/launch/live.launch.xml">
    <arg name="calibration" value="$(find-pkg-share ct_sfm_ros)/config/demo_camchain.yaml"/>
  </include>

  <!-- Room for images in the shared memory of what plays, unless the user has a Fast DDS profile. -->
  <set_env name="$(var profile_variable)" value="$(var profile_file)"/>

  <node pkg="ct_sfm_ros" exec="player" namespace="$(var namespace)" output="screen">
    <param name="demo" value="true"/>
    <param name="color" value="true"/>
    <param name="loop" value="true"/>
    <param from="$(var given_file)"/>
    <remap from="camera/image_raw" to="$(var image_topic)"/>
    <remap from="camera/camera_info" to="$(var camera_info_topic)"/>
    <remap from="depth/image_raw" to="$(var depth_topic)"/>
    <remap from="imu" to="$(var imu_topic)"/>
  </node>
</launch>
