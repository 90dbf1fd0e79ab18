import cv2
import numpy as np
import pytest
import yaml

from ct_sfm_ros.errors import InputError
from ct_sfm_ros.files.grid import read_grid, write_grid
from ct_sfm_ros.results import FREE, OCCUPIED, UNKNOWN, Grid

GRID = Grid(np.array([[FREE, OCCUPIED, UNKNOWN], [UNKNOWN, UNKNOWN, FREE]], np.int8), (-1.5, 0.25), 0.05, -0.2)


def test_map_server_finds_the_highest_y_at_the_top_and_unknown_cells_not_free(tmp_path):
    write_grid(tmp_path, GRID)
    meta = yaml.safe_load((tmp_path / "grid.yaml").read_text())
    chance = 1.0 - cv2.imread(str(tmp_path / meta["image"]), cv2.IMREAD_GRAYSCALE) / 255
    assert (meta["origin"], meta["resolution"], meta["negate"]) == ([-1.5, 0.25, 0.0], 0.05, 0)
    assert (chance < meta["free_thresh"]).tolist() == [[False, False, True], [True, False, False]]
    assert (chance > meta["occupied_thresh"]).tolist() == [[False, False, False], [False, True, False]]


def test_a_grid_comes_back_whole_or_is_refused(tmp_path):
    write_grid(tmp_path, GRID)
    back = read_grid(tmp_path)
    assert (back.cells.tolist(), back.origin_m, back.cell_m, back.floor_m) == (
        GRID.cells.tolist(),
        (-1.5, 0.25),
        0.05,
        -0.2,
    )
    for name, content in (
        ("grid.pgm", b"P5\n3 2\n255\n\0"),
        ("grid.pgm", b""),
        ("grid.yaml", b"[1"),
        ("grid.yaml", b"a: 1"),
    ):
        write_grid(tmp_path, GRID)
        (tmp_path / name).write_bytes(content)
        with pytest.raises(InputError, match=r"grid"):
            read_grid(tmp_path)
