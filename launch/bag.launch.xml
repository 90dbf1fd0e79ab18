<?xml version="1.0"?>
<!-- The nodes on a recording, which starts once they are ready. The arguments of live.launch.xml apply too. -->
<launch>
  <arg name="input" description="A ROS 2 bag, or anything else that ct-sfm run reads."/>
  <arg name="player" default="auto"
       description="Play with this package's player, which can find a clock offset. auto leaves ROS 2 bags to ros2 bag."/>
  <arg name="imu_log" default="" description="For the player: the IMU log, where the input has none."/>
  <arg name="rate" default="" description="Speed of playback. Without one, real time."/>
  <arg name="rviz" default="true" description="Open RViz."/>
  <arg name="use_sim_time" default="true" description="Follow /clock. It matters to RViz, not to the estimate."/>

  <let name="launch_kind" value="playback"/>
  <include file="$(find-pkg-share ct_sfm_ros)/launch/live.launch.xml"/>

  <!-- Room for images in the shared memory of what plays, unless the user has a Fast DDS profile. -->
  <set_env name="$(var profile_variable)" value="$(var profile_file)"/>

  <node pkg="ct_sfm_ros" exec="player" namespace="$(var namespace)" output="screen" if="$(var player)">
    <param name="color" value="true"/>
    <param from="$(var params_file)"/>
    <param from="$(var given_file)"/>
    <remap from="camera/image_raw" to="$(var image_topic)"/>
    <remap from="camera/camera_info" to="$(var camera_info_topic)"/>
    <remap from="depth/image_raw" to="$(var depth_topic)"/>
    <remap from="imu" to="$(var imu_topic)"/>
  </node>

  <!-- The call returns when the estimator has compiled and subscribed. -->
  <executable name="bag" output="screen" unless="$(var player)" cmd="sh -c '
      ros2 service call &quot;$RESET&quot; std_srvs/srv/Trigger >/dev/null &amp; CALL=$!;
      trap &quot;kill $CALL; wait; exit 0&quot; INT TERM; wait $CALL &amp;&amp;
      exec ros2 bag play &quot;$BAG&quot; --rate &quot;${RATE:-1}&quot; --delay 3 --clock 100'">
    <env name="RESET" value="$(var namespace)/estimator/reset"/>
    <env name="BAG" value="$(var input)"/>
    <env name="RATE" value="$(var rate)"/>
  </executable>
</launch>
