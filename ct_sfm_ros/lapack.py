"""The routines that we use of `scipy.linalg.lapack`.

They are taken from its compiled module, since importing any package of SciPy takes as long as tracking 100 frames.
"""

from importlib.machinery import PathFinder
from importlib.util import module_from_spec
from pathlib import Path
from typing import Any

import scipy


def _compiled() -> Any:
    spec = PathFinder.find_spec("scipy.linalg._flapack", [str(Path(scipy.__file__).with_name("linalg"))])
    if spec is None or spec.loader is None:  # a SciPy that keeps it elsewhere
        from scipy.linalg import lapack

        return lapack
    spec.loader.exec_module(module := module_from_spec(spec))
    return module


_lapack = _compiled()
dpbsv, dpbtrf, dpotrf, dtbtrs, dtrtrs = _lapack.dpbsv, _lapack.dpbtrf, _lapack.dpotrf, _lapack.dtbtrs, _lapack.dtrtrs
