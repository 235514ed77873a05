"""Which shipped codebook frames k bits in n amplitudes with the least energy.

Both ends of a link make this choice alone, so it must be the same on every CPU and in every
release: the shelf, the renewal model and the budget below are frozen.
"""

from functools import cache, lru_cache

import numpy as np

from pcdm.shaping.codebook import Codebook
from pcdm.shaping.penalty import check_frame
from pcdm.shaping.penalty.exact import exact_energy
from pcdm.shaping.penalty.renewal import RenewalModel
from pcdm.shaping.shelf import shipped

# Work allowed for exact recursions, in slots; unpacking a word costs about as much as one.
_BUDGET = 2000


def best_codebook(ask: int, bits: int, amplitudes: int) -> Codebook:
    """Return the shipped book of least framed energy for `bits` bits in `amplitudes` amplitudes.

    A closed form ranks the books. It is least sure on short frames, where the exact recursion is
    cheap, so there that decides among the first few.

    >>> book = best_codebook(4, 16384, 10240)
    >>> len(book.words) <= 32 and book.gap_db < 0.05
    True
    """
    check_frame(ask, bits, amplitudes)
    return _best(int(ask), int(bits), int(amplitudes))


@lru_cache(maxsize=256)
def _best(ask: int, bits: int, amplitudes: int) -> Codebook:
    shelf = shipped(ask)
    ranked = np.argsort(_model(ask).energy(bits, amplitudes), kind="stable")
    affordable = ranked[np.cumsum(amplitudes + shelf.sizes[ranked] + 20) <= _BUDGET]
    if len(affordable) < 2:
        return shelf.book(int(ranked[0]), ask)
    books = [shelf.book(index, ask) for index in affordable]
    return min(books, key=lambda book: exact_energy(book, bits, amplitudes))


@cache
def _model(ask: int) -> RenewalModel:
    return shipped(ask).model(ask)
