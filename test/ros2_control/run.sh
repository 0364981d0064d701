#!/usr/bin/env bash
# Build this checkout against the ros2_control that the shell has sourced, and run Python in it with these arguments.
set -euo pipefail
checkout=$(cd "$(dirname "$0")/../.." && pwd)
work=$checkout/.ros2-control
if ! ros2 pkg prefix controller_manager > /dev/null 2>&1; then
  echo "error: no ros2_control was found. Source a ROS 2 that has its controller_manager, and colcon" >&2
  exit 1
fi
python=$checkout/.venv-ros/bin/python
if [ ! -x "$python" ] || [ ! "$work/libraries" -nt "$checkout/requirements.txt" ]; then
  python3 "$checkout/scripts/install_libraries.py" --quiet pytest
fi
mkdir -p "$work" && cd "$work" && touch libraries COLCON_IGNORE
colcon build --paths "$checkout" --event-handlers status- --cmake-args -DBUILD_TESTING=OFF
if [ ! -f install/dampc_ros/lib/libdampc_pilot_controller.so ]; then
  echo "error: the plug-in was not built: it needs ros2_control 4.34 or later" >&2
  exit 1
fi
set +u && source install/local_setup.bash && set -u
# The checkout comes last, as only its benchmarks are to be taken from there.
export PYTHONPATH=$PYTHONPATH:$checkout DAMPC_CACHE_DIR=$work/cache ROS_LOG_DIR=$work/ros_log OPENBLAS_NUM_THREADS=1
export ROS_AUTOMATIC_DISCOVERY_RANGE=LOCALHOST ROS_STATIC_PEERS= PYTEST_DISABLE_PLUGIN_AUTOLOAD=1
exec unshare --net $([ "$(id -u)" = 0 ] || echo --map-root-user) bash -c 'ip link set lo up && exec "$@"' offline "$python" "$@"
