<?xml version="1.0"?>
<!-- A cart on a spring. For a rig of your own, change the hardware plug-in and the limits: see docs/ros2-control.md. -->
<robot name="cart">
  <link name="rail"/>
  <link name="carriage"/>
  <joint name="cart" type="prismatic">
    <parent link="rail"/>
    <child link="carriage"/>
    <axis xyz="1 0 0"/>
    <limit lower="-0.035" upper="0.035" velocity="0.5" effort="15"/>
  </joint>

  <ros2_control name="bench" type="system">
    <hardware>
      <plugin>dampc_ros/SimulatedCart</plugin>
      <param name="mass">1.75</param>
      <param name="stiffness">290</param>
      <param name="damping">7</param>
      <param name="friction">0.4</param>
      <param name="resolution">1.8e-5</param>
      <param name="gain">1</param>
    </hardware>
    <joint name="cart">
      <command_interface name="effort"/>
      <state_interface name="position"/>
    </joint>
  </ros2_control>
</robot>
