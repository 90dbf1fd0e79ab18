"""The folder that a run leaves behind. docs/outputs.md defines its files."""

import json
import math
from collections.abc import Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager
from dataclasses import asdict
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from ct_sfm_ros import __version__
from ct_sfm_ros.arrays import Array
from ct_sfm_ros.errors import InputError
from ct_sfm_ros.files.atomic import claimed, replacing, replacing_together
from ct_sfm_ros.files.grid import FILES as GRID_FILES
from ct_sfm_ros.files.grid import write_grid
from ct_sfm_ros.files.maps import map_file, save_map
from ct_sfm_ros.files.ply import write_ply
from ct_sfm_ros.files.tum import write_tum
from ct_sfm_ros.outputs.camchain import save_camchain
from ct_sfm_ros.outputs.gpx import write_gpx
from ct_sfm_ros.outputs.report.series import Series
from ct_sfm_ros.outputs.saved import FORMAT_VERSION, key_prefix
from ct_sfm_ros.results import Comparison, Poses, Reconstruction
from ct_sfm_ros.spline.trajectory import pose_times_ns
from ct_sfm_ros.verdict.grade import is_bridged, is_trusted, judge

_ERRORS = ("ate_m", "scale_error", "tilt_deg")
FILES = (
    "summary.json",
    "report.html",
    "demo.png",
    "dense.ply",
    "mesh.ply",
    "grid.yaml",
    "grid.pgm",
    "camchain.yaml",
    "observations.npz",
    "landmarks.ply",
    "trajectory.gpx",
    "trajectory_enu.tum",
    "map.npz",
    "live_map.tum",
    "live.tum",
    "trajectory.tum",
    "trajectory.npz",
)


@contextmanager
def claimed_results(folder: Path, given_map: "str | PathLike[str] | None" = None, maps: bool = True) -> Iterator[None]:
    """Be a folder's only writer. Refuse one in which results would replace what no run has made."""
    with claimed(folder):
        is_given = given_map is not None and map_file(given_map) == map_file(folder)
        for name in ("camchain.yaml", "map.npz")[: 1 + (maps and not is_given)]:
            if (folder / name).exists() and not (folder / "trajectory.npz").exists():
                raise InputError(f"{folder} holds a {name} that the results would replace. Choose another folder.")
        for name in FILES:
            if (folder / name).is_dir():
                raise InputError(f"{folder / name} is a folder, where a result must go. Move it, or choose another.")
        yield


def replacing_results(folder: Path, keeps_map: bool = False) -> AbstractContextManager[Path]:
    """Yield a scratch folder whose files then take the place of every file of an earlier run in a claimed folder."""
    outdated = [name for name in FILES if not (keeps_map and name in ("map.npz", *GRID_FILES))]
    return replacing_together(folder, outdated if (folder / "trajectory.npz").exists() else ())


def write_results(folder: Path | str, reconstruction: Reconstruction, source: Mapping[str, Any] | None = None) -> None:
    """Write a run but for its report. One that has made no map leaves the folder's alone: it may be a mapper's."""
    folder, maps = Path(folder), reconstruction.mapped is not None
    with claimed_results(folder, maps=maps), replacing_results(folder, keeps_map=not maps) as scratch:
        write_files(scratch, reconstruction, source)


def write_files(
    scratch: Path,
    found: Reconstruction,
    source: Mapping[str, Any] | None = None,
    comparison: Comparison | None = None,
    with_map: bool = True,
) -> None:
    """Write every file of a run but the report. `source` says where the input is."""
    t_ns = pose_times_ns(found.trajectory, found.all_frame_times_ns)
    found.trajectory.save(scratch / "trajectory.npz")
    write_tum(scratch / "trajectory.tum", Poses(t_ns, found.trajectory.pose(t_ns)))
    write_tum(scratch / "live.tum", found.live)
    if found.mapped is not None:
        write_tum(scratch / "live_map.tum", found.mapped.live)
        if with_map:
            save_map(scratch / "map.npz", found.mapped.map)
    if found.placement is not None:
        write_tum(scratch / "trajectory_enu.tum", found.placement.poses)
        write_gpx(scratch / "trajectory.gpx", found.placement)
    write_ply(scratch / "landmarks.ply", found.landmarks)
    if found.dense is not None:
        write_ply(scratch / "dense.ply", found.dense)
    if found.mesh is not None:
        write_ply(scratch / "mesh.ply", found.mesh)
    if found.grid is not None:
        write_grid(scratch, found.grid)
    _write_observations(scratch / "observations.npz", found)
    topics = [source.get("image_topic", ""), *source.get("more_topics", ())] if source else []
    save_camchain(scratch / "camchain.yaml", found.calibration, topics)
    write_summary(scratch, summarize(found, source, comparison))


def summarize(
    reconstruction: Reconstruction, source: Mapping[str, Any] | None = None, comparison: Comparison | None = None
) -> dict[str, Any]:
    trajectory, calibration = reconstruction.trajectory, reconstruction.calibration
    rotation_s, position_s = trajectory.knot_spacing_s
    has_wheels, placement = reconstruction.wheels is not None, reconstruction.placement
    return {
        "verdict": asdict(judge(reconstruction, comparison)),
        "trusted": is_trusted(reconstruction),
        "scale_sigma": min(reconstruction.scale_sigma, 1.0),
        "tilt_sigma_deg": float(np.degrees(reconstruction.tilt_sigma_rad)),
        "live_is_causal": reconstruction.live_is_causal,
        "stabilised": reconstruction.stabilised,
        "cameras": 1 + len(reconstruction.further),
        "frames": len(reconstruction.frame_stamps_ns),
        "frames_tracked": int(trajectory.covers(reconstruction.frame_times_ns).sum()),
        "frames_bridged": int(is_bridged(reconstruction, reconstruction.frame_times_ns).sum()),
        "segments": len(trajectory.spans_ns),
        "loops": len(reconstruction.mapped.loops) if reconstruction.mapped else 0,
        **({"places": len(reconstruction.mapped.map.axes)} if reconstruction.mapped else {}),
        "length_m": Series(reconstruction).length_m,
        "landmarks": len(reconstruction.landmarks),
        **({} if reconstruction.dense is None else {"dense_points": len(reconstruction.dense)}),
        **({"mesh_triangles": len(reconstruction.mesh.triangles)} if reconstruction.mesh else {}),
        **({"grid_free_m2": reconstruction.grid.free_m2} if reconstruction.grid else {}),
        **({"error": {key: getattr(comparison, key) for key in _ERRORS}} if comparison else {}),
        "reprojection_rms_px": reconstruction.reprojection_rms_px,
        "time_offset_s": calibration.time_offset_s,
        "readout_s": calibration.readout_s,
        "knot_spacing_s": {"rotation": rotation_s, "position": position_s},
        **({"wheel_gain": dict(zip(("speed", "turn"), calibration.wheel_gain, strict=True))} if has_wheels else {}),
        **({"geo_origin": placement.origin} if placement else {}),
        "warnings": reconstruction.warnings,
        "notes": reconstruction.notes,
        "findings": [asdict(finding) for finding in reconstruction.findings],
        "cpu_s": {"decode": 0.0, "track": 0.0, "estimate": 0.0, "refine": 0.0, **reconstruction.cpu_s},
        "source": source,
    }


def write_summary(folder: Path, summary: Mapping[str, Any]) -> None:
    document = _plain({"format_version": FORMAT_VERSION, "ct_sfm_ros": __version__, **summary})
    with replacing(folder / "summary.json") as temporary:
        temporary.write_text(json.dumps(document, indent=2, allow_nan=False) + "\n")


def _plain(value: Any) -> Any:
    """Convert to what strict JSON can hold; a number that is not finite becomes null."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def _write_observations(path: Path, reconstruction: Reconstruction) -> None:
    cameras = reconstruction.cameras.items()
    arrays: dict[str, Any] = {
        key_prefix(k) + key: array for k, own in cameras for key, array in _observations(own).items()
    }
    np.savez(path, format_version=FORMAT_VERSION, **arrays)


def _observations(seen: Reconstruction) -> dict[str, Array]:
    sightings, ids = seen.sightings[np.isin(seen.sightings.ids, seen.landmarks.ids)], seen.landmarks.ids
    order, stamps_ns, input_ns = np.argsort(ids, kind="stable"), seen.frame_stamps_ns, seen.input_stamps_ns
    return {
        "frame_stamps_ns": stamps_ns.astype(np.int64),
        "stamp_ns": sightings.stamp_ns.astype(np.int64),
        "landmark": order[ids[order].searchsorted(sightings.ids)].astype(np.uint32),
        "uv_px": sightings.uv_px.astype(np.float32),
        "error_px": sightings.error_px.astype(np.float32),
        **({} if input_ns is None or np.array_equal(input_ns, stamps_ns) else {"input_stamps_ns": input_ns}),
    }
