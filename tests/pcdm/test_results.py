import numpy as np
import pytest
from scipy import stats

from pcdm.results import FAILED_FRAME_LIMIT, Counts, Tally, error_interval


@pytest.mark.parametrize(("errors", "trials"), [(0, 1000), (1, 10), (100, 10**7), (50, 50)])
def test_the_interval_is_clopper_and_pearsons(errors, trials):
    expected = stats.binomtest(errors, trials).proportion_ci(0.95, "exact")
    assert error_interval(errors, trials) == pytest.approx(tuple(expected), rel=1e-5)


def test_the_bit_error_interval_covers_errors_that_come_in_bursts():
    rng, frames, bits, covered = np.random.default_rng(1), 10_000, 20_000, 0
    for _ in range(400):
        bursts = rng.integers(1, 4000, rng.binomial(frames, 3e-3))
        counts = Counts(
            frames, len(bursts), frames * bits, bursts.sum(), squared_bit_errors=bursts @ bursts
        )
        low, high = counts.ber_interval
        covered += low <= 3e-3 * 2000 / bits <= high
    assert 0.93 < covered / 400 < 0.995


def test_a_tally_counts_past_64_bits_and_keeps_a_bounded_log():
    tally = Tally()
    for _ in range(4):
        tally.add(Tally(Counts(frames=2**33, bits=2**63), 1.0, list(range(4000))))
    assert (tally.counts.frames, tally.counts.bits) == (2**35, 2**65)
    assert len(tally.failed_frames) == FAILED_FRAME_LIMIT
    assert Tally.of(tally.result(1.0, 4.0)) == tally
