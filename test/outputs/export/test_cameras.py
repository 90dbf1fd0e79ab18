"""A run of two cameras, saved and exported."""

import json
from dataclasses import replace

import numpy as np
import pytest
from support.true_run import small_rig, true_reconstruction

from ct_sfm_ros.outputs.export.colmap import export_colmap
from ct_sfm_ros.outputs.export.nerfstudio import export_nerfstudio
from ct_sfm_ros.outputs.folder import write_results
from ct_sfm_ros.outputs.saved import read_results, read_summary
from ct_sfm_ros.results import Cloud, Seen
from ct_sfm_ros.sensors import Film, Frame
from ct_sfm_ros.simulation import motions
from ct_sfm_ros.simulation.simulator import Simulation


def film(run):
    camera, stamps_ns = run.calibration.camera, run.frame_stamps_ns.tolist()
    gray = np.zeros((camera.height, camera.width), np.uint8)
    return Film(lambda: (Frame(stamp_ns, gray) for stamp_ns in stamps_ns), len(stamps_ns))


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """The second has another size and clock."""
    rig = small_rig()
    other = small_rig(camera=rig.camera.resized(160, 90), time_offset_s=1.2)
    first, second = (
        true_reconstruction(Simulation(motions.walk(0, 1.0), own, exact=True, features=20)) for own in (rig, other)
    )
    a, b, sightings = first.landmarks, second.landmarks, replace(second.sightings, ids=second.sightings.ids + 10**6)
    found = replace(
        first,
        calibration=replace(rig, more_cameras=(other,)),
        landmarks=Cloud(np.r_[a.xyz_m, b.xyz_m], np.r_[a.rgb, b.rgb], np.r_[a.ids, b.ids + 10**6]),
        further={1: Seen(sightings, second.frame_stamps_ns, second.track_counts)},
    )
    write_results(folder := tmp_path_factory.mktemp("run"), found)
    assert len(np.load(folder / "observations.npz")["stamp_ns"]) == len(
        first.sightings.ids
    )  # as released readers expect
    return folder


def test_colmap_gets_a_camera_for_each_and_every_image_sees_its_points(folder, tmp_path):
    run = read_results(folder)
    count = export_colmap(run, film(run).frames(), tmp_path, more_films=[film(run.cameras[1])])
    cameras, images, points = (
        [line.split() for line in (tmp_path / f"sparse/0/{name}.txt").read_text().splitlines()[1:]]
        for name in ("cameras", "images", "points3D")
    )
    assert read_summary(folder)["cameras"] == 2 and [row[:3] for row in cameras] == [
        ["1", "PINHOLE", "320"],
        ["2", "PINHOLE", "160"],
    ]
    assert {(row[8], row[9].split("_")[0]) for row in images[::2]} == {("1", "frame"), ("2", "cam1")}
    assert len(list((tmp_path / "images").iterdir())) == count
    assert {head[8] for head, seen in zip(images[::2], images[1::2], strict=True) if seen} == {"1", "2"}
    assert max(float(row[7]) for row in points) < 0.5


def test_nerfstudio_gets_intrinsics_by_frame_unless_only_one_camera_is_left(folder, tmp_path):
    run = read_results(folder)
    export_nerfstudio(run, film(run).frames(), tmp_path, more_films=[film(run.cameras[1])])
    both = json.loads((tmp_path / "transforms.json").read_text())
    assert "fl_x" not in both and {frame["w"] for frame in both["frames"]} == {320, 160}
    export_nerfstudio(run, film(run).frames(), tmp_path)
    assert json.loads((tmp_path / "transforms.json").read_text())["w"] == 320
