import json

import numpy as np
from support.command import ct_sfm

from ct_sfm_ros.files.ply import read_ply
from ct_sfm_ros.files.tum import read_tum
from ct_sfm_ros.simulation.problems import paper_problem
from ct_sfm_ros.simulation.scoring import score


def test_solve_writes_the_true_path_at_100_hz_with_its_landmarks_and_costs(tmp_path):
    problem, out = paper_problem("free", 0), tmp_path / "out"
    problem.save(tmp_path / "problem.npz")
    ct_sfm("solve", tmp_path / "problem.npz", "--out", out, "--knot-spacing", 0.08)
    poses, summary = read_tum(out / "trajectory.tum"), json.loads((out / "summary.json").read_text())
    assert set(np.diff(poses.t_ns)) == {10_000_000}
    assert score(problem.truth, poses).ate_m < 0.05
    assert summary["iterations"] > 0 and summary["solve_cpu_s"] > 0
    assert summary["final_cost"] < summary["initial_cost"]
    assert summary["knot_spacing_s"] == {"rotation": 0.08, "position": 0.08}
    assert len(read_ply(out / "landmarks.ply")) == summary["landmarks"] > 50
