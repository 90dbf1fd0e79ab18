import json
import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from support.true_run import small_rig, true_reconstruction

from ct_sfm_ros.dense.exposure import Exposure
from ct_sfm_ros.errors import InputError
from ct_sfm_ros.files.tum import read_tum
from ct_sfm_ros.findings import Finding
from ct_sfm_ros.outputs.folder import write_results
from ct_sfm_ros.outputs.saved import read_results
from ct_sfm_ros.simulation import motions
from ct_sfm_ros.simulation.simulator import Simulation

STORED = Path(__file__).with_name("stored") / "version_1"  # never regenerate it: it is what users have on disk
UNIX_NS = 1_700_000_000_123_456_789


@pytest.fixture(scope="module")
def found():
    """Tracking is lost from 1.5 to 2 s."""
    simulation = Simulation(motions.walk(0, 3.0), small_rig(), exact=True, start_ns=UNIX_NS, features=20)
    return true_reconstruction(simulation, [(0.0, 1.5), (2.0, 3.0)])


def reprojection_errors_px(run, stamp_ns):
    rows = run.sightings.stamp_ns == stamp_ns
    points_m = run.landmarks.xyz_m[run.sightings.ids[rows]]
    seen_px = Exposure.of(run.trajectory, run.calibration, stamp_ns).project(np.zeros(3), points_m, np.ones(rows.sum()))
    return np.linalg.norm(seen_px - run.sightings.uv_px[rows], axis=1)


def test_the_trajectory_has_every_tracked_frame_and_no_hole_where_frames_were_dropped(found, tmp_path):
    found = replace(found, frame_stamps_ns=np.delete(found.frame_stamps_ns, slice(10, 30)))
    write_results(tmp_path, found)
    t_ns, frames_ns = read_tum(tmp_path / "trajectory.tum").t_ns, found.frame_times_ns
    assert t_ns[0] == frames_ns[0]
    assert np.isin(frames_ns[found.trajectory.covers(frames_ns)], t_ns).all()
    steps_s = np.sort(np.diff(t_ns)) * 1e-9
    assert steps_s[0] > 0.009 and steps_s[-2] <= 0.02 and steps_s[-1] > 0.5  # the loss stays a gap


def test_the_summary_is_strict_json_with_the_documented_keys(found, tmp_path):
    write_results(tmp_path, replace(found, cpu_s={"decode": np.float32(1), "track": np.nan}), {"path": "/a"})
    summary = json.loads((tmp_path / "summary.json").read_text(), parse_constant=pytest.fail)
    assert summary.keys() >= json.loads((STORED / "summary.json").read_text()).keys()
    assert summary["cpu_s"] == {"decode": 1.0, "track": None, "estimate": 0.0, "refine": 0.0}
    assert (summary["frames"], summary["frames_tracked"], summary["segments"]) == (86, 71, 2)
    assert summary["knot_spacing_s"] == pytest.approx({"rotation": 0.03, "position": 0.05})
    assert summary["source"] == {"path": "/a"}


def test_the_summary_holds_each_finding_as_a_value_and_in_words(found, tmp_path):
    gap = Finding("imu_gap", "A gap.", "Mend it.", span_ns=(UNIX_NS, UNIX_NS + 1))
    write_results(tmp_path, replace(found, findings=[gap, Finding("estimated", "Found.", severity="note")]))
    summary = json.loads((tmp_path / "summary.json").read_text())
    assert (summary["warnings"], summary["notes"]) == (["A gap. Mend it."], ["Found."])
    assert [finding["kind"] for finding in summary["findings"]] == ["imu_gap", "estimated"]
    assert summary["findings"][0] == vars(gap) | {"span_ns": [UNIX_NS, UNIX_NS + 1]}


def test_a_run_that_is_read_back_still_explains_its_observations(found, tmp_path):
    write_results(tmp_path, found)
    run = read_results(tmp_path)
    assert reprojection_errors_px(run, int(run.sightings.stamp_ns[100])).max() < 0.05


def test_files_of_format_version_1_are_still_read():
    run = read_results(STORED)
    assert (len(run.landmarks), len(run.dense), run.calibration.readout_s) == (12, 2, pytest.approx(0.028))
    assert reprojection_errors_px(run, int(run.sightings.stamp_ns[0])).max() < 0.05
    poses = read_tum(STORED / "trajectory.tum")
    assert poses.t_ns[0] == UNIX_NS + 50_000_000
    np.testing.assert_allclose(run.trajectory.pose(poses.t_ns), poses.T_world_imu, atol=1e-6)


def test_a_new_run_removes_the_files_of_an_earlier_one_and_no_others(found, tmp_path):
    write_results(tmp_path, found)
    ours = {path.name for path in tmp_path.iterdir()}
    for name in ("dense.ply", "report.html", "notes.txt"):
        (tmp_path / name).touch()
    write_results(tmp_path, found)
    assert {path.name for path in tmp_path.iterdir()} == ours | {"notes.txt"}


def test_a_write_that_fails_leaves_the_earlier_run_whole(found, tmp_path, monkeypatch):
    folder = shutil.copytree(STORED, tmp_path / "run")

    def full_disk(*_):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr("ct_sfm_ros.outputs.folder.save_camchain", full_disk)
    with pytest.raises(InputError, match="No space left"):
        write_results(folder, found)
    assert {p.name: p.read_bytes() for p in folder.iterdir()} == {p.name: p.read_bytes() for p in STORED.iterdir()}


def test_a_users_own_calibration_is_never_replaced(found, tmp_path):
    (tmp_path / "camchain.yaml").write_text("mine")
    with pytest.raises(InputError, match="would replace"):
        write_results(tmp_path, found)
    assert (tmp_path / "camchain.yaml").read_text() == "mine"


@pytest.mark.parametrize("name", ["summary.json", "observations.npz", "landmarks.ply", "trajectory.npz"])
def test_a_damaged_file_is_named(tmp_path, name):
    path = shutil.copytree(STORED, tmp_path / "run") / name
    path.write_bytes(path.read_bytes()[:60])
    with pytest.raises(InputError, match=name):
        read_results(path.parent)


def test_a_later_format_asks_for_an_update(tmp_path):
    (shutil.copytree(STORED, tmp_path / "run") / "summary.json").write_text('{"format_version": 2}')
    with pytest.raises(InputError, match=r"version 2.*Update"):
        read_results(tmp_path / "run")


def test_a_save_without_a_map_leaves_the_mappers_alone(found, tmp_path):
    (tmp_path / "map.npz").write_text("the mapper's")
    for _ in range(2):
        write_results(tmp_path, found)
    assert (tmp_path / "map.npz").read_text() == "the mapper's"
