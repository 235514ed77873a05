"""A sink that writes a file, and never replaces one with a failed result."""

import itertools
import os
from pathlib import Path
from typing import Any

from blocks import ports
from blocks.runtime.block import Batch, Block
from pcdm._drafts import Draft, check_writable, is_stream
from pcdm.payload.progress import Written


class FileSink(Block):
    """Writes bytes at the offsets that an `Unpacker` gives, or else one after another.

    A whole file replaces `path`. One with gaps, which read as zeros, goes to `path` only if no
    file is there, and otherwise beside it as NAME.partial. The report says where, and the gaps.
    """

    input = ports.BYTES

    def __init__(self, path: str | os.PathLike[str]) -> None:
        if is_stream(path):
            raise ValueError(f"{path} is not a regular file; a PipeSink writes pipes and devices")
        if os.fspath(path).endswith(os.sep):
            raise ValueError(f"{path} names a folder; give a file's name")
        check_writable(path)
        self.path = Path(path)
        self._draft: Draft | None = None
        self._ranges = Written()
        self._written: Path | None = None

    def prepare(self) -> None:
        self._draft, self._ranges, self._written = Draft(self.path), Written(), None

    def process(self, batch: Batch) -> None:
        assert self._draft
        raw = batch.data.tobytes()
        offset = self._ranges.place(batch.meta)
        self._draft.file.seek(offset)
        self._draft.file.write(raw)
        self._ranges.add(offset, offset + len(raw))

    def finish(self) -> None:
        self._ranges.end_stream()
        self._keep()

    def close(self) -> None:
        if self._draft is None:
            return
        try:
            if self._ranges.bytes and not self._ranges.whole and not self._written:
                self._keep()
        except OSError:
            pass  # The run has failed already, and its own error says more.
        finally:
            self._draft.discard()
            self._draft = None

    def report(self) -> dict[str, Any]:
        return self._ranges.summary() | {"path": self._written and str(self._written)}

    def _keep(self) -> None:
        assert self._draft
        ranges, target = self._ranges, self._draft.target
        if not ranges.whole:
            if not ranges.bytes:
                return
            self._draft.file.truncate(ranges.size or ranges.end)
            endings = itertools.chain(
                ("", ".partial"), map(".{}.partial".format, itertools.count(2))
            )
            names = (target.with_name(target.name + ending) for ending in endings)
            target = next(name for name in names if not os.path.lexists(name))
        self._draft.commit(target)
        self._written = target
