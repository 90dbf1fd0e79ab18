<?xml version="1.0"?>
<!-- The nodes on a recording, which starts once they are ready. The arguments of live.launch.xml apply too. -->
<launch>
  <arg name="input" description="A ROS 2 bag or, with player:=true, anything that ct-sfm run reads."/>
  <arg name="player" default="false" description="Play with this package's player instead of ros2 bag play."/>
  <arg name="imu_log" default="" description="For the player: the IMU log, where the input has none."/>
  <arg name="rate" default="1.0" description="Speed of playback; 1 is real time."/>
  <arg name="rviz" default="true" description="Open RViz."/>

  <include file="$(find-pkg-share ct_sfm_ros)/launch/live.launch.xml">
    <arg name="use_sim_time" value="true"/>
  </include>

  <!-- Room for images in the shared memory of what plays, unless the user has a Fast DDS profile. -->
  <let name="profile"
       value="$(env FASTRTPS_DEFAULT_PROFILES_FILE $(find-pkg-share ct_sfm_ros)/config/large_images.xml)"/>
  <set_env name="FASTRTPS_DEFAULT_PROFILES_FILE" value="$(var profile)"/>
  <set_env name="FASTDDS_DEFAULT_PROFILES_FILE" value="$(env FASTDDS_DEFAULT_PROFILES_FILE $(var profile))"/>

  <node pkg="ct_sfm_ros" exec="player" namespace="$(var namespace)" output="screen" if="$(var player)">
    <param from="$(var params_file)"/>
    <param name="input" value="$(var input)" type="str"/>
    <param name="imu_log" value="$(var imu_log)" type="str"/>
    <param name="calibration" value="$(var calibration)" type="str"/>
    <param name="rate" value="$(var rate)"/>
    <remap from="camera/image_raw" to="$(var image_topic)"/>
    <remap from="camera/camera_info" to="$(var camera_info_topic)"/>
    <remap from="imu" to="$(var imu_topic)"/>
  </node>

  <!-- The call returns when the estimator has compiled and subscribed. -->
  <executable name="bag" output="screen" unless="$(var player)" cmd="sh -c '
      ros2 service call &quot;$RESET&quot; std_srvs/srv/Trigger >/dev/null &amp;&amp;
      exec ros2 bag play &quot;$BAG&quot; --rate &quot;$RATE&quot; --delay 3 --clock 100'">
    <env name="RESET" value="$(var namespace)/estimator/reset"/>
    <env name="BAG" value="$(var input)"/>
    <env name="RATE" value="$(var rate)"/>
  </executable>
</launch>
