"""Steered framing: before each word, the codebook that best fits bits left over slots left.

A book is allowed only if even its worst word leaves the remaining bits room at log2 M a slot;
otherwise the next allowed one up the ladder takes over, at worst the uniform code. So every input
fits. The last 62 bits or fewer take the sequence of that rank by energy.
"""

from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from pcdm._jit import kernel
from pcdm.shaping.framing_tables import Tables, build_tables
from pcdm.shaping.framing_walk import Frames, PrefixMatcher, Rule, rewind, walk
from pcdm.shaping.steered_ending import ENDING_BITS, count_sequences, finish
from pcdm.shaping.steered_ladder import shipped_ladder


class _Steering(NamedTuple):
    """All that the matchers of one alphabet share."""

    rule: Rule
    matching: Tables
    dematching: Tables
    sequences: NDArray[np.int64]


@cache
def _steering(ask: int) -> _Steering:
    ladder = shipped_ladder(ask)
    left, right, sizes = ladder.words()
    margins = np.maximum.reduceat(right.bits - left.bits, sizes.cumsum() - sizes)
    return _Steering(
        Rule(ladder.picks, np.append(margins, 0), least_bits=ENDING_BITS + 1, least_room=1),
        build_tables(left, right, sizes),
        build_tables(right, left, sizes),
        count_sequences(ask),
    )


class SteeredMatcher(PrefixMatcher):
    """Prefix-free code distribution matching with a ladder of codebooks."""

    name = "steered"

    def __init__(self, ask: int, bits: int, amplitudes: int) -> None:
        super().__init__(ask, bits, amplitudes)
        self._steering = _steering(self.ask)

    def _identity(self) -> str:
        return shipped_ladder(self.ask).fingerprint

    def _translate(self, frames: Frames) -> None:
        rule, matching, dematching, sequences = self._steering
        entries, roots = matching if frames.matching else dematching
        _steer(frames, self.bits, self._room, self._width, entries, roots, rule, sequences)


@kernel
def _steer(
    frames: Frames,
    bits: int,
    room: int,
    width: int,
    entries: np.ndarray,
    roots: np.ndarray,
    rule: Rule,
    sequences: np.ndarray,
) -> None:
    rewind(frames, bits, room)
    walk(frames, entries, roots, rule)
    finish(frames, sequences, width)
