"""`ct-sfm experiment`: one of the paper's experiments, with its figure and its table."""

import importlib
from pathlib import Path

import click

from ct_sfm_ros.cli import common
from ct_sfm_ros.errors import InputError

# The module of each; its function has the experiment's name.
_EXPERIMENTS = {
    "convergence": "convergence",
    "knot-spacing": "convergence",
    "projection": "projections",
    "timing": "projections",
    "sew": "weighting",
    "se3": "interpolation",
    "readout": "projections",
}


@click.command("experiment")
@click.argument("name", metavar="NAME", type=click.Choice(list(_EXPERIMENTS)))
@click.option("--out", required=True, type=common.PATH, metavar="DIR", help="Folder for NAME.png and NAME.csv.")
@click.option(
    "--count",
    type=click.IntRange(1, 100_000),
    default=200,
    metavar="N",
    show_default=True,
    help="Problems of each motion, or the most slices of each recording.",
)
@click.option(
    "--recording",
    "paths",
    type=common.PATH,
    metavar="INPUT",
    multiple=True,
    help="For convergence and knot-spacing: use 5 s slices of this, not simulations; may be repeated.",
)
@common.sensor_options
@common.settings_options
def command(
    name: str,
    out: Path,
    count: int,
    paths: tuple[Path, ...],
    imu_files: tuple[Path, ...],
    calib_files: tuple[Path, ...],
    config: Path | None,
    sets: tuple[str, ...],
) -> None:
    """Repeat one of the paper's experiments. Run it again to resume; experiments in one DIR share their solves.

    \b
    NAME is one of:
      convergence   cost per iteration, split against SE(3)
      knot-spacing  the ratio of their final costs against knot spacing
      projection    accuracy of each spline and rolling-shutter projection
      timing        their time per iteration
      sew           predicted against actual IMU residuals
      se3           both interpolations between two poses
      readout       the projections when the readout is calibrated too
    """
    if paths and _EXPERIMENTS[name] != "convergence":
        raise InputError(f"{name} needs the simulator's truth. Give --recording to convergence or knot-spacing only.")
    if (imu_files or calib_files) and len(paths) != 1:
        raise InputError(f"--imu and --calib describe one recording, and {len(paths)} are given. Give one --recording.")
    settings = common.load_settings(config, ("solver.preset=paper", *sets))

    from ct_sfm_ros.experiments.study import Study
    from ct_sfm_ros.files.atomic import check_writable
    from ct_sfm_ros.inputs.recording import open_recording

    check_writable(out)
    recordings = [open_recording(path, imu_files, calib_files, settings) for path in paths]
    experiment = getattr(
        importlib.import_module(f"ct_sfm_ros.experiments.{_EXPERIMENTS[name]}"), name.replace("-", "_")
    )
    common.ensure_compiled()
    with common.progress_bar() as progress:
        findings = experiment(Study(out, count, settings, recordings, progress))
    stem = f"{name}-recordings" if recordings else name
    findings.save(out, stem)
    common.print_warnings(warning for recording in recordings for warning in recording.warnings)
    common.print_rows([*findings.summary, ("Results", f"{out / stem}.png and .csv")])
