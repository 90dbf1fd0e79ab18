"""Loading the kernels of the steps beforehand, so that no step's time includes that."""

from collections.abc import Callable
from contextlib import nullcontext

from ct_sfm_ros import jit
from ct_sfm_ros.frontend import warmup as tracker
from ct_sfm_ros.live import warmup as estimator
from ct_sfm_ros.loading import loading_libraries

_loaded: set[object] = set()


def load_kernels(say: Callable[[str], None], tracking: bool = True) -> None:
    """If they must be compiled first, explain the wait."""
    if not (parts := [part for part in (estimator, tracker)[: 1 + tracking] if part not in _loaded]):
        return
    is_compiled = all(part.is_compiled() for part in parts)
    if not is_compiled:
        say(jit.compile_notice())
    with loading_libraries() if is_compiled else nullcontext():
        for part in parts:
            part.compile_kernels()
    _loaded.update(parts)
