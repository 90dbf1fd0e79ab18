<?xml version="1.0"?>
<!-- Fast DDS gives a process 512 kB of shared memory. Larger images overrun it, and take with them the IMU samples
     that the same process sends. Name this file in that process's FASTRTPS_DEFAULT_PROFILES_FILE (from Kilted on,
     FASTDDS_DEFAULT_PROFILES_FILE). It leaves the network's settings as they are. -->
<profiles xmlns="http://www.eprosima.com">
  <transport_descriptors>
    <transport_descriptor>
      <transport_id>memory</transport_id>
      <type>SHM</type>
      <segment_size>32000000</segment_size>
    </transport_descriptor>
  </transport_descriptors>
  <participant profile_name="large_images" is_default_profile="true">
    <rtps>
      <userTransports>
        <transport_id>memory</transport_id>
      </userTransports>
    </rtps>
  </participant>
</profiles>
