"""How kernels are compiled and cached."""

import functools
import hashlib
import inspect
import logging
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from numba import njit
from numba.core.caching import FunctionCache

_log = logging.getLogger("pcdm.compile")


@functools.cache
def _digest(path: str) -> str:
    return hashlib.sha256(Path(path).read_bytes()).hexdigest()


def _sources(function: Any, seen: set[Any]) -> set[str]:
    """The files of every kernel and intrinsic that `function` reaches."""
    files = {inspect.getfile(function)}
    seen.add(function)
    for name in function.__code__.co_names:
        value = function.__globals__.get(name)
        inner = getattr(value, "py_func", None) or getattr(value, "_defn", None)
        if inspect.isfunction(inner) and inner not in seen:
            files |= _sources(inner, seen)
    return files


class _Cache(FunctionCache):
    """Numba's own cache watches only the kernel's file, so it outlives a change to a callee."""

    def _index_key(self, signature: Any, codegen: Any) -> Any:
        digests = sorted(_digest(path) for path in _sources(self._py_func, set()))
        return (*super()._index_key(signature, codegen), *digests)

    def load_overload(self, signature: Any, context: Any) -> Any:
        compiled = super().load_overload(signature, context)
        if compiled is None:
            _log.info("compiling %s", self._py_func.__name__)
        return compiled

    def save_overload(self, signature: Any, compiled: Any) -> None:
        try:
            super().save_overload(signature, compiled)
        except OSError as error:
            _log.info("cannot cache %s: %s", self._py_func.__name__, error)


def kernel(function: Callable[..., Any]) -> Any:
    """Compile on first use, release the GIL, and keep the machine code for later runs."""
    compiled = njit(nogil=True, error_model="numpy", no_cfunc_wrapper=True)(function)
    try:
        compiled._cache = _Cache(function)
    except RuntimeError:
        _log.info("no folder to cache %s in; set NUMBA_CACHE_DIR", function.__name__)
    return compiled


def inline(function: Callable[..., Any]) -> Any:
    """A helper that only kernels call. LLVM inlines it, and it may take and return vectors."""
    options = dict(no_cpython_wrapper=True, no_cfunc_wrapper=True, forceinline=True, _nrt=False)
    return njit(nogil=True, error_model="numpy", **options)(function)


def frozen(array: Any, dtype: Any) -> np.ndarray:
    """A contiguous read-only view, so that a kernel compiles once for every caller."""
    view = np.require(array, dtype, ["C", "A"]).view()
    view.flags.writeable = False
    return view
