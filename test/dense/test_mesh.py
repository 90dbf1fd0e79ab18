from contextlib import closing
from dataclasses import replace

import numpy as np
import pytest
from support.room import CAMERA, FLOOR_M, GROUND, WALL, box, pose, view

from ct_sfm_ros.dense.agreement import confirmed
from ct_sfm_ros.dense.drawing import draw
from ct_sfm_ros.dense.filling import filled
from ct_sfm_ros.dense.mesh import fuse
from ct_sfm_ros.dense.nets import surface
from ct_sfm_ros.dense.spool import Spool
from ct_sfm_ros.results import no_progress


def meshed(views, voxel_m=0.05):
    with closing(Spool()) as maps:
        for each in confirmed(views):
            maps.append(each)
        return fuse(maps, voxel_m, no_progress)


def painted(depths, rgba):
    return replace(depths, rgba=np.broadcast_to(np.uint8(rgba), depths.rgba.shape).copy())


def normals(mesh):
    a, b, c = mesh.xyz_m[mesh.triangles.T]
    return 0.5 * np.cross(b - a, c - a)


@pytest.fixture(scope="module")
def views():
    """They look across y = 0, where two tiles meet."""
    return [painted(view([GROUND, WALL], pose(0.05 * k, 0.02 * k, 0.2)), (200, 90, 10, 255)) for k in range(6)]


@pytest.fixture(scope="module")
def mesh(views):
    return meshed(views)


def test_the_mesh_lies_on_the_surfaces_faces_the_camera_and_has_their_colour(mesh):
    x_m, _, z_m = mesh.xyz_m.T
    assert np.percentile(np.minimum(np.abs(x_m - 3.0), np.abs(z_m - FLOOR_M)), 95) < 0.005
    assert np.mean(normals(mesh) @ (-1.0, 0.0, 1.0) > 0.0) > 0.99 and (mesh.rgb == (200, 90, 10)).all()


def test_a_floor_at_a_grazing_angle_is_whole_and_single_across_the_seam_of_two_tiles(mesh):
    x_m, y_m, _ = mesh.xyz_m[mesh.triangles].mean(axis=1).T
    is_inside = (x_m > 1.0) & (x_m < 2.5) & (np.abs(y_m) < 0.5)
    assert np.linalg.norm(normals(mesh)[is_inside], axis=1).sum() == pytest.approx(1.5, rel=0.04)
    assert len(np.unique(mesh.xyz_m, axis=0)) == len(mesh.xyz_m)


def test_the_mesh_drawn_from_a_keyframe_has_its_depths(mesh, views):
    own = views[3]
    uv_px, away_m = own.exposure.locate(mesh.xyz_m), np.linalg.norm(mesh.xyz_m - own.origin_m, axis=1)
    range_m, rgb = draw(mesh, uv_px, away_m, (CAMERA.width, CAMERA.height))
    assert np.isfinite(range_m).mean() > 0.8 and np.nanmedian(np.abs(range_m - own.range_m)) < 0.005
    assert rgb[40, 64].tolist() == [200, 90, 10]


def test_someone_who_stood_for_a_while_and_left_is_not_in_the_mesh():
    person = box((1.5, 1.8), (-0.2, 0.2), (0, 1.7))

    def vertices_on_person(stays):
        xyz_m = meshed([view([GROUND, WALL, *[person] * (k < stays)], pose(0.0, 0.01 * k)) for k in range(10)]).xyz_m
        return np.sum((xyz_m[:, 0] < 2.5) & (xyz_m[:, 2] > FLOOR_M + 0.1))

    assert vertices_on_person(4) == 0 and vertices_on_person(10) > 100


def test_no_depths_give_an_empty_mesh(views):
    blank = [replace(each, range_m=each.range_m * np.nan) for each in views]
    assert len(meshed([], None).triangles) == len(meshed(blank, None).triangles) == 0


def test_a_ball_is_closed():
    _, vertices, quads = surface(np.linalg.norm(np.indices((16, 16, 16)).T - 7.4, axis=3).T - 5.0)
    assert len(vertices) - len(quads) == 2 and np.abs(np.linalg.norm(vertices - 7.4, axis=1) - 5.0).max() < 0.1


def test_a_hole_is_bridged_only_if_it_is_flat_and_looks_like_its_surroundings(views):
    def bridged(depths, hole_rgba):
        holed = painted(replace(depths, range_m=depths.range_m.copy()), (90, 90, 90, 255))
        holed.range_m[20:30, 58:70], holed.rgba[20:30, 58:70] = np.nan, hole_rgba
        return filled(holed).range_m[22:28, 61:67]

    np.testing.assert_allclose(bridged(views[0], (95, 95, 95, 255)), views[0].range_m[22:28, 61:67], rtol=1e-3)
    assert np.isnan(bridged(views[0], (150, 190, 255, 255))).all()
    step = view([GROUND, WALL, box((2, 3), (0, 5), (0, 3))], pose(0.0))
    assert np.isnan(bridged(step, (90, 90, 90, 255))).all()
