"""Our programs in processes of their own, which are forked from one that has imported the libraries.

Those imports take a second, and the tests start hundreds of programs. The manual's examples, the demo and the tests
of the installs start them from nothing.
"""

import multiprocessing
import os
import runpy
import signal
import subprocess
import sys
import tempfile
from pathlib import Path

_TIMEOUT = 300  # seconds
_PROCESSES = multiprocessing.get_context("forkserver")
_PROCESSES.set_forkserver_preload(
    [f"dampc_ros.{name}" for name in ("cli.calibrate", "cli.simulate", "cli.report", "plan.realtime.solver")]
    + ["dampc_ros.rigfile.equations", "matplotlib.figure", "scipy.interpolate", "scipy.optimize", "scipy.signal"]
)


def _run(module, arguments, cwd, environment, outputs):
    os.chdir(cwd)
    os.environ.clear()
    os.environ.update(environment)
    for stream, path in zip((sys.stdout, sys.stderr), outputs, strict=True):
        os.dup2(os.open(path, os.O_WRONLY | os.O_CREAT | os.O_APPEND), stream.fileno())
    sys.argv = [module, *arguments]
    sys.modules.pop("dampc_ros.nodes", None)  # it notes the parent process as it is imported
    runpy.run_module(module, run_name="__main__")


class Forked:
    """`python -m module`, with the members of a `Popen` that the tests use. `outputs` are two paths."""

    def __init__(self, module, arguments, cwd, environment, outputs):
        self.args = list(map(str, arguments))
        self._process = _PROCESSES.Process(target=_run, args=(module, self.args, cwd, dict(environment), outputs))
        self._process.start()
        self.pid = self._process.pid

    @property
    def returncode(self):
        return self._process.exitcode

    def poll(self):
        return self.returncode

    def wait(self, timeout=None):
        self._process.join(timeout)
        if self.returncode is None:
            raise subprocess.TimeoutExpired(self.args, timeout)
        return self.returncode

    def send_signal(self, number):
        if self.returncode is None:
            os.kill(self.pid, number)

    def terminate(self):
        self.send_signal(signal.SIGTERM)

    def kill(self):
        self.send_signal(signal.SIGKILL)


def dampc(*arguments, cwd, **options):
    """As `subprocess.run`. With any of its `options`, such as another environment, the program starts from nothing.

    So does a study: a forked process would wait for its idle workers.
    """
    arguments = list(map(str, arguments))
    if options or "study" in arguments:
        command = [sys.executable, "-m", "dampc_ros.cli.main", *arguments]
        return subprocess.run(
            command, cwd=cwd, capture_output=True, text=True, timeout=_TIMEOUT, check=False, **options
        )
    with tempfile.TemporaryDirectory() as folder:
        outputs = [Path(folder) / name for name in ("stdout", "stderr")]
        process = Forked("dampc_ros.cli.main", arguments, cwd, os.environ, outputs)
        try:
            return subprocess.CompletedProcess(arguments, process.wait(_TIMEOUT), *map(Path.read_text, outputs))
        finally:
            process.kill()
