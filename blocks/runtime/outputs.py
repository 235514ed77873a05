"""Turns whatever a block returns into checked batches that nobody can change any more."""

import sys
from collections.abc import Iterable

import numpy as np

from blocks.runtime.block import Batch, Output, Port

PLAIN_KINDS = "biufcSU"
"""NumPy's kinds of item that are only their bytes, and so can cross a socket."""


def conform(data: np.ndarray, port: Port, role: str) -> np.ndarray:
    """`data` as contiguous frames of the port's type. Only a float's precision is converted."""
    if data.ndim != 2 or port.width not in (None, data.shape[1]):
        wanted = f"(frames, {port.width or 'width'})"
        raise ValueError(f"{role} must have the shape {wanted}, not {data.shape}")
    if data.dtype != port.dtype:
        dtype = np.dtype(port.dtype)
        if dtype.kind not in "fc" or not np.can_cast(data.dtype, dtype, "same_kind"):
            raise ValueError(f"{role} must be {port.dtype}, not {data.dtype}")
        return np.ascontiguousarray(data, dtype)
    return np.ascontiguousarray(data)


def checked(result: object, given: Batch | None, port: Port) -> Batch | None:
    """One result as a read-only batch with fresh views of its arrays, or None if it is empty."""
    if result is None:
        return None
    if isinstance(result, np.ndarray) and given is not None:
        result = Batch(result, given.numbers, given.tags, given.meta)
    if not isinstance(result, Batch):
        raise ValueError(
            f"its output must be a Batch, such as Batch.of(array), not {type(result).__name__}"
        )
    if not len(result) and not len(result.data):
        return None
    data = conform(np.asarray(result.data), port, "its output").view()
    data.setflags(write=False)
    numbers = result.numbers
    if given is None or numbers is not given.numbers:
        numbers = _sealed(np.array(numbers, np.uint64))
    if numbers.shape != data.shape[:1]:
        raise ValueError(
            f"it gave {len(data)} rows for {numbers.size} frames; "
            "to change their number, return a Batch"
        )
    inherited = given.tags if given is not None and numbers is given.numbers else {}
    tags = {
        name: value if value is inherited.get(name) else _checked_tag(name, value, len(data))
        for name, value in result.tags.items()
    }
    return Batch(data, numbers, tags, dict(result.meta))


def _sealed(array: np.ndarray) -> np.ndarray:
    array.setflags(write=False)
    return array


def _checked_tag(name: str, value: np.ndarray, frames: int) -> np.ndarray:
    value = np.array(value, order="C")
    if not isinstance(name, str) or value.shape[:1] != (frames,):
        raise ValueError(
            f"tag {name!r} needs a name of text and one value for each of {frames} frames, "
            f"not the shape {value.shape}"
        )
    if value.dtype.kind not in PLAIN_KINDS:
        raise ValueError(f"tag {name!r} must hold numbers or text, not {value.dtype}")
    return _sealed(value)


def detached(batch: Batch, given: Batch | None) -> Batch:
    """Copy the data if the block can still reach it, since it may reuse the buffer.

    `batch` comes from `checked`, and the caller has let go of what the block returned. NumPy
    points every view at the array that holds the memory, so any other reference is the block's.
    """
    if given is not None and batch.data.base is given.data.base:
        return batch
    # Two references: the view's own, and the argument's.
    if sys.getrefcount(batch.data.base) == 2 and _owns_memory(batch.data.base):
        return batch
    return Batch(_sealed(batch.data.copy().view()), batch.numbers, batch.tags, batch.meta)


def _owns_memory(root: object) -> bool:
    if not isinstance(root, np.ndarray):
        return False
    # An array that a Numba kernel allocates stands on a _MemInfo.
    return root.flags.owndata or type(root.base).__name__ in ("bytes", "_MemInfo")


def is_single(output: Output) -> bool:
    """Whether `output` is one result, not an iterable of them."""
    return isinstance(output, np.ndarray | Batch) or not isinstance(output, Iterable)
