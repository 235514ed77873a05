"""Writes SigMF recordings and raw files a piece at a time."""

import contextlib
import math
import os
from importlib.metadata import version
from pathlib import Path
from typing import IO, Any

import numpy as np

from pcdm._drafts import Draft, check_writable, is_stream
from pcdm.formats.iq import BACKOFF, RAW_SUFFIXES, SampleFormat
from pcdm.formats.recording_reader import DATA, META

EXTENSION = {"name": "pcdm", "version": "1.0.0", "optional": True}
SINGLE_FRAMES = 10_000
"""The frames that get an annotation each. Later ones get one for each run of a scheme."""


class RecordingWriter:
    """Nothing on the disk changes between `open` and `commit`, but for hidden drafts."""

    def __init__(
        self,
        path: str | os.PathLike[str],
        datatype: str | None = None,
        sample_rate: float | None = None,
        gain: float | None = None,
        fields: dict[str, Any] | None = None,
    ) -> None:
        path = Path(path)
        suffix = path.suffix.lower()
        if suffix not in (META, *RAW_SUFFIXES):
            known = ", ".join((META, *RAW_SUFFIXES))
            raise ValueError(f"cannot tell the format of {path}; a recording ends in {known}")
        self.format = SampleFormat(datatype or RAW_SUFFIXES.get(suffix, "cf32_le"))
        if self.format.name != RAW_SUFFIXES.get(suffix, self.format.name):
            raise ValueError(f"{path} would be read as {RAW_SUFFIXES[suffix]}, not {datatype}")
        if sample_rate is not None and not 0 < sample_rate <= 1e12:
            raise ValueError(f"sample_rate must be above 0 and at most 1e12; got {sample_rate}")
        if gain is not None and not 0 < gain < math.inf:
            raise ValueError(f"gain must be a number above 0; got {gain}")
        self.gain = gain or (BACKOFF if self.format.is_integer else 1.0)
        self.paths = [path.with_suffix(DATA), path] if suffix == META else [path]
        for each in reversed(self.paths):
            check_writable(each)
        self.samples = self.clipped = 0
        self._fields = {f"pcdm:{name}": value for name, value in (fields or {}).items()}
        if sample_rate is not None:
            self._fields["core:sample_rate"] = sample_rate
        self._annotations: list[dict[str, Any]] = []
        self._drafts: list[Draft] = []
        self._file: IO[bytes] | None = None

    def write(self, rows: np.ndarray, scheme: str | None = None) -> None:
        """Add samples. With a scheme's key, each row is annotated as one of its frames."""
        if scheme is not None:
            for start in range(self.samples, self.samples + rows.size, rows.shape[1] or 1):
                self._annotate(start, rows.shape[1], scheme)
        values, clipped = self.format.encode(rows, self.gain)
        self._opened().write(values.data)
        self.samples += rows.size
        self.clipped += clipped

    def commit(self) -> None:
        """Replace the old recording, once every new byte is safely on the disk."""
        self._opened().flush()
        for meta in self.paths[1:]:
            self._drafts.append(Draft(meta))
            self._drafts[-1].file.write(self._metadata().encode())
        for draft in self._drafts:
            draft.sync()
        for draft in self._drafts:
            draft.commit()

    def close(self) -> None:
        """Remove whatever was not committed."""
        for draft in self._drafts:
            draft.discard()
        if self._file:
            with contextlib.suppress(OSError):
                self._file.close()
        self._drafts, self._file = [], None

    def _opened(self) -> IO[bytes]:
        if self._file is None and is_stream(self.paths[0]):
            self._file = open(self.paths[0], "wb")  # noqa: SIM115
        elif self._file is None:
            self._drafts.append(Draft(self.paths[0]))
            self._file = self._drafts[0].file
        return self._file

    def _annotate(self, start: int, count: int, scheme: str) -> None:
        number = 0
        if self._annotations:
            last = self._annotations[-1]
            number = last["pcdm:frame"] + last["pcdm:frames"]
            follows = last["core:sample_start"] + last["core:sample_count"] == start
            if number > SINGLE_FRAMES and follows and last["pcdm:scheme"] == scheme:
                last["core:sample_count"] += count
                last["pcdm:frames"] += 1
                last["core:label"] = f"frames {last['pcdm:frame']} to {number}"
                return
        self._annotations.append(
            {
                "core:sample_start": start,
                "core:sample_count": count,
                "core:label": f"frame {number}",
                "pcdm:frame": number,
                "pcdm:frames": 1,
                "pcdm:scheme": scheme,
            }
        )

    def _metadata(self) -> str:
        from sigmf import SigMFFile

        fields = self._fields | {
            "core:datatype": self.format.name,
            "core:recorder": f"pcdm-modem {version('pcdm-modem')}",
            "core:extensions": [EXTENSION],
        }
        captures = [{"core:sample_start": 0}]
        recording = SigMFFile(
            {"global": fields, "captures": captures, "annotations": self._annotations}
        )
        recording.validate()
        return recording.dumps() + "\n"
