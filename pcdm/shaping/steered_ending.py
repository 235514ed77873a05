"""The end of a steered frame: its last b bits choose among the 2^b sequences of least energy.

Sequences are ranked by energy, and those of equal energy in lexicographic order. Energies are
counted as (a² - 1) / 8, which is l(l + 1) / 2 for the level l.
"""

import numpy as np
from numpy.typing import NDArray

from pcdm._jit import inline
from pcdm.shaping.distribution import amplitude_energies, bits_per_amplitude
from pcdm.shaping.framing_walk import Frames, append, peek, remaining

ENDING_BITS = 62
"""The most bits that the ending takes, so that a rank fits a machine word."""

# Slots past these hold the amplitude 1. Only frames of very low rate have so many left.
_MOST_SLOTS = {2: 2048, 4: 1024, 8: 256, 16: 128}


def count_sequences(ask: int) -> NDArray[np.int64]:
    """Count the sequences of each length (row) and energy (column), up to 2^62 of them."""
    steps = amplitude_energies(ask) // 8
    span = -(-ENDING_BITS // bits_per_amplitude(ask)) * int(steps[-1]) + 1
    counts = np.zeros((_MOST_SLOTS[ask] + 1, span), np.int64)
    counts[0, 0] = 1
    for shorter, row in zip(counts, counts[1:], strict=False):
        for step in steps:
            added = shorter[: span - step]
            row[step:] = np.minimum(row[step:], (1 << ENDING_BITS) - added) + added
    return counts


@inline
def _step(level: int) -> int:
    return level * (level + 1) >> 1


@inline
def _write_sequence(
    rank: int, counts: np.ndarray, slots: int, width: int, rows: np.ndarray, position: int
) -> None:
    energy = 0
    while rank >= counts[slots, energy]:
        rank, energy = rank - counts[slots, energy], energy + 1
    while energy:
        slots, level = slots - 1, 0
        while rank >= counts[slots, energy - _step(level)]:
            rank, level = rank - counts[slots, energy - _step(level)], level + 1
        append(rows, position, level)
        energy, position = energy - _step(level), position + width


@inline
def _read_rank(counts: np.ndarray, slots: int, width: int, rows: np.ndarray, position: int) -> int:
    rank = energy = 0
    for after in range(slots):
        level = peek(rows, position + (slots - 1 - after) * width) & (1 << width) - 1
        energy += _step(level)
        if energy >= counts.shape[1]:
            return 0
        for lower in range(level):
            rank += counts[after, energy - _step(lower)]
    for lower in range(energy):
        rank += counts[slots, lower]
    return rank


@inline
def finish(frames: Frames, counts: np.ndarray, width: int) -> None:
    """Translate what the walk left of each frame."""
    half = ENDING_BITS // 2
    mask = (1 << half) - 1
    for frame in range(len(frames.cursors)):
        bits_left, room = remaining(frames, np.uint64(frame))
        if not 0 < bits_left <= min(room, ENDING_BITS):
            continue  # Only amplitudes in error leave more.
        read, written = frames.cursors[frame, 0], frames.cursors[frame, 1]
        slots = min(room // width, len(counts) - 1)
        if frames.matching:
            rank = (
                peek(frames.source, read) & mask | (peek(frames.source, read + half) & mask) << half
            )
            _write_sequence(rank, counts, slots, width, frames.target, written)
        else:
            rank = _read_rank(counts, slots, width, frames.source, read)
            append(frames.target, written, rank & mask)
            append(frames.target, written + half, rank >> half & mask)
