"""The paper's framing: one prefix-free code, then the uniform code before the frame can overflow.

Before every word the shaping code stays in use only while

    slots left - longest codeword >= ceil(max(bits left - shortest information word, 0) / log2 M).

Bits past the last count as zeros, and slots past the last word hold the amplitude 1.
"""

import numpy as np

from pcdm._jit import inline, kernel
from pcdm._lanes import store_word
from pcdm.shaping.codebook import Codebook
from pcdm.shaping.framing_tables import (
    Strings,
    Tables,
    build_tables,
    fields,
    place,
    with_phrases,
)
from pcdm.shaping.framing_walk import (
    FILL_BITS,
    LANES,
    Frames,
    PrefixMatcher,
    Rule,
    append,
    peek,
    remaining,
    rewind,
    walk,
)

_STRIDE = 4
"""Look-ups from one `peek`."""


class FramedMatcher(PrefixMatcher):
    """Prefix-free code distribution matching (PCDM) with one codebook, framed as in the paper."""

    name = "pcdm"

    def __init__(self, ask: int, bits: int, amplitudes: int, codebook: Codebook) -> None:
        super().__init__(ask, bits, amplitudes)
        if codebook.ask != ask:
            raise ValueError(f"the codebook is for {codebook.ask}-ASK, but ask is {ask}")
        self.codebook = codebook

        # The inequality above, times log2 M.
        longest = self._width * codebook.longest_codeword
        margin = longest - codebook.shortest_bits
        picks = np.zeros((1 << FILL_BITS) + 1, np.uint8)
        self._rule = Rule(picks, np.array([margin, 0]), least_bits=1, least_room=longest)

        information, codewords = zip(*codebook.words, strict=True)
        digits = np.frombuffer("".join(information).encode(), np.uint8) & 1
        levels = np.frombuffer(b"".join(map(bytes, codewords)), np.uint8) >> 1
        left = Strings.of(digits, np.array([len(word) for word in information]), 1)
        right = Strings.of(levels, np.array([len(word) for word in codewords]), self._width)
        size = np.array([len(information)])
        self._tables = {
            True: with_phrases(build_tables(left, right, size)),
            False: with_phrases(build_tables(right, left, size)),
        }
        self._reach = {way: _reach(tables, way) for way, tables in self._tables.items()}

    def __reduce__(self) -> tuple[type, tuple[object, ...]]:
        return type(self), (self.ask, self.bits, self.amplitudes, self.codebook)

    def _identity(self) -> str:
        return self.codebook.fingerprint

    def _translate(self, frames: Frames) -> None:
        tables, reach = self._tables[frames.matching], self._reach[frames.matching]
        _frame(frames, self.bits, self._room, tables.entries, tables.roots, self._rule, reach)


def _reach(tables: Tables, matching: bool) -> tuple[int, int, int]:
    """The most bits, room and slack that a stride can use up."""
    consumed, emitted, _, _ = fields.py_func(tables.entries)
    bits, room = (consumed, emitted) if matching else (emitted, consumed)
    # Within the last phrase the slack can dip and recover, but by no more than the phrase's room.
    slack = (_STRIDE - 1) * (room - bits).max(initial=0) + room.max()
    return _STRIDE * int(bits.max()), _STRIDE * int(room.max()), int(slack)


@inline
def _two_look_ups(entries: np.ndarray, link: int, window: int) -> tuple[int, int, int, int]:
    consumed, emitted, payload, link = fields(entries[place(link, window)])
    length, count, value, link = fields(entries[place(link, window >> consumed)])
    return consumed + length, emitted + count, payload | value << emitted, link


@inline
def _sprint(frames: Frames, entries: np.ndarray, rule: Rule, reach: tuple[int, int, int]) -> None:
    """Translate several words a look-up, while the rule is sure to allow every one of them."""
    cursors = frames.cursors
    least_bits, least_room = rule.least_bits + reach[0], rule.least_room + reach[1]
    least_slack = max(rule.margins[0], 0) + reach[2]
    for first in range(0, len(cursors), LANES):
        moving = True
        while moving:
            moving = False
            for lane in range(first, min(first + LANES, len(cursors))):
                frame = np.uint64(lane)
                bits_left, room = remaining(frames, frame)
                if bits_left < least_bits or room < least_room or room - bits_left < least_slack:
                    continue
                read, written, link = cursors[frame, 0], cursors[frame, 1], cursors[frame, 2]
                window = peek(frames.source, read)
                consumed, emitted, payload, link = _two_look_ups(entries, link, window)
                length, count, value, link = _two_look_ups(entries, link, window >> consumed)
                # Both addresses are known before the look-ups. On CPUs whose loads wait for the
                # address of every earlier store, the next frame could not start otherwise.
                start = (written & 7) + emitted
                append(frames.target, written, payload | value << emitted)
                store_word(frames.target, (written >> 3) + 8, value >> 1 >> (63 - start))
                cursors[frame, 0] = read + consumed + length
                cursors[frame, 1] = written + emitted + count
                cursors[frame, 2] = link
                moving = True


@kernel
def _frame(
    frames: Frames,
    bits: int,
    room: int,
    entries: np.ndarray,
    roots: np.ndarray,
    rule: Rule,
    reach: tuple[int, int, int],
) -> None:
    rewind(frames, bits, room)
    _sprint(frames, entries, rule, reach)
    walk(frames, entries, roots, rule)
    # The uniform code takes log2 M bits as a level, so it is a plain copy.
    for frame in range(len(frames.cursors)):
        bits_left, room = remaining(frames, np.uint64(frame))
        read, written = frames.cursors[frame, 0], frames.cursors[frame, 1]
        for done in range(0, min(bits_left, room), 56):
            append(frames.target, written + done, peek(frames.source, read + done) & (1 << 56) - 1)
