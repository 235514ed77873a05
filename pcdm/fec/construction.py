"""The design of the built-in code: tail-biting, spatially coupled and quasi-cyclic.

The 96 block rows lie on a ring, and each block column's circulants fall within a window of it.
Every choice is made with integers, so any machine builds the same matrix.
"""

import hashlib

import numpy as np

from pcdm._jit import kernel
from pcdm.fec.formats import qc_text
from pcdm.fec.staircase import CIRCULANT, staircase_shifts

BLOCK_ROWS = 96
WINDOW = 48
#: The weight of each message column. The heavy ones come first, where the link puts the most
#: significant amplitude bit.
WEIGHTS = (9,) * 80 + (3,) * 304
PASSES = 3

# Coprime to the ring and near its golden section: any run of columns goes evenly round it.
_STRIDE = 37
_MIDDLE_ROW, _MIDDLE_SHIFT = 23, 1
# A cycle costs the product of its columns' harms, since light columns make trapping sets.
_HARM = {2: 128, 3: 64, 4: 12}
# The least reliable bits of 64-QAM land here.
_WEAK_COLUMNS = slice(160, 320)
_SIX_CYCLE, _FOUR_CYCLE = 1 << 10, 1 << 40


@kernel
def _cycle_costs(
    edges: np.ndarray,
    harms: np.ndarray,
    root: int,
    walks: np.ndarray,
    at_rows: np.ndarray,
    at_columns: np.ndarray,
    costs: np.ndarray,
) -> None:
    """Add up the cycles of 4, 6 and 8 that a one in each row of column `root`'s first bit closes.

    `walks[e, i]` sums the harm of the walks from that bit that enter row i of edge e's block.
    """
    size = CIRCULANT
    for edge in range(len(edges)):
        if edges[edge, 1] == root:
            walks[edge, -edges[edge, 2] % size] = 1
            at_rows[0, edges[edge, 0], -edges[edge, 2] % size] = 1
    for step, weight in enumerate((_FOUR_CYCLE, _SIX_CYCLE, 1)):
        for edge in range(len(edges)):
            walk, shift = walks[edge], edges[edge, 2]
            row, column = at_rows[step, edges[edge, 0]], at_columns[step, edges[edge, 1]]
            for place in range(size):
                # A walk may leave by any edge but the one that it came by.
                walk[place] = row[place] - walk[place]
                column[np.uint64((place + shift) & (size - 1))] += walk[place]
        for edge in range(len(edges)):
            walk, shift, harm = walks[edge], edges[edge, 2], harms[edges[edge, 1]]
            row, column = at_rows[step + 1, edges[edge, 0]], at_columns[step, edges[edge, 1]]
            for place in range(size):
                walk[place] = harm * (column[np.uint64((place + shift) & (size - 1))] - walk[place])
                row[place] += walk[place]
        for row in range(len(costs)):
            for place in range(size):
                costs[row, place] += weight * at_rows[step + 1, row, place]


def _place(shifts: np.ndarray, harms: np.ndarray, column: int, rows: np.ndarray, salt: str) -> None:
    """Give the column a circulant in one of `rows`, where it closes the least harmful cycles."""
    height, width = shifts.shape
    filled = np.flatnonzero(shifts >= 0)
    edges = np.column_stack([*np.divmod(filled, width), shifts.ravel()[filled]])
    shapes = ((len(edges),), (4, height), (3, width), (height,))
    *memory, costs = (np.zeros((*shape, CIRCULANT), np.int64) for shape in shapes)
    _cycle_costs(edges, harms, column, *memory, costs)
    best = np.argwhere(costs[rows] == costs[rows].min())
    row, place = best[int.from_bytes(hashlib.sha256(salt.encode()).digest()) % len(best)]
    shifts[rows[row], column] = -place % CIRCULANT


def design_shifts(
    height: int = BLOCK_ROWS,
    weights: tuple[int, ...] = WEIGHTS,
    window: int = WINDOW,
    passes: int = PASSES,
) -> np.ndarray:
    """A base matrix with message columns of these weights, then the parity's staircase."""
    parity = staircase_shifts(height, min(_MIDDLE_ROW, window // 2 - 1), _MIDDLE_SHIFT)
    shifts = np.hstack([np.full((height, len(weights)), -1), parity]).astype(np.int8)
    harms = np.array([_HARM.get(w, 1) for w in (*weights, *(parity >= 0).sum(axis=0))])
    harms[_WEAK_COLUMNS] += harms[_WEAK_COLUMNS] // 2
    # Columns with the most to lose choose first.
    order = np.argsort(-harms[: len(weights)], kind="stable")
    for column in order:
        span = (column * _STRIDE + np.arange(window)) % height
        for part, rows in enumerate(np.array_split(span, weights[column])):
            load = (shifts[rows] >= 0).sum(axis=1)
            _place(shifts, harms, column, rows[load == load.min()], f"{column} {part}")
    # The early choices were blind to the later ones, so choose every shift again.
    for turn in range(1, passes):
        for column in order:
            for row in np.flatnonzero(shifts[:, column] >= 0):
                shifts[row, column] = -1
                _place(shifts, harms, column, np.array([row]), f"{column} {row} {turn}")
    # Turning a block column changes no cycle. With its last shift 0, the decoder finds a frame
    # in the order in which it arrives.
    last = np.array([column[column >= 0][-1] for column in shifts.T])
    return np.where(shifts >= 0, (shifts - last) % CIRCULANT, -1)


def builtin_text() -> str:
    """The built-in code's data file."""
    comment = "The built-in code, version 1. `pcdm make-code FILE` writes this file."
    return qc_text(design_shifts(), CIRCULANT, comment)
