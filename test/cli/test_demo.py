"""One run of the demo, and the commands that start from its clip or its results."""

import json
import re
import shutil
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import av
import cv2
import numpy as np
import pytest
from support.command import ct_sfm

from ct_sfm_ros.files.ply import read_ply
from ct_sfm_ros.files.tum import read_tum, write_tum
from ct_sfm_ros.geometry.camera import Camera
from ct_sfm_ros.outputs.export.views import replacing_export
from ct_sfm_ros.outputs.saved import read_results
from ct_sfm_ros.pipeline import model
from ct_sfm_ros.results import Poses
from ct_sfm_ros.simulation.motions import Motion
from ct_sfm_ros.simulation.renderer import Renderer
from ct_sfm_ros.simulation.scene import courtyard
from ct_sfm_ros.simulation.scoring import alignment, score
from ct_sfm_ros.spline.trajectory import Trajectory


@pytest.fixture(scope="module")
def demo(tmp_path_factory):
    out = tmp_path_factory.mktemp("demo")
    (out / "printed.txt").write_text(ct_sfm("demo", "--out", out))
    return out


@pytest.fixture(scope="module")
def T_scene_world(demo):
    return alignment(read_tum(demo / "input/groundtruth.tum"), read_tum(demo / "trajectory.tum"))


@pytest.fixture
def moved(demo, tmp_path):
    """A copy of the run whose input is not where it was."""
    run = shutil.copytree(demo, tmp_path / "run")
    summary = json.loads((run / "summary.json").read_text())
    summary["source"]["path"] = str(tmp_path / "gone")
    (run / "summary.json").write_text(json.dumps(summary))
    return run


def test_the_demo_prints_the_error_of_the_trajectory_that_it_wrote(demo):
    printed, truth = (demo / "printed.txt").read_text(), read_tum(demo / "input/groundtruth.tum")
    result = score(truth, read_tum(demo / "trajectory.tum"))
    assert result.ate_m < 0.03 and result.coverage > 0.99
    assert float(re.search(r"ATE (\S+) m", printed)[1]) == pytest.approx(result.ate_m, abs=1e-4)
    assert score(truth, read_tum(demo / "live.tum")).ate_m < 0.15
    assert "Good run" in printed and "Warning" not in printed
    assert "Error against ground truth" in (demo / "report.html").read_text()
    assert (demo / "demo.png").stat().st_size < 400_000


def test_nine_in_ten_dense_points_lie_within_2_percent_of_their_depth_from_the_surface(demo, T_scene_world):
    run, summary = read_results(demo), json.loads((demo / "summary.json").read_text())
    assert summary["dense_points"] == len(run.dense) > max(20_000, 5 * summary["landmarks"])
    points_m = run.dense.xyz_m[::10] @ T_scene_world[:3, :3].T + T_scene_world[:3, 3]
    path_m = read_tum(demo / "input/groundtruth.tum").T_world_imu[::20, :3, 3]
    least_depth_m = np.linalg.norm(points_m[:, None] - path_m, axis=2).min(axis=1)
    assert np.mean(courtyard().distance_m(points_m) < 0.02 * least_depth_m) > 0.9


def test_colmap_reprojects_the_model_and_finds_its_points_in_the_images(demo, tmp_path):
    pycolmap = pytest.importorskip("pycolmap")
    ct_sfm("export", demo, "--format", "colmap", "--out", tmp_path)
    model = pycolmap.Reconstruction(tmp_path / "sparse/0")
    written_px = model.compute_mean_reprojection_error()
    model.update_point_3d_errors()
    assert model.compute_mean_reprojection_error() == pytest.approx(written_px, abs=0.01)
    assert written_px < 1.0 and model.num_reg_images() >= 20 and model.num_points3D() > 100
    assert {image.name for image in model.images.values()} == {path.name for path in (tmp_path / "images").iterdir()}

    pair = model.images[10], model.images[11]
    first, second = ({point.point3D_id: point.xy - 0.5 for point in image.points2D} for image in pair)
    start_px, end_px = (np.float32([seen[k] for k in first if k in second]) for seen in (first, second))
    images = [cv2.imread(str(tmp_path / "images" / image.name), cv2.IMREAD_GRAYSCALE) for image in pair]
    followed_px = cv2.calcOpticalFlowPyrLK(*images, start_px, None, winSize=(11, 11), maxLevel=4)[0]
    assert np.median(np.linalg.norm(followed_px - end_px, axis=1)) < 0.4


def test_a_nerfstudio_camera_put_into_the_true_scene_sees_its_exported_image(demo, T_scene_world, tmp_path):
    ct_sfm("export", demo, "--format", "nerfstudio", "--out", tmp_path)
    meta = json.loads((tmp_path / "transforms.json").read_text())
    assert len(read_ply(tmp_path / meta["ply_file_path"])) == len(read_ply(demo / "dense.ply"))
    camera = Camera("radtan", meta["w"], meta["h"], meta["fl_x"], meta["fl_y"], meta["cx"] - 0.5, meta["cy"] - 0.5)
    renderer = Renderer(courtyard(), camera)
    assert len(meta["frames"]) >= 20
    for frame in meta["frames"][::15]:
        T = T_scene_world @ frame["transform_matrix"] @ np.diag([1.0, -1.0, -1.0, 1.0])
        expected, _ = renderer.render(Motion(0.0, lambda t_s, T=T: np.tile(T, (len(t_s), 1, 1))), 0.0, 0.0)
        exported = cv2.imread(str(tmp_path / frame["file_path"]))[..., ::-1]
        blurred = [cv2.GaussianBlur(image.astype(np.float32), (0, 0), 3.0).ravel() for image in (expected, exported)]
        assert np.corrcoef(*blurred)[0, 1] > 0.97


def test_a_moved_input_is_asked_for_and_an_export_replaces_only_an_earlier_export(moved, tmp_path):
    np.savez(
        moved / "observations.npz",
        **dict(np.load(moved / "observations.npz")) | {"frame_stamps_ns": read_results(moved).frame_stamps_ns[:10]},
    )
    export = ("export", moved, "--format", "video", "--stabilise", "--out")
    assert "--input" in ct_sfm(*export, tmp_path / "out.mp4", status=2)
    for _ in range(2):
        ct_sfm(*export, tmp_path / "out.mp4", "--input", moved / "input")
    with av.open(str(tmp_path / "out.mp4")) as container:
        assert len(list(container.decode(video=0))) == 10
    assert "may be an original" in ct_sfm(*export, moved / "input/video.mp4", "--input", moved / "input", status=2)
    (tmp_path / "images").mkdir()
    assert "images exists" in ct_sfm("export", moved, "--format", "colmap", "--out", tmp_path, status=2)


def test_another_recording_is_not_taken_for_the_moved_input(moved, tmp_path):
    arrays = dict(np.load(moved / "observations.npz"))
    np.savez(moved / "observations.npz", **arrays | {"frame_stamps_ns": arrays["frame_stamps_ns"] + 1000})
    arguments = ("--format", "colmap", "--out", tmp_path / "model", "--input", moved / "input")
    assert "not the input of this run" in ct_sfm("export", moved, *arguments, status=2)


def test_a_model_in_pieces_is_exported_with_a_warning(moved, tmp_path):
    whole = read_results(moved).trajectory.segments[0]
    first_ns, second_ns = whole.origin_ns + 200_000_000, whole.origin_ns + 500_000_000
    pieces = [replace(whole, end_ns=first_ns), replace(whole, origin_ns=second_ns, end_ns=second_ns + 400_000_000)]
    Trajectory(pieces).save(moved / "trajectory.npz")
    printed = ct_sfm("export", moved, "--format", "nerfstudio", "--out", tmp_path, "--input", moved / "input")
    assert "2 pieces" in printed and "--start 0.5 --duration 0.4" in printed


def test_an_export_of_an_untrusted_run_says_so(moved, tmp_path):
    arrays, summary = dict(np.load(moved / "observations.npz")), json.loads((moved / "summary.json").read_text())
    np.savez(moved / "observations.npz", **arrays | {"frame_stamps_ns": arrays["frame_stamps_ns"][:3]})
    export = ("export", moved, "--format", "video", "--out", tmp_path / "out.mp4", "--input", moved / "input")
    assert "not trusted" not in ct_sfm(*export)
    doubted = {"trusted": False, "verdict": {"headline": "In doubt", "reason": "The lens breathes."}}
    (moved / "summary.json").write_text(json.dumps(summary | doubted))
    assert "not trusted, and so its export may be wrong. In doubt: The lens breathes." in ct_sfm(*export)


def test_the_marker_of_an_export_holds_its_doubt_and_still_lets_it_be_replaced(tmp_path):
    for doubt in ("The lens breathes.", None):
        with replacing_export(tmp_path, "colmap", doubt) as scratch:
            for name in ("images", "sparse"):
                (scratch / name).mkdir()
        marker = json.loads((tmp_path / "export.json").read_text())
        assert (marker.get("trusted", True), marker.get("doubt")) == (doubt is None, doubt)


def test_a_run_on_a_span_takes_the_written_calibration_and_survives_a_truth_on_another_clock(demo, moved, tmp_path):
    truth = read_tum(demo / "input/groundtruth.tum")
    write_tum(tmp_path / "late.tum", Poses(truth.t_ns + 10**12, truth.T_world_imu))
    flags = ("--start", 2, "--duration", 3, "--no-refine", "--truth", tmp_path / "late.tum")
    printed = ct_sfm("run", demo / "input", "--out", moved, "--calib", demo / "camchain.yaml", *flags)
    poses = read_tum(moved / "trajectory.tum")
    assert poses.t_ns[0] * 1e-9 == pytest.approx(2.008, abs=0.002) and score(truth, poses).ate_m < 0.05
    assert "shows no ground truth" in printed
    assert (moved / "report.html").exists() and not (moved / "dense.ply").exists()


def test_a_failure_of_densification_does_not_lose_the_trajectory(demo, tmp_path, monkeypatch):
    def interrupted(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr(model, "matched", interrupted)
    printed = ct_sfm("run", demo / "input", "--out", tmp_path, "--duration", 3, "--no-refine", "--dense", status=130)
    assert f"had made by then is in {tmp_path / 'failed'}" in printed
    assert read_results(tmp_path / "failed").dense is None
    assert len(read_tum(tmp_path / "failed/trajectory.tum").t_ns) >= 90


def test_the_python_examples_of_the_manual_run_on_the_demo(demo, tmp_path, monkeypatch):
    (tmp_path / "out").symlink_to(demo)
    monkeypatch.chdir(tmp_path)
    examples = re.findall(r"```python\n(.*?)```", (Path(__file__).parents[2] / "docs/api.md").read_text(), re.S)
    assert len(examples) >= 2
    for example in examples:
        exec(example, {})
    live = Trajectory.load("live.npz")
    t_ns = np.arange(live.start_ns, live.end_ns, 20_000_000)
    assert score(read_tum(demo / "input/groundtruth.tum"), Poses(t_ns, live.pose(t_ns))).ate_m < 0.05


def test_a_plain_run_loads_no_library_that_it_has_no_use_for(demo, tmp_path):
    script = """
import sys, ct_sfm_ros
ct_sfm_ros.run(sys.argv[1], sys.argv[2], duration_s=2.5)
slow = {"scipy", "numba.np.linalg", "PIL", "plotly", "rosbags"}
sys.exit(" ".join(slow & set(sys.modules)) or 0)
"""
    done = subprocess.run([sys.executable, "-c", script, demo / "input", tmp_path], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
