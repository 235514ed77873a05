"""Finding the circulants in a parity-check matrix."""

import math
from dataclasses import dataclass

import numpy as np

from pcdm.fec.matrix import Matrix

# A matrix counts as quasi-cyclic if its diagonals lack no more than this share of their ones.
_MISSING_SHARE = 0.01
_SAMPLES = 256


@dataclass(frozen=True)
class Circulants:
    """An order of the rows and columns in which the matrix is made of cyclic diagonals.

    The last `dealt_rows` rows and `dealt_columns` columns are dealt out to their blocks in turn,
    like cards, as DVB-S2's rows and parity columns are. The others fill one block after another.
    """

    size: int
    dealt_rows: int = 0
    dealt_columns: int = 0

    def place(self, indices: np.ndarray, count: int, dealt: int) -> tuple[np.ndarray, np.ndarray]:
        """The block of each of these rows or columns out of `count`, and its place in the block."""
        block, place = np.divmod(indices, self.size)
        if not dealt:
            return block, place
        first = count - dealt
        turn, hand = np.divmod(indices - first, dealt // self.size)
        plain = indices < first
        return np.where(plain, block, first // self.size + hand), np.where(plain, place, turn)

    def following(self, indices: np.ndarray, count: int, dealt: int) -> np.ndarray:
        """The row or column at the next place of the same block."""
        step = np.where(indices < count - dealt, 1, dealt // self.size)
        last = self.place(indices, count, dealt)[1] == self.size - 1
        return indices + np.where(last, 1 - self.size, 1) * step

    def fits(self, matrix: Matrix) -> bool:
        """Whether the matrix's ones fill nearly all of the diagonals that they touch."""
        rows, columns = matrix.rows, matrix.columns
        by_row, by_column = (matrix.height, self.dealt_rows), (matrix.width, self.dealt_columns)
        # Most sizes fail on a sample: the next one along the diagonal is not there.
        some = slice(None, None, max(len(rows) // _SAMPLES, 1))
        wanted = self.following(rows[some], *by_row) * matrix.width
        wanted += self.following(columns[some], *by_column)
        ones = rows * matrix.width + columns
        if np.mean(ones.take(np.searchsorted(ones, wanted), mode="clip") == wanted) < 0.9:
            return False
        row_block, row_place = self.place(rows, *by_row)
        column_block, column_place = self.place(columns, *by_column)
        shifts = (column_place - row_place) % self.size
        diagonals = np.sort(row_block * matrix.width + column_block * self.size + shifts)
        count = 1 + int(np.count_nonzero(np.diff(diagonals)))
        return count * self.size * (1 - _MISSING_SHARE) <= len(rows)


def find_circulants(matrix: Matrix) -> Circulants:
    """The largest circulants that the matrix is made of; of size 1 if it has no such structure."""
    height, width = matrix.height, matrix.width
    common = math.gcd(height, width)
    for size in (size for size in range(common, 1, -1) if common % size == 0):
        for dealt in ((0, 0), (height, min(height, width)), (height, width), (height, 0)):
            if (circulants := Circulants(size, *dealt)).fits(matrix):
                return circulants
    return Circulants(1)
