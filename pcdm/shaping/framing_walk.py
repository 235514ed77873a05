"""Runs prefix-free codes over frames, word by word, while the rest of the frame is sure to fit.

Both sides are rows of bits (see `framing_levels`). The *room* is log2 M times the slots left, and
the *slack* is the room less the bits left: what the frame can still spend on shaping.
"""

from abc import abstractmethod
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from pcdm._bits import byte_count
from pcdm._jit import inline
from pcdm._lanes import load_word, store_word
from pcdm.shaping.codebook import MAX_WORD_AMPLITUDES
from pcdm.shaping.distribution import bits_per_amplitude
from pcdm.shaping.framing_levels import pack_levels, unpack_levels
from pcdm.shaping.framing_tables import BOUNDARY, fields, place
from pcdm.shaping.matcher import Matcher, trimmed

FILL_BITS = 12
"""The precision of the *fill*, bits left over room, by which a codebook is picked."""

LANES = 8
"""Frames that take turns, so that one's look-up hides the wait for another's."""

# A word may run past the end of a row, and bits move 8 bytes at a time.
_SPARE_BYTES = MAX_WORD_AMPLITUDES * 4 // 8 + 32


class Rule(NamedTuple):
    """Which codebook takes the next word.

    It is `picks[fill]`, or the first after it whose margin the slack covers. The last margin is 0
    and belongs to no codebook. The walk ends there, or with too few bits or too little room left.
    """

    picks: NDArray[np.uint8]
    margins: NDArray[np.int64]
    least_bits: int
    least_room: int


class Frames(NamedTuple):
    """A batch in translation.

    A frame's row of `cursors` holds its bit position in all of `source`, that in all of `target`,
    and the link to its next table. Its row of `ends` holds where its bits and its levels end.
    """

    source: NDArray[np.uint8]
    target: NDArray[np.uint8]
    cursors: NDArray[np.int64]
    ends: NDArray[np.int64]
    matching: bool


class PrefixMatcher(Matcher):
    """A matcher that is a translation between rows of bits and rows of levels."""

    def __init__(self, ask: int, bits: int, amplitudes: int) -> None:
        super().__init__(ask, bits, amplitudes)
        self._width = bits_per_amplitude(ask)
        self._room = self._width * self.amplitudes

    @abstractmethod
    def _translate(self, frames: Frames) -> None:
        """Write each frame's target, which starts as zeros."""

    def _match(self, rows: NDArray[np.uint8]) -> NDArray[np.uint8]:
        source = trimmed(rows, self.bits, rows.shape[1] + _SPARE_BYTES)
        levels = self._translated(source, self._room, matching=True)
        amplitudes = np.empty((len(rows), self.amplitudes), np.uint8)
        unpack_levels(levels, self._width, amplitudes)
        return amplitudes

    def _dematch(self, amplitudes: NDArray[np.uint8]) -> NDArray[np.uint8]:
        levels = _blank_rows(len(amplitudes), self._room)
        pack_levels(amplitudes, self._width, levels)
        return self._translated(levels, self.bits, matching=False)

    def _translated(self, source: np.ndarray, target_bits: int, matching: bool) -> np.ndarray:
        count = len(source)
        cursors, ends = np.empty((count, 3), np.int64), np.empty((count, 2), np.int64)
        frames = Frames(source, _blank_rows(count, target_bits), cursors, ends, matching)
        self._translate(frames)
        return frames.target


def _blank_rows(count: int, bits: int) -> NDArray[np.uint8]:
    return np.zeros((count, byte_count(bits) + _SPARE_BYTES), np.uint8)


@inline
def rewind(frames: Frames, bits: int, room: int) -> None:
    """Put each frame at its start."""
    for frame in range(len(frames.cursors)):
        read, written = 8 * frame * frames.source.shape[1], 8 * frame * frames.target.shape[1]
        frames.cursors[frame, 0], frames.cursors[frame, 1] = read, written
        frames.cursors[frame, 2] = BOUNDARY
        frames.ends[frame, 0] = (read if frames.matching else written) + bits
        frames.ends[frame, 1] = (written if frames.matching else read) + room


@inline
def remaining(frames: Frames, frame: np.uint64) -> tuple[int, int]:
    """A frame's bits left and room."""
    read, written = frames.cursors[frame, 0], frames.cursors[frame, 1]
    data, levels = (read, written) if frames.matching else (written, read)
    return frames.ends[frame, 0] - data, frames.ends[frame, 1] - levels


@inline
def peek(rows: np.ndarray, position: int) -> int:
    """At least 57 bits from `position` on."""
    return np.int64(load_word(rows, position >> 3)) >> (position & 7)


@inline
def append(rows: np.ndarray, position: int, value: int) -> None:
    """Write up to 57 bits at `position`, past which the row is still zero."""
    last = rows.flat[np.uint64(position >> 3)]
    store_word(rows, position >> 3, last | value << (position & 7))


@inline
def walk(frames: Frames, entries: np.ndarray, roots: np.ndarray, rule: Rule) -> None:
    """Translate one word after another until the rule ends each frame's walk."""
    cursors, none = frames.cursors, np.uint64(len(roots) - 1)
    for first in range(0, len(cursors), LANES):
        moving = True
        while moving:
            moving = False
            for lane in range(first, min(first + LANES, len(cursors))):
                frame, book = np.uint64(lane), none
                bits_left, room = remaining(frames, frame)
                if rule.least_bits <= bits_left <= room and room >= rule.least_room:
                    fill = np.uint64(bits_left << FILL_BITS) // np.uint64(room)
                    book = np.uint64(rule.picks[fill])
                    while rule.margins[book] > room - bits_left:
                        book += np.uint64(1)
                # The pick counts only between words. A branch here could not be predicted.
                link = cursors[frame, 2]
                link += (roots[book] - BOUNDARY) & (link - BOUNDARY - 1) >> 63
                if link != BOUNDARY:
                    read, written = cursors[frame, 0], cursors[frame, 1]
                    entry = entries[place(link, peek(frames.source, read))]
                    consumed, emitted, payload, link = fields(entry)
                    append(frames.target, written, payload)
                    cursors[frame, 0], cursors[frame, 1] = read + consumed, written + emitted
                    cursors[frame, 2] = link
                    moving = True
