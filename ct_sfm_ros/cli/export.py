"""`ct-sfm export`: take a run into the next tool."""

from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

import click

from ct_sfm_ros.cli import common
from ct_sfm_ros.errors import InputError

if TYPE_CHECKING:
    from ct_sfm_ros.inputs.recording import Recording
    from ct_sfm_ros.outputs.saved import SavedRun

_MAX_SCALE = 1000.0


@click.command("export")
@click.argument("folder", metavar="DIR", type=common.PATH)
@click.option("--format", "kind", required=True, type=click.Choice(["colmap", "nerfstudio", "video", "gltf"]))
@click.option("--out", required=True, type=common.PATH, metavar="PATH", help="A folder; or an .mp4 or .glb file.")
@click.option("--input", "moved_to", type=common.PATH, metavar="INPUT", help="The run's input, if it has moved.")
@click.option("--stabilise", "--stabilize", is_flag=True, help="For video: also smooth the camera's rotation.")
@click.option("--scale", default=1.0, metavar="FACTOR", help="A length that you have measured, over the model's.")
def command(folder: Path, kind: str, out: Path, moved_to: Path | None, stabilise: bool, scale: float) -> None:
    """Export the run in DIR, with the rolling shutter and the lens distortion removed from its images."""
    if stabilise and kind != "video":
        raise InputError(f"--stabilise is for video only, and the format is {kind}. Leave it out.")
    if not 1 / _MAX_SCALE <= scale <= _MAX_SCALE:
        raise InputError(
            f"--scale is {scale:g}. Give the true length over the model's, from {1 / _MAX_SCALE:g} to {_MAX_SCALE:g}."
        )

    from ct_sfm_ros.outputs.export.scale import scaled
    from ct_sfm_ros.outputs.saved import read_results

    run = scaled(read_results(folder), scale)
    if run.doubt:
        common.print_warnings([f"This run is not trusted, and so its export may be wrong. {run.doubt}"])
    if kind == "video":
        _export_video(run, folder, out, moved_to, stabilise)
        return
    if len(run.trajectory.spans_ns) > 1:
        common.print_warnings([_in_pieces(run)])
    if kind == "gltf":
        _export_gltf(run, folder, out, scale)
        return

    from ct_sfm_ros.outputs.export.colmap import export_colmap
    from ct_sfm_ros.outputs.export.nerfstudio import export_nerfstudio
    from ct_sfm_ros.outputs.export.views import check_export_folder

    check_export_folder(out, kind)
    recording = _reopen(run, folder, moved_to)
    export, films = export_colmap if kind == "colmap" else export_nerfstudio, recording.more_films
    gone = [k for k in run.further if k > len(films) or not films[k - 1].frame_count]
    common.print_warnings(f"The images of cam{k} can no longer be read, so the export is without them." for k in gone)
    with common.progress_bar() as progress:
        count = export(run, recording.frames(), out, progress, films)
    common.print_rows([("Exported", f"{count} images with their poses, for {kind}"), ("Results", out)])


def _in_pieces(run: "SavedRun") -> str:
    start_ns, end_ns = max(run.trajectory.spans_ns, key=lambda span: span[1] - span[0])
    skipped_s = float((run.source or {}).get("start_s") or 0.0)
    start_s = skipped_s + max(start_ns - run.calibration.first_row_ns(int(run.frame_stamps_ns[0])), 0) * 1e-9
    return (
        f"Tracking was lost, so the model is in {len(run.trajectory.spans_ns)} pieces that may not line up. For the "
        f"longest alone, run again with --start {start_s:.1f} --duration {(end_ns - start_ns) * 1e-9:.1f}."
    )


def _export_gltf(run: "SavedRun", folder: Path, out: Path, scale: float) -> None:
    from ct_sfm_ros.files.ply import read_mesh
    from ct_sfm_ros.outputs.export.gltf import export_gltf
    from ct_sfm_ros.outputs.export.video import filled_pinhole, frame_rate

    cloud, pinhole = run.dense or run.landmarks, filled_pinhole(run)
    mesh = read_mesh(folder / "mesh.ply") if (folder / "mesh.ply").exists() else None
    what = f"{len(mesh.triangles):,} triangles" if mesh else f"{len(cloud):,} points"
    count = export_gltf(run, replace(mesh, xyz_m=scale * mesh.xyz_m) if mesh else cloud, pinhole, out)
    if missing := len(run.frame_stamps_ns) - count:
        common.print_warnings([f"{missing} of {len(run.frame_stamps_ns)} frames have no pose, and so no keyframe."])
    footage = f"{pinhole.width}x{pinhole.height} at {float(frame_rate(run)):.6g} frames a second, from --format video"
    common.print_rows(
        [("Exported", f"{what}, and the camera in {count} frames"), ("Footage", footage), ("Results", out)]
    )


def _export_video(run: "SavedRun", folder: Path, out: Path, moved_to: Path | None, stabilise: bool) -> None:
    from ct_sfm_ros.outputs.export.video import check_video_path, export_video, is_exported

    check_video_path(out)
    if out.exists() and not is_exported(out):
        raise InputError(f"{out} exists and is not an earlier export; it may be an original. Choose another --out.")
    recording = _reopen(run, folder, moved_to)
    with common.progress_bar() as progress:
        count, uncorrected = export_video(run, recording.frames(), out, stabilised=stabilise, progress=progress)
    if uncorrected:
        common.print_warnings([f"{uncorrected} of {count} frames have no pose, and keep their rolling shutter."])
    common.print_rows([("Exported", f"{count} frames"), ("Results", out)])


def _reopen(run: "SavedRun", folder: Path, moved_to: Path | None) -> "Recording":
    import numpy as np

    from ct_sfm_ros.inputs.recording import reopen

    if run.source is None:
        raise InputError(f"{folder} was saved by a node, which keeps no images. Record a bag and `ct-sfm run` that.")
    path = moved_to or Path(run.source.get("path", ""))
    if moved_to is None and not path.exists():
        raise InputError(f"The input of this run is no longer at {path}. Say where it is now, with --input INPUT.")
    recording = reopen(run.source, moved_to)
    ours, theirs = ((camera.width, camera.height) for camera in (run.calibration.camera, recording.calibration.camera))
    used_ns = run.frame_stamps_ns if run.input_stamps_ns is None else run.input_stamps_ns
    shared = int(np.isin(used_ns, recording.stamps_ns).sum())
    if ours != theirs or shared < len(run.frame_stamps_ns):
        raise InputError(
            f"{path} is not the input of this run: its images are {theirs[0]}x{theirs[1]} against {ours[0]}x{ours[1]}, "
            f"and it has {shared} of the run's {len(run.frame_stamps_ns)} stamps. Name the original with --input."
        )
    return recording
