"""The live grid on exact odometry, with a mapper whose places are moved by hand."""

from types import SimpleNamespace

import numpy as np
from support import room

from ct_sfm_ros.dense.exposure import Exposure
from ct_sfm_ros.geometry import rotations
from ct_sfm_ros.results import FREE, OCCUPIED, UNKNOWN
from ct_sfm_ros.sensors import Calibration
from ct_sfm_ros.settings.dense import GridSettings
from ct_sfm_ros.spline.spline import Spline
from ct_sfm_ros.streaming.gridding import Gridding

T_ODOM_CAM = room.pose(0.0, down_rad=0.2)
RIG = Calibration(room.CAMERA, rotations.invert(T_ODOM_CAM), 0.0, 0.0)
CRATE = room.box((1.5, 1.8), (-0.3, 0.3), (0.0, 0.8))


def one_place():
    atlas = SimpleNamespace(places=[None], graph=SimpleNamespace(T_map_place=np.eye(4)[None]))
    judge = SimpleNamespace(retreats_ns=[])
    return SimpleNamespace(atlas=atlas, judge=judge, is_in_map=True, T_map_odom=np.eye(4), anchored=lambda T: (0, T))


def look(gridding, boxes, seconds):
    z_m = room.z_m([room.GROUND, *boxes], Exposure.still(room.CAMERA, T_ODOM_CAM))
    for t_s in seconds:
        gridding.add(t_s * 10**9, lambda: z_m)
        gridding.follow(Spline.at_identity("split", (t_s - 1) * 10**9, t_s * 10**9 + 1, 0.5, 0.5), RIG)
    return gridding.draw().result()


def about(grid, x_m):
    """Return the worst of the cells round a point on the x axis."""
    column, row = ((np.array([x_m, 0.0]) - grid.origin_m) / grid.cell_m).astype(int)
    return grid.cells[row, column - 1 : column + 2].max(initial=UNKNOWN)


def test_a_loop_moves_what_was_seen_and_one_that_is_taken_back_takes_its_scans_along():
    gridding = Gridding(mapper := one_place(), GridSettings(), None)
    assert about(look(gridding, [room.WALL], range(1, 6)), 3.0) == OCCUPIED
    mapper.atlas.graph.T_map_place[0, 0, 3] = 0.5
    grid = gridding.draw().result()
    assert (about(grid, 3.0), about(grid, 3.5)) == (FREE, OCCUPIED)
    assert about(look(gridding, [CRATE], range(6, 12)), 2.0) == OCCUPIED
    mapper.judge.retreats_ns.append(6 * 10**9)
    mapper.is_in_map = False
    assert about(look(gridding, [CRATE], range(12, 18)), 2.0) == FREE, "and nothing is drawn while it searches"


def test_a_saved_grid_comes_back_whole_and_loses_an_obstacle_only_when_that_is_seen_gone():
    saved = look(Gridding(one_place(), GridSettings(), None), [CRATE, room.WALL], range(1, 6))
    gridding = Gridding(one_place(), GridSettings(), saved)
    again = gridding.draw().result()
    assert np.array_equal(again.cells, saved.cells) and np.allclose(again.origin_m, saved.origin_m)
    assert about(again, 1.5) == OCCUPIED and about(look(gridding, [room.WALL], range(1, 14)), 1.5) == FREE


def test_a_parked_robot_piles_up_no_scans():
    gridding = Gridding(one_place(), GridSettings(), None)
    assert about(look(gridding, [room.WALL], range(1, 210)), 3.0) == OCCUPIED
    assert gridding.scanned > 200 and len(gridding._scans) < 10
