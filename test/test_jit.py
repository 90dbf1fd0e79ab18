"""Where compiled kernels are kept, when the usual place will not do."""

import os
import subprocess
import sys

KERNEL = """
from ct_sfm_ros import jit

@jit.kernel
def twice(x):
    return 2 * x

print(jit.is_cached(twice), "happens once" in jit.compile_notice(), twice(21))
"""
CALLEE = """
import numpy as np
from ct_sfm_ros import jit

@jit.inner
def double(values):
    for k in range(len(values)):
        values[k] *= 2.0

@jit.kernel
def doubled(count):
    values = np.ones(count)
    double(values)
    return values
"""
CALLER = """
import sys
from callee import doubled
from ct_sfm_ros import jit

@jit.kernel
def total(count):
    return doubled(count).sum() + 1.0

print(total(3), "numba.np.linalg" in sys.modules)  # a part of the compiler
"""


def start(tmp_path, before=""):
    """Start a program whose home cannot be written."""
    (tmp_path / "home").touch()
    (tmp_path / "tmp").mkdir(exist_ok=True)
    if not (tmp_path / "program.py").exists():
        (tmp_path / "program.py").write_text(before + KERNEL)
    variables = {"NUMBA_CACHE_DIR": "", "XDG_CACHE_HOME": str(tmp_path / "home"), "TMPDIR": str(tmp_path / "tmp")}
    done = subprocess.run([sys.executable, tmp_path / "program.py"], env=os.environ | variables, capture_output=True)
    assert done.returncode == 0, done.stderr
    return done.stdout.decode().split()


def test_with_a_read_only_home_kernels_compile_once_into_one_folder(tmp_path):
    assert [start(tmp_path), start(tmp_path)] == [["False", "True", "42"], ["True", "True", "42"]]
    assert len(list((tmp_path / "tmp").iterdir())) == 1


def test_a_folder_that_others_can_write_is_not_used_and_nothing_is_promised(tmp_path):
    (shared := tmp_path / f"tmp/ct_sfm_ros-{os.getuid()}").mkdir(parents=True)
    shared.chmod(0o777)
    assert start(tmp_path) == ["False", "False", "42"] and not list(shared.iterdir())


def test_a_disk_that_fills_up_costs_only_the_cache(tmp_path):
    full = "import resource\nresource.setrlimit(resource.RLIMIT_FSIZE, (100, 100))\n"
    assert start(tmp_path, full)[-1] == "42"


def test_a_kernel_is_compiled_again_when_a_number_that_it_imports_changes(tmp_path):
    (tmp_path / "program.py").write_text("from factor import FACTOR\n" + KERNEL.replace("2 * x", "FACTOR * x"))
    for factor in (2, 10):
        (tmp_path / "factor.py").write_text(f"FACTOR = {factor}\n")
        assert start(tmp_path)[-1] == str(21 * factor)


def test_a_new_kernel_can_call_a_cached_one_and_is_then_cached_itself(tmp_path):
    (tmp_path / "callee.py").write_text(CALLEE)
    (tmp_path / "program.py").write_text("from callee import doubled\nprint(doubled(3).sum())")
    assert start(tmp_path) == ["6.0"]
    (tmp_path / "program.py").write_text(CALLER)
    assert [start(tmp_path), start(tmp_path)] == [["7.0", "True"], ["7.0", "False"]]
