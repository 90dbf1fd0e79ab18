"""map.npz. docs/map.md defines it."""

import zipfile
from dataclasses import replace
from os import PathLike
from pathlib import Path

import numpy as np

from ct_sfm_ros.arrays import Array
from ct_sfm_ros.errors import InputError
from ct_sfm_ros.files.atomic import replacing
from ct_sfm_ros.files.limits import MAX_MAP_BYTES
from ct_sfm_ros.maps import LINK, POINT, RAY, Map
from ct_sfm_ros.npz import read_npz, require, version_of

FORMAT_VERSION = 1
NAME = "map.npz"
_TABLES = ("T_map_place", "axes", "points", "links")
_FARTHEST_M = 1e7


def map_file(path: "str | PathLike[str]") -> Path:
    """Return the file that a path names: itself, or the map in that folder."""
    return (Path(path, NAME) if Path(path).is_dir() else Path(path)).resolve()


def would_lose_given_map(path: "str | PathLike[str]", places: Map) -> bool:
    """Tell whether the path is that of a map which was given and not recognised, and so is no part of `places`."""
    return places.left_out == map_file(path) and places.left_out.exists()


def save_map(path: "str | PathLike[str]", places: Map) -> None:
    if would_lose_given_map(path, places):
        raise InputError(
            f"{path} is the given map, of which no place is recognised yet, so saving would lose it. "
            "Pass through a mapped place first, or save elsewhere."
        )
    small = {"format_version": FORMAT_VERSION, **{name: getattr(places, name) for name in _TABLES if name != "points"}}
    header = {"descr": np.lib.format.dtype_to_descr(POINT), "fortran_order": False, "shape": (len(places.rays),)}
    with replacing(Path(path)) as temporary, zipfile.ZipFile(temporary, "w") as archive:
        for name, values in small.items():
            with archive.open(f"{name}.npy", "w") as file:
                np.save(file, values)
        with archive.open("points.npy", "w", force_zip64=True) as file:  # place by place, so as not to hold them twice
            np.lib.format.write_array_header_1_0(file, header)
            for points in places.points_by_place():
                file.write(points.tobytes())


def load_map(path: "str | PathLike[str]") -> Map:
    """Read a map, or that in the folder of a run."""
    path = Path(path, NAME) if Path(path).is_dir() else Path(path)
    if not path.is_file():
        raise InputError(f"There is no {path}. Name the folder that `ct-sfm run --out` wrote, or its {NAME}.")
    if (size := path.stat().st_size) > MAX_MAP_BYTES:
        raise InputError(f"{path} has {size >> 20} MB, over {MAX_MAP_BYTES >> 20}. Map a smaller area.")
    try:
        arrays = read_npz(path, ("format_version", *_TABLES), MAX_MAP_BYTES)
        if (version := version_of(arrays)) != FORMAT_VERSION:
            raise InputError(f"{path} has format version {version}, not {FORMAT_VERSION}. Update ct_sfm_ros.")
        require(arrays, _TABLES)
        _check(*(tables := [arrays[name] for name in _TABLES]))
    except ValueError as error:
        raise InputError(f"{path} is cut short, or is no map ({error}). Give the {NAME} that a run wrote.") from error
    return replace(Map.of(*tables), file=path.resolve())


def _check(T: Array, axes: Array, points: Array, links: Array) -> None:
    """Kernels check no bounds, so a damaged file must stop here."""
    count, layouts = axes.size // 3, [(table.dtype, table.shape) for table in (T, axes, points, links)]
    if layouts != [(float, (count, 4, 4)), (float, (count, 3)), (POINT, (points.size,)), (LINK, (links.size,))]:
        raise ValueError("its tables have other columns")
    numbers = (T, axes, links["length_m"], points["by_pixel"], *(points[name] for name in RAY.names or ()))
    if not all((np.abs(values) < _FARTHEST_M).all() for values in numbers) or (links["length_m"] < 0).any():
        raise ValueError("it holds numbers that are out of range")
    is_in_order = (np.diff(points["place"]) >= 0).all() and np.array_equal(np.unique(points["place"]), np.arange(count))
    is_upright = np.allclose(T[:, :3, :3] @ T[:, :3, :3].swapaxes(1, 2), np.eye(3)) and np.allclose(T[:, 2, 2], 1.0)
    if not (is_in_order and is_upright and ((links["places"] >= 0) & (links["places"] < count)).all()):
        raise ValueError("its tables do not belong together")
