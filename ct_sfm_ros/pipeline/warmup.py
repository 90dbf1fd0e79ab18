"""Loading the kernels of the steps beforehand, so that no step's time includes that."""

from collections.abc import Callable
from contextlib import nullcontext

import numpy as np

from ct_sfm_ros import jit
from ct_sfm_ros.frontend import warmup as tracker
from ct_sfm_ros.live import warmup as estimator
from ct_sfm_ros.loading import loading_libraries

_ROOM_BYTES = 200 << 20  # of addresses, which the kernels and OpenBLAS take at their first use
_loaded: set[object] = set()


def load_kernels(say: Callable[[str], None], tracking: bool = True) -> None:
    """If they must be compiled first, explain the wait."""
    if not (parts := [part for part in (estimator, tracker)[: 1 + tracking] if part not in _loaded]):
        return
    np.empty(_ROOM_BYTES, np.uint8)  # fail here if at all: short of memory, OpenBLAS retries for ever and LLVM aborts
    is_compiled = all(part.is_compiled() for part in parts)
    if not is_compiled:
        say(jit.compile_notice())
    with loading_libraries() if is_compiled else nullcontext():
        for part in parts:
            part.compile_kernels()
    _loaded.update(parts)
