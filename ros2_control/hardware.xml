<library path="dampc_simulated_cart">
  <class name="dampc_ros/SimulatedCart" type="dampc_ros::SimulatedCart" base_class_type="hardware_interface::SystemInterface">
    <description>A cart on a spring, with dry friction and an encoder.</description>
  </class>
</library>
