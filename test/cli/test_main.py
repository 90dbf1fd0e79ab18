import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from support.command import ct_sfm

from ct_sfm_ros.cli import common
from ct_sfm_ros.errors import EstimationError

STORED_RUN = Path(__file__).parents[1] / "outputs" / "stored" / "version_1"


def failing_with(error):
    def fail(*_, **__):
        raise error

    return fail


def test_help_loads_no_numerical_library():
    script = """
import sys
from ct_sfm_ros.cli.main import main
for arguments in ([], ["run"], ["solve"], ["demo"], ["export"]):
    main([*arguments, "--help"], standalone_mode=False)
sys.exit(" ".join({"numpy", "numba", "cv2", "av", "rich"} & set(sys.modules)) or 0)
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert "--no-refine" in done.stdout


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["run", "absent"], "absent"),
        (["solve", "absent.npz"], "absent.npz"),
        (["export", "absent", "--format", "colmap"], "absent"),
        (["export", STORED_RUN, "--format", "colmap"], "no longer at /data/walk"),
        (["export", STORED_RUN, "--format", "video"], ".mp4"),
        (["export", STORED_RUN, "--format", "colmap", "--stabilise"], "video only"),
        (["run", ".", "--config", "absent.yaml"], "absent.yaml"),
        (["run", ".", "--truth", "absent.tum"], "absent.tum"),
        (["run", ".", "--set", "features"], "KEY=VALUE"),
        (["run", ".", "--set", "features=9"], "tracker.features"),
        (["run", ".", "--start", "nan"], "--start"),
        (["run", ".", "--duration", "0"], "--duration"),
        (["solve", "a.npz", "--knot-spacing", "-1"], "--knot-spacing"),
    ],
)
def test_bad_input_exits_2_with_the_cause_and_writes_nothing(arguments, cause, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert cause in ct_sfm(*arguments, "--out", "out", status=2)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("arguments", [["run", "absent"], ["solve", "absent"], ["demo"]])
def test_the_output_folder_is_checked_before_anything_is_read(arguments, tmp_path):
    (tmp_path / "taken").touch()
    assert "taken is not a folder" in ct_sfm(*arguments, "--out", tmp_path / "taken", status=2)


def test_the_demo_keeps_out_of_a_users_input_folder(tmp_path):
    (tmp_path / "input").mkdir()
    assert "not the demo's" in ct_sfm("demo", "--out", tmp_path, status=2)


def test_a_failed_run_keeps_earlier_results_and_says_that_they_are_old(tmp_path):
    out = shutil.copytree(STORED_RUN, tmp_path / "out")
    assert "earlier run" in ct_sfm("run", tmp_path / "absent", "--out", out, status=2)
    assert (out / "trajectory.tum").read_bytes() == (STORED_RUN / "trajectory.tum").read_bytes()


def test_no_trajectory_exits_3_with_the_cause(monkeypatch):
    monkeypatch.setattr(common, "load_settings", failing_with(EstimationError("The rig never moved.")))
    assert "never moved" in ct_sfm("run", "a", "--out", "b", status=3)


def test_ctrl_c_exits_130_also_from_inside_a_kernel(monkeypatch):
    from_kernel = SystemError("returned a result with an exception set")
    from_kernel.__cause__ = KeyboardInterrupt()
    for error in (KeyboardInterrupt(), from_kernel):
        monkeypatch.setattr(common, "load_settings", failing_with(error))
        assert ct_sfm("run", "a", "--out", "b", status=130).strip() == "Interrupted."


def test_our_own_bugs_keep_their_traceback(monkeypatch):
    monkeypatch.setattr(common, "load_settings", failing_with(ZeroDivisionError()))
    with pytest.raises(ZeroDivisionError):
        ct_sfm("run", "a", "--out", "b")
