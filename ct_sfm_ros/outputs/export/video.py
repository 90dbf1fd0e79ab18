"""The input as an H.264 video with no rolling shutter and no lens distortion, stabilised on request."""

from collections.abc import Iterable, Iterator
from fractions import Fraction
from pathlib import Path

import av
import numpy as np

from ct_sfm_ros.arrays import Array
from ct_sfm_ros.dense.exposure import Exposure, Visibility, row_times_ns
from ct_sfm_ros.errors import InputError
from ct_sfm_ros.files.atomic import check_writable, replacing
from ct_sfm_ros.geometry.camera import Camera
from ct_sfm_ros.inputs.video import open_container
from ct_sfm_ros.outputs.export import stabilise
from ct_sfm_ros.outputs.export.rectify import Rectifier, widest_pinhole, zoomed
from ct_sfm_ros.outputs.saved import SavedRun
from ct_sfm_ros.results import Progress, as_used, no_progress
from ct_sfm_ros.sensors import Frame

_SUFFIXES = (".mp4", ".mov", ".mkv")
_TICK = Fraction(1, 90_000)
_COMMENT = "ct_sfm_ros export, format version 1"
_MAX_ZOOM = 1.15
_ZOOM_SAMPLES = 600


def check_video_path(path: Path) -> None:
    if path.suffix.lower() not in _SUFFIXES or path.is_dir():
        raise InputError(f"--out {path} is no video file. Give a name that ends in {', '.join(_SUFFIXES)}.")
    check_writable(path.parent)


def is_exported(path: Path) -> bool:
    """Tell whether `export_video` wrote this file."""
    try:
        with open_container(path) as container:
            return _COMMENT in container.metadata.values()
    except InputError:
        return False


def export_video(
    run: SavedRun, frames: Iterable[Frame], path: Path, *, stabilised: bool = False, progress: Progress = no_progress
) -> tuple[int, int]:
    """Write the video. Return the number of its frames, and of those with no pose, where only the lens is undone."""
    check_video_path(path)
    stamps_ns = run.frame_stamps_ns
    written, uncorrected, tick = 0, 0, -1
    with replacing(path) as temporary, av.open(str(temporary), "w") as container:
        container.metadata["comment"] = _COMMENT
        stream = container.add_stream("libx264", rate=frame_rate(run), options={"crf": "18", "preset": "veryfast"})
        codec = stream.codec_context
        stream.time_base = codec.time_base = _TICK
        for stamp_ns, rgb, has_pose in corrected_frames(run, frames, stabilised=stabilised):
            if not written:
                codec.height, codec.width, codec.pix_fmt = *rgb.shape[:2], "yuv420p"
            image = av.VideoFrame.from_ndarray(rgb, format="rgb24")
            tick = max(tick + 1, round(Fraction(stamp_ns - int(stamps_ns[0]), 10**9) / _TICK))
            image.pts, image.time_base = tick, _TICK
            container.mux(stream.encode(image))
            written, uncorrected = written + 1, uncorrected + (not has_pose)
            progress("Exporting", written, len(stamps_ns))
        if not written:
            raise InputError("The input has none of the frames that the run used. Name the original with --input.")
        container.mux(stream.encode())
    return written, uncorrected


def corrected_frames(
    run: SavedRun, frames: Iterable[Frame], *, stabilised: bool = False
) -> Iterator[tuple[int, Array, bool]]:
    """Yield each frame's stamp, its corrected image and whether it had a pose."""
    camera, visibility = run.calibration.camera, Visibility(run.landmarks, run.sightings)
    filled = filled_pinhole(run)
    pinhole = zoomed(filled, stabilise.ZOOM) if stabilised else filled
    turns = _steady_turns(run, filled, pinhole) if stabilised else {}
    for frame in as_used(frames, run.frame_stamps_ns, run.input_stamps_ns):
        tracked = Exposure.of(run.trajectory, run.calibration, frame.stamp_ns)
        exposure = tracked or Exposure.still(camera)
        R_world_view = exposure.middle[0] @ turns.get(frame.stamp_ns, np.eye(3))
        rectifier = Rectifier(exposure, pinhole, visibility.near(frame.stamp_ns), R_world_view)
        yield frame.stamp_ns, rectifier.image(frame.rgb()), tracked is not None


def frame_rate(run: SavedRun) -> Fraction:
    return Fraction(1e9 / np.median(np.diff(run.frame_stamps_ns))).limit_denominator(1001)


def filled_pinhole(run: SavedRun) -> Camera:
    """Zoom in until all but the most violent frames fill the view; in those the border is repeated."""
    pinhole, zooms = widest_pinhole(run.calibration.camera), [1.0]
    for stamp_ns in run.frame_stamps_ns[:: len(run.frame_stamps_ns) // _ZOOM_SAMPLES + 1].tolist():
        if (exposure := Exposure.of(run.trajectory, run.calibration, stamp_ns)) is not None:
            zooms.append(Rectifier(exposure, pinhole, np.empty((0, 3)), exposure.middle[0]).zoom_to_fill())
    return zoomed(pinhole, float(np.clip(np.percentile(zooms, 99), 1.0, _MAX_ZOOM)))


def _steady_turns(run: SavedRun, filled: Camera, pinhole: Camera) -> dict[int, Array]:
    stamps_ns, middle = run.frame_stamps_ns, np.array(0.5)
    t_ns = np.array([row_times_ns(run.calibration, stamp_ns, middle) for stamp_ns in stamps_ns.tolist()])
    turns: dict[int, Array] = {}
    for start_ns, end_ns in run.trajectory.spans_ns:
        if (inside := (t_ns >= start_ns) & (t_ns <= end_ns)).any():
            R_world_cam = run.trajectory.camera_pose(t_ns[inside], run.calibration.T_cam_imu)[:, :3, :3]
            steady = stabilise.steady_turns((t_ns[inside] - start_ns) * 1e-9, R_world_cam, filled, pinhole)
            turns.update(zip(stamps_ns[inside].tolist(), steady, strict=True))
    return turns
