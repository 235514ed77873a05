"""One layer of normalised min-sum, on LLRs in saturating int8 lanes."""

from typing import Any

import numpy as np

from pcdm._jit import inline
from pcdm._lanes import (
    add_saturated,
    least,
    load,
    mask_bits,
    most,
    reinterpret,
    select,
    splat,
    store,
    sub_saturated,
)
from pcdm._lanes.rings import LANES, load_ring, store_ring

#: The factor is a whole number of these parts.
FACTOR_UNIT = 256


@inline
def _size(llrs: Any) -> Any:
    return reinterpret(abs(llrs), np.uint8)


@inline
def _normalise(sizes: Any, factor: Any) -> Any:
    """Multiply by the factor. There is no multiplication of bytes, so take them in pairs."""
    pairs = reinterpret(sizes, np.uint16)
    even = ((pairs & 0xFF) * factor[0] + factor[1]) >> 8
    odd = ((pairs >> 8) * factor[0] + factor[1]) & 0xFF00
    return least(reinterpret(even | odd, np.int8), factor[2])


@inline
def update_layer(
    plan: Any,
    first: int,
    last: int,
    posterior: np.ndarray,
    messages: np.ndarray,
    scratch: np.ndarray,
    started: Any,
    factor: Any,
) -> None:
    """Replace the messages of edges `first` to `last`. Those outside `started` count as 0."""
    lowest = second = splat(np.uint8(127), LANES)
    signs = splat(np.int8(0), LANES)
    for edge in range(np.uint64(first), np.uint64(last)):
        total = load_ring(posterior, plan.edges[edge, 0], plan.edges[edge, 1], plan.turns)
        old = load(messages, np.int64(edge) * LANES, LANES)
        extrinsic = select(started, sub_saturated(total, old), total)
        store(scratch, (np.int64(edge) - first) * LANES, extrinsic)
        size = _size(extrinsic)
        lowest, second = least(lowest, size), least(second, most(lowest, size))
        signs ^= extrinsic
    to_most, to_lowest = _normalise(lowest, factor), _normalise(second, factor)
    to_most = select(signs < 0, -to_most, to_most)
    to_lowest = select(signs < 0, -to_lowest, to_lowest)
    for edge in range(np.uint64(first), np.uint64(last)):
        extrinsic = load(scratch, (np.int64(edge) - first) * LANES, LANES)
        message = select(_size(extrinsic) == lowest, to_lowest, to_most)
        total = add_saturated(extrinsic, select(extrinsic < 0, -message, message))
        store_ring(posterior, plan.edges[edge, 0], plan.width, total)
        # Keep what was really added. Taking back more than that from a saturated total
        # would wear it down until it flips, which shows as an error floor.
        store(messages, np.int64(edge) * LANES, total - extrinsic)


@inline
def apply_change(total: Any, before: Any, after: Any) -> Any:
    """Add to `total` the evidence that turned `before` into `after`."""
    return add_saturated(total, sub_saturated(after, before))


@inline
def decisions(llrs: Any) -> Any:
    """The lanes that are decided as 1, as a word."""
    return mask_bits(llrs < 0)
