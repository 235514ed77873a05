"""The sockets between replicas on one host, and the credit that bounds what waits in them."""

from __future__ import annotations

import mmap
import weakref
from collections import deque
from collections.abc import Callable
from typing import Any

import msgpack
import numpy as np
import zmq

from blocks.runtime import wire
from blocks.runtime.block import Batch
from blocks.runtime.plan import Plan

WINDOW_BYTES = 8 << 20
"""A sender waits once this much is unanswered, so a pipe holds at most one batch more."""
WINDOW_MESSAGES = 4
"""It also waits at this many messages, which keeps data in cache and makes a stop quick."""
TICK_MS = 100
_COPY_BELOW_BYTES = 1 << 16
_ARENA_BYTES = 4 * WINDOW_BYTES

# Plain integers: arithmetic on pyzmq's enums costs more than sending a message.
_MORE = int(zmq.SNDMORE)

Tick = Callable[[], None]
"""Called while waiting. It raises if the run has failed."""


class Pipe:
    """What the two ends of one socket pair share. Made before any fork; it holds no socket."""

    def __init__(self, address: str, link: int, source: int, target: int) -> None:
        self.address, self.link = address, link
        self.source, self.target = source, target
        """The replicas at its ends."""
        self.counters = memoryview(mmap.mmap(-1, 16)).cast("q")
        """Bytes sent and bytes finished with, for reports only."""
        # Anonymous, so that it has no name to leave behind; a page costs nothing until used.
        self.arena = mmap.mmap(-1, _ARENA_BYTES) if address.startswith("ipc:") else None

    @property
    def backlog_bytes(self) -> int:
        """Data sent that the receiver has not finished with."""
        finished = self.counters[1]
        return self.counters[0] - finished


def lay_pipes(plan: Plan, prefix: str) -> list[Pipe]:
    """Turn n of a link goes from replica n to replica n, each modulo their count."""
    pipes: list[Pipe] = []
    for link, (a, b) in enumerate(plan.links):
        sources, targets = plan.nodes[a].replicas, plan.nodes[b].replicas
        for turn in range(max(sources, targets)):
            pipes.append(Pipe(f"{prefix}{len(pipes)}", link, turn % sources, turn % targets))
    return pipes


class _End:
    def __init__(self, pipe: Pipe, context: zmq.Context, tick: Tick) -> None:
        self.pipe, self._tick = pipe, tick
        self.socket = context.socket(zmq.PAIR)
        self.socket.linger = 0
        self.socket.rcvtimeo = self.socket.sndtimeo = TICK_MS
        self.socket.reconnect_ivl = 5

    def _send(self, part: Any, flags: int = 0, copy: bool = True) -> None:
        while True:
            try:
                self.socket.send(part, flags, copy)
                return
            except zmq.Again:
                self._tick()

    def _receive(self) -> bytes:
        while True:
            try:
                return self.socket.recv()
            except zmq.Again:
                self._tick()


class Outlet(_End):
    """The sending end."""

    def __init__(self, pipe: Pipe, context: zmq.Context, tick: Tick) -> None:
        super().__init__(pipe, context, tick)
        self._unanswered: deque[int] = deque()
        self._lent: dict[int, int] = {}
        self.socket.connect(pipe.address)

    def greet(self) -> None:
        """Wait until the other end is there."""
        self._receive()

    def send(self, kind: str, batch: Batch | None = None, more: bool = False) -> None:
        """Send a message as soon as there is credit. `more` keeps the turn."""
        unanswered = self._unanswered
        while len(unanswered) >= WINDOW_MESSAGES or sum(unanswered) >= WINDOW_BYTES:
            if returned := self._receive():
                for offset in msgpack.unpackb(returned):
                    del self._lent[offset]
            unanswered.popleft()
        if batch is None:
            unanswered.append(0)
            self._send(wire.pack(kind))
            return
        size = batch.data.nbytes
        unanswered.append(size)
        self.pipe.counters[0] += size
        fields = wire.describe(batch)
        if (offset := self._lend(batch.data)) is not None:
            self._send(wire.pack(kind, more=more, shared=(offset, size), **fields))
        else:
            self._send(wire.pack(kind, more=more, **fields), _MORE)
            self._send(batch.data, 0, size < _COPY_BELOW_BYTES)

    def end(self, stream_end: int | None) -> None:
        """Say that nothing follows. It needs no credit."""
        self._send(wire.pack("end", stream_end=stream_end))

    def _lend(self, data: np.ndarray) -> int | None:
        """Copy `data` to the lowest free place in the arena, if there is one."""
        if self.pipe.arena is None or not data.size:
            return None
        offset, size = 0, -(-data.nbytes // 4096) * 4096
        for start, length in sorted(self._lent.items()):
            if start - offset >= size:
                break
            offset = start + length
        if offset + size > _ARENA_BYTES or len(self._lent) >= 16 * WINDOW_MESSAGES:
            return None
        np.ndarray(data.shape, data.dtype, self.pipe.arena, offset)[...] = data
        self._lent[offset] = size
        return offset


class Inlet(_End):
    """The receiving end."""

    def __init__(self, pipe: Pipe, context: zmq.Context, tick: Tick) -> None:
        super().__init__(pipe, context, tick)
        self._size = 0
        self._borrowed: dict[int, weakref.ref[Any]] = {}
        self.socket.bind(pipe.address)

    def greet(self) -> None:
        """Tell the other end that this one is there."""
        self._send(b"")

    def receive(self) -> tuple[dict[str, Any], Batch | None]:
        """The next header, with its batch if it has one."""
        header = wire.unpack(self._receive())
        if header["type"] != "batch":
            self._size = 0
            return header, None
        if self.pipe.arena is not None and "shared" in header:
            offset, size = header["shared"]
            batch = wire.batch_of(header, memoryview(self.pipe.arena)[offset : offset + size])
            # Every view of the array keeps it alive.
            self._borrowed[offset] = weakref.ref(batch.data)
        else:
            batch = wire.batch_of(header, self.socket.recv(0, False))
        self._size = batch.data.nbytes
        return header, batch

    def answer(self) -> None:
        """Give back the last message's credit, and the shared memory that nobody holds any more."""
        self.pipe.counters[1] += self._size
        returned = [offset for offset, array in self._borrowed.items() if array() is None]
        for offset in returned:
            del self._borrowed[offset]
        self._send(msgpack.packb(returned) if returned else b"")
