"""What the two blocks that speak GNU Radio's ZeroMQ format have in common."""

import numbers
import os
from collections.abc import Callable, Mapping
from contextlib import ExitStack
from pathlib import Path

import zmq

from blocks.runtime.block import Block, Port
from blocks.runtime.endpoint import Endpoint
from pcdm.formats.gnuradio_items import ItemFormat

QUEUED_MESSAGES = 64


def checked_seconds(name: str, seconds: float) -> float:
    """`seconds`, if it is a time to wait."""
    if not (isinstance(seconds, numbers.Real) and seconds > 0):
        raise ValueError(f"{name} must be seconds above 0, or inf; got {seconds!r}")
    return float(seconds)


class GnuRadioBlock(Block):
    """A socket, and how a port's frames look on it."""

    def __init__(
        self,
        address: str,
        port: Port,
        patterns: Mapping[str, int],
        pattern: str,
        bind: bool,
        *,
        tags: bool = False,
        key: str = "",
        unpacked: bool = False,
        bits: int | None = None,
        wait_s: float = 60.0,
        keys: str | os.PathLike[str] | None = None,
        insecure: bool = False,
    ) -> None:
        if pattern not in patterns:
            raise ValueError(f"pattern must be {' or '.join(patterns)}; got {pattern!r}")
        self._type = patterns[pattern]
        if key and self._type in (zmq.PUSH, zmq.PULL):
            raise ValueError(f"{pattern} has no topic key, such as {key!r}; use pub and sub")
        self.endpoint = Endpoint(address, bind, None if keys is None else Path(keys), insecure)
        self.tags, self.key = tags, key.encode()
        self.wait_s = checked_seconds("wait_s", wait_s)
        self._format = ItemFormat(port.kind, port.dtype, port.width, unpacked, bits)
        self._opened = ExitStack()

    def close(self) -> None:
        self._opened.close()

    def _open(
        self,
        options: dict[int, int | bytes],
        setup: Callable[[zmq.Socket], None] | None = None,
    ) -> zmq.Socket:
        limits = {zmq.SNDHWM: QUEUED_MESSAGES, zmq.RCVHWM: QUEUED_MESSAGES, zmq.LINGER: 0}
        return self._opened.enter_context(self.endpoint.open(self._type, limits | options, setup))
