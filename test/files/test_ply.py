import numpy as np
import pytest

from ct_sfm_ros.errors import InputError
from ct_sfm_ros.files.ply import read_mesh, read_ply, write_ply
from ct_sfm_ros.results import Cloud, Mesh

CLOUD = Cloud(
    np.array([[1.0, -2.0, 3.5], [0.25, 0.0, 9.0]]), np.array([[255, 0, 10], [1, 2, 3]], np.uint8), np.arange(2)
)


@pytest.mark.parametrize("cloud", [CLOUD, Cloud()])
def test_a_cloud_comes_back_as_written(tmp_path, cloud):
    write_ply(tmp_path / "a.ply", cloud)
    back = read_ply(tmp_path / "a.ply")
    assert np.array_equal(back.xyz_m, cloud.xyz_m) and np.array_equal(back.rgb, cloud.rgb)


def test_colmap_reads_positions_and_colours(tmp_path):
    model = pytest.importorskip("pycolmap").Reconstruction()
    write_ply(tmp_path / "a.ply", CLOUD)
    model.import_PLY(str(tmp_path / "a.ply"))
    points = {(*point.xyz, *point.color) for point in model.points3D.values()}
    assert points == {(1.0, -2.0, 3.5, 255, 0, 10), (0.25, 0.0, 9.0, 1, 2, 3)}


def test_a_cut_file_is_refused(tmp_path):
    write_ply(tmp_path / "a.ply", CLOUD)
    (tmp_path / "a.ply").write_bytes((tmp_path / "a.ply").read_bytes()[:-1])
    with pytest.raises(InputError, match="cut short"):
        read_ply(tmp_path / "a.ply")


def test_a_mesh_comes_back_whole_and_one_with_stray_corners_is_refused(tmp_path):
    mesh = Mesh(np.eye(3, dtype=np.float32), np.full((3, 3), 9, np.uint8), np.array([[0, 2, 1]], np.int32))
    write_ply(tmp_path / "mesh.ply", mesh)
    for read, written in zip(vars(read_mesh(tmp_path / "mesh.ply")).values(), vars(mesh).values(), strict=True):
        np.testing.assert_array_equal(read, written)
    write_ply(tmp_path / "mesh.ply", Mesh(mesh.xyz_m, mesh.rgb, mesh.triangles + 1))
    with pytest.raises(InputError, match="corners"):
        read_mesh(tmp_path / "mesh.ply")
