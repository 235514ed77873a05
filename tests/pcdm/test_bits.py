import numpy as np

from pcdm import pack, unpack
from pcdm._bits import copy_bits, count_differences


def test_copying_and_counting_agree_with_unpacked_bits():
    rng = np.random.default_rng(0)
    for _ in range(300):
        count, start, to, spare = rng.integers(0, [300, 70, 70, 80]).tolist()
        source = rng.integers(0, 2, (3, start + count + spare), np.uint8)
        expected = np.zeros((3, to + count + spare), np.uint8)
        target = pack(expected)
        expected[:, to : to + count] = source[:, start : start + count]
        copy_bits(pack(source), start, target, to, count)
        assert np.array_equal(unpack(target, expected.shape[1]), expected)
        assert np.array_equal(count_differences(target, 0 * target), expected.sum(axis=1))
