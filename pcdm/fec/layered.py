"""The layered decoding loop that min-sum and sum-product share.

The posterior's type picks the rule: int8 for min-sum, float32 for sum-product. `erased` is its
value for a bit of which nothing is known.
"""

from typing import Any

import numpy as np

from pcdm._bits import merge_bits
from pcdm._jit import inline, kernel
from pcdm._lanes import bits_mask, load, mask_bits, select, store
from pcdm._lanes.rings import LANES, by_element, load_ring, store_ring
from pcdm.fec.llr import LLR_LIMIT
from pcdm.fec.min_sum import apply_change as change_llrs
from pcdm.fec.min_sum import decisions as llr_decisions
from pcdm.fec.min_sum import update_layer as min_sum_layer
from pcdm.fec.sum_product import CERTAIN
from pcdm.fec.sum_product import apply_change as change_ratios
from pcdm.fec.sum_product import decisions as ratio_decisions
from pcdm.fec.sum_product import update_layer as sum_product_layer

_IDLE = -1


@inline
def _iterate(
    plan: Any,
    posterior: np.ndarray,
    messages: np.ndarray,
    scratch: np.ndarray,
    started: Any,
    factor: Any,
) -> None:
    """Update every layer once."""
    update_layer = by_element(posterior, min_sum_layer, sum_product_layer)
    apply_change = by_element(posterior, change_llrs, change_ratios)
    surely_zero = by_element(posterior, LLR_LIMIT, 1 / CERTAIN)
    for layer in range(len(plan.layer_starts) - 1):
        first, last = plan.layer_starts[layer], plan.layer_starts[layer + 1]
        detours = range(plan.detour_starts[layer], plan.detour_starts[layer + 1])
        for index in detours:
            edge = plan.detours[index, 3]
            ring = load_ring(posterior, plan.detours[index, 0], plan.detours[index, 1], plan.turns)
            # Where the edge has no one, a bit that is surely 0 leaves the check as it is.
            copy = select(bits_mask(plan.edge_lanes[edge], LANES), ring, surely_zero)
            store_ring(posterior, plan.edges[edge, 0], plan.width, copy)
            store(scratch, len(scratch) - (index - detours.start + 1) * LANES, copy)
        update_layer(plan, first, last, posterior, messages, scratch, started, factor)
        for index in detours:
            address, edge = plan.detours[index, 0], plan.detours[index, 3]
            ring = load_ring(posterior, address, plan.detours[index, 2], plan.turns)
            before = load(scratch, len(scratch) - (index - detours.start + 1) * LANES, LANES)
            after = load_ring(posterior, plan.edges[edge, 0], 0, plan.turns)
            changed = apply_change(ring, before, after)
            changed = select(bits_mask(plan.edge_lanes[edge], LANES), changed, ring)
            store_ring(posterior, address, plan.width, changed)


@inline
def _unsettled(plan: Any, posterior: np.ndarray, erased: Any) -> Any:
    """The lanes with a check that fails or a bit that is undecided, as a word."""
    decisions = by_element(posterior, llr_decisions, ratio_decisions)
    lanes = np.uint64(0)
    for layer in range(len(plan.layer_starts) - 1):
        odd = np.uint64(0)
        for edge in range(
            np.uint64(plan.layer_starts[layer]), np.uint64(plan.layer_starts[layer + 1])
        ):
            ring = load_ring(posterior, plan.checks[edge, 0], plan.checks[edge, 1], plan.turns)
            odd ^= decisions(ring) & plan.edge_lanes[edge]
        lanes |= odd
        if lanes and plan.frames == 1:
            return lanes
    for address in range(0, plan.rings_end, plan.room):
        lanes |= mask_bits(load(posterior, address, LANES) == erased)
    return lanes


@inline
def _load_frame(plan: Any, word: np.ndarray, posterior: np.ndarray, seat: int, erased: Any) -> None:
    if plan.in_order:
        for ring in range(len(word) // LANES):
            store_ring(posterior, ring * plan.room, LANES, load(word, ring * LANES, LANES))
        return
    for bit in range(np.uint64(len(word))):
        store_ring(posterior, plan.word_addresses[bit] + seat, plan.width, word[bit])
    for address in plan.word_addresses[len(word) :]:
        store_ring(posterior, address + seat, plan.width, erased)


@inline
def _read_message(
    plan: Any, posterior: np.ndarray, scratch: np.ndarray, message: np.ndarray
) -> None:
    """Pack the decisions of the frame whose first lane starts `posterior`."""
    decisions = by_element(posterior, llr_decisions, ratio_decisions)
    bits = len(plan.message_addresses)
    if not plan.in_order:
        for bit in range(np.uint64(bits)):
            scratch[bit] = posterior[plan.message_addresses[bit]]
    source, step = (posterior, plan.room) if plan.in_order else (scratch, LANES)
    for word in range((bits + LANES - 1) // LANES):
        ones = decisions(load(source, word * step, LANES))
        merge_bits(message, word * LANES, ones, bits - word * LANES)


@kernel
def decode_frames(
    plan: Any,
    words: np.ndarray,
    limit: int,
    factor: Any,
    erased: Any,
    memory: tuple[np.ndarray, np.ndarray, np.ndarray],
    seats: np.ndarray,
    results: tuple[np.ndarray, np.ndarray, np.ndarray],
) -> None:
    """Decode every word into zeroed `results`. A frame that ends gives its lanes to the next."""
    posterior, messages, scratch = memory
    decoded, converged, iterations = results
    for seat in range(plan.frames):
        seats[seat] = _IDLE
    taken = finished = 0
    while finished < len(words):
        started = np.uint64(0)
        for seat in range(plan.frames):
            if seats[seat] != _IDLE:
                started |= plan.frame_lanes[seat]
            elif taken < len(words):
                _load_frame(plan, words[taken], posterior, seat, erased)
                seats[seat] = taken
                taken += 1
        _iterate(plan, posterior, messages, scratch, bits_mask(started, LANES), factor)
        unsettled = _unsettled(plan, posterior, erased)
        for seat in range(plan.frames):
            frame = seats[seat]
            if frame == _IDLE:
                continue
            iterations[frame] += 1
            converged[frame] = not unsettled & plan.frame_lanes[seat]
            if converged[frame] or iterations[frame] == limit:
                _read_message(plan, posterior[seat:], scratch, decoded[frame])
                seats[seat] = _IDLE
                finished += 1
