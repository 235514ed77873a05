"""The framed energy of many codebooks at once, in closed form. This is not in the paper.

Each word spends W = log2(M)·length - bits of the frame's slack, and the switch to the uniform code
comes when the slack is gone. Renewal theory gives the mean, variance and skew of the bits used
by then, and so the mean number that are left for the uniform code. Wald's identity gives the rest.

The framer's choice of codebook rests on this, so it must never change. It uses only integer sums
and + - × ÷ √, which IEEE 754 fixes to the last bit on every CPU: no exp, log or BLAS.
"""

import numpy as np
from numpy.typing import NDArray

from pcdm.shaping.distribution import bits_per_amplitude, uniform_energy

_SCALE_BITS = 32


class RenewalModel:
    """Books framed on `ask` amplitudes, given by the `bits`, `lengths` and `energies` of all their
    words in a row, and the index at which each book `starts`.
    """

    def __init__(
        self,
        ask: int,
        bits: NDArray[np.int64],
        lengths: NDArray[np.int64],
        energies: NDArray[np.int64],
        starts: NDArray[np.int64],
    ) -> None:
        self._per_slot = bits_per_amplitude(ask)
        self._uniform_excess = (uniform_energy(ask) - 1) / self._per_slot
        weights = (1 << _SCALE_BITS) >> bits

        def mean(values: NDArray[np.int64]) -> NDArray[np.float64]:
            return np.add.reduceat(weights * values, starts) / (1 << _SCALE_BITS)

        x, w = bits, self._per_slot * lengths - bits
        longest = np.maximum.reduceat(lengths, starts)
        self._reserve = self._per_slot * longest - np.minimum.reduceat(bits, starts)
        mean_x, xx, xw, ww = mean(x), mean(x * x), mean(x * w), mean(w * w)
        self.rate, self.unframed_energy = mean_x / mean(lengths), mean(energies) / mean(lengths)
        self._excess = mean(energies - lengths) / mean_x
        self._last_word = xx / mean_x / 4
        # The uniform book spends no slack; a tiny drift keeps its formulas finite.
        drift = np.maximum(mean(w), 1e-9)
        ratio = self._bits_per_slack = mean_x / drift
        self._overshoot = np.minimum(ww / drift / 2, np.sqrt(ww) * 0.75) + 0.5
        # Moments of Y = X - ratio·W, the part of a word's bits that its slack does not explain.
        yy, yw = xx - ratio * (2 * xw - ratio * ww), xw - ratio * ww
        xxw, xww = mean(x * x * w), mean(x * w * w)
        yyy = mean(x * x * x) - ratio * (3 * xxw - ratio * (3 * xww - ratio * mean(w * w * w)))
        self._variance, self._third = yy / drift, (yyy - 3 * yy * yw / drift) / drift

    def slack(self, bits: int, amplitudes: int) -> NDArray[np.int64]:
        """Return what each book may spend before the switch; below 0 it sends no word at all."""
        return self._per_slot * amplitudes - bits - self._reserve

    def energy(self, bits: int, amplitudes: int) -> NDArray[np.float64]:
        """Return each book's mean square amplitude in frames of `bits` random bits."""
        slack = self.slack(bits, amplitudes)
        spent = np.maximum(slack, 0) + self._overshoot
        variance = np.maximum(self._variance * spent, 1e-9)
        deviation = np.sqrt(variance)
        skew = np.clip(self._third * spent / (variance * deviation), -1.5, 1.5)
        short = (bits - self._bits_per_slack * spent) / deviation
        near = np.clip(short, -6, 6)
        density, below = _normal(near)
        # E[max(k - bits used, 0)], by Edgeworth's series to the first term.
        left = deviation * (np.maximum(short, near) * below + density * (1 + skew * near / 6))
        left = np.where(slack < 0, bits, np.clip(left, 0, bits))
        shaped = bits - left + np.where(slack < 0, 0, (1 - below) * self._last_word)
        return 1 + (shaped * self._excess + left * self._uniform_excess) / amplitudes


def _normal(x: NDArray[np.float64]) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """Return the standard normal density and distribution function for |x| <= 6, by series."""
    square = x * x
    power, odd = np.ones_like(x), x
    exponential, integral = power, odd
    for order in range(1, 70):
        power, odd = power * square / (2 * order), odd * square / (2 * order + 1)
        exponential, integral = exponential + power, integral + odd
    density = 0.3989422804014327 / exponential
    return density, 0.5 + density * integral
