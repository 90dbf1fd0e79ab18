"""The two failures that are not our bugs. Their messages give cause, value and fix."""

import re
from collections.abc import Iterator

# As OpenCV, C++, the C library, threads and the loader say it.
_NO_MEMORY = re.compile(
    "Insufficient memory|bad_alloc|Cannot allocate memory|can't start new thread|temporarily unavailable"
    "|failed to map segment"
)


class InputError(Exception):
    """The input or a setting is unusable. `ct-sfm` exits with status 2."""


class EstimationError(Exception):
    """The input was readable, but gives no trajectory. `ct-sfm` exits with status 3."""


def is_interrupt(error: BaseException | None) -> bool:
    """Recognise Ctrl-C, also where a kernel or an import has wrapped it in another error."""
    return any(isinstance(cause, KeyboardInterrupt) for cause in _causes(error))


def is_out_of_memory(error: BaseException | None) -> bool:
    """Libraries have their own errors for it."""
    theirs = (cause for cause in _causes(error) if not isinstance(cause, InputError | EstimationError))
    return any(isinstance(cause, MemoryError) or _NO_MEMORY.search(str(cause)) for cause in theirs)


def _causes(error: BaseException | None) -> Iterator[BaseException]:
    while error is not None:
        yield error
        error = error.__cause__ or error.__context__
