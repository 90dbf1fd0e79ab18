"""The file is read here as the glTF specification says, with none of the export's code."""

import json
import shutil
import struct

import numpy as np
import pytest
from scipy.spatial.transform import Rotation
from support.command import ct_sfm
from support.true_run import small_rig, true_reconstruction

from ct_sfm_ros.files.ply import write_ply
from ct_sfm_ros.geometry.rotations import exp, rigid
from ct_sfm_ros.outputs.export.video import filled_pinhole
from ct_sfm_ros.outputs.folder import write_results
from ct_sfm_ros.outputs.saved import read_results
from ct_sfm_ros.results import Mesh
from ct_sfm_ros.simulation.motions import Motion
from ct_sfm_ros.simulation.simulator import Simulation


def pirouette(t_s):
    R_world_cam = exp(np.outer(2.0 * t_s, (0, 0, 1))) @ exp(np.array([-1.4, 0.1, 0.0]))
    return rigid(R_world_cam, np.outer(t_s, (0.3, 0.2, 0.1)))


SIMULATION = Simulation(Motion(4.5, pirouette), small_rig(), exact=True, features=20, start_ns=1_700_000_000 * 10**9)


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    write_results(folder := tmp_path_factory.mktemp("run"), true_reconstruction(SIMULATION, [(1.0, 4.5)]))
    return folder


def read_glb(path):
    raw = path.read_bytes()
    magic, version, size, text_size = struct.unpack_from("<4sIII", raw)
    assert (magic, version, size, text_size % 4) == (b"glTF", 2, len(raw), 0)
    scene, arrays = json.loads(raw[20 : 20 + text_size]), []
    for accessor in scene["accessors"]:
        view = scene["bufferViews"][accessor["bufferView"]]
        kind = {5123: "<u2", 5125: "<u4", 5126: "<f4"}[accessor["componentType"]]
        values = np.frombuffer(raw[28 + text_size + view["byteOffset"] :][: view["byteLength"]], kind)
        arrays.append(values.reshape(accessor["count"], -1))
    times, position, rotation = (
        arrays[scene["animations"][0]["samplers"][k][end]] for k, end in ((0, "input"), (0, "output"), (1, "output"))
    )
    shape = scene["meshes"][0]["primitives"][0]
    model = {name: arrays[k] for name, k in shape["attributes"].items()}
    return scene, times[:, 0], position, rotation, model | {"indices": "indices" in shape and arrays[shape["indices"]]}


@pytest.mark.parametrize("scale", [1.0, 2.5])
def test_the_camera_sees_each_point_where_the_exported_video_shows_it(run, tmp_path, scale):
    printed = ct_sfm("export", run, "--format", "gltf", "--out", tmp_path / "a.glb", "--scale", scale)
    assert "frames have no pose" in printed and "320x180 at 30 frames a second" in printed
    scene, t_s, position_m, xyzw, model = read_glb(tmp_path / "a.glb")
    saved = read_results(run)
    np.testing.assert_allclose(model["POSITION"][:, 1], scale * saved.landmarks.xyz_m[:, 2], atol=1e-5)  # y is up
    assert (np.sum(xyzw[1:] * xyzw[:-1], axis=1) > 0.9).all(), "a full turn has no leap of sign"
    rig, focal_px = saved.calibration, 90 / np.tan(scene["cameras"][0]["perspective"]["yfov"] / 2)
    for k in range(0, len(t_s), 20):
        x, y, z = Rotation.from_quat(xyzw[k]).inv().apply(model["POSITION"] - position_m[k]).T
        middle_ns = rig.first_row_ns(int(saved.frame_stamps_ns[0])) + round((float(t_s[k]) + rig.readout_s / 2) * 1e9)
        T = SIMULATION.pose(np.array([middle_ns]))[0] @ np.linalg.inv(rig.T_cam_imu)
        true_px = filled_pinhole(saved).project((saved.landmarks.xyz_m - T[:3, 3]) @ T[:3, :3])
        seen = (np.abs(true_px - (160, 90)) < (160, 90)).all(axis=1)
        assert seen.sum() > 3 and (z[seen] < 0).all()
        drawn_px = np.column_stack([159.5 - focal_px * x / z, 89.5 + focal_px * y / z])
        np.testing.assert_allclose(drawn_px[seen], true_px[seen], atol=0.1)


def test_a_mesh_takes_the_place_of_the_cloud_at_the_given_scale_and_in_linear_colours(run, tmp_path):
    xyz_m, rgb = np.array([[0, 0, 1], [1, 0, 1], [0, 1, 1]]), np.array([[0, 188, 255]] * 3)
    write_ply(shutil.copytree(run, tmp_path / "run") / "mesh.ply", Mesh(xyz_m, rgb, np.array([[0, 1, 2]])))
    ct_sfm("export", tmp_path / "run", "--format", "gltf", "--out", tmp_path / "a.glb", "--scale", 2)
    model = read_glb(tmp_path / "a.glb")[-1]
    assert model["POSITION"][model["indices"][:, 0]].tolist() == [[0, 2, 0], [2, 2, 0], [0, 2, -2]]
    np.testing.assert_allclose(model["COLOR_0"][0] / 65535, (0.0, 0.5, 1.0, 1.0), atol=0.005)


def test_an_export_replaces_only_an_earlier_one_and_refuses_a_scale_that_is_none(run, tmp_path):
    export = ("export", run, "--format", "gltf", "--out")
    for _ in range(2):
        ct_sfm(*export, tmp_path / "a.glb")
    (tmp_path / "own.glb").write_bytes(b"glTF of my own")
    assert "not an earlier export" in ct_sfm(*export, tmp_path / "own.glb", status=2)
    assert "ends in .glb" in ct_sfm(*export, tmp_path / "a.gltf", status=2)
    for scale in ("0", "-1", "nan", "inf"):
        assert f"--scale is {scale}" in ct_sfm(*export, tmp_path / "a.glb", "--scale", scale, status=2)
