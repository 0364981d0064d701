"""A node's life as a process: arguments, signals, scheduling and exit codes."""

import contextlib
import json
import os
import signal
import sys
import tempfile
import threading
import time
import traceback
from collections.abc import Callable, Collection, Iterator
from pathlib import Path
from typing import Any

import rclpy
from rclpy.executors import SingleThreadedExecutor
from rclpy.signals import SignalHandlerOptions
from threadpoolctl import threadpool_limits

from dampc_ros.errors import DampcError, InputError
from dampc_ros.nodes import PARENT
from dampc_ros.nodes.launch_arguments import LAUNCH_PROCESS
from dampc_ros.nodes.parameters import RigNode
from dampc_ros.settings.sections import AUTO
from dampc_ros.storage.yaml_reader import parse_yaml, read_yaml
from dampc_ros.storage.yaml_writer import dumped

_PATIENCE = 0.15  # seconds that a signal may wait. The nodes that command have a quicker timer, and wake by that
_ECHO = 0.15  # seconds in which a second signal is the same Ctrl-C, as `ros2 launch` passes it on
_SIGNALS = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP)


def _plain(value: Any) -> Any:
    """rcl refuses `[1, 2.5]`, matrices and empty values, which people write all the same."""
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if not isinstance(value, list):
        return AUTO if value is None else value
    flat = [entry for item in value for entry in (item if isinstance(item, list) else [item])]
    if all(isinstance(entry, int | float) and not isinstance(entry, bool) for entry in flat):
        return [float(entry) for entry in flat] or AUTO
    return [str(entry) for entry in flat]


def _arguments(arguments: list[str], scratch: Path) -> Iterator[str]:
    """`arguments`, with parameter files and lists rewritten for rcl."""
    for index, (flag, argument) in enumerate(zip(["", *arguments], arguments, strict=False)):
        name, assigned, value = argument.partition(":=")
        if flag == "--params-file":
            if not (data := read_yaml(Path(argument)).data):
                raise InputError(f"{argument}: the parameter file is empty")
            copy = scratch / f"{index}-{Path(argument).name}"
            copy.write_text(dumped(_plain(data)), encoding="utf-8")
            yield str(copy)
        elif flag in ("-p", "--param") and assigned and value.startswith("["):
            plain = _plain(parse_yaml(value, name).data)
            yield f"{name}:={json.dumps(plain)}"
        else:
            yield argument


def schedule(node: RigNode, processors: list[int] | None, priority: int, busy: Collection[str] = ()) -> None:
    """Pin every thread, and raise the priority of all but the log's. A denial is only a warning.

    Those that are named as `busy` get one less, and leave the first of several `processors` to the others.
    Nothing that starts later inherits a priority, so no builder or compiler does.
    """
    names = {thread.native_id: thread.name for thread in threading.enumerate()}
    for thread in map(int, os.listdir("/proc/self/task")) if processors or priority else ():
        is_busy = names.get(thread) in busy
        try:
            if processors:
                os.sched_setaffinity(thread, processors[len(processors) > 1 :] if is_busy else processors[:1])
        except (OSError, ValueError, OverflowError) as error:
            node.warn("cpu_affinity", f"cpu_affinity {processors} was denied: {error}")
        try:
            if priority and names.get(thread) != "log":
                own = os.sched_param(max(priority - is_busy, 1))
                os.sched_setscheduler(thread, os.SCHED_FIFO | os.SCHED_RESET_ON_FORK, own)
        except OSError as error:
            node.warn(
                "realtime_priority",
                f"realtime_priority was denied ({error.strerror}): it needs an rtprio limit or CAP_SYS_NICE",
            )


def _is_orphaned() -> bool:
    """A launch says who it is, as it may have ended before we could look. Under nohup, no other parent counts."""
    launch = os.environ.get(LAUNCH_PROCESS, "")
    if launch and not os.path.exists(f"/proc/{launch}"):
        return True
    return os.getppid() != PARENT and (bool(launch) or signal.getsignal(signal.SIGHUP) != signal.SIG_IGN)


def spin(make: Callable[[], Any], arguments: list[str]) -> Any:
    """Spin the node until it is `finished`, or has wound down after a signal. A second signal cuts that short.

    The end of whatever started it counts as a first signal. It is always `close`d, with ROS still up.
    """
    signals: list[tuple[str, float]] = []

    def on_signal(number: int, _frame: Any) -> None:
        if not signals or time.monotonic() - signals[0][1] > _ECHO:
            signals.append((signal.Signals(number).name, time.monotonic()))
        RigNode.ending = True

    def goes_on(node: Any) -> bool:
        if not signals and _is_orphaned():
            signals.append(("the process that started it has ended", time.monotonic()))
            RigNode.ending = True
        return len(signals) == 1 and node.winds_down(signals[0][0]) if signals else not node.finished()

    # rclpy's own handlers would shut ROS down before the safe command could go out.
    for number in _SIGNALS:
        if number != signal.SIGHUP or signal.getsignal(number) != signal.SIG_IGN:  # as nohup asks
            signal.signal(number, on_signal)
    with contextlib.ExitStack() as stack:
        stack.enter_context(threadpool_limits(1))
        with tempfile.TemporaryDirectory(prefix="dampc-") as scratch:
            try:
                rclpy.init(
                    args=list(_arguments(arguments, Path(scratch))), signal_handler_options=SignalHandlerOptions.NO
                )
            except RuntimeError as error:
                raise InputError(f"the ROS arguments are wrong: {error}") from None
        stack.callback(rclpy.try_shutdown)
        node = make()
        stack.callback(node.destroy_node)
        stack.callback(lambda: node.close(signals[0][0] if signals else "the node ended"))
        node.check_overrides()
        executor = SingleThreadedExecutor()
        executor.add_node(node)
        while goes_on(node):
            try:
                executor.spin_once(timeout_sec=_PATIENCE)
            except Exception as error:
                node.get_logger().error(traceback.format_exc(), throttle_duration_sec=1)
                node.on_exception(error)
    return node


def main(make: Callable[[], Any]) -> None:
    """Exit 2 with one message for bad input, and 1 for any other failure."""
    try:
        spin(make, sys.argv)
    except DampcError as error:
        print(f"error: {error}", file=sys.stderr)
        sys.exit(2 if isinstance(error, InputError) else 1)
    finally:
        ignore_signals()


def ignore_signals() -> None:
    """Python puts the default handlers back as it ends, and a late signal would then spoil the exit code."""
    for number in _SIGNALS:
        signal.signal(number, signal.SIG_IGN)
