<library path="dampc_pilot_controller">
  <class name="dampc_ros/PilotController" type="dampc_ros::PilotController" base_class_type="controller_interface::ControllerInterface">
    <description>Runs the feedback of the dampc_ros controller node in the manager's loop, and holds the rig if that node is lost.</description>
  </class>
</library>
