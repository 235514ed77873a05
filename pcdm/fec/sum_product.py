"""One layer of sum-product, on likelihood ratios P(1) / P(0) in float32 lanes.

Ratios multiply where LLRs add, so the exact rule needs no exp, log or tanh: only operations that
every CPU rounds alike.
"""

import functools
from typing import Any

import numpy as np

from pcdm._jit import inline
from pcdm._lanes import least, load, mask_bits, most, select, splat, store
from pcdm._lanes.rings import LANES, load_ring, store_ring
from pcdm.fec.llr import LLR_LIMIT, LLR_STEPS, quantise

#: The largest ratio of a bit (64 nats) and the smallest of a message (21 nats). Together they
#: stay inside float32.
CERTAIN = 1e28
_LEAST_DOUBT = 1e-9
_STEPS = 64 * LLR_STEPS


@functools.cache
def _ratio_table() -> np.ndarray:
    """Built by repeated multiplication, because exp rounds differently from CPU to CPU."""
    exponent = 1 / _STEPS
    step = 1 + exponent * (1 + exponent / 2 * (1 + exponent / 3 * (1 + exponent / 4)))
    rising = np.cumprod(np.full((LLR_LIMIT + 1) * _STEPS // LLR_STEPS, step))
    return np.concatenate([[1], 1 / rising, rising[::-1]]).astype(np.float32)


def likelihood_ratios(llrs: np.ndarray) -> np.ndarray:
    """exp(−LLR), from int8 steps, or from nats rounded to 1/256."""
    if llrs.dtype == np.int8:
        return _ratio_table()[llrs.astype(np.int16) * (_STEPS // LLR_STEPS)]
    return _ratio_table()[quantise(llrs, _STEPS, np.int16)]


@inline
def _doubt(ratio: Any) -> Any:
    """The probability that the likelier value is wrong."""
    return least(ratio, 1.0) / (ratio + 1.0)


@inline
def _either(a: Any, b: Any) -> Any:
    """The probability that just one of two independent events happens."""
    return a + b * (1.0 - (a + a))


@inline
def _bounded(ratio: Any) -> Any:
    return least(most(ratio, 1 / CERTAIN), CERTAIN)


@inline
def update_layer(
    plan: Any,
    first: int,
    last: int,
    posterior: np.ndarray,
    messages: np.ndarray,
    scratch: np.ndarray,
    started: Any,
    _factor: None,
) -> None:
    """Replace the messages of edges `first` to `last`. Those outside `started` count as 1."""
    earlier = later = splat(np.float32(0), LANES)
    odd = earlier > 1.0
    for edge in range(first, last):
        total = load_ring(posterior, plan.edges[edge, 0], plan.edges[edge, 1], plan.turns)
        extrinsic = total / select(started, load(messages, edge * LANES, LANES), 1.0)
        doubt, kept = _doubt(extrinsic), (edge - first) * 3 * LANES
        store(scratch, kept, extrinsic)
        store(scratch, kept + LANES, doubt)
        store(scratch, kept + 2 * LANES, earlier)
        earlier = _either(earlier, doubt)
        odd ^= extrinsic > 1.0
    for edge in range(last - 1, first - 1, -1):
        kept = (edge - first) * 3 * LANES
        extrinsic = load(scratch, kept, LANES)
        wrong = most(_either(load(scratch, kept + 2 * LANES, LANES), later), _LEAST_DOUBT)
        later = _either(later, load(scratch, kept + LANES, LANES))
        one = odd ^ (extrinsic > 1.0)
        message = select(one, 1.0 - wrong, wrong) / select(one, wrong, 1.0 - wrong)
        total = _bounded(extrinsic * message)
        store_ring(posterior, plan.edges[edge, 0], plan.width, total)
        # As in min-sum, keep what was really applied.
        store(messages, edge * LANES, total / extrinsic)


@inline
def apply_change(total: Any, before: Any, after: Any) -> Any:
    """Add to `total` the evidence that turned `before` into `after`."""
    return _bounded(total * (after / before))


@inline
def decisions(ratios: Any) -> Any:
    """The lanes that are decided as 1, as a word."""
    return mask_bits(ratios > 1.0)
