"""`ct-sfm demo`: the main job on a clip that the package renders itself."""

from pathlib import Path

import click

from ct_sfm_ros.cli import common
from ct_sfm_ros.cli.run import print_summary
from ct_sfm_ros.errors import InputError

_SECONDS = 8.0
_NOTE = "Rendered by `ct-sfm demo`, which replaces this folder's files each time it runs.\n"


@click.command("demo")
@click.option(
    "--out", type=common.PATH, default="ct-sfm-demo", show_default=True, metavar="DIR", help="For the results."
)
@common.settings_options
def command(out: Path, config: Path | None, sets: tuple[str, ...]) -> None:
    """Render a short rolling-shutter clip, reconstruct it and print the error against its truth.

    The clip stays in DIR/input, as an example of what `ct-sfm run` takes.
    """
    with common.loading_libraries():
        from ct_sfm_ros import run
        from ct_sfm_ros.files.atomic import replacing
        from ct_sfm_ros.files.ply import read_mesh
        from ct_sfm_ros.files.tum import read_tum
        from ct_sfm_ros.outputs.folder import claimed_results
        from ct_sfm_ros.outputs.picture import write_picture
        from ct_sfm_ros.outputs.saved import read_results
        from ct_sfm_ros.simulation.clip import write_clip

    clip, settings = out / "input", common.load_settings(config, sets)
    with common.progress_bar() as progress:
        with claimed_results(out):
            if clip.exists() and not (clip / "DEMO.txt").exists():
                raise InputError(f"{clip} exists and is not the demo's. Choose another --out.")
            with replacing(clip / "DEMO.txt") as temporary:
                temporary.write_text(_NOTE)
            common.ensure_compiled()
            write_clip(clip, _SECONDS, progress=progress)
        summary = run(clip, out, dense=True, mesh=True, grid=True, settings=settings, progress=progress)
    print_summary(summary, out)

    found, t_ns = read_results(out), read_tum(out / "trajectory.tum").t_ns
    path = found.trajectory.camera_pose(t_ns, found.calibration.T_cam_imu)
    write_picture(out / "demo.png", read_mesh(out / "mesh.ply"), path)
    common.print_rows([("Picture", out / "demo.png")])
