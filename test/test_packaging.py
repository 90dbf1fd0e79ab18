"""The two ways to install, each tried on a copy of the source and used from outside it."""

import os
import shutil
import subprocess
import sys
from importlib import metadata
from pathlib import Path
from xml.etree import ElementTree

import pytest

import ct_sfm_ros

ROOT = Path(__file__).parents[1]
SOURCES = ("ct_sfm_ros", "config", "launch", "resource", "package.xml", "setup.py", "setup.cfg", "pyproject.toml")


@pytest.fixture
def source(tmp_path):
    copy = tmp_path / "source"
    copy.mkdir()
    for name in SOURCES:
        if (ROOT / name).is_dir():
            shutil.copytree(ROOT / name, copy / name, ignore=shutil.ignore_patterns("__pycache__"))
        else:
            shutil.copy(ROOT / name, copy)
    return copy


def run(*command, cwd, **variables):
    done = subprocess.run(command, cwd=cwd, env=os.environ | variables, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def files_below(folder):
    return {path.relative_to(folder) for path in folder.rglob("*") if path.is_file() and path.suffix != ".pyc"}


def test_the_manifest_and_the_code_give_one_version():
    assert ElementTree.parse(ROOT / "package.xml").findtext("version") == ct_sfm_ros.__version__


def test_pip_installs_every_file_and_the_command_and_asks_for_the_libraries(source, tmp_path):
    pytest.importorskip("wheel")
    target = tmp_path / "target"
    offline = ("--no-deps", "--no-index", "--no-build-isolation", "--no-compile")
    run(sys.executable, "-m", "pip", "install", *offline, "--target", target, source, cwd=tmp_path)
    assert files_below(target / "ct_sfm_ros") == files_below(source / "ct_sfm_ros")
    assert "demo" in run(target / "bin/ct-sfm", "--help", cwd=tmp_path, PYTHONPATH=str(target))
    (installed,) = metadata.distributions(path=[str(target)])
    assert {"av", "numba", "opencv-python-headless", "rosbags"} <= {line.split(">")[0] for line in installed.requires}


def test_colcon_installs_the_executables_the_launch_files_and_the_configuration(source, tmp_path):
    pytest.importorskip("colcon_ros", reason="ROS 2 is not installed: run `make ros`")
    run(sys.executable, "-m", "colcon", "build", "--paths", source, cwd=tmp_path)
    prefix = tmp_path / "install/ct_sfm_ros"
    executables = {path.name for path in (prefix / "lib/ct_sfm_ros").iterdir() if os.access(path, os.X_OK)}
    assert executables == {"ct-sfm", "tracker", "imu_buffer", "estimator", "mapper", "player", "all_in_one"}
    for folder in ("launch", "config"):
        assert files_below(prefix / "share/ct_sfm_ros" / folder) == files_below(source / folder)
    (package,) = prefix.glob("lib/python*/*-packages/ct_sfm_ros")
    assert files_below(package) == files_below(source / "ct_sfm_ros")
    (installed,) = metadata.distributions(path=[str(package.parent)])
    assert [line for line in installed.requires if "extra ==" not in line] == [], "rosdep's names are not pip's"
    assert "demo" in run("bash", "-c", f". install/setup.bash && {prefix}/lib/ct_sfm_ros/ct-sfm --help", cwd=tmp_path)
