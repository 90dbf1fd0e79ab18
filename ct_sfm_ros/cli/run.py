"""`ct-sfm run`: the main job."""

from pathlib import Path

import click

from ct_sfm_ros.cli import common
from ct_sfm_ros.errors import InputError


@click.command("run")
@common.input_argument
@click.option("--out", required=True, type=common.PATH, metavar="DIR", help="Folder for the results.")
@common.sensor_options
@common.vehicle_options
@click.option("--no-refine", is_flag=True, help="Keep the live estimate: skip the pass over the whole recording.")
@click.option("--dense", is_flag=True, help="Also write dense.ply, with many more points.")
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
    wheels: str | None,
    gnss: str | None,
    no_refine: bool,
    dense: bool,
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
    if map_path is not None and not settings.map.enabled:
        raise InputError("--map was given, but map.enabled is false. Drop one of the two.")

    with common.loading_libraries():
        from ct_sfm_ros.cli.job import Job
        from ct_sfm_ros.files.maps import load_map
        from ct_sfm_ros.files.tum import read_tum
        from ct_sfm_ros.inputs.recording import open_recording
        from ct_sfm_ros.outputs.folder import check_results_folder

    check_results_folder(out)
    with common.earlier_results_named(out):
        saved_map = load_map(map_path) if map_path else None
        job = Job(
            path,
            out,
            settings,
            refine=not no_refine,
            dense=dense,
            truth=read_tum(truth) if truth else None,
            saved_map=saved_map,
        )
        job.run(open_recording(path, imu_files, calib_files, settings, start_s, duration_s, wheels=wheels, gnss=gnss))
