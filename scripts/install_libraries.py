#!/usr/bin/env python3
"""Install the libraries that rosdep cannot supply, and change nothing in the Python that ROS uses.

They go into `.venv-ros` in this checkout: a virtual environment that also sees all that ROS's Python has. The nodes and
`dampc` run in it by themselves, so it is never activated. Any arguments are passed on to `pip install`.
"""

import importlib.metadata
import importlib.util
import site
import subprocess
import sys
import sysconfig
import venv
from pathlib import Path

CHECKOUT = Path(__file__).resolve().parents[1]
ENVIRONMENT = CHECKOUT / ".venv-ros"


def numpy_constraint() -> list[str]:
    """ROS's compiled modules, such as cv_bridge, work only with the major version of NumPy that they were built for."""
    try:
        major = int(importlib.metadata.version("numpy").split(".")[0])
    except importlib.metadata.PackageNotFoundError:
        return []
    return [f"numpy=={major}.*"]


def make_environment() -> None:
    """Start from nothing, so that running this again also mends an environment after an upgrade of the system."""
    is_virtual = sys.prefix != sys.base_prefix
    venv.create(ENVIRONMENT, system_site_packages=not is_virtual, clear=True, symlinks=True, with_pip=True)
    if is_virtual:  # ROS is itself in a virtual environment, which `system_site_packages` would pass over
        packages = sysconfig.get_path("purelib", vars={"base": str(ENVIRONMENT)})
        lines = [f"import site; site.addsitedir({folder!r})\n" for folder in site.getsitepackages()]
        Path(packages, "ros.pth").write_text("".join(lines))


def main() -> None:
    if {"-h", "--help"} & set(sys.argv):
        print(__doc__)
        return
    if sys.version_info < (3, 10):  # noqa: UP036
        sys.exit("error: Python 3.10 or later is needed")
    if Path(sys.prefix).resolve() == ENVIRONMENT:
        sys.exit(f"error: run this with the Python that ROS uses, not with the one in {ENVIRONMENT}")
    if importlib.util.find_spec("rclpy") is None:
        sys.exit(f"error: {sys.executable} has no rclpy: source your ROS first, and use the Python that it uses")
    if importlib.util.find_spec("ensurepip") is None:
        sys.exit("error: this Python cannot make a virtual environment: sudo apt install python3-venv")
    print(f"Installing into {ENVIRONMENT}", flush=True)
    make_environment()
    pip = [str(ENVIRONMENT / "bin" / "python"), "-m", "pip", "install", "-r", str(CHECKOUT / "requirements.txt")]
    if subprocess.run([*pip, *numpy_constraint(), *sys.argv[1:]], check=False).returncode:
        sys.exit("error: pip could not install the libraries. With no network, add: --no-index --find-links FOLDER")
    print("The libraries are installed. Next, run: colcon build")


if __name__ == "__main__":
    main()
