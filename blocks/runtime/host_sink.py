"""The end of a part of a graph whose later blocks run elsewhere."""

import secrets
import time
from collections import deque
from collections.abc import Callable, Iterator
from typing import Any

from blocks.runtime import messages
from blocks.runtime.block import Batch, Block, Port
from blocks.runtime.endpoint import Endpoint
from blocks.runtime.line import WINDOW_BATCHES, WINDOW_BYTES, Line, announced
from blocks.runtime.messages import Message

PATIENCE_S = 2.0
"""How long a stopped run waits for a peer that takes nothing."""


class HostSink(Block):
    """Sends its stream to a `HostSource`, and holds the chain back while that is slow or away.

    `port` is the stream's type. A `relay` is fed by a `HostSource`: it announces the end only
    if that saw one, so stopping it leaves the later parts waiting for its return.
    """

    def __init__(self, endpoint: Endpoint, port: Port | None, *, relay: bool = False) -> None:
        self.endpoint, self.relay = endpoint, relay
        self.input = self._port = announced(port)
        self._line: Line | None = None

    def position(self, cancelled: Callable[[dict[str, Any]], bool] = lambda _: False) -> int | None:
        """Wait for the peer, outside a run, and return the number of the frame that it needs next.

        A restarted source begins there. While waiting, `cancelled` is called with this block's
        report at least every 0.1 s, and if it returns true the result is None.
        """
        self.prepare()
        try:
            while self._answer is None and not cancelled(self.report()):
                self._listen(wait=True)
            return None if self._answer is None else self._answer.position
        finally:
            self.close()

    def prepare(self) -> None:
        self._session = 1 + secrets.randbits(62)
        self._sequence = self._position = self._unsent = 0
        self._unanswered: deque[int] = deque()
        self._answer: Message | None = None
        self._ending = False
        self._stalled_since: float | None = None
        self._line = Line(self.endpoint, self._state)

    def _state(self) -> Message:
        counts = self._session, self._sequence, self._position
        return Message("offer", self._port, *counts, self._ending)

    def process(self, batch: Batch) -> Iterator[None]:
        assert self._line is not None
        position = max(self._position, messages.position_after(batch))
        counts = self._session, self._sequence + 1, position
        parts = messages.parts_of(Message("batch", self._port, *counts, batch=batch))
        if len(parts[0]) > messages.HEADER_LIMIT_BYTES or parts[1].nbytes > WINDOW_BYTES:
            if len(batch) > 1:
                yield from self.process(batch.select(slice(len(batch) // 2)))
                yield from self.process(batch.select(slice(len(batch) // 2, None)))
                return
            _check_size(len(parts[0]), parts[1].nbytes)
        while self._listen(wait=False):
            pass
        while not (self._has_credit() and self._line.send(parts)):
            if self._out_of_patience():
                self._unsent += len(batch)
                break
            self._listen(wait=True)
            yield None
        else:
            self._sequence += 1
            self._unanswered.append(batch.data.nbytes)
        self._position = position

    def finish(self) -> Iterator[None]:
        assert self._line is not None
        self._ending = not self.relay or self.stream_end is not None
        self._position = max(self._position, self.stream_end or 0)
        self._line.beat()
        while not self._delivered() and not self._out_of_patience():
            self._listen(wait=True)
            yield None

    def _delivered(self) -> bool:
        if self._ending:
            return self._answer is not None and self._answer.end
        return not self._unanswered

    def _has_credit(self) -> bool:
        waiting = self._unanswered
        room = len(waiting) < WINDOW_BATCHES and sum(waiting) < WINDOW_BYTES
        return room and self._answer is not None and self._line is not None and self._line.joined

    def _listen(self, wait: bool) -> bool:
        """Take in one answer, and say whether there was one."""
        assert self._line is not None
        answer = self._line.receive(wait)
        if answer is None:
            return False
        if answer.session != self._session:
            # A new peer, which has yet to hear of this session.
            self._line.beat()
            return True
        self._answer = answer
        while len(self._unanswered) > max(self._sequence - answer.sequence, 0):
            self._unanswered.popleft()
            self._stalled_since = None
        return True

    def _out_of_patience(self) -> bool:
        if not self.stopping:
            return False
        self._stalled_since = self._stalled_since or time.monotonic()
        return time.monotonic() > self._stalled_since + PATIENCE_S

    def report(self) -> dict[str, Any]:
        """Frames given up at a stop, whether the peer has the end, and what was turned away."""
        assert self._line is not None
        ended = self._ending and self._delivered()
        return {"frames_unsent": self._unsent, "ended": ended, **self._line.report()}

    def close(self) -> None:
        if self._line is not None:
            self._line.close()
            self._line = None
            self._answer = None


def _check_size(header_bytes: int, data_bytes: int) -> None:
    limits = messages.HEADER_LIMIT_BYTES, messages.DATA_LIMIT_BYTES
    if header_bytes > limits[0] or data_bytes > limits[1]:
        raise ValueError(
            f"one frame has {header_bytes} bytes of tags and meta and {data_bytes} of data; "
            f"the limits between hosts are {limits[0]} and {limits[1]}"
        )
