cmake_minimum_required(VERSION 3.22)
project(dampc_ros)

find_package(ament_cmake REQUIRED)
find_package(ament_cmake_python REQUIRED)
find_package(rosidl_default_generators REQUIRED)
find_package(std_msgs REQUIRED)

include(cmake/pypi_wheels.cmake)

rosidl_generate_interfaces(${PROJECT_NAME}
  msg/BrakingPlan.msg msg/ControlStep.msg msg/FilterStep.msg msg/ParameterSet.msg msg/Plan.msg msg/State.msg
  msg/CruiseSteps.msg msg/PilotJournal.msg msg/PilotOrder.msg msg/StepTiming.msg
  DEPENDENCIES std_msgs)

ament_get_python_install_dir(py_dir)
set(package_dir ${py_dir}/${PROJECT_NAME})
install(DIRECTORY config msg DESTINATION ${package_dir}/_share)

option(DAMPC_VENDOR_ACADOS "Install a private acados. Turn it off to use only your own; setup.py does it itself" ON)
set(DAMPC_ACADOS_WHEEL "" CACHE STRING "The path of the acados wheel, for a build with no network")
if(DAMPC_VENDOR_ACADOS)
  execute_process(
    COMMAND ${Python3_EXECUTABLE} ${CMAKE_CURRENT_SOURCE_DIR}/cmake/vendor_acados.py
      ${CMAKE_CURRENT_BINARY_DIR}/_acados ${DAMPC_ACADOS_WHEEL}
    COMMAND_ERROR_IS_FATAL ANY)
  install(DIRECTORY ${CMAKE_CURRENT_BINARY_DIR}/_acados DESTINATION ${package_dir} USE_SOURCE_PERMISSIONS)
endif()

option(DAMPC_BUILD_RUNTIME "Compile the feedback runtime, and its plug-in; setup.py compiles the first itself" ON)
if(DAMPC_BUILD_RUNTIME)
  set(runtime_options -O2 -ffp-contract=off)
  file(GLOB runtime_sources CONFIGURE_DEPENDS dampc_ros/feedback/runtime/*.c)
  add_library(_compiled MODULE ${runtime_sources})
  set_target_properties(_compiled PROPERTIES PREFIX "")
  target_compile_options(_compiled PRIVATE ${runtime_options})
  target_link_libraries(_compiled PRIVATE m)
  install(TARGETS _compiled DESTINATION ${package_dir}/feedback/runtime)
  include(cmake/ros2_control.cmake)
endif()

set(DAMPC_ENVIRONMENT ${CMAKE_CURRENT_SOURCE_DIR}/.venv-ros
  CACHE STRING "The virtual environment that the programs run in, if it exists")
set(start ${CMAKE_CURRENT_BINARY_DIR}/start)
configure_file(scripts/start ${start} @ONLY)
foreach(program controller_node exciter_node identifier_node manager_node plant_node watchdog_node dampc)
  install(PROGRAMS ${start} DESTINATION lib/${PROJECT_NAME} RENAME ${program})
endforeach()
install(PROGRAMS ${start} DESTINATION bin RENAME dampc)
install(DIRECTORY launch config DESTINATION share/${PROJECT_NAME} PATTERN "__pycache__" EXCLUDE)
ament_environment_hooks(cmake/fastdds_profile.sh.in)

if(BUILD_TESTING)
  find_package(ament_cmake_pytest)
endif()
if(BUILD_TESTING AND ament_cmake_pytest_FOUND)
  # Nothing that the tests send leaves this machine, or reaches a rig on the usual domain.
  ament_add_pytest_test(installed test/installed TIMEOUT 600 ENV
    DAMPC_INSTALL_PREFIX=${CMAKE_INSTALL_PREFIX} DAMPC_CACHE_DIR=${CMAKE_CURRENT_BINARY_DIR}/cache
    ROS_AUTOMATIC_DISCOVERY_RANGE=LOCALHOST ROS_DOMAIN_ID=87 ROS_STATIC_PEERS= PYTEST_DISABLE_PLUGIN_AUTOLOAD=1)
endif()

ament_export_dependencies(rosidl_default_runtime)
ament_package()

# Not ament_python_install_package(): rosidl already calls it for this name, with an empty __init__.py. From Lyrical
# on, ament_package() is what installs that, so ours must come after it.
install(DIRECTORY ${PROJECT_NAME}/ DESTINATION ${package_dir}
  PATTERN "__pycache__" EXCLUDE PATTERN "msg" EXCLUDE PATTERN "_acados" EXCLUDE PATTERN "*.so" EXCLUDE)
