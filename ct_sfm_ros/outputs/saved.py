"""A run, read back from its folder."""

import json
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from ct_sfm_ros.arrays import Array
from ct_sfm_ros.errors import InputError
from ct_sfm_ros.files.limits import MAX_CAMERAS, MAX_IMAGE_SIDE_PX, MAX_OBSERVATIONS_BYTES, MAX_SUMMARY_BYTES
from ct_sfm_ros.files.opening import read_bytes
from ct_sfm_ros.files.ply import read_ply
from ct_sfm_ros.inputs.calibration.load import load_calibration
from ct_sfm_ros.npz import read_npz, require, version_of
from ct_sfm_ros.results import Cloud, Sightings
from ct_sfm_ros.sensors import Calibration
from ct_sfm_ros.spline.trajectory import Trajectory

FORMAT_VERSION = 1
_SIGHTINGS, _STAMPS = ("stamp_ns", "landmark", "uv_px", "error_px"), ("frame_stamps_ns", "input_stamps_ns")


@dataclass(frozen=True)
class SavedRun:
    """A run as read back from its folder."""

    trajectory: Trajectory
    calibration: Calibration
    landmarks: Cloud  # ids are row numbers, as are those of the sightings
    sightings: Sightings
    frame_stamps_ns: Array
    dense: Cloud | None
    source: dict[str, Any] | None
    input_stamps_ns: Array | None = None  # as in Reconstruction
    doubt: str | None = None  # why the run is not trusted, if it is not
    further: Mapping[int, Mapping[str, Any]] = field(default_factory=dict)  # a camera's own sightings and stamps

    @property
    def cameras(self) -> dict[int, "SavedRun"]:
        """The run as each camera that was used has seen it."""
        own = self.calibration.cameras
        return {k: replace(self, calibration=own[k], further={}, **seen) for k, seen in {0: {}, **self.further}.items()}


def key_prefix(camera: int) -> str:
    """Of a camera's arrays in observations.npz."""
    return f"cam{camera}_" if camera else ""


def read_results(folder: Path | str) -> SavedRun:
    folder = Path(folder)
    for name in ("summary.json", "trajectory.npz", "camchain.yaml", "landmarks.ply", "observations.npz"):
        if not (folder / name).is_file():
            raise InputError(f"There is no {folder / name}. Name the folder that `ct-sfm run --out` wrote.")
    source = (summary := read_summary(folder)).get("source", "")
    if not (source is None or (isinstance(source, dict) and isinstance(source.get("path", ""), str))):
        raise _damaged(folder / "summary.json", "it does not say where the input is")
    calibration = load_calibration([folder / "camchain.yaml"], all_cameras=True)
    trajectory, landmarks = Trajectory.load(folder / "trajectory.npz"), read_ply(folder / "landmarks.ply")
    seen, cameras = _read_observations(folder / "observations.npz", len(landmarks)), calibration.cameras
    if not all(k < len(cameras) and cameras[k].is_complete for k in seen):
        raise InputError(f"{folder / 'camchain.yaml'} lacks the mounting, time offset or readout. Repeat the run.")
    dense = read_ply(folder / "dense.ply") if (folder / "dense.ply").exists() else None
    first = seen.pop(0)
    return SavedRun(
        trajectory, calibration, landmarks, dense=dense, source=source, doubt=_doubt(summary), further=seen, **first
    )


def _doubt(summary: dict[str, Any]) -> str | None:
    """The first release gave no verdict."""
    if summary.get("trusted") is not False:
        return None
    verdict = summary["verdict"] if isinstance(summary.get("verdict"), dict) else {}
    return f"{verdict.get('headline', 'In doubt')}: {verdict.get('reason', 'See its report.')}"


def read_summary(folder: Path) -> dict[str, Any]:
    path = folder / "summary.json"
    try:
        summary: dict[str, Any] = json.loads(read_bytes(path, MAX_SUMMARY_BYTES))
        _check_version(path, summary["format_version"])
    except (ValueError, KeyError, TypeError, RecursionError) as error:
        raise _damaged(path, error) from error
    return summary


def _read_observations(path: Path, landmark_count: int) -> dict[int, dict[str, Any]]:
    """Return the sightings and stamps of each camera that was used."""
    keys = [{name: key_prefix(k) + name for name in (*_SIGHTINGS, *_STAMPS)} for k in range(MAX_CAMERAS)]
    try:
        wanted = ("format_version", *(key for own in keys for key in own.values()))
        arrays = read_npz(path, wanted, MAX_OBSERVATIONS_BYTES)
        _check_version(path, version_of(arrays))
        cameras = [{name: arrays[key] for name, key in own.items() if key in arrays} for own in keys]
        return {k: _seen(own, k, landmark_count) for k, own in enumerate(cameras) if own or not k}
    except ValueError as error:
        raise _damaged(path, error) from error


def _seen(arrays: dict[str, Array], camera: int, landmark_count: int) -> dict[str, Any]:
    require(arrays, (*_SIGHTINGS, "frame_stamps_ns"))
    n, m = arrays["stamp_ns"].size, arrays["frame_stamps_ns"].size
    layouts = [("i", (n,)), ("iu", (n,)), ("f", (n, 2)), ("f", (n,)), ("i", (m,)), ("i", (m,))]
    for name, (kinds, shape) in zip((*_SIGHTINGS, *_STAMPS), layouts, strict=True):
        if name in arrays and not (arrays[name].dtype.kind in kinds and arrays[name].shape == shape):
            raise ValueError(f"{name} is {arrays[name].dtype} of the shape {arrays[name].shape}, not {shape}")
    if not m or not (np.abs(arrays["uv_px"]) < 2 * MAX_IMAGE_SIDE_PX).all():
        raise ValueError("it has no frames, or pixels that are out of range")
    if ((arrays["landmark"] < 0) | (arrays["landmark"] >= landmark_count)).any():
        raise ValueError("it belongs to another landmarks.ply")
    sightings = Sightings(*[*(arrays[name] for name in _SIGHTINGS), np.full(n, camera, np.uint8)])
    return {"sightings": sightings, **{name: arrays.get(name) for name in _STAMPS}}


def _damaged(path: Path, cause: object) -> InputError:
    return InputError(f"{path} is damaged ({cause}). Repeat the run that made it.")


def _check_version(path: Path, version: object) -> None:
    if version != FORMAT_VERSION:
        raise InputError(
            f"{path} has format version {version!s:.20}; this release reads {FORMAT_VERSION}. Update ct_sfm_ros."
        )
