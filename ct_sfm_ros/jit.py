"""The decorator for Numba kernels, with a cache that notices edits to a callee."""

import hashlib
import os
import sys
import tempfile
from collections.abc import Callable
from functools import cache
from pathlib import Path
from types import ModuleType
from typing import Any, TypeVar, cast

import numba
import numpy as np

Function = TypeVar("Function", bound=Callable[..., Any])

# Reordering and fusing let loops vectorise; NaN and infinity keep their meaning.
_OPTIONS = {"nogil": True, "error_model": "numpy", "fastmath": {"contract", "reassoc", "arcp", "nsz"}}
_numba: Any = numba  # its type hints leave out the options used here
_digests: dict[str, str] = {}

# glibc hands freed memory back to the system unless it has seen a larger block freed. Fetching it again for each
# image and each matrix costs a tenth of the time.
np.empty(16 << 20, np.uint8)


def kernel(function: Function) -> Function:
    """Compile a function that Python calls, and keep the machine code on disk."""
    shared = _numba.config.CACHE_DIR
    _numba.config.CACHE_DIR = str(_cache_root() / _digest(function.__module__))
    try:
        return cast(Function, _numba.njit(cache=True, **_OPTIONS)(function))
    finally:
        _numba.config.CACHE_DIR = shared


def inner(function: Function) -> Function:
    """Compile a function that only kernels call, into its callers. It cannot allocate an array.

    Without reference counts and calls, a spline evaluates six times as fast; without wrappers, it compiles sooner.
    """
    _digest(function.__module__)
    bare = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True, "_nrt": False, "forceinline": True}
    return cast(Function, _numba.njit(**bare, **_OPTIONS)(function))


def is_cached(function: Callable[..., Any]) -> bool:
    """Tell whether a kernel has been compiled before on this machine."""
    return any((_cache_root() / _digest(function.__module__)).glob(f"*/*{function.__name__}*.nbc"))


def _digest(module_name: str) -> str:
    """Hash a module with every kernel module that it imports; Numba itself checks one file only."""
    if module_name not in _digests:
        module = sys.modules[module_name]
        imported = {
            value.__name__ if isinstance(value, ModuleType) else getattr(value, "__module__", "")
            for value in vars(module).values()
        }
        callees = "".join(_digests[name] for name in sorted(imported & _digests.keys()))
        source = Path(module.__file__ or "").read_bytes()
        _digests[module_name] = hashlib.sha256(source + callees.encode()).hexdigest()[:16]
    return _digests[module_name]


@cache
def _cache_root() -> Path:
    """Return a writable folder, since the installation and even the home folder may be read-only."""
    home_cache = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    root = Path(os.environ.get("NUMBA_CACHE_DIR") or home_cache) / "ct_sfm_ros"
    try:
        root.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=root).close()
    except OSError:
        return Path(tempfile.mkdtemp(prefix="ct_sfm_ros-"))
    return root
