"""Who listens to a sending socket, and whether they have taken all that it sent.

ZeroMQ's linger is not enough: over ipc a slow reader loses whatever the system still holds for
it when the sender closes.
"""

import struct
import sys

import zmq
from zmq.utils.monitor import recv_monitor_message


class Peers:
    """Pass `watch` the socket before it binds or connects."""

    def __init__(self) -> None:
        self.connections: set[int] = set()
        """Their file descriptors."""
        self.topics: set[bytes] = set()
        """What an XPUB's subscribers ask for."""
        self.disconnections = 0

    def watch(self, socket: zmq.Socket) -> None:
        """Start to follow the socket's connections."""
        events = zmq.EVENT_ACCEPTED | zmq.EVENT_CONNECTED | zmq.EVENT_DISCONNECTED
        self._socket, self._monitor = socket, socket.get_monitor_socket(events)

    def close(self) -> None:
        """Stop following them."""
        self._socket.disable_monitor()
        self._monitor.close(0)

    def update(self) -> None:
        """Take in what has happened since the last call."""
        while self._monitor.poll(0):
            event = recv_monitor_message(self._monitor)
            if event["event"] == zmq.EVENT_DISCONNECTED:
                self.connections.discard(int(event["value"]))
                self.disconnections += 1
            else:
                self.connections.add(int(event["value"]))
        while self._socket.poll(0):
            note = self._socket.recv()
            (self.topics.add if note[:1] == b"\1" else self.topics.discard)(note[1:])

    def unread_bytes(self) -> int:
        """What the system still holds for the peers. Only Linux tells."""
        if sys.platform != "linux":
            return 0
        import fcntl
        import termios

        unread = 0
        for descriptor in self.connections:
            try:
                answer = fcntl.ioctl(descriptor, termios.TIOCOUTQ, bytes(4))
            except OSError:  # It has just closed.
                continue
            unread += struct.unpack("i", answer)[0]
        return unread
