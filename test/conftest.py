import os
import sys
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

# Before anything reads them, and inherited by every process that a test starts.
# Each environment has a cache of its own, so that it finds its designs with its own libraries.
os.environ["DAMPC_CACHE_DIR"] = str(Path(__file__).parents[1] / ".pytest_cache" / "dampc" / Path(sys.prefix).name)
os.environ["ROS_AUTOMATIC_DISCOVERY_RANGE"] = "LOCALHOST"
os.environ["ROS_DOMAIN_ID"] = str(1 + os.getpid() % 100)
os.environ["FASTDDS_DEFAULT_PROFILES_FILE"] = str(Path(__file__).parent / "nodes" / "patient_services.xml")
os.environ["OPENBLAS_NUM_THREADS"] = "1"
os.environ.pop("ROS_STATIC_PEERS", None)

settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")

collect_ignore = ["ros2_control"]  # `make test-ros2-control` runs those

# These take about a minute or more each. They start first, so that no processor is left idle at the end.
LONG_FILES = ("test_docs", "test_mishap_mixes", "test_mistakes", "test_false_readings", "test_whole_loop")


def pytest_sessionstart(session):
    """The oldest libraries must find their own designs."""
    if not hasattr(session.config, "workerinput") and not sys.prefix.endswith("lowest"):
        from saved_designs import put_into_cache

        put_into_cache()


def _runs_nodes(item):
    return item.path.parent.name == "nodes"


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """Under `make test`, one worker takes the ROS tests, which mostly wait. The others take a file at a time."""
    items.sort(key=lambda item: (not _runs_nodes(item), item.path.stem not in LONG_FILES))
    for item in items:
        item.add_marker(pytest.mark.xdist_group("nodes" if _runs_nodes(item) else item.path.stem))


def pytest_runtest_setup(item):
    """Nodes run on the wall clock, so the tests that only compute give way to them."""
    if "PYTEST_XDIST_WORKER" in os.environ and not _runs_nodes(item):
        os.setpriority(os.PRIO_PROCESS, 0, 19)
