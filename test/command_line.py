"""`dampc` in a process of its own, which is forked from one that has imported the libraries.

Those imports take a second, and the tests run over a hundred commands. The manual's examples, and the tests of the
installs, start the program from nothing.
"""

import multiprocessing
import os
import subprocess
import sys
import tempfile
from pathlib import Path

_TIMEOUT = 300  # seconds
_PROCESSES = multiprocessing.get_context("forkserver")
_PROCESSES.set_forkserver_preload(
    ["dampc_ros.cli.main", "matplotlib.figure", "scipy.interpolate", "scipy.optimize", "scipy.signal"]
)


def _run(arguments, cwd, environment, outputs):
    from dampc_ros.cli.main import main

    os.chdir(cwd)
    os.environ.clear()
    os.environ.update(environment)
    for stream, path in zip((sys.stdout, sys.stderr), outputs, strict=True):
        os.dup2(os.open(path, os.O_WRONLY | os.O_CREAT | os.O_APPEND), stream.fileno())
    sys.argv = ["dampc", *arguments]
    main()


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
        process = _PROCESSES.Process(target=_run, args=(arguments, cwd, dict(os.environ), outputs))
        process.start()
        process.join(_TIMEOUT)
        if process.exitcode is None:
            process.kill()
            raise subprocess.TimeoutExpired(arguments, _TIMEOUT)
        return subprocess.CompletedProcess(arguments, process.exitcode, *(path.read_text() for path in outputs))
