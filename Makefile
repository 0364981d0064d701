# `make demo` and `make test` do all their own set-up, in .venv.
PYTHON ?= python3
RIG ?= three_mass
BIN := .venv/bin
READY := .venv/.installed
LOWEST := .venv-lowest
# A worker takes a whole group of tests, in the order that test/conftest.py gives.
IN_GROUPS := --dist loadgroup --no-loadscope-reorder
TESTS ?= --ignore test/nodes --ignore test/installed
QUICK := test/rigfile test/model test/records/test_bags.py test/records/test_moves.py test/cli test/identify/test_identifier.py test/feedback \
	test/plan/test_controller.py test/supervise/test_public_loop.py test/supervise/test_sampling.py test/supervise/test_splines.py \
	test/supervise/test_stops.py test/released/test_stored_files.py test/report/test_picture.py test/storage/test_digests.py

IN_ROS2_CONTROL = PYTHONPATH="$(PYTHONPATH)" AMENT_PREFIX_PATH="$(AMENT_PREFIX_PATH)" test/ros2_control/run.sh

# A sourced ROS, or another environment's ROS wheels, must not leak into ours.
unexport PYTHONPATH AMENT_PREFIX_PATH _ROS_WHEELS_BOOTSTRAP_COMPLETE
# Python compiles each module when it is first imported, and keeps the result. Most of the libraries' never are.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo test test-quick trials test-designs test-lowest test-installs test-ros2-control lint bench bench-ros2-control docs picture compilers

demo: $(READY)
	$(BIN)/dampc demo $(RIG)

test: lint
	$(BIN)/python -m pytest -n 3 $(IN_GROUPS)

# For every change: a part of each layer up to the loop, with no ROS.
test-quick: lint
	$(BIN)/python -m pytest -n 2 $(QUICK)

# Whole trials, and the random campaigns of the tests with every seed and at their full length.
trials: $(READY)
	WHOLE_TRIALS=1 $(BIN)/python -m pytest -n 2 benchmarks/trials test/sim/test_tuner.py test/plan/test_safety.py \
		test/supervise/test_mishap_mixes.py test/supervise/test_supervisor.py

# After `make test`, keep the designs that it had to search for.
test-designs: $(READY)
	DAMPC_CACHE_DIR=.pytest_cache/dampc/.venv $(BIN)/python test/saved_designs.py

# The tests that need no ROS, on the oldest version of each library that we declare. TESTS chooses fewer.
test-lowest: $(READY) $(LOWEST)/.installed
	PYTHONPATH=$(CURDIR) $(LOWEST)/bin/python -m pytest -n 2 $(IN_GROUPS) --disable-warnings $(TESTS)

test-installs: | compilers
	PYTHON=$(PYTHON) test/installed/routes.sh

# These two need a shell that has sourced a ROS 2 with ros2_control.
test-ros2-control: | compilers
	$(IN_ROS2_CONTROL) -m pytest $(CURDIR)/test/ros2_control

bench-ros2-control: | compilers
	$(IN_ROS2_CONTROL) -m benchmarks.plug_in

lint: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

bench: .venv/.bench
	OPENBLAS_NUM_THREADS=1 $(BIN)/python -m benchmarks.speed

docs: $(READY)
	$(BIN)/python -m dampc_ros.nodes.settings > docs/parameters.md

picture: $(READY)
	$(BIN)/python -m benchmarks.field.picture docs/bench.gif

compilers:
	@command -v $(firstword $(CC)) >/dev/null || { echo "error: no C compiler ($(CC)). On Debian or Ubuntu: sudo apt install build-essential" >&2; exit 1; }
	@command -v $(firstword $(CXX)) >/dev/null || { echo "error: no C++ compiler ($(CXX)). On Debian or Ubuntu: sudo apt install build-essential" >&2; exit 1; }

$(READY): pyproject.toml requirements.txt setup.py CMakeLists.txt $(wildcard dampc_ros/feedback/runtime/*.[chd]* msg/* launch/*.py config/*.* config/example/* scripts/*) | compilers
	@$(PYTHON) -c 'import sys; sys.exit("error: Python 3.10 or later is needed" if sys.version_info < (3, 10) else 0)'
	@test -x $(BIN)/pip || $(PYTHON) -m venv .venv || { echo "error: cannot make .venv. On Debian or Ubuntu: sudo apt install python3-venv python3-dev" >&2; exit 1; }
	@echo "Installing into .venv and building the messages. This takes a few minutes, once."
	$(BIN)/pip install --quiet --no-compile --editable '.[ros,test]'
	@touch $@

# It holds only the libraries. The package, with its acados and its compiled runtime, is the checkout's.
$(LOWEST)/.installed: requirements.txt pyproject.toml
	$(PYTHON) -m venv --clear $(LOWEST)
	sed 's/>=/==/' requirements.txt > $(LOWEST)/lowest.txt
	grep '^formats = ' pyproject.toml | grep -o '[[:alnum:]-]*>=[0-9.]*' | sed 's/>=/==/' >> $(LOWEST)/lowest.txt
	$(LOWEST)/bin/pip install --quiet --no-compile -r $(LOWEST)/lowest.txt hdf5storage hypothesis mujoco openpyxl pytest pytest-xdist pyyaml
	@touch $@

.venv/.bench: $(READY)
	$(BIN)/pip install --quiet do-mpc
	@touch $@
