import csv
from dataclasses import replace

import pytest
from support.command import ct_sfm

from ct_sfm_ros.experiments import study
from ct_sfm_ros.simulation.clip import write_clip
from ct_sfm_ros.simulation.rigs import action_rig


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("experiments")


def run(name, folder, *options, stem=None):
    ct_sfm("experiment", name, "--out", folder, "--count", 1, *options)
    assert (folder / f"{stem or name}.png").read_bytes().startswith(b"\x89PNG")
    with (folder / f"{stem or name}.csv").open() as file:
        return list(csv.DictReader(file))


@pytest.fixture(scope="module")
def convergence(folder):
    return run("convergence", folder)


def test_convergence_falls_from_one_for_every_motion_and_spline(convergence):
    curves = {}
    for row in convergence:
        curves.setdefault((row["dataset"], row["spline"]), []).append(float(row["median"]))
    assert len(curves) == 6
    for costs in curves.values():
        assert costs[0] == 1.0
        assert costs[-1] == pytest.approx(min(costs), rel=1e-4)
        assert costs[-1] < 0.05


def test_knot_spacing_reuses_the_solves_of_convergence_but_not_under_other_settings(convergence, folder, monkeypatch):
    final = {(row["dataset"], row["spline"]): float(row["median"]) for row in convergence}
    with monkeypatch.context() as patch:
        patch.setattr(study, "solve_case", None)
        rows = run("knot-spacing", folder)
    ratios = [final[motion, "se3"] / final[motion, "split"] for motion in ("free", "forward", "sideways")]
    assert [float(row["se3_over_split"]) for row in rows] == pytest.approx(ratios, rel=1e-4)
    assert {row["split_iterations"] for row in run("knot-spacing", folder, "--set", "solver.max_iterations=1")} == {"1"}


def test_projection_scores_all_twelve_combinations(folder):
    areas_m2 = {(r["spline"], r["projection"], r["landmarks"]): float(r["area_m2"]) for r in run("projection", folder)}
    assert len(areas_m2) == 12
    assert areas_m2["split", "static", "half"] != areas_m2["split", "static", "all"] != areas_m2["se3", "static", "all"]
    assert areas_m2["split", "static", "all"] == pytest.approx(areas_m2["split", "newton", "all"], rel=0.1)
    assert areas_m2["split", "static", "all"] < 0.25


def test_timing_is_relative_to_se3_with_newton(folder):
    first, *others = run("timing", folder)
    assert (first["spline"], first["projection"], first["relative"], len(others)) == ("se3", "newton", "1", 5)
    for row in others:
        assert float(row["relative"]) == pytest.approx(float(row["iteration_ms"]) / float(first["iteration_ms"]), 1e-4)


def test_sew_predicts_the_residuals_of_a_solve(folder):
    rows = run("sew", folder, "--count", 2)
    assert {row["signal"] for row in rows} == {"test", "gyro", "accel"}
    assert [float(row["by_degree"]) for row in rows] == pytest.approx([float(row["actual"]) for row in rows], rel=0.25)


def test_se3_bends_a_path_that_split_keeps_straight_and_both_accelerations_are_true(folder):
    rows = run("se3", folder)
    bulge_m = {
        kind: max(abs(float(r["position_m_y"])) for r in rows if r["spline"] == kind) for kind in ("split", "se3")
    }
    assert bulge_m["split"] == 0.0 < 0.5 < bulge_m["se3"]
    for axis in "xyz":
        analytic, numerical = ([float(r[f"{how}_m_s2_{axis}"]) for r in rows] for how in ("analytic", "numerical"))
        assert analytic == pytest.approx(numerical, abs=2e-5)


def test_every_projection_finds_the_readout_from_a_guess_12_ms_off(folder):
    errors_s = {row["projection"]: float(row["readout_error_s"]) for row in run("readout", folder)}
    assert errors_s == pytest.approx(dict.fromkeys(("newton", "static", "lifting", "hybrid"), 0.0), abs=2e-3)


def test_a_recording_is_cut_into_overlapping_slices(tmp_path):
    write_clip(tmp_path / "walk", 5.7, calibration=replace(action_rig(), camera=action_rig().camera.resized(256, 144)))
    options = "--recording", tmp_path / "walk", "--count", 200, "--set", "solver.max_iterations=15"
    rows = run("knot-spacing", tmp_path, *options, stem="knot-spacing-recordings")
    assert [(row["dataset"], row["problem"]) for row in rows] == [("walk", "0"), ("walk", "1")]
    assert all(4.0 < float(row["path_m"]) < 9.0 and int(row["split_iterations"]) > 3 for row in rows)


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("speed", [], "convergence"),
        ("sew", ["--count", 0], "--count"),
        ("timing", ["--recording", "walk.mp4"], "convergence or knot-spacing"),
        ("convergence", ["--imu", "imu.csv"], "one --recording"),
        ("convergence", ["--recording", "absent.mp4"], "absent.mp4"),
    ],
)
def test_bad_usage_exits_2_and_writes_nothing(tmp_path, name, options, message):
    assert message in ct_sfm("experiment", name, "--out", tmp_path / "out", *options, status=2)
    assert not (tmp_path / "out").exists()
