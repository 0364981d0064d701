<?xml version="1.0" encoding="UTF-8"?>
<!-- A Fast DDS profile for the ROS tools on a rig's computer: see "Tools on the rig's computer" in docs/hardware.md.
     A program that has it asks for its data by UDP, so no publisher waits to open a shared-memory port to it. -->
<profiles xmlns="http://www.eprosima.com">
  <participant profile_name="udp_only" is_default_profile="true">
    <rtps>
      <defaultUnicastLocatorList>
        <locator><udpv4/></locator>
      </defaultUnicastLocatorList>
    </rtps>
  </participant>
</profiles>
