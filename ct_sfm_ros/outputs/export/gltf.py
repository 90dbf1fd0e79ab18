"""A binary glTF 2.0 scene: the model, and a camera that moves as that of the exported video does."""

import json
import math
import struct
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from ct_sfm_ros.arrays import Array
from ct_sfm_ros.dense.exposure import row_times_ns
from ct_sfm_ros.errors import InputError
from ct_sfm_ros.files.atomic import check_writable, replacing, writing
from ct_sfm_ros.geometry.camera import Camera
from ct_sfm_ros.geometry.rotations import to_xyzw
from ct_sfm_ros.outputs.saved import SavedRun
from ct_sfm_ros.results import Cloud, Mesh

Json = dict[str, Any]

_GENERATOR = "ct_sfm_ros export, format version 1"
_R_GLTF_WORLD = np.array([[1.0, 0.0, 0.0], [0.0, 0.0, 1.0], [0.0, -1.0, 0.0]])  # y is up; Blender turns it back
_R_CAM_GLTF = np.diag([1.0, -1.0, -1.0])  # its cameras have y up and look along -z
_COMPONENTS = {"uint16": 5123, "uint32": 5125, "float32": 5126}
_VERTICES, _INDICES = 34962, 34963
_POINTS, _TRIANGLES = 0, 4
_UNLIT = "KHR_materials_unlit"  # the colours hold the scene's light already


def check_gltf_path(path: Path) -> None:
    """Refuse to replace anything but an earlier export."""
    if path.suffix.lower() != ".glb" or path.is_dir():
        raise InputError(f"--out {path} is no binary glTF file. Give a name that ends in .glb.")
    check_writable(path.parent)
    if path.exists():
        with writing(path), path.open("rb") as file:
            if _GENERATOR.encode() not in file.read(256):
                raise InputError(f"{path} exists and is not an earlier export; it may be edited. Choose another --out.")


def export_gltf(run: SavedRun, model: Cloud | Mesh, pinhole: Camera, path: Path) -> int:
    """Write the scene, and return the number of frames that have a pose. Time 0 is the first frame's."""
    check_gltf_path(path)
    t_ns = np.array([row_times_ns(run.calibration, stamp, np.array(0.5)) for stamp in run.frame_stamps_ns.tolist()])
    if not (posed := run.trajectory.covers(t_ns)).any():
        raise InputError("The run has no tracked frame, so there is no camera to export. Record more motion.")
    t_s = (run.frame_stamps_ns[posed] - run.frame_stamps_ns[0]) * 1e-9
    scene = _Scene()
    scene.add_camera(pinhole, t_s, run.trajectory.camera_pose(t_ns[posed], run.calibration.T_cam_imu))
    if len(model.xyz_m):
        scene.add_model(model)
    with replacing(path) as temporary:
        scene.write(temporary)
    return len(t_s)


@dataclass
class _Scene:
    lists: dict[str, list[Json]] = field(default_factory=dict)
    blobs: list[Array] = field(default_factory=list)

    def add_camera(self, pinhole: Camera, t_s: Array, T_world_cam: Array) -> None:
        xyzw = to_xyzw(_R_GLTF_WORLD @ T_world_cam[:, :3, :3] @ _R_CAM_GLTF)
        xyzw[1:] *= np.cumprod(np.copysign(1.0, np.sum(xyzw[1:] * xyzw[:-1], axis=1)))[:, None]  # the short way round
        curves = {"translation": T_world_cam[:, :3, 3] @ _R_GLTF_WORLD.T, "rotation": xyzw}
        lens = {"aspectRatio": pinhole.width / pinhole.height, "yfov": 2 * math.atan(pinhole.height / 2 / pinhole.fy)}
        camera = self._add("cameras", type="perspective", perspective=lens | {"znear": 0.05, "zfar": 5000.0})
        node = self._add("nodes", name="camera", camera=camera, **{k: each[0].tolist() for k, each in curves.items()})
        times = self._accessor(t_s.astype("<f4"))
        samplers = [{"input": times, "output": self._accessor(each.astype("<f4"))} for each in curves.values()]
        channels = [{"sampler": k, "target": {"node": node, "path": name}} for k, name in enumerate(curves)]
        self._add("animations", name="camera", samplers=samplers, channels=channels)

    def add_model(self, model: Cloud | Mesh) -> None:
        srgb = np.arange(256) / 255
        linear = np.rint(65535 * np.where(srgb <= 0.04045, srgb / 12.92, ((srgb + 0.055) / 1.055) ** 2.4)).astype("<u2")
        rgba = linear[np.pad(model.rgb, ((0, 0), (0, 1)), constant_values=255)]  # a vertex fills whole 32-bit words
        attributes = {
            "POSITION": self._accessor((model.xyz_m @ _R_GLTF_WORLD.T).astype("<f4"), _VERTICES),
            "COLOR_0": self._accessor(rgba, _VERTICES, normalized=True),
        }
        material = self._add("materials", pbrMetallicRoughness={"metallicFactor": 0.0}, extensions={_UNLIT: {}})
        shape: Json = {"attributes": attributes, "material": material, "mode": _POINTS}
        if isinstance(model, Mesh) and len(model.triangles):
            shape |= {"mode": _TRIANGLES, "indices": self._accessor(model.triangles.astype("<u4").ravel(), _INDICES)}
        self._add("nodes", name="model", mesh=self._add("meshes", primitives=[shape]))

    def write(self, path: Path) -> None:
        size = sum(blob.nbytes for blob in self.blobs)
        document = {
            "asset": {"version": "2.0", "generator": _GENERATOR},
            **({"extensionsUsed": [_UNLIT]} if "materials" in self.lists else {}),
            "scene": 0,
            "scenes": [{"nodes": list(range(len(self.lists["nodes"])))}],
            "buffers": [{"byteLength": size}],
            **self.lists,
        }
        text = json.dumps(document, allow_nan=False).encode()
        text += b" " * (-len(text) % 4)
        with path.open("wb") as file:
            file.write(struct.pack("<4sIII4s", b"glTF", 2, 28 + len(text) + size, len(text), b"JSON") + text)
            file.write(struct.pack("<I4s", size, b"BIN"))
            file.writelines(blob.tobytes() for blob in self.blobs)

    def _accessor(self, values: Array, target: int | None = None, **more: Any) -> int:
        where = {"byteOffset": sum(blob.nbytes for blob in self.blobs), "byteLength": values.nbytes}
        view = self._add("bufferViews", buffer=0, **where, **({"target": target} if target else {}))
        self.blobs.append(values)
        rows = values.reshape(len(values), -1)
        layout = {"type": "SCALAR" if values.ndim == 1 else f"VEC{rows.shape[1]}", "count": len(rows)}
        bounds = {"min": rows.min(axis=0).tolist(), "max": rows.max(axis=0).tolist()}
        return self._add(
            "accessors", bufferView=view, componentType=_COMPONENTS[values.dtype.name], **layout, **bounds, **more
        )

    def _add(self, kind: str, /, **entry: Any) -> int:
        self.lists.setdefault(kind, []).append(entry)
        return len(self.lists[kind]) - 1
