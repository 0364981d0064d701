import os
import pty
import queue
import subprocess
import sys

from dampc_ros.progress import steps

SPINNER = """
from dampc_ros.cli.common import working
with working("designing") as progress:
    progress("a step of [bold]mine")
print("the result")
"""


def test_quick_work_says_nothing_during_the_silence():
    said = []
    with steps(said.append, silence=600) as begin:
        begin("reading")
    assert said == []


def test_long_work_names_its_step_after_the_silence_then_each_new_one_and_reminds():
    said = queue.SimpleQueue()
    with steps(said.put, silence=0.05, reminder=0.05) as begin:
        begin("reading")
        assert said.get(timeout=60).startswith("reading")
        begin("fitting")
        while (message := said.get(timeout=60)) != "fitting":
            assert message.startswith("reading (")
        assert said.get(timeout=60).endswith("s so far)")


def test_a_terminal_gets_a_clock_and_a_pipe_only_the_lines():
    command, environment = [sys.executable, "-c", SPINNER], os.environ | {"TERM": "xterm"}
    piped = subprocess.run(command, capture_output=True, text=True, env=environment, check=True)
    assert (piped.stdout, piped.stderr) == ("the result\n", "a step of [bold]mine\n")
    screen, terminal = pty.openpty()
    assert subprocess.check_output(command, stderr=terminal, env=environment) == b"the result\n"
    os.close(terminal)
    with open(screen, "rb", buffering=0) as file:
        shown = file.read(10_000).decode()
    assert all(words in shown for words in ("designing", "0:00:0", "a step of [bold]mine"))
