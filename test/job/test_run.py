"""`ct_sfm_ros.run` on a short clip: what it leaves behind, above all when it fails."""

import json
import shutil
from dataclasses import replace
from pathlib import Path

import cv2
import numpy as np
import pytest
from support.command import ct_sfm

from ct_sfm_ros import EstimationError, InputError, Settings, load_map, run, save_map
from ct_sfm_ros.files.ply import read_ply
from ct_sfm_ros.files.tum import read_tum
from ct_sfm_ros.geometry import rotations
from ct_sfm_ros.mapping import shelf
from ct_sfm_ros.mapping.mapper import Mapper
from ct_sfm_ros.outputs.saved import read_results, read_summary
from ct_sfm_ros.pipeline import draft, model

CLIP = Path(__file__).parents[1] / "released/stored/input"
FEW = Settings().updated({"tracker.features": 40})
T_BASE_IMU = rotations.rigid(rotations.exp(np.array([0.1, -0.2, 2.0])), np.array([0.3, -0.1, 0.4]))


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir() if path.is_file()}


def raising(error):
    def fail(*_, **__):
        raise error

    return fail


@pytest.fixture(scope="module")
def first(tmp_path_factory):
    summary = run(str(CLIP), out := tmp_path_factory.mktemp("first"), settings=FEW)
    assert summary == json.loads((out / "summary.json").read_text())
    return out


@pytest.fixture
def out(first, tmp_path):
    return shutil.copytree(first, tmp_path / "out")


@pytest.fixture
def foreign(out):
    """The map of some other place."""
    places = load_map(out)
    for points in places.looks:
        for name in ("descriptor", "patches"):
            points[name] = np.random.default_rng(0).integers(0, 256, points[name].shape)
    save_map(out / "map.npz", places)
    return (out / "map.npz").read_bytes()


def test_the_command_writes_what_the_function_does_also_with_the_pictures_on_disk(first, tmp_path, monkeypatch):
    monkeypatch.setattr(shelf, "_IN_MEMORY_BYTES", 1)
    ct_sfm("run", CLIP, "--out", tmp_path, "--set", "tracker.features=40")
    assert contents(tmp_path).keys() == contents(first).keys() and not (tmp_path / "failed").exists()
    assert (tmp_path / "trajectory.tum").read_text() == (first / "trajectory.tum").read_text()
    assert load_map(tmp_path).points.tobytes() == load_map(first).points.tobytes()


def test_a_second_run_into_a_busy_folder_is_refused(out):
    refusals = []

    def intrude(stage, done, total):
        if done == 1:
            refusals.append(ct_sfm("run", CLIP, "--out", out, status=2))

    assert run(CLIP, out, settings=FEW, refine=False, progress=intrude)["frames"] == 90
    assert refusals and all("Another run is writing" in refusal for refusal in refusals)


def test_a_given_map_that_is_not_recognised_is_kept_with_its_grid(out, foreign, monkeypatch):
    monkeypatch.setattr(model, "with_model", lambda found, *_, **__: replace(found, grid="another frame's"))
    (out / "grid.pgm").write_bytes(b"the given map's")
    of_map, of_grid = run(CLIP, out, map=out, settings=FEW, grid=True)["warnings"][-2:]
    assert "not recognised" in of_map and "No grid is written" in of_grid
    assert (out / "map.npz").read_bytes() == foreign and (out / "grid.pgm").read_bytes() == b"the given map's"


def test_a_mapper_that_still_searches_cannot_save_over_its_map(out, foreign):
    places = Mapper(load_map(out)).to_map()
    with pytest.raises(InputError, match="would lose it"):
        save_map(out / "../out/map.npz", places)
    save_map(out / "other.npz", places)
    assert (out / "map.npz").read_bytes() == foreign


def test_a_given_map_that_is_recognised_grows_in_place(first, out):
    assert run(CLIP, out, map=out, settings=FEW)["loops"] == 1
    assert load_map(out).points.tobytes().startswith(load_map(first).points.tobytes())


def test_a_map_that_no_run_wrote_is_not_replaced(first, tmp_path):
    shutil.copy(first / "map.npz", tmp_path)
    with pytest.raises(InputError, match=r"holds a map\.npz"):
        run(CLIP, tmp_path)


@pytest.mark.parametrize(
    ("step", "error"), [("refine_all", MemoryError()), ("close_loops", cv2.error("(-4:Insufficient memory)"))]
)
def test_out_of_memory_the_earlier_steps_are_in_failed_until_a_run_succeeds(first, out, monkeypatch, step, error):
    with monkeypatch.context() as patch:
        patch.setattr(draft, step, raising(error))
        printed = ct_sfm("run", CLIP, "--out", out, "--set", "tracker.features=40", status=3)
    assert "out of memory" in printed and str(out / "failed") in printed
    assert contents(out) == contents(first)
    assert len(read_results(out / "failed").landmarks) > 20 and not read_summary(out / "failed")["trusted"]
    assert "out of memory" in (out / "failed/report.html").read_text()
    run(CLIP, out, settings=FEW, refine=False)
    assert not (out / "failed").exists()


def test_a_kill_would_find_the_last_steps_result_already_written(tmp_path):
    poses = []

    def look(stage, done, total):
        if stage == "Refining":
            poses.append(len(read_tum(tmp_path / "failed/trajectory.tum").t_ns))

    run(CLIP, tmp_path, settings=FEW, progress=look)
    assert poses[0] > 100


def test_a_run_with_no_trajectory_leaves_its_report(tmp_path, monkeypatch):
    monkeypatch.setattr(draft, "inspected", raising(EstimationError("The rig <never> moved.")))
    with pytest.raises(EstimationError):
        run(CLIP, tmp_path)
    page = (tmp_path / "failed/report.html").read_text()
    assert "The rig &lt;never&gt; moved." in page and page.count('src="data:image/jpeg') == 6
    assert read_summary(tmp_path / "failed")["trusted"] is False and contents(tmp_path) == {}


def test_a_folder_of_the_users_that_is_called_failed_is_left_alone(first, tmp_path):
    shutil.copytree(first, tmp_path / "failed")
    run(CLIP, tmp_path, settings=FEW, refine=False)
    assert contents(tmp_path / "failed") == contents(first)


def test_wheels_and_fixes_that_are_not_used_are_noted_in_the_summary(tmp_path):
    clip = shutil.copytree(CLIP, tmp_path / "clip")
    (clip / "wheels.csv").write_text("t,vx,wz\n0.1,1,0\n0.2,1,0\n0.3,1,0\n")
    (clip / "gnss.csv").write_text("t,latitude,longitude,altitude\n0.1,47,8,400\n1.1,47,8,400\n")
    notes = " ".join(run(clip, tmp_path / "out", settings=FEW, refine=False)["notes"])
    assert "--wheels" in notes and "--gnss" in notes


def on_a_base(tmp_path, **options):
    (tmp_path / "base.yaml").write_text(f"T_base_imu: {T_BASE_IMU.tolist()}\n")
    files = [CLIP / "camchain.yaml", CLIP / "imu.yaml", tmp_path / "base.yaml"]
    run(CLIP, tmp_path / "based", calib=files, settings=FEW, **options)
    return tmp_path / "based"


def test_a_known_base_starts_at_the_origin_facing_along_x_in_every_output(first, tmp_path):
    based = on_a_base(tmp_path)
    T_world_imu, T_plain_imu = (read_tum(folder / "live.tum").T_world_imu[0] for folder in (based, first))
    T_world_base, T = T_world_imu @ rotations.invert(T_BASE_IMU), T_world_imu @ rotations.invert(T_plain_imu)
    np.testing.assert_allclose([*T_world_base[:3, 3], T_world_base[1, 0], T[2, 2] - 1], 0.0, atol=1e-5)
    assert T_world_base[0, 0] > 0 and np.linalg.norm(T[:3, 3]) > 0.3
    for name in ("trajectory.tum", "live.tum", "live_map.tum"):
        np.testing.assert_allclose(
            read_tum(based / name).T_world_imu, T @ read_tum(first / name).T_world_imu, atol=1e-4
        )
    points_m = read_ply(first / "landmarks.ply").xyz_m @ T[:3, :3].T + T[:3, 3]
    np.testing.assert_allclose(read_ply(based / "landmarks.ply").xyz_m, points_m, atol=1e-3)
    np.testing.assert_allclose(load_map(based).T_map_place, T @ load_map(first).T_map_place, atol=1e-4)


def test_a_given_maps_frame_rules_over_the_base(first, tmp_path):
    based = on_a_base(tmp_path, map=first)
    poses = [read_tum(folder / "trajectory.tum").T_world_imu[-1] for folder in (based, first)]
    np.testing.assert_allclose(*poses, atol=0.1)
    np.testing.assert_array_equal(load_map(based).T_map_place[0], load_map(first).T_map_place[0])
    T_world_base = read_tum(based / "live.tum").T_world_imu[0] @ rotations.invert(T_BASE_IMU)
    np.testing.assert_allclose(T_world_base[:3, 3], 0.0, atol=1e-5)
