"""`ct-sfm solve`: the solver alone, on tracks that something else has found."""

from pathlib import Path
from typing import Literal

import click

from ct_sfm_ros.cli import common
from ct_sfm_ros.settings import Settings

_POSE_STEP_NS = 10_000_000
_CHOICES = {entry.key: entry.choices for entry in Settings().entries()}


@click.command("solve")
@click.argument("path", metavar="PROBLEM.npz", type=common.PATH)
@click.option("--out", required=True, type=common.PATH, metavar="DIR", help="Folder for the results.")
@click.option("--spline", type=click.Choice(_CHOICES["solver.spline"]), help="Kind of spline.")
@click.option("--projection", type=click.Choice(_CHOICES["solver.projection"]), help="Rolling-shutter projection.")
@click.option(
    "--init",
    type=click.Choice(["auto", "cold"]),
    default="auto",
    help="Start from a linear solution, or as the paper does: at rest, with the landmarks at infinity.",
)
@click.option(
    "--knot-spacing",
    "knot_spacing_s",
    type=common.Seconds(positive=True),
    metavar="S",
    help="For both splines, in place of what Spline Error Weighting chooses.",
)
@common.settings_options
def command(
    path: Path,
    out: Path,
    spline: str | None,
    projection: str | None,
    init: Literal["auto", "cold"],
    knot_spacing_s: float | None,
    config: Path | None,
    sets: tuple[str, ...],
) -> None:
    """Solve a tracks-only problem: feature tracks and IMU samples, with no images."""
    flags = {"solver.spline": spline, "solver.projection": projection}
    settings = common.load_settings(config, sets).updated({key: value for key, value in flags.items() if value})

    with common.loading_libraries():
        import numpy as np

        from ct_sfm_ros.files.ply import write_ply
        from ct_sfm_ros.files.problems import read_problem
        from ct_sfm_ros.files.tum import write_tum
        from ct_sfm_ros.outputs.folder import claimed_results, replacing_results, write_summary
        from ct_sfm_ros.pipeline.tracks_only import solve_tracks
        from ct_sfm_ros.results import Poses

    with claimed_results(out, maps=False):
        tracks, imu, calibration = read_problem(path)
        common.ensure_compiled(tracking=False)
        solution = solve_tracks(tracks, imu, calibration, settings, init=init, knot_spacing_s=knot_spacing_s)

        trajectory = solution.trajectory
        t_ns = np.arange(trajectory.start_ns, trajectory.end_ns + 1, _POSE_STEP_NS)
        t_ns = t_ns[trajectory.covers(t_ns)]
        summary = {
            "iterations": solution.iterations,
            "solve_cpu_s": solution.cpu_s,
            "initial_cost": solution.costs[0],
            "final_cost": solution.costs[-1],
            "landmarks": len(solution.landmarks),
            "reprojection_rms_px": solution.reprojection_rms_px,
            "knot_spacing_s": dict(zip(("rotation", "position"), trajectory.knot_spacing_s, strict=True)),
        }
        with replacing_results(out, keeps_map=True) as scratch:
            write_tum(scratch / "trajectory.tum", Poses(t_ns, trajectory.pose(t_ns)))
            write_ply(scratch / "landmarks.ply", solution.landmarks)
            write_summary(scratch, summary)
    common.print_rows(
        [
            ("Solved", f"in {solution.iterations} iterations and {solution.cpu_s:.2f} s of CPU"),
            ("Cost", f"{solution.costs[0]:.4g} to {solution.costs[-1]:.4g}"),
            ("Landmarks", f"{len(solution.landmarks):,}, reprojected within {solution.reprojection_rms_px:.2f} px RMS"),
            ("Results", out),
        ]
    )
