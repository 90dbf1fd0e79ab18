"""The folder that a run leaves behind. docs/outputs.md defines its files."""

import json
import math
import tempfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import asdict, dataclass
from itertools import pairwise
from pathlib import Path
from typing import Any
from zipfile import BadZipFile

import numpy as np

from ct_sfm_ros import __version__
from ct_sfm_ros.arrays import Array
from ct_sfm_ros.errors import InputError
from ct_sfm_ros.files.atomic import check_writable, replacing, writing
from ct_sfm_ros.files.maps import save_map
from ct_sfm_ros.files.ply import read_ply, write_ply
from ct_sfm_ros.files.tum import write_tum
from ct_sfm_ros.inputs.calibration.load import load_calibration
from ct_sfm_ros.outputs.camchain import save_camchain
from ct_sfm_ros.outputs.gpx import write_gpx
from ct_sfm_ros.results import Cloud, Comparison, Poses, Reconstruction, Sightings
from ct_sfm_ros.sensors import Calibration
from ct_sfm_ros.spline.trajectory import Trajectory
from ct_sfm_ros.verdict.grade import is_trusted, judge

FORMAT_VERSION = 1
_MAX_STEP_NS = 20_000_000
# In the order of removal: the summary vouches for the rest, and the spline marks the calibration as ours.
_FILES = (
    "summary.json",
    "report.html",
    "demo.png",
    "dense.ply",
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


def check_results_folder(folder: Path) -> None:
    """Refuse a folder that cannot be written, or where a run would destroy a calibration of the user's."""
    check_writable(folder)
    if (folder / "camchain.yaml").exists() and not (folder / "trajectory.npz").exists():
        raise InputError(f"{folder} holds a camchain.yaml that the results would replace. Choose another folder.")
    for name in _FILES:
        if (folder / name).is_dir():
            raise InputError(f"{folder / name} is a folder, where a result must go. Move it or choose another folder.")


@contextmanager
def replacing_results(folder: Path) -> Iterator[Path]:
    """Yield a scratch folder whose files then take the place of every file of an earlier run."""
    check_results_folder(folder)
    with writing(folder):
        folder.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(prefix=".part-", dir=folder) as name:
            yield Path(name)
            if (folder / "trajectory.npz").exists():
                for file in _FILES:
                    (folder / file).unlink(missing_ok=True)
            for file in reversed(_FILES):
                if Path(name, file).exists():
                    Path(name, file).replace(folder / file)


def write_results(folder: Path | str, reconstruction: Reconstruction, source: Mapping[str, Any] | None = None) -> None:
    """Write every file of a run but the report and the dense cloud. `source` says where the input is."""
    trajectory = reconstruction.trajectory
    t_ns = pose_times_ns(trajectory, reconstruction.frame_times_ns)
    with replacing_results(Path(folder)) as scratch:
        trajectory.save(scratch / "trajectory.npz")
        write_tum(scratch / "trajectory.tum", Poses(t_ns, trajectory.pose(t_ns)))
        write_tum(scratch / "live.tum", reconstruction.live)
        if (mapped := reconstruction.mapped) is not None:
            write_tum(scratch / "live_map.tum", mapped.live)
            save_map(scratch / "map.npz", mapped.map)
        if (placement := reconstruction.placement) is not None:
            write_tum(scratch / "trajectory_enu.tum", placement.poses)
            write_gpx(scratch / "trajectory.gpx", placement)
        write_ply(scratch / "landmarks.ply", reconstruction.landmarks)
        _write_observations(scratch / "observations.npz", reconstruction)
        save_camchain(scratch / "camchain.yaml", reconstruction.calibration, (source or {}).get("image_topic", ""))
        write_summary(scratch, summarize(reconstruction, source))


def pose_times_ns(trajectory: Trajectory, frame_times_ns: Array) -> Array:
    """Return the time of every tracked frame, with enough times between them for 50 Hz."""
    times = []
    for start_ns, end_ns in trajectory.spans_ns:
        frames = frame_times_ns[(frame_times_ns >= start_ns) & (frame_times_ns <= end_ns)].tolist()
        marks = frames if len(frames) > 1 else [int(start_ns), *frames, int(end_ns)]
        for a, b in pairwise(marks):
            steps = -((a - b) // _MAX_STEP_NS)
            times += [a + (b - a) * k // steps for k in range(steps)]
        times.append(marks[-1])
    t_ns = np.unique(np.array(times, np.int64))
    return t_ns[trajectory.covers(t_ns)]


def summarize(
    reconstruction: Reconstruction, source: Mapping[str, Any] | None = None, comparison: Comparison | None = None
) -> dict[str, Any]:
    trajectory, calibration = reconstruction.trajectory, reconstruction.calibration
    rotation_s, position_s = trajectory.knot_spacing_s
    has_wheels, placement = reconstruction.imu.wheels is not None, reconstruction.placement
    return {
        "verdict": asdict(judge(reconstruction, comparison)),
        "trusted": is_trusted(reconstruction),
        "scale_sigma": min(reconstruction.scale_sigma, 1.0),
        "live_is_causal": reconstruction.live_is_causal,
        "frames": len(reconstruction.frame_stamps_ns),
        "frames_tracked": int(trajectory.covers(reconstruction.frame_times_ns).sum()),
        "segments": len(trajectory.spans_ns),
        "loops": len(reconstruction.mapped.loops) if reconstruction.mapped else 0,
        "landmarks": len(reconstruction.landmarks),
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
    sightings, ids = reconstruction.sightings, reconstruction.landmarks.ids
    kept = np.isin(sightings.ids, ids)
    order = np.argsort(ids, kind="stable")
    stamps_ns, input_ns = reconstruction.frame_stamps_ns, reconstruction.input_stamps_ns
    is_restamped = input_ns is not None and not np.array_equal(input_ns, stamps_ns)
    repaired: dict[str, Any] = {"input_stamps_ns": input_ns} if is_restamped else {}
    np.savez(
        path,
        format_version=FORMAT_VERSION,
        frame_stamps_ns=stamps_ns.astype(np.int64),
        stamp_ns=sightings.stamp_ns[kept].astype(np.int64),
        landmark=order[ids[order].searchsorted(sightings.ids[kept])].astype(np.uint32),
        uv_px=sightings.uv_px[kept].astype(np.float32),
        error_px=sightings.error_px[kept].astype(np.float32),
        **repaired,
    )


def read_results(folder: Path | str) -> SavedRun:
    folder = Path(folder)
    for name in ("summary.json", "trajectory.npz", "camchain.yaml", "landmarks.ply", "observations.npz"):
        if not (folder / name).is_file():
            raise InputError(f"There is no {folder / name}. Name the folder that `ct-sfm run --out` wrote.")
    with _reading(folder / "summary.json") as path:
        summary = json.loads(path.read_bytes())
        _check_version(path, summary["format_version"])
        source = None if summary["source"] is None else dict(summary["source"])
    landmarks = read_ply(folder / "landmarks.ply")
    with _reading(folder / "observations.npz") as path, np.load(path) as arrays:
        _check_version(path, int(arrays["format_version"]))
        sightings = Sightings(arrays["stamp_ns"], arrays["landmark"], arrays["uv_px"], arrays["error_px"])
        frame_stamps_ns, input_stamps_ns = arrays["frame_stamps_ns"], arrays.get("input_stamps_ns")
        if (sightings.ids >= len(landmarks)).any():
            raise ValueError("it belongs to another landmarks.ply")
    calibration = load_calibration([folder / "camchain.yaml"])
    if not calibration.is_complete:
        raise InputError(f"{folder / 'camchain.yaml'} lacks the mounting, time offset or readout. Repeat the run.")
    dense = read_ply(folder / "dense.ply") if (folder / "dense.ply").exists() else None
    trajectory = Trajectory.load(folder / "trajectory.npz")
    return SavedRun(trajectory, calibration, landmarks, sightings, frame_stamps_ns, dense, source, input_stamps_ns)


@contextmanager
def _reading(path: Path) -> Iterator[Path]:
    try:
        yield path
    except (OSError, ValueError, KeyError, TypeError, EOFError, BadZipFile) as error:
        raise InputError(f"{path} is damaged ({error}). Repeat the run that made it.") from error


def _check_version(path: Path, version: object) -> None:
    if version != FORMAT_VERSION:
        raise InputError(
            f"{path} has format version {version}; this release reads {FORMAT_VERSION}. Update ct_sfm_ros."
        )
