"""Coloured points as binary PLY."""

import os
import re
from pathlib import Path

import numpy as np

from ct_sfm_ros.errors import InputError
from ct_sfm_ros.files.atomic import replacing
from ct_sfm_ros.files.limits import MAX_CLOUD_POINTS, MAX_DISTANCE_M
from ct_sfm_ros.files.opening import open_binary
from ct_sfm_ros.results import Cloud

_REPEAT = "Repeat the run that made it."
_VERTEX = np.dtype([("xyz", "<f4", 3), ("rgb", "u1", 3)])
_HEADER = """ply
format binary_little_endian 1.0
comment ct_sfm_ros cloud, format version 1: metres, z up
element vertex {count}
property float x
property float y
property float z
property uchar red
property uchar green
property uchar blue
end_header
"""


def write_ply(path: Path | str, cloud: Cloud) -> None:
    vertices = np.empty(len(cloud), _VERTEX)
    vertices["xyz"], vertices["rgb"] = cloud.xyz_m, cloud.rgb
    with replacing(path) as temporary, temporary.open("wb") as file:
        file.write(_HEADER.format(count=len(cloud)).encode())
        file.write(vertices.tobytes())


def read_ply(path: Path | str) -> Cloud:
    """Read what `write_ply` wrote. The ids of the points are their row numbers."""
    with open_binary(Path(path)) as file:
        found = re.search(rb"element vertex (\d{1,12})\n", head := file.read(len(_HEADER) + 12))
        count = int(found[1]) if found else 0
        header = _HEADER.format(count=count).encode()
        if not head.startswith(header) or file.seek(0, os.SEEK_END) != len(header) + count * _VERTEX.itemsize:
            raise InputError(f"{path} is cut short, or was rewritten by another program. {_REPEAT}")
        if count > MAX_CLOUD_POINTS:
            raise InputError(f"{path} has {count:,} points, over {MAX_CLOUD_POINTS:,}. Lower dense.max_points.")
        file.seek(len(header))
        vertices = np.fromfile(file, _VERTEX, count)
    if not -MAX_DISTANCE_M < vertices["xyz"].min(initial=0) <= vertices["xyz"].max(initial=0) < MAX_DISTANCE_M:
        raise InputError(f"{path} has points that are not finite, or are out of range. {_REPEAT}")
    return Cloud(vertices["xyz"].astype(float), vertices["rgb"].copy(), np.arange(count, dtype=np.uint32))
