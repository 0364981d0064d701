import os
from pathlib import Path

from hypothesis import HealthCheck, settings

# Before anything reads them, and inherited by every process that a test starts.
os.environ["DAMPC_CACHE_DIR"] = str(Path(__file__).parents[1] / ".pytest_cache" / "dampc")
os.environ["ROS_AUTOMATIC_DISCOVERY_RANGE"] = "LOCALHOST"
os.environ["ROS_DOMAIN_ID"] = str(1 + os.getpid() % 100)
os.environ["OPENBLAS_NUM_THREADS"] = "1"
os.environ.pop("ROS_STATIC_PEERS", None)

settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")
