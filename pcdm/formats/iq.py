"""Complex samples as radios store them, named as in SigMF. Full scale is 1."""

import re

import numpy as np

RAW_SUFFIXES = {
    ".cf32": "cf32_le",
    ".fc32": "cf32_le",
    ".cfile": "cf32_le",
    ".ci16": "ci16_le",
    ".cs16": "ci16_le",
    ".ci8": "ci8",
    ".cs8": "ci8",
    ".cu8": "cu8",
}
"""The datatype of a file that has no metadata."""

BACKOFF = 0.25
"""The gain at which integers are written: a signal of power 1 is 12 dB under full scale."""


class SampleFormat:
    """One datatype, such as "cf32_le", "ci16_be" or "cu8"."""

    def __init__(self, datatype: str) -> None:
        parts = re.fullmatch(r"c([fiu])(8|16|32|64)(_le|_be)?", str(datatype))
        if not parts or parts[1] + parts[2] in ("f8", "f16", "i64", "u64"):
            raise ValueError(
                f"datatype {datatype!r} is not one of complex samples; use cf32, cf64, ci32, "
                "cu32, ci16 or cu16 with _le or _be, or ci8 or cu8"
            )
        kind, bits, order = parts[1], int(parts[2]), parts[3] or "_le"
        self.name = f"c{kind}{bits}{order if bits > 8 else ''}"
        self.component = np.dtype(f"{'>' if order == '_be' else '<'}{kind}{bits // 8}")
        self.sample_bytes = bits // 4
        self.is_integer = kind != "f"
        self._full_scale = 2.0 ** (bits - 1)
        self._zero = self._full_scale if kind == "u" else 0.0

    def decode(self, raw: bytes) -> np.ndarray:
        """The whole samples in `raw`, as complex64."""
        values = np.frombuffer(raw, self.component, len(raw) // self.sample_bytes * 2)
        with np.errstate(over="ignore", invalid="ignore"):
            values = values.astype(np.float32, copy=False)
        if self.is_integer:
            values -= self._zero
            values *= 1 / self._full_scale
        return values.view(np.complex64)

    def encode(self, samples: np.ndarray, gain: float = 1.0) -> tuple[np.ndarray, int]:
        """The samples' components in this format, and how many of them were clipped."""
        values = np.ascontiguousarray(samples, np.complex64).reshape(-1).view(np.float32)
        if not self.is_integer:
            return (values if gain == 1 else values * gain).astype(self.component, copy=False), 0
        steps = np.rint(np.nan_to_num(values) * np.float64(gain * self._full_scale))
        held = np.clip(steps, -self._full_scale, self._full_scale - 1)
        return (held + self._zero).astype(self.component), int(np.count_nonzero(held != steps))
