import json
from pathlib import Path

import pytest
from support.command import ct_sfm
from support.true_run import small_rig

from ct_sfm_ros.benchmark import solver
from ct_sfm_ros.simulation.clip import write_clip
from ct_sfm_ros.simulation.problems import paper_problem


def only(*sections):
    return [word for section in sections for word in ("--only", section)]


@pytest.fixture(scope="module")
def measured(tmp_path_factory):
    """What is printed and saved for a short clip, a broken recording and one problem."""
    folder = tmp_path_factory.mktemp("data")
    write_clip(folder / "handheld", 3.0, calibration=small_rig())
    for name in ("rccar", "free_problems"):
        (folder / name).mkdir()
    (folder / "rccar" / "video.mp4").write_text("no video")
    paper_problem("free", 0).save(folder / "free_problems" / "free_000.npz")
    printed = ct_sfm(
        "benchmark", folder, *only("accuracy", "readout", "revisit", "solver"), "--json", folder / "a.json"
    )
    return printed, json.loads((folder / "a.json").read_text())["tables"]


def test_a_recording_is_scored_against_its_truth(measured):
    printed, tables = measured
    row = tables["trajectory"]["rows"][0]
    assert row["Recording"] == "handheld"
    assert 0 < row["ATE, m"] < 0.0475
    assert f"{row['ATE, m']:.4f}" in printed
    assert tables["live"]["rows"][0]["Coverage, %"] < row["Coverage, %"]


def test_a_broken_recording_is_named_and_the_others_are_still_measured(measured):
    printed, tables = measured
    assert [row["Recording"] for row in tables["tracking"]["rows"]] == ["handheld"]
    assert "rccar failed: " in printed


def test_holding_the_readout_at_zero_costs_accuracy(measured):
    (row,) = measured[1]["readout"]["rows"]
    assert row["Readout, ms"] == pytest.approx(28, abs=2)
    assert row["Ratio"] > 1.5


def test_revisits_are_sought_only_where_there_is_no_truth(measured):
    assert [note.split()[0] for note in measured[1]["revisit"]["notes"]] == ["rccar"]


def test_problems_are_solved_to_millimetres(measured):
    assert 0 < measured[1]["solver"]["rows"][0]["Ours"] < 10


def test_the_solver_is_timed_beside_another_release(tmp_path, monkeypatch):
    monkeypatch.setattr(solver, "_TURNS", 1)
    (tmp_path / "free_problems").mkdir()
    paper_problem("free", 0).save(tmp_path / "free_problems" / "free_000.npz")
    ct_sfm(
        "benchmark", tmp_path, *only("solver"), "--earlier", Path(__file__).parents[2], "--json", tmp_path / "a.json"
    )
    figures = [row["Ours"] for row in json.loads((tmp_path / "a.json").read_text())["tables"]["solver"]["rows"]]
    assert len(figures) == 7 and min(figures[-2:]) > 0


def test_an_empty_folder_skips_what_needs_data(tmp_path):
    printed = ct_sfm("benchmark", tmp_path, *only("accuracy", "readout", "revisit", "solver", "speed", "nodes"))
    assert printed.count("Skipped") == printed.count("## ") == 6
    assert "|" not in printed


def test_bad_arguments_are_refused_before_any_work(tmp_path):
    assert "Give a folder of recordings" in ct_sfm("benchmark", tmp_path / "absent", status=2)
    assert "Name a file" in ct_sfm("benchmark", tmp_path, "--json", tmp_path, status=2)
    assert "Quote it" in ct_sfm("benchmark", tmp_path, "--peer", "'open", status=2)
