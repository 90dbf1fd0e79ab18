"""`ct-sfm run`: the main job."""

import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import click

from ct_sfm_ros.cli import common


@click.command("run")
@common.input_argument
@click.option("--out", required=True, type=common.PATH, metavar="DIR", help="Folder for the results.")
@common.sensor_options
@common.camera_option
@common.vehicle_options
@click.option("--no-refine", is_flag=True, help="Keep the live estimate: skip the pass over the whole recording.")
@click.option("--dense", is_flag=True, help="Also write dense.ply, with many more points.")
@click.option("--mesh", is_flag=True, help="Also write mesh.ply, a coloured surface.")
@click.option("--grid", is_flag=True, help="Also write grid.pgm and grid.yaml, an occupancy grid for Nav2.")
@click.option(
    "--map", "map_path", type=common.PATH, metavar="DIR", help="An earlier run, in whose frame to give the results."
)
@common.span_options
@common.settings_options
@click.option("--truth", type=common.PATH, metavar="FILE", help="Ground truth for the report, in TUM format.")
def command(
    path: Path,
    out: Path,
    imu_files: tuple[Path, ...],
    calib_files: tuple[Path, ...],
    cameras: tuple[Path, ...],
    wheels: str | None,
    gnss: str | None,
    no_refine: bool,
    dense: bool,
    mesh: bool,
    grid: bool,
    map_path: Path | None,
    start_s: float | None,
    duration_s: float | None,
    config: Path | None,
    sets: tuple[str, ...],
    truth: Path | None,
) -> None:
    """Turn a recording into a metric trajectory, a point cloud and a report.

    INPUT is a bag, a video, or a folder with video.mp4 and imu.csv or in EuRoC's layout. If a groundtruth.tum
    lies in that folder, the report shows the error against it; the estimate does not use it.
    """
    settings = common.load_settings(config, sets)
    with common.loading_libraries():
        from ct_sfm_ros import run

    with common.progress_bar() as progress:
        summary = run(
            path,
            out,
            imu=imu_files,
            calib=calib_files,
            camera=cameras,
            wheels=wheels,
            gnss=gnss,
            refine=not no_refine,
            dense=dense,
            mesh=mesh,
            grid=grid,
            map=map_path,
            start_s=start_s,
            duration_s=duration_s,
            settings=settings,
            truth=truth,
            progress=progress,
        )
    print_summary(summary, out)


def print_summary(summary: dict[str, Any], out: Path) -> None:
    common.print_warnings(summary["warnings"])
    common.print_rows(_rows(summary, out))


def _rows(summary: dict[str, Any], out: Path) -> Iterator[tuple[str, object]]:
    bridged = summary["frames_bridged"]
    frames = f"{summary['frames_tracked'] - bridged:,} of {summary['frames']:,} frames"
    yield "Tracked", f"{frames}{f' and {bridged:,} bridged' * bool(bridged)}, {summary['length_m']:.1f} m"
    if summary["cameras"] > 1:
        yield "Cameras", f"{summary['cameras']} were used"
    yield "Landmarks", "{landmarks:,}, reprojected within {reprojection_rms_px:.2f} px RMS".format_map(summary)
    if "places" in summary:
        yield "Map", "{places:,} places, loops closed: {loops}".format_map(summary)
    if "dense_points" in summary:
        yield "Dense cloud", f"{summary['dense_points']:,} points"
    if "mesh_triangles" in summary:
        yield "Mesh", f"{summary['mesh_triangles']:,} triangles"
    if "grid_free_m2" in summary:
        yield "Grid", f"{summary['grid_free_m2']:,.1f} m² free"
    offset_ms, readout_ms = (1e3 * (summary[key] or 0.0) for key in ("time_offset_s", "readout_s"))
    yield "Timing", f"offset {offset_ms:.2f} ms, readout {readout_ms:.2f} ms"
    yield from (("Note", note) for note in summary["notes"])
    if "error" in summary:
        ate_m, scale, tilt_deg = (math.nan if value is None else value for value in summary["error"].values())
        errors = f"ATE {ate_m:.4f} m, scale {100 * scale:+.2f} %, tilt {tilt_deg:.2f} deg"
        yield "Error", f"{errors}, against the ground truth"
    yield "CPU", ", ".join(f"{stage} {seconds:.1f} s" for stage, seconds in summary["cpu_s"].items())
    yield "Report", out / "report.html"
    verdict, trust = summary["verdict"], "trusted" if summary["trusted"] else "not trusted"
    yield "Verdict", f"{verdict['headline']}: {trust}. {verdict['reason']}"
