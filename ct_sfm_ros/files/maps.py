"""map.npz. docs/map.md defines it."""

import zipfile
import zlib
from os import PathLike
from pathlib import Path

import numpy as np

from ct_sfm_ros.errors import InputError
from ct_sfm_ros.files.atomic import replacing
from ct_sfm_ros.files.limits import MAX_MAP_BYTES
from ct_sfm_ros.maps import LINK, POINT, RAY, Map

FORMAT_VERSION = 1
NAME = "map.npz"
_FARTHEST_M = 1e7


def save_map(path: "str | PathLike[str]", places: Map) -> None:
    with replacing(Path(path)) as temporary, temporary.open("wb") as file:
        np.savez(file, format_version=FORMAT_VERSION, **vars(places))


def load_map(path: "str | PathLike[str]") -> Map:
    """Read a map, or that in the folder of a run."""
    path = Path(path, NAME) if Path(path).is_dir() else Path(path)
    if not path.is_file():
        raise InputError(f"There is no {path}. Name the folder that `ct-sfm run --out` wrote, or its {NAME}.")
    try:
        with zipfile.ZipFile(path) as archive:
            size = sum(entry.file_size for entry in archive.infolist())
        if size > MAX_MAP_BYTES:
            raise InputError(f"{path} unpacks to {size >> 20} MB, over {MAX_MAP_BYTES >> 20}. Map a smaller area.")
        with np.load(path, allow_pickle=False) as arrays:
            if missing := [name for name in ("format_version", *vars(Map())) if name not in arrays]:
                raise ValueError(f"it lacks {', '.join(missing)}")
            if (version := int(arrays["format_version"])) != FORMAT_VERSION:
                raise InputError(f"{path} has format version {version}, not {FORMAT_VERSION}. Update ct_sfm_ros.")
            return _checked(Map(*(arrays[name] for name in vars(Map()))))
    except (
        OSError,
        EOFError,
        MemoryError,
        RuntimeError,
        TypeError,
        ValueError,
        zipfile.BadZipFile,
        zlib.error,
    ) as error:
        raise InputError(f"{path} is cut short, or is no map ({error}). Give the {NAME} that a run wrote.") from error


def _checked(found: Map) -> Map:
    """Kernels check no bounds, so a damaged file must stop here."""
    T, points, links, count = found.T_map_place, found.points, found.links, len(found.axes)
    layouts = [(table.dtype, table.shape) for table in vars(found).values()]
    if layouts != [(float, (count, 4, 4)), (float, (count, 3)), (POINT, (points.size,)), (LINK, (links.size,))]:
        raise ValueError("its tables have other columns")
    numbers = (T, found.axes, links["length_m"], points["by_pixel"], *(points[name] for name in RAY.names or ()))
    if not all((np.abs(values) < _FARTHEST_M).all() for values in numbers) or (links["length_m"] < 0).any():
        raise ValueError("it holds numbers that are out of range")
    is_in_order = (np.diff(points["place"]) >= 0).all() and np.array_equal(np.unique(points["place"]), np.arange(count))
    is_upright = np.allclose(T[:, :3, :3] @ T[:, :3, :3].swapaxes(1, 2), np.eye(3)) and np.allclose(T[:, 2, 2], 1.0)
    if not (is_in_order and is_upright and ((links["places"] >= 0) & (links["places"] < count)).all()):
        raise ValueError("its tables do not belong together")
    return found
