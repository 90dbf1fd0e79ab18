"""The decorator for Numba kernels, with a cache that notices edits to a callee."""

import hashlib
import os
import sys
import tempfile
from collections.abc import Callable
from contextlib import suppress
from functools import cache, cached_property, partial
from pathlib import Path
from pickle import UnpicklingError
from types import ModuleType
from typing import Any, TypeVar, cast

import numpy as np

from ct_sfm_ros.loading import hiding

with hiding("coverage"), hiding("scipy"):  # Numba would load them only to see whether they are there
    import numba
    from llvmlite import binding as llvm
    from numba.core.caching import CompileResultCacheImpl, FunctionCache
    from numba.core.runtime._nrt_python import c_helpers

Function = TypeVar("Function", bound=Callable[..., Any])

# Reordering and fusing let loops vectorise; NaN and infinity keep their meaning.
_OPTIONS = {"nogil": True, "error_model": "numpy", "fastmath": {"contract", "reassoc", "arcp", "nsz"}}
_numba: Any = numba  # its type hints leave out the options used here
_digests: dict[str, str] = {}

# glibc hands freed memory back to the system unless it has seen a larger block freed. Fetching it again for each
# image and each matrix costs a tenth of the time.
np.empty(16 << 20, np.uint8)


class _MachineCode(CompileResultCacheImpl):
    """Loads no more of a cached kernel than it takes to run it."""

    def reduce(self, result: Any) -> Any:
        """Leave out the callees' environments that hold nothing. Each would import a part of the compiler."""
        *payload, environments = super().reduce(result)
        return *payload, tuple(each for each in environments if each.consts)

    def rebuild(self, context: Any, payload: Any) -> Any:
        """Read the bitcode only if a caller is compiled. Until then, the names of its entries stand in for it."""
        (name, kind, (machine_code, bitcode)), function, *rest = payload
        entries = (function.llvm_func_name, function.llvm_cpython_wrapper_name, function.llvm_cfunc_wrapper_name)
        names = llvm.parse_assembly("".join(f'@"{entry}" = global i8 0\n' for entry in entries)).as_bitcode()
        result = super().rebuild(context, ((name, kind, (machine_code, names)), function, *rest))
        result.library._get_module_for_linking = partial(llvm.parse_bitcode, bitcode)
        return result


class _Cache(FunctionCache):
    """A full disk or a file that was cut short costs a compilation, and no more."""

    _impl_class = _MachineCode

    def load_overload(self, signature: Any, context: Any) -> Any:
        # Machine code needs only the runtime. Numba's own method would first load all that it takes to compile.
        _link_runtime()
        try:
            return self._load_overload(signature, context)
        except (OSError, EOFError, UnpicklingError):
            with suppress(OSError):
                self.flush()
            return None

    def save_overload(self, *arguments: Any) -> None:
        with suppress(OSError, EOFError, UnpicklingError):
            super().save_overload(*arguments)


class _Inner:
    """Stands for a compiled function, which is made only if Numba asks for its type while compiling a caller."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self._function, self.__module__ = function, function.__module__

    @cached_property
    def _numba_type_(self) -> Any:
        bare = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True, "_nrt": False, "forceinline": True}
        self._compiled = _numba.njit(**bare, **_OPTIONS)(self._function)  # its type does not keep it alive
        return self._compiled._numba_type_


def kernel(function: Function) -> Function:
    """Compile a function that Python calls, and keep the machine code on disk."""
    shared = _numba.config.CACHE_DIR
    _numba.config.CACHE_DIR = str(_cache_folder(function))
    try:
        compiled = _numba.njit(**_OPTIONS)(function)
        compiled._compilation_chain_init_hook = lambda: None  # a search of all packages for plug-ins, as compiling does
        with suppress(RuntimeError):  # Numba found no folder
            compiled._cache = _Cache(function) if _cache_root() else compiled._cache
        return cast(Function, compiled)
    finally:
        _numba.config.CACHE_DIR = shared


def inner(function: Function) -> Function:
    """Compile a function that only kernels call, into its callers. It cannot allocate an array.

    Without reference counts and calls, a spline evaluates six times as fast; without wrappers, it compiles sooner.
    """
    _digest(function.__module__)
    return cast(Function, _Inner(function))


def is_cached(function: Callable[..., Any]) -> bool:
    """Tell whether a kernel has been compiled before on this machine."""
    return bool(_cache_root()) and any(_cache_folder(function).glob(f"*/*{function.__name__}*.nbc"))


def compile_notice() -> str:
    if _cache_root():
        return "Compiling the kernels for this machine. This happens once and takes up to a minute."
    return "Compiling the kernels, which takes up to a minute. To keep them, set NUMBA_CACHE_DIR to a writable folder."


@cache
def _link_runtime() -> None:
    """Name the runtime's C functions. The rest of it, which Numba would compile here, is inside each kernel."""
    for name, address in c_helpers.items():
        llvm.add_symbol(name if name.startswith("_") else f"NRT_{name}", address)


def _digest(module_name: str) -> str:
    """Hash a module with every kernel module that it imports; Numba itself checks one file only."""
    if module_name not in _digests:
        module = sys.modules[module_name]
        imported = {
            value.__name__ if isinstance(value, ModuleType) else getattr(value, "__module__", "")
            for value in vars(module).values()
        }
        callees = "".join(_digests[name] for name in sorted(imported & _digests.keys()))
        # A number from another module is compiled in, too.
        numbers = [value for value in vars(module).values() if isinstance(value, int | float)]
        source = Path(module.__file__ or "").read_bytes()
        _digests[module_name] = hashlib.sha256(source + f"{callees}{numbers}".encode()).hexdigest()[:16]
    return _digests[module_name]


def _cache_folder(function: Callable[..., Any]) -> Path:
    return Path(_cache_root(), _digest(function.__module__))


@cache
def _cache_root() -> str:
    """Return a writable folder, or none: the installation and even the home folder may be read-only, or full."""
    home_cache = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    with suppress(OSError):
        return _writable(Path(os.environ.get("NUMBA_CACHE_DIR") or home_cache, "ct_sfm_ros"))
    with suppress(OSError):
        (spare := Path(tempfile.gettempdir(), f"ct_sfm_ros-{os.getuid()}")).mkdir(0o700, exist_ok=True)
        if (status := spare.lstat()).st_uid == os.getuid() and not status.st_mode & 0o077:  # what is in it gets run
            return _writable(spare)
    return ""


def _writable(folder: Path) -> str:
    folder.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryFile(dir=folder, buffering=0) as file:
        file.write(b"\0")
    return str(folder)
