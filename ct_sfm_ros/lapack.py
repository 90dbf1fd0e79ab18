"""The routines that we use of `scipy.linalg.lapack`.

They are taken from its compiled module, since importing any package of SciPy takes as long as tracking 100 frames.
"""

from contextlib import suppress
from importlib import import_module
from importlib.machinery import PathFinder
from importlib.util import find_spec, module_from_spec
from pathlib import Path
from typing import Any


def _compiled() -> Any:
    scipy = find_spec("scipy")
    folders = [str(Path(scipy.origin).with_name("linalg"))] if scipy and scipy.origin else []
    if (spec := PathFinder.find_spec("scipy.linalg._flapack", folders)) and spec.loader:
        with suppress(ImportError):
            spec.loader.exec_module(module := module_from_spec(spec))
            return module
    return import_module("scipy.linalg.lapack")  # a SciPy that is built in another way


_lapack = _compiled()
dpbsv, dpbtrf, dpotrf, dtbtrs, dtrtrs = _lapack.dpbsv, _lapack.dpbtrf, _lapack.dpotrf, _lapack.dtbtrs, _lapack.dtrtrs
