"""`ct-sfm convert`: any input as a ROS 2 bag."""

import os
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING

import click

from ct_sfm_ros.cli import common
from ct_sfm_ros.errors import InputError

if TYPE_CHECKING:
    from ct_sfm_ros.arrays import Array
    from ct_sfm_ros.sensors import Calibration, Frame


@click.command("convert")
@common.input_argument
@click.option("--out", type=common.PATH, metavar="BAG", required=True, help="Folder of the new bag.")
@common.sensor_options
@common.vehicle_options
@click.option(
    "--encoding",
    type=click.Choice(("mono8", "rgb8", "jpeg")),
    default="mono8",
    show_default=True,
    help="mono8 keeps exactly what is tracked; jpeg is small, and in colour.",
)
@click.option("--storage", type=click.Choice(("sqlite3", "mcap")), default="sqlite3", show_default=True)
@common.settings_options
def command(
    path: Path,
    out: Path,
    imu_files: tuple[Path, ...],
    calib_files: tuple[Path, ...],
    wheels: str | None,
    gnss: str | None,
    encoding: str,
    storage: str,
    config: Path | None,
    sets: tuple[str, ...],
) -> None:
    """Write a recording as a ROS 2 bag with images, IMU, camera_info and /tf_static, and any wheels and fixes."""
    from ct_sfm_ros.files.atomic import check_writable
    from ct_sfm_ros.inputs.check import check_input
    from ct_sfm_ros.inputs.recording import read_frames, require_sensors
    from ct_sfm_ros.outputs.bag import write_bag

    settings = common.load_settings(config, sets)
    check_writable(out)
    if os.path.isdir(out) and os.listdir(out):
        raise InputError(f"{out} exists and is not empty. Choose another --out, or remove it.")
    check_writable(out.resolve().parent)
    found = check_input(path, imu_files, calib_files, settings.input, wheels, gnss)
    footage, order, imu = require_sensors(found, path, needs_lens=False)
    if found.stated.camera is None:
        evidence = f"{path} has no lens calibration, so the bag's camera_info is empty."
        found.contents.warn("no_lens", evidence, "Give one with --calib FILE.")
    with common.progress_bar() as progress:

        def frames() -> Iterator["Frame"]:
            for done, frame in enumerate(read_frames(footage, order, found.contents.findings), 1):
                progress("Converting", done, len(order))
                yield frame

        delay_ns = _camera_to_imu_ns(footage.stamps_ns[order], imu.t_ns, found.calibration)
        write_bag(out, frames(), imu, found.calibration, delay_ns, encoding, storage, found.fixes)
    common.print_warnings(found.contents.findings)
    common.print_rows([("Bag", out), ("Images", f"{len(order)} ({encoding})"), ("IMU samples", len(imu))])


def _camera_to_imu_ns(stamps_ns: "Array", imu_t_ns: "Array", calibration: "Calibration | None") -> int:
    """Play images among the IMU samples of their time; on unrelated clocks, start both together."""
    offset_ns = round(1e9 * ((calibration and calibration.time_offset_s) or 0.0))
    overlaps = int(stamps_ns[0]) + offset_ns <= imu_t_ns[-1] and int(stamps_ns[-1]) + offset_ns >= imu_t_ns[0]
    return offset_ns if overlaps else int(imu_t_ns[0] - stamps_ns[0])
