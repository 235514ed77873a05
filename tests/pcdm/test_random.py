import numpy as np
import pytest

from pcdm import random_bits, unpack

MASK = 2**64 - 1
GOLDEN = 0x9E3779B97F4A7C15


def mix(z):
    z = (z & MASK ^ (z & MASK) >> 30) * 0xBF58476D1CE4E5B9 & MASK
    z = (z ^ z >> 27) * 0x94D049BB133111EB & MASK
    return z ^ z >> 31


def xoshiro(s):
    def rotate(x, k):
        return (x << k | x >> 64 - k) & MASK

    while True:
        yield rotate(s[0] + s[3] & MASK, 23) + s[0] & MASK
        t = s[1] << 17 & MASK
        s[2] ^= s[0]
        s[3] ^= s[1]
        s[1] ^= s[2]
        s[0] ^= s[3]
        s[2] ^= t
        s[3] = rotate(s[3], 45)


@pytest.mark.parametrize(("seed", "number"), [(0, 0), (7, 2**32 + 5), (MASK, 2**62)])
def test_data_is_xoshiro_in_plain_integers(seed, number):
    def state(lane):
        places = (32 + 8 * word + lane for word in range(4))
        return [mix(mix(mix(place * GOLDEN) + seed) + number * GOLDEN) for place in places]

    lanes = [xoshiro(state(lane)) for lane in range(8)]
    expected = [next(lane) for _ in range(5) for lane in lanes]
    row = random_bits(seed, np.array([number], np.uint64), 5 * 512)[0]
    assert row.view("<u8").tolist() == expected


@pytest.mark.parametrize("bits", [1, 7, 64, 513, 2049])
def test_a_frame_does_not_depend_on_its_batch_and_is_padded_with_zeros(bits):
    batch = random_bits(3, np.arange(40), bits)
    assert np.array_equal(batch[[31, 4]], random_bits(3, [31, 4], bits))
    assert not unpack(batch, 8 * batch.shape[1])[:, bits:].any()


@pytest.mark.parametrize("seed", [-1, 2**64, 1.5, "1"])
def test_a_bad_seed_is_refused(seed):
    with pytest.raises(ValueError, match="seed must be"):
        random_bits(seed, [0], 8)
