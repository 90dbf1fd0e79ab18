"""`ct-sfm convert`: any input as a ROS 2 bag."""

import os
from pathlib import Path

import click

from ct_sfm_ros.cli import common
from ct_sfm_ros.errors import InputError
from ct_sfm_ros.findings import texts


@click.command("convert")
@common.input_argument
@click.option("--out", type=common.PATH, metavar="BAG", required=True, help="Folder of the new bag.")
@common.sensor_options
@common.camera_option
@common.vehicle_options
@click.option(
    "--encoding",
    type=click.Choice(("mono8", "rgb8", "jpeg")),
    default="mono8",
    show_default=True,
    help="mono8 keeps exactly what is tracked; jpeg is small, and in colour.",
)
@click.option("--storage", type=click.Choice(("sqlite3", "mcap")), default="sqlite3", show_default=True)
@click.option("--one-clock", is_flag=True, help="Find the time offset, and stamp the images on the IMU's clock.")
@common.settings_options
def command(
    path: Path,
    out: Path,
    imu_files: tuple[Path, ...],
    calib_files: tuple[Path, ...],
    cameras: tuple[Path, ...],
    wheels: str | None,
    gnss: str | None,
    encoding: str,
    storage: str,
    one_clock: bool,
    config: Path | None,
    sets: tuple[str, ...],
) -> None:
    """Write a recording as a ROS 2 bag with images, IMU, camera_info and /tf_static, and any wheels and fixes."""
    from ct_sfm_ros.files.atomic import check_writable
    from ct_sfm_ros.inputs.check import check_input
    from ct_sfm_ros.job.convert import convert

    settings = common.load_settings(config, sets)
    check_writable(out)
    if os.path.isdir(out) and os.listdir(out):
        raise InputError(f"{out} exists and is not empty. Choose another --out, or remove it.")
    check_writable(out.resolve().parent)
    found = check_input(path, imu_files, calib_files, settings.input, wheels, gnss, cameras)
    has_logger = bool(imu_files) or found.contents.kind not in ("bag", "GoPro video")
    with common.progress_bar() as progress:
        done = convert(found, path, out, settings, encoding, storage, one_clock, has_logger, progress, common.say)
    common.print_warnings(texts(done.findings, "warning"))
    common.print_rows([("Bag", out), ("Images", f"{done.images} ({encoding})"), ("IMU samples", done.imu_samples)])
    if len(done.topics) > 1:
        common.print_rows([("Cameras", f"image_topic:={','.join(done.topics)}")])
    if one_clock:
        common.print_rows([("One clock", f"the images' stamps were moved by {done.offset_s:+.4f} s")])
    common.print_rows(("Note", note) for note in texts(done.findings, "note"))
