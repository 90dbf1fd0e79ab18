"""Coloured points as binary PLY."""

import re
from pathlib import Path

import numpy as np

from ct_sfm_ros.errors import InputError
from ct_sfm_ros.files.atomic import replacing
from ct_sfm_ros.results import Cloud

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
    try:
        data = Path(path).read_bytes()
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Check the path.") from error
    found = re.search(rb"element vertex (\d{1,12})\n", data[:200])
    count = int(found[1]) if found else 0
    header = _HEADER.format(count=count).encode()
    if not data.startswith(header) or len(data) != len(header) + count * _VERTEX.itemsize:
        raise InputError(f"{path} is cut short, or was rewritten by another program. Repeat the run that made it.")
    vertices = np.frombuffer(data, _VERTEX, count, len(header))
    return Cloud(vertices["xyz"].astype(float), vertices["rgb"].copy(), np.arange(count, dtype=np.uint32))
