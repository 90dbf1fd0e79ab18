import numpy as np
import pytest
from support.room import FLOOR_M, GROUND, WALL, box, pose, view

from ct_sfm_ros.errors import InputError
from ct_sfm_ros.geometry import rotations
from ct_sfm_ros.occupancy.floor import Floor
from ct_sfm_ros.occupancy.raster import Raster
from ct_sfm_ros.occupancy.scan import scan
from ct_sfm_ros.results import FREE, OCCUPIED, UNKNOWN
from ct_sfm_ros.settings.dense import GridSettings

DEFAULTS = GridSettings()


def scans(views, settings=DEFAULTS):
    floor = Floor()
    return [*filter(None, (scan(each.origin_m, each.points_m, each.sigma_m, floor, settings) for each in views))]


def approach(boxes, count=12, **changes):
    return [view([GROUND, WALL, *boxes], pose(0.05 * k, 0.01 * k, **changes)) for k in range(count)]


def drawn(views, settings=DEFAULTS):
    raster = Raster(settings.cell_m)
    for key, each in enumerate(scans(views, settings)):
        raster.place(key, each)
    return raster.grid()


def at(grid, x_m, y_m):
    column, row = np.floor((np.array([x_m, y_m]) - grid.origin_m) / grid.cell_m).astype(int)
    return grid.cells[row, column] if 0 <= row < grid.cells.shape[0] and 0 <= column < grid.cells.shape[1] else UNKNOWN


@pytest.mark.parametrize("carried", [{}, {"height_m": 1.4, "down_rad": 0.6}])
def test_a_low_box_is_an_obstacle_a_mat_is_not_and_what_is_hidden_stays_unknown(carried):
    grid = drawn(approach([box((2.02, 2.4), (0.3, 0.8), (0, 0.2)), box((1.5, 2), (-1, -0.5), (0, 0.02))], **carried))
    assert grid.floor_m == pytest.approx(FLOOR_M, abs=0.02)
    assert [at(grid, *xy) for xy in ((1.7, 0.1), (1.7, -0.7), (2.03, 0.5))] == [FREE, FREE, OCCUPIED]
    assert [at(grid, *xy) for xy in ((2.47, 0.6), (3.3, 0.0), (0.6, 2.0))] == [UNKNOWN] * 3


def test_a_shelf_counts_only_within_the_band_though_the_floor_beneath_it_is_seen():
    views = approach([box((2.02, 2.4), (-0.5, 0.5), (0.45, 0.5))])
    assert at(drawn(views), 2.03, 0.0) == OCCUPIED
    low = drawn(views, GridSettings(cell_m=0.1, max_height_m=0.4))
    assert (at(low, 2.03, 0.0), low.cell_m) == (FREE, 0.1)
    with pytest.raises(InputError, match=r"must be above grid\.min_height_m"):
        drawn(views, GridSettings(min_height_m=0.7))


def test_someone_who_walked_through_leaves_no_trace():
    person = [[box((1.52, 1.8), (y - 0.2, y + 0.2), (0, 1.7))] for y in np.linspace(-1, 1, 8)]
    grid = drawn([view([GROUND, WALL, *each], pose(0.0)) for each in person + [[]] * 8])
    assert {at(grid, 1.53, y) for y in np.linspace(-0.9, 0.9, 19)} == {FREE}


def test_a_drop_is_not_free_and_is_not_taken_for_the_floor():
    landing, below = box((-9, 2), (-9, 9), (-1, 0)), box((-9, 9), (-9, 9), (-2, -0.5))
    path = [pose(0.0, yaw_rad=np.pi if k < 20 else 0.0) for k in range(24)]
    grid = drawn([view([landing, below], T) for T in path])
    assert [at(grid, x_m, 0.0) for x_m in (1.5, 2.2, 3.0, 6.0)] == [FREE, UNKNOWN, UNKNOWN, UNKNOWN]


def test_a_table_that_fills_the_view_for_a_while_is_not_taken_for_the_floor():
    table = box((-2, 3), (-3, 3), (0, 0.5))
    views = [view([GROUND, *[table] * (k >= 8)], pose(0.0, height_m=1.4, down_rad=1.0)) for k in range(20)]
    assert [each.floor_m for each in scans(views)] == pytest.approx([FLOOR_M] * 18, abs=0.02)


def test_without_a_floor_nothing_is_free():
    assert drawn([view([WALL], pose(0.1 * k)) for k in range(6)]) is None


def test_scans_that_move_take_their_walls_along_and_drawing_by_steps_changes_nothing():
    found, raster, at_once = scans(approach([])), Raster(0.05), Raster(0.05)
    T_map_scan = rotations.rigid(rotations.exp(np.array([0.0, 0.0, np.pi / 2])), np.array([10.0, 0.0, 0.0]))
    for key, each in enumerate(found):
        raster.place(key, each)
        before = raster.grid()
    for key, each in enumerate(found):
        raster.place(key, each, T_map_scan)
        at_once.place(key, each, T_map_scan)
        after = raster.grid()
    assert (at(before, 3.02, 0.5), at(after, 9.5, 3.02), at(after, 3.02, 0.5)) == (OCCUPIED, OCCUPIED, UNKNOWN)
    np.testing.assert_array_equal(after.cells, at_once.grid().cells)
    np.testing.assert_array_equal(after.cells, np.rot90(before.cells, -1))


def test_a_grid_that_would_not_fit_in_memory_is_refused():
    raster, (first, *_) = Raster(0.05), scans(approach([], 4))
    raster.place(0, first)
    raster.place(1, first, rotations.rigid(np.eye(3), np.array([2000.0, 2000.0, 0.0])))
    with pytest.raises(InputError, match=r"Raise grid\.cell_m"):
        raster.grid()
