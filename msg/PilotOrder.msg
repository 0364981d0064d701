# From the controller or the exciter to the ros2_control plug-in. It is internal: feedback/runtime/pilot.def has its layout.
float64[] numbers
