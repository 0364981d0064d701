import pytest

from benchmarks.managed import EXAMPLE, Managed
from dampc_ros import Controller
from dampc_ros.rigfile.loading import read_rig


@pytest.fixture(scope="session")
def built():
    Controller(read_rig(EXAMPLE / "cart.yaml"))


@pytest.fixture
def bench(tmp_path, built):
    with Managed(tmp_path) as opened:
        yield opened
    print(opened.output.read_text() if opened.output.exists() else "")


@pytest.fixture
def running(bench):
    """The example, under the guarantee."""
    bench.launch()
    bench.until_says("tracking", guarantee="holds")
    return bench
