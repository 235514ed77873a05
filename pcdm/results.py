"""Error counts, and the rates and confidence intervals that follow from them."""

from __future__ import annotations

from dataclasses import asdict, dataclass, fields
from typing import Any


def error_interval(errors: int, trials: int) -> tuple[float, float]:
    """The exact 95 % interval (Clopper and Pearson) of a rate; from 0 if there was no error."""
    from scipy.special import betaincinv

    low = betaincinv(errors, trials - errors + 1, 0.025) if errors else 0.0
    high = betaincinv(errors + 1, trials - errors, 0.975) if errors < trials else 1.0
    return float(low), float(high)


@dataclass(frozen=True)
class Counts:
    """What a test counted. Counts add up, and are Python integers, so they never overflow."""

    frames: int = 0
    frame_errors: int = 0
    bits: int = 0
    """Information bits in the frames that arrived."""
    bit_errors: int = 0
    frames_lost: int = 0
    """Frames that never arrived. They are in no other count."""
    undetected_frame_errors: int = 0
    """Wrong frames on which the decoder converged."""
    iterations: int = 0
    coded_bits: int = 0
    coded_bit_errors: int = 0
    """Wrong hard decisions before the decoder."""

    def __add__(self, other: Counts) -> Counts:
        return Counts(*(getattr(self, f.name) + getattr(other, f.name) for f in fields(self)))

    @property
    def fer(self) -> float:
        """The frame error rate."""
        return self.frame_errors / max(self.frames, 1)

    @property
    def ber(self) -> float:
        """The bit error rate of the information bits."""
        return self.bit_errors / max(self.bits, 1)

    def result(self, snr_db: float, information_rate: float, seconds: float) -> dict[str, Any]:
        """The counts and their rates, as the commands print them."""
        return asdict(self) | {
            "fer": self.fer,
            "ber": self.ber,
            "fer_interval": list(error_interval(self.frame_errors, self.frames)),
            "ber_before_decoding": self.coded_bit_errors / max(self.coded_bits, 1),
            "mean_iterations": self.iterations / max(self.frames, 1),
            "snr_db": snr_db,
            "information_rate": information_rate,
            "seconds": seconds,
            "mbit_per_s": self.bits / seconds / 1e6 if seconds > 0 else 0.0,
        }
