"""A sink that feeds GNU Radio's ZMQ PULL Source or SUB Source."""

import math
import time
from collections.abc import Callable, Iterator
from typing import Any

import zmq

from blocks import ports
from blocks._gnuradio import GnuRadioBlock
from blocks._peers import Peers
from blocks.runtime.block import Batch, Port
from pcdm.formats.gnuradio_tags import write_header

_MESSAGE_BYTES = 1 << 18
_STEP_MS = 10
_PATIENCE_AT_STOP_S = 2.0


class GnuRadioSink(GnuRadioBlock):
    """Sends any port as a stream of GNU Radio's items. It binds, unless `bind` is false.

    It drops nothing, even with `pattern="pub"`: it waits for a peer, for a slow one, and at the
    end until the last item is taken. With no peer for `wait_s` (60), the run fails.

    Options: `tags` and `key` as Pass Tags and Filter Key on GNU Radio's block; `unpacked` for one
    bit a byte, and `bits` in a frame where they do not fill its last byte; `keys` or `insecure`
    for an address beyond loopback.
    """

    def __init__(
        self,
        address: str,
        port: Port = ports.SAMPLES,
        *,
        pattern: str = "push",
        bind: bool = True,
        **options: Any,
    ) -> None:
        # Unlike PUB, XPUB tells of its subscribers and can refuse to drop.
        kinds = {"push": zmq.PUSH, "pub": zmq.XPUB}
        super().__init__(address, port, kinds, pattern, bind, **options)
        self.input = port
        self._items, self._peers = 0, Peers()

    def prepare(self) -> None:
        self._items, self._peers = 0, Peers()
        self._last: zmq.MessageTracker | None = None
        options: dict[int, int | bytes] = {zmq.IMMEDIATE: 1, zmq.SNDTIMEO: _STEP_MS}
        if self._type == zmq.XPUB:
            options[zmq.XPUB_NODROP] = 1
        self._socket = self._open(options, self._peers.watch)
        self._opened.callback(self._peers.close)

    def process(self, batch: Batch) -> Iterator[None]:
        rows = self._format.to_items(batch.data)
        items, width = rows.reshape(-1), rows.shape[1]
        filler = bool(batch.meta.get("filler"))
        step = _MESSAGE_BYTES // items.itemsize
        for start in range(0, len(items), step):
            part, header = items[start : start + step], b""
            if self.tags:
                firsts = () if filler else range(-start % width, len(part), width)
                marks = [(self._items + first, "packet_len", width) for first in firsts]
                header = write_header(self._items, marks)
            yield from self._send(
                zmq.Frame(header + part.tobytes(), track=True, copy=False), filler
            )
            self._items += len(part)

    def finish(self) -> Iterator[None]:
        # Two looks in a row must find nothing: ZeroMQ may hold a few bytes of a finished message.
        looks, last = [1, 1], self._last

        def taken() -> bool:
            time.sleep(_STEP_MS / 1000)
            looks[:] = looks[1], (last is not None and not last.done) + self._peers.unread_bytes()
            return not any(looks) or not self._peers.connections

        yield from self._wait(taken)
        self._socket.linger = 1000

    def report(self) -> dict[str, Any]:
        """A peer that disconnects takes with it what was queued for it."""
        return {"items": self._items, "disconnections": self._peers.disconnections}

    def _has_listener(self) -> bool:
        if self._type == zmq.XPUB:
            return any(map(self.key.startswith, self._peers.topics))
        return bool(self._peers.connections)

    def _send(self, message: zmq.Frame, filler: bool) -> Iterator[None]:
        def sent() -> bool:
            if not self._has_listener():
                time.sleep(_STEP_MS / 1000)
                # A receiver that has all it needs may leave before the silence after it.
                return filler and self._last is not None
            try:
                self._socket.send_multipart([self.key, message] if self.key else [message])
            except zmq.Again:
                return False
            self._last = message.tracker
            return True

        return self._wait(sent)

    def _wait(self, done: Callable[[], bool]) -> Iterator[None]:
        """Yield to the runtime until `done`, or raise when there is no more reason to wait."""
        since_s, unread = time.monotonic(), None
        self._peers.update()
        while not done():
            listener, moved = self._has_listener(), unread != (unread := self._peers.unread_bytes())
            if moved or (listener and not self.stopping):
                since_s = time.monotonic()
            waited_s = time.monotonic() - since_s
            if waited_s > min(self.wait_s, _PATIENCE_AT_STOP_S if self.stopping else math.inf):
                raise TimeoutError(self._complaint(waited_s))
            yield None
            self._peers.update()

    def _complaint(self, waited_s: float) -> str:
        where = f"on {self.endpoint.address} for {waited_s:.3g} s"
        if self._peers.topics and not self._has_listener():
            wanted = min(self._peers.topics)[:40]
            return f"nobody took key {self.key!r} {where}; a subscriber asks for {wanted!r}"
        if self._last is not None:
            what = "took nothing" if self._peers.connections else "was gone"
            return f"the receiver {what} {where}, before the end of the stream"
        peer = "PULL" if self._type == zmq.PUSH else "SUB"
        role = "connects" if self.endpoint.bind else "binds"
        return f"nobody listened {where}; start a {peer} socket that {role}, or wait longer"
