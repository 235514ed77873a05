"""The wire format: a msgpack header, then the raw array. docs/runtime.md specifies it."""

import functools
import math
import re
from typing import Any

import msgpack
import numpy as np

from blocks.runtime.block import Batch

VERSION = 1
_DTYPE = re.compile(r"[<>|](b1|[iu][1248]|f(2|4|8|16)|c(8|16|32)|[SU][1-9][0-9]{0,3})")


class Malformed(ValueError):
    """A message that is not of this format."""


def pack(kind: str, **fields: Any) -> bytes:
    """The header of a message."""
    return msgpack.packb({"version": VERSION, "type": kind, **fields}, default=_plain)


def describe(batch: Batch) -> dict[str, Any]:
    """The header's fields for everything in a batch but its data."""
    return {
        "dtype": batch.data.dtype.str,
        "shape": batch.data.shape,
        "numbers": batch.numbers.astype("<u8", copy=False).tobytes(),
        "tags": {name: (v.dtype.str, v.shape, v.tobytes()) for name, v in batch.tags.items()},
        "meta": batch.meta,
    }


def unpack(raw: bytes) -> dict[str, Any]:
    """A header's fields. Whatever the bytes, the only error is Malformed."""
    try:
        header = msgpack.unpackb(raw, strict_map_key=False, max_ext_len=0, ext_hook=_no_extension)
    except (ValueError, TypeError, msgpack.UnpackException):
        raise Malformed("the header is not msgpack of plain values") from None
    if not isinstance(header, dict) or not isinstance(header.get("type"), str):
        raise Malformed("the header is not a map with a type")
    if header.get("version") != VERSION:
        raise Malformed(f"the header is not of version {VERSION}")
    return header


def batch_of(header: dict[str, Any], payload: Any) -> Batch:
    """The batch that a header describes, on the buffer `payload`. Raises only Malformed."""
    data = _array(header.get("dtype"), header.get("shape"), payload)
    if data.ndim != 2 or not len(data):
        raise Malformed("the shape is not that of one or more frames")
    numbers = _array("<u8", [len(data)], header.get("numbers"))
    packed, meta = header.get("tags"), header.get("meta")
    if not isinstance(packed, dict) or not isinstance(meta, dict):
        raise Malformed("tags and meta are not both maps")
    tags = {}
    for name, entry in packed.items():
        if not isinstance(name, str) or not isinstance(entry, list) or len(entry) != 3:
            raise Malformed("a tag is not a name with a dtype, a shape and bytes")
        tags[name] = _array(*entry)
        if len(tags[name]) != len(data):
            raise Malformed("a tag has not one value for each frame")
    return Batch(data, numbers, tags, meta)


def _array(name: Any, shape: Any, buffer: Any) -> np.ndarray:
    if not isinstance(name, str) or not isinstance(shape, list) or not 0 < len(shape) <= 8:
        raise Malformed("an array has no dtype or no shape")
    dtype = _dtype(name)
    for size in shape:
        if type(size) is not int or size < 0:
            raise Malformed("a shape is not a list of sizes")
    try:
        flat = np.frombuffer(buffer, dtype)
        if flat.size != math.prod(shape):
            raise ValueError
        # ZeroMQ hands over a small message where it lay in the stream, at any alignment.
        if not (flat.flags.aligned and dtype.isnative):
            flat = flat.astype(dtype.newbyteorder("="))
        array = flat.reshape(shape)
    except (TypeError, ValueError):
        raise Malformed("an array's bytes do not match its shape") from None
    array.setflags(write=False)
    return array


@functools.lru_cache(maxsize=64)
def _dtype(name: str) -> np.dtype:
    try:
        if _DTYPE.fullmatch(name):
            return np.dtype(name)
    except TypeError:
        pass
    raise Malformed("a dtype is not one of numbers or text")


def _no_extension(code: int, data: bytes) -> None:
    raise ValueError


def _plain(value: Any) -> Any:
    if isinstance(value, np.bool_ | np.integer | np.floating):
        return value.item()
    raise ValueError(
        f"a batch's meta holds numbers, text, bytes, lists and dicts, not {value!r:.60}"
    )
