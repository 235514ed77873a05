"""The start of a part of a graph whose earlier blocks run elsewhere."""

from collections.abc import Iterator
from typing import Any

from blocks.runtime.block import Batch, Port, Source
from blocks.runtime.endpoint import Endpoint
from blocks.runtime.line import Line, announced
from blocks.runtime.messages import Message, position_after


class HostSource(Source):
    """Takes the stream of a `HostSink`, and waits for it whenever it is away.

    `port` is the stream's type. Frames are expected from the number `first` on, and those
    that never come are counted in `frames_lost`.
    """

    def __init__(self, endpoint: Endpoint, port: Port | None, *, first: int = 0) -> None:
        self.endpoint, self.first = endpoint, first
        self.output = self._port = announced(port)
        self._line: Line | None = None

    def prepare(self) -> None:
        self._session = self._sequence = self._lost = 0
        self._position = self.first
        self._dealt_with = False
        self._line = Line(self.endpoint, self._state)

    def _state(self) -> Message:
        counts = self._session, self._sequence, self._position
        return Message("accept", self._port, *counts, self._dealt_with)

    def produce(self) -> Iterator[Batch | None]:
        assert self._line is not None
        while self.stream_end is None:
            message = self._line.receive(wait=True)
            if message is None:
                yield None
                continue
            # An offer follows the batches that it counts, so any not seen by now are lost,
            # and their credit comes back with the rest.
            self._session, self._sequence = message.session, message.sequence
            if message.batch is not None:
                fresh = int((message.batch.numbers >= self._position).sum())
                self._advance(position_after(message.batch), fresh)
            elif message.end:
                self._advance(message.position, 0)
                self.stream_end = self._position
            self._line.beat()
            yield message.batch

    def _advance(self, position: int, arrived: int) -> None:
        self._lost += max(position - self._position - arrived, 0)
        self._position = max(position, self._position)

    def report(self) -> dict[str, Any]:
        """Frames lost, whether the stream has ended, and what the line turned away."""
        assert self._line is not None
        ended = self.stream_end is not None
        return {"frames_lost": self._lost, "ended": ended, **self._line.report()}

    def close(self) -> None:
        if self._line is None:
            return
        # Only now has this whole part drained. Had it died sooner, the sender would still be
        # there to tell its successor that the stream is over.
        if self.stream_end is not None and not self.failed:
            self._dealt_with = True
            self._line.beat()
        self._line.close()
        self._line = None
