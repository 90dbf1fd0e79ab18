"""An occupancy grid as Nav2's map_server reads it: grid.pgm, and grid.yaml beside it."""

import io
from pathlib import Path

import numpy as np
import yaml

from ct_sfm_ros.arrays import Array
from ct_sfm_ros.errors import InputError
from ct_sfm_ros.files.atomic import replacing
from ct_sfm_ros.files.limits import MAX_CALIBRATION_BYTES, MAX_DISTANCE_M
from ct_sfm_ros.files.opening import read_bytes
from ct_sfm_ros.results import FREE, OCCUPIED, UNKNOWN, Grid
from ct_sfm_ros.settings.dense import MAX_GRID_CELLS

FILES = ("grid.pgm", "grid.yaml")


def shades(grid: Grid) -> Array:
    """Return the grid as a picture, whose top row has the highest y."""
    picture = np.full(grid.cells.shape, 205, np.uint8)
    picture[grid.cells == FREE], picture[grid.cells == OCCUPIED] = 254, 0
    return np.ascontiguousarray(picture[::-1])


def write_grid(folder: Path, grid: Grid) -> None:
    image, description = FILES
    with replacing(folder / image) as temporary, temporary.open("wb") as file:
        file.write(b"P5\n%d %d\n255\n" % grid.cells.shape[::-1])
        file.write(shades(grid).data)
    values = {
        "image": image,
        "mode": "trinary",
        "resolution": float(grid.cell_m),
        "origin": [*(round(float(value), 6) for value in grid.origin_m), 0.0],
        "negate": 0,
        "occupied_thresh": 0.65,
        "free_thresh": 0.196,  # at the usual 0.25, the grey of unknown cells would load as free
        "floor_m": round(float(grid.floor_m), 3),  # map_server ignores it
    }
    with replacing(folder / description) as temporary:
        temporary.write_text(yaml.safe_dump(values, sort_keys=False, default_flow_style=None))


def read_grid(folder: Path) -> Grid:
    """Read what `write_grid` wrote. The picture may have been painted on since."""
    from PIL import Image  # most runs read no picture file

    image, description = (folder / name for name in FILES)
    try:
        values = yaml.load(read_bytes(description, MAX_CALIBRATION_BYTES), yaml.BaseLoader)
        numbers = values["resolution"], values["free_thresh"], values["occupied_thresh"], *values["origin"]
        cell_m, free, occupied, x_m, y_m, yaw, floor_m = map(float, (*numbers, values.get("floor_m", 0.0)))
        if not (0.001 <= cell_m < 1e3 and abs(x_m) + abs(y_m) + abs(floor_m) < MAX_DISTANCE_M and yaw == 0.0):
            raise ValueError(f"its resolution is {cell_m:g} and its origin {x_m:g}, {y_m:g}, {yaw:g}")
        picture = Image.open(io.BytesIO(read_bytes(image, 3 * MAX_GRID_CELLS + 1000)))
        if picture.width * picture.height > MAX_GRID_CELLS:
            raise ValueError(f"it has {picture.width}x{picture.height} cells, over {MAX_GRID_CELLS:,}")
        shade = np.asarray(picture.convert("L"))[::-1]
    except (
        yaml.YAMLError,
        ValueError,
        KeyError,
        TypeError,
        OSError,
        RecursionError,
        Image.DecompressionBombError,
    ) as e:
        raise InputError(
            f"The grid in {folder} is damaged ({e!s:.120}). Delete {description}, or make it again."
        ) from e
    chance = np.arange(256) / 255 if values.get("negate") in ("1", "true") else 1.0 - np.arange(256) / 255
    states = np.where(chance > occupied, OCCUPIED, np.where(chance < free, FREE, UNKNOWN)).astype(np.int8)
    return Grid(states[shade], (x_m, y_m), cell_m, floor_m)
