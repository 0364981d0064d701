"""The right to command a topic, among the processes of one computer. Needs no ROS.

DDS can take three seconds to show two nodes to each other. This takes none, and ends with its process.
"""

import errno
import socket

from dampc_ros.storage.digests import digest


class HostLock:
    """It is the name of an abstract Unix socket, which belongs to the network namespace, as DDS's ports do."""

    def __init__(self, domain: int, topic: str) -> None:
        self._name = f"\0dampc_ros/{digest(domain, topic)}"
        self._socket: socket.socket | None = None

    def acquire(self) -> bool:
        """False if another process has it. On a system without such sockets, nobody ever has."""
        if self._socket is None:
            bound = socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM)
            try:
                bound.bind(self._name)
            except OSError as error:
                bound.close()
                return error.errno != errno.EADDRINUSE
            self._socket = bound
        return True

    def release(self) -> None:
        if self._socket:
            self._socket.close()
        self._socket = None

    @property
    def is_held_elsewhere(self) -> bool:
        if self._socket:
            return False
        with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as probe:
            return probe.connect_ex(self._name) == 0
