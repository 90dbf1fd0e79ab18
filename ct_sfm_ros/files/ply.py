"""Coloured points and triangles as binary PLY."""

import os
import re
from pathlib import Path

import numpy as np

from ct_sfm_ros.arrays import Array
from ct_sfm_ros.errors import InputError
from ct_sfm_ros.files.atomic import replacing
from ct_sfm_ros.files.limits import MAX_CLOUD_POINTS, MAX_DISTANCE_M
from ct_sfm_ros.files.opening import open_binary
from ct_sfm_ros.results import Cloud, Mesh

_REPEAT = "Repeat the run that made it."
_VERTEX = np.dtype([("xyz", "<f4", 3), ("rgb", "u1", 3)])
_FACE = np.dtype([("count", "u1"), ("corners", "<i4", 3)])
_HEADER = """ply
format binary_little_endian 1.0
comment ct_sfm_ros {kind}, format version 1: metres, z up
element vertex {count}
property float x
property float y
property float z
property uchar red
property uchar green
property uchar blue
{faces}end_header
"""
_FACES = "element face {}\nproperty list uchar int vertex_indices\n"


def write_ply(path: Path | str, model: Cloud | Mesh) -> None:
    vertices = np.empty(len(model.xyz_m), _VERTEX)
    vertices["xyz"], vertices["rgb"] = model.xyz_m, model.rgb
    with replacing(path) as temporary, temporary.open("wb") as file:
        file.write(_header(len(vertices), len(model.triangles) if isinstance(model, Mesh) else None))
        file.write(vertices.data)
        if isinstance(model, Mesh):
            faces = np.empty(len(model.triangles), _FACE)
            faces["count"], faces["corners"] = 3, model.triangles
            file.write(faces.data)


def read_ply(path: Path | str) -> Cloud:
    """Read the points that `write_ply` wrote. Their ids are their row numbers."""
    vertices, _ = _read(Path(path))
    return Cloud(vertices["xyz"].astype(float), vertices["rgb"].copy(), np.arange(len(vertices), dtype=np.uint32))


def read_mesh(path: Path | str) -> Mesh:
    vertices, triangles = _read(Path(path))
    return Mesh(vertices["xyz"].copy(), vertices["rgb"].copy(), triangles.copy())


def _header(count: int, face_count: int | None) -> bytes:
    kind, faces = ("cloud", "") if face_count is None else ("mesh", _FACES.format(face_count))
    return _HEADER.format(kind=kind, count=count, faces=faces).encode()


def _read(path: Path) -> tuple[Array, Array]:
    with open_binary(path) as file:
        head = file.read(len(_HEADER + _FACES) + 24)
        stated = {name: int(count) for name, count in re.findall(rb"element (vertex|face) (\d{1,12})\n", head)}
        count, face_count = stated.get(b"vertex", 0), stated.get(b"face", 0)
        header = _header(count, stated.get(b"face"))
        size = len(header) + count * _VERTEX.itemsize + face_count * _FACE.itemsize
        if not head.startswith(header) or file.seek(0, os.SEEK_END) != size:
            raise InputError(f"{path} is cut short, or was rewritten by another program. {_REPEAT}")
        if max(count, face_count // 3) > MAX_CLOUD_POINTS:
            fix = "Raise mesh.voxel_m." if face_count else "Lower dense.max_points."
            raise InputError(f"{path} has {max(count, face_count // 3):,} points, over {MAX_CLOUD_POINTS:,}. {fix}")
        file.seek(len(header))
        vertices, triangles = np.fromfile(file, _VERTEX, count), np.fromfile(file, _FACE, face_count)["corners"]
    if not -MAX_DISTANCE_M < vertices["xyz"].min(initial=0) <= vertices["xyz"].max(initial=0) < MAX_DISTANCE_M:
        raise InputError(f"{path} has points that are not finite, or are out of range. {_REPEAT}")
    if ((triangles < 0) | (triangles >= count)).any():
        raise InputError(f"{path} has triangles whose corners are none of its points. {_REPEAT}")
    return vertices, triangles
