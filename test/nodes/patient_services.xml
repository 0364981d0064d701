<?xml version="1.0" encoding="UTF-8"?>
<!-- Fast DDS drops a service's answer if the server has not discovered the new client within 0.1 s, which happens
     on a busy computer (ros2/rmw_fastrtps issue 842). With this profile it waits longer. -->
<profiles xmlns="http://www.eprosima.com">
  <data_writer profile_name="service">
    <qos>
      <reliability>
        <max_blocking_time><sec>10</sec><nanosec>0</nanosec></max_blocking_time>
      </reliability>
    </qos>
  </data_writer>
</profiles>
