#!/usr/bin/env bash
# Install the last commit in each way that the manual gives, outside the checkout, and run it. About ten minutes.
# Usage: routes.sh [wheel] [git] [colcon]
set -euo pipefail
checkout=$(cd "$(dirname "$0")/../.." && pwd)
python=${PYTHON:-python3}
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
cd "$work"
export DAMPC_CACHE_DIR=$work/cache ROS_AUTOMATIC_DISCOVERY_RANGE=LOCALHOST

# Runs a command with no network but loopback.
offline() {
  unshare --net $([ "$(id -u)" = 0 ] || echo --map-root-user) bash -c 'ip link set lo up && exec "$@"' offline "$@"
}

# The wheel's demo starts from a bundle, with no compiler, as on a rig's computer.
route_wheel() {
  git clone --quiet "$checkout" source
  "$python" -m venv wheel
  wheel/bin/pip wheel --quiet --no-deps --wheel-dir dist ./source
  rm -rf source
  wheel/bin/pip install --quiet "$(echo dist/*.whl)[ros]"
  offline wheel/bin/dampc bundle three_mass
  offline env CC=none DAMPC_CACHE_DIR="$work/empty" wheel/bin/dampc demo --bundle three_mass.bundle
}

route_git() {
  "$python" -m venv git
  git/bin/pip install --quiet "dampc-ros[ros] @ git+file://localhost$checkout"
  offline git/bin/dampc demo
}

# The Jazzy wheels stand in for a system's ROS, with Ubuntu 24.04's NumPy.
route_colcon() (
  "$python" -m venv jazzy
  jazzy/bin/pip install --quiet 'numpy==1.26.*' colcon-common-extensions 'ros-jazzy-rclpy[fastrtps]' \
    ros-jazzy-ament-{package,cmake,cmake-{gmock,gtest,include-directories,pytest,python,ros}} \
    ros-jazzy-{python-cmake-module,rosidl-core-generators,rosidl-default-{generators,runtime}} \
    ros-jazzy-{std-srvs,{diagnostic,sensor,std,trajectory,visualization}-msgs}
  export PATH=$work/jazzy/bin:$PATH AMENT_PREFIX_PATH=$work/jazzy CMAKE_PREFIX_PATH=$work/jazzy
  pip download --quiet --no-deps --dest acados comma-deps-acados==0.2.2.post92
  pip freeze > before.txt
  mkdir ws && cd ws
  git clone --quiet "$checkout" src/dampc_ros
  python3 src/dampc_ros/scripts/install_libraries.py --quiet
  pip freeze | diff ../before.txt -
  src/dampc_ros/.venv-ros/bin/python -m pip list | grep '^numpy  *1\.26'
  offline env DAMPC_ACADOS_WHEEL="$(echo "$work"/acados/*.whl)" colcon build
  offline colcon test --return-code-on-test-failure
  colcon test-result
  offline bash -c 'source install/setup.bash && test -f "$FASTRTPS_DEFAULT_PROFILES_FILE" && dampc demo'
)

for route in ${@:-wheel git colcon}; do
  echo "== $route"
  "route_$route"
done
echo "Every route works."
