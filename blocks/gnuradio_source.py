"""A source that takes the stream of GNU Radio's ZMQ PUSH Sink or PUB Sink."""

import time
from collections.abc import Iterator
from typing import Any

import zmq

from blocks import ports
from blocks._gnuradio import GnuRadioBlock, checked_seconds
from blocks.runtime.block import Batch, Port, Source
from pcdm.formats.gnuradio_items import FRAMED_KINDS, Cutter
from pcdm.formats.gnuradio_tags import read_header

_BATCH_BYTES = 1 << 22
_POLL_MS = 50
_MATCH_TAGS = "set tags (--tags) as Pass Tags is set on GNU Radio's block"


class GnuRadioSource(GnuRadioBlock, Source):
    """Cuts messages of any length into the frames of any port. It connects, unless `bind`.

    GNU Radio's streams have no end, so this one ends when nothing comes for `wait_s` at the
    start, or for `timeout_s` later. The other options are those of `GnuRadioSink`.
    """

    def __init__(
        self,
        address: str,
        port: Port = ports.SAMPLES,
        *,
        pattern: str = "pull",
        bind: bool = False,
        timeout_s: float = 10.0,
        **options: Any,
    ) -> None:
        super().__init__(
            address, port, {"pull": zmq.PULL, "sub": zmq.SUB}, pattern, bind, **options
        )
        if port.kind in FRAMED_KINDS and port.width is None:
            raise ValueError(f"frames of {port.kind} need a length; use ports.{port.kind}(scheme)")
        self.output = port
        self.timeout_s = checked_seconds("timeout_s", timeout_s)
        self._counts = dict.fromkeys(("items", "items_lost", "messages_dropped"), 0)

    def prepare(self) -> None:
        self._counts = dict.fromkeys(self._counts, 0)
        self._cutter = Cutter(self._format.dtype, self._format.frame_items)
        self._heard = False
        self._rows = 0
        self._socket = self._open({zmq.SUBSCRIBE: self.key} if self._type == zmq.SUB else {})

    def produce(self) -> Iterator[Batch | None]:
        idle_s = 0.0
        while idle_s < (self.timeout_s if self._heard else self.wait_s):
            # Only the time spent listening counts, not that spent behind a slow block.
            started_s, position = time.monotonic(), self._cutter.position
            if self._socket.poll(_POLL_MS):
                for _ in range(256):
                    yield from self._take(self._socket.recv_multipart())
                    if len(self._cutter) >= _BATCH_BYTES or not self._socket.poll(0):
                        break
            quiet = position == self._cutter.position
            idle_s = idle_s + time.monotonic() - started_s if quiet else 0.0
            yield self._cut()

    def report(self) -> dict[str, Any]:
        """`items_lost` is known only with tags. `bytes_left_over` are short of a whole frame."""
        left = len(self._cutter) if self._counts["items"] else 0
        return self._counts | {"bytes_left_over": left}

    def _take(self, parts: list[bytes]) -> Iterator[Batch | None]:
        if self.key:
            if len(parts) < 2 or parts[0] != self.key:
                self._counts["messages_dropped"] += 1
                return
            parts = parts[1:]
        elif self._type == zmq.SUB and len(parts) > 1:
            self._refuse(f"the sender uses the topic key {parts[0][:40]!r}; set the same key here")
            return
        message, cutter = b"".join(parts), self._cutter
        if not message:
            return
        header = read_header(message) if self.tags or not self._heard else None
        if self.tags and header is None:
            self._refuse("tags are on here, but the messages have no tag header; " + _MATCH_TAGS)
            return
        if header is not None and not self.tags:
            self._refuse("tags are off here, but the messages have a tag header; " + _MATCH_TAGS)
        offset, start = header or (None, 0)
        size = self._format.dtype.itemsize
        if offset is not None:
            if (len(message) - start) % size or offset >= 1 << 60:
                self._refuse(f"the items are not {self._format.dtype}; check the sender's IO Type")
                return
            if offset * size != cutter.position:
                yield self._cut()
                if self._heard:
                    self._counts["items_lost"] += max(offset - cutter.position // size, 0)
                cutter.jump(offset * size)
        before = cutter.position // size
        cutter.add(memoryview(message)[start:])
        self._counts["items"] += cutter.position // size - before
        self._heard = True

    def _refuse(self, reason: str) -> None:
        """A first message that does not fit is a wrong setting; a later one, a bad message."""
        if not self._heard:
            raise ValueError(reason)
        self._counts["messages_dropped"] += 1

    def _cut(self) -> Batch | None:
        if (cut := self._cutter.cut()) is None:
            return None
        first, items = cut
        if self._format.frame_items is None:
            first, self._rows = self._rows, self._rows + 1
        return Batch.of(self._format.from_items(items), first)
