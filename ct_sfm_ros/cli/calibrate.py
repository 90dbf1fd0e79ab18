"""`ct-sfm calibrate`: lens, mount, timing and readout from an ordinary recording."""

from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING

import click

from ct_sfm_ros.cli import common
from ct_sfm_ros.errors import InputError

if TYPE_CHECKING:
    from ct_sfm_ros.calibration.measured import Calibrated
    from ct_sfm_ros.inputs.recording import Recording
    from ct_sfm_ros.settings import Settings


@click.command("calibrate")
@common.input_argument
@click.option("--out", required=True, type=common.PATH, metavar="CAMCHAIN.yaml", help="File for the calibration.")
@common.sensor_options
@common.camera_option
@common.span_options
@common.settings_options
def command(
    path: Path,
    out: Path,
    imu_files: tuple[Path, ...],
    calib_files: tuple[Path, ...],
    cameras: tuple[Path, ...],
    start_s: float | None,
    duration_s: float | None,
    config: Path | None,
    sets: tuple[str, ...],
) -> None:
    """Find the lens, and how camera and IMU are mounted and timed, with no target.

    --calib is optional. Record half a minute of walking while turning the rig about all three axes.
    A plot of the gyro against the rotation in the images is saved beside the output, as a .png.
    """
    settings = common.load_settings(config, sets)

    from ct_sfm_ros.files.atomic import check_writable
    from ct_sfm_ros.inputs.recording import open_recording
    from ct_sfm_ros.outputs.camchain import save_camchain

    if out.is_dir() or out.suffix.lower() not in (".yaml", ".yml"):
        raise InputError(f"--out is {out}, but names the calibration file. Give one such as camchain.yaml.")
    check_writable(out.parent)
    recording = open_recording(path, imu_files, calib_files, settings, start_s, duration_s, cameras=cameras)
    found = _calibrate(recording, settings)
    save_camchain(out, found.calibration, [reel.footage.topic for reel in recording.reels])
    common.print_warnings(found.findings)
    common.print_rows([*_rows(found), *_changes(found), ("Calibration", out)])
    if found.fit is not None:
        from ct_sfm_ros.outputs.calibration_plot import save_plot

        save_plot(out.with_suffix(".png"), found.fit, int(recording.stamps_ns[0]))
        common.print_rows([("Plot", out.with_suffix(".png"))])


def _calibrate(recording: "Recording", settings: "Settings") -> "Calibrated":
    from ct_sfm_ros.pipeline.calibrating import calibrate

    common.ensure_compiled()
    try:
        with common.progress_bar() as progress:
            sensors = recording.frames, recording.frame_count, recording.imu
            aids = recording.picture_log, recording.more_films
            return calibrate(*sensors, recording.calibration, settings, recording.mask, progress, *aids)
    finally:
        common.print_warnings(dict.fromkeys(recording.findings))


def _changes(found: "Calibrated") -> Iterator[tuple[str, str]]:
    for k, change in enumerate(found.changes or ["nothing"]):
        yield "" if k else "Changed", change
    if assumed := found.calibration.certainty.assumed:
        yield "Only assumed", ", ".join(sorted(assumed))


def _rows(found: "Calibrated") -> Iterator[tuple[str, str]]:
    import numpy as np

    from ct_sfm_ros.calibration.parameters import CONVENTION
    from ct_sfm_ros.geometry import rotations
    from ct_sfm_ros.solver.rig import mount_of

    def row(name: str, values: object, scale: float, digits: int, unit: str) -> str:
        numbers = np.atleast_1d(np.asarray(values, float)) * scale + 0.0  # no negative zeros
        if name not in found.sigma:
            return f"{', '.join(f'{number:.{digits}f}' for number in numbers)} {unit}; not estimated"
        stated = zip(numbers, found.sigma[name] * scale, strict=False)
        return f"{', '.join(f'{number:.{digits}f} +- {sigma:.{digits}f}' for number, sigma in stated)} {unit}".strip()

    rig, camera, T_imu_cam = found.calibration, found.calibration.camera, mount_of(found.calibration)
    yield "Time offset", row("time_offset", rig.time_offset_s, 1e3, 2, f"ms, {CONVENTION}")
    yield "Readout", row("readout", rig.readout_s, 1e3, 2, "ms")
    if found.drift_seen is None:
        yield "Clock drift", row("clock_drift", rig.clock_drift, 1e6, 0, "ppm")
    else:
        seen = "{:.0f} +- {:.0f} ppm".format(*(1e6 * number for number in found.drift_seen))
        yield "Clock drift", f"{seen}, too little or too unsteady to apply; {1e6 * rig.clock_drift:.0f} is kept"
    turn_rad = rotations.log(T_imu_cam[:3, :3])
    yield "Rotation", row("rotation", turn_rad, np.degrees(1.0), 2, "deg, rotation vector of R_imu_cam")
    yield "Lever arm", row("lever_arm", T_imu_cam[:3, 3], 1e3, 1, "mm, the camera in the IMU's frame")
    if found.gyro_bias_rad_s is not None:
        yield "Gyro bias", row("gyro_bias", found.gyro_bias_rad_s, 1.0, 4, "rad/s")
    if found.accel_bias_m_s2 is not None:
        yield "Accel bias", row("accel_bias", found.accel_bias_m_s2, 1.0, 3, "m/s^2")
    if "accel_scale" in found.sigma:
        yield "Accel scale", row("accel_scale", rig.accel_scale, 1.0, 4, "")
    if "gyro_gain" in found.sigma:
        yield "Gyro gain", row("gyro_gain", rig.gyro_gain, 1.0, 4, "")
    if "accel_gain" in found.sigma:
        yield "Accel gain", row("accel_gain", rig.accel_gain, 1.0, 4, "")
    if "accel_delay_s" in found.sigma:
        yield "Accel delay", row("accel_delay_s", rig.accel_delay_s, 1e3, 1, "ms behind the gyro")
    if "focal" in found.sigma:
        yield "Focal length", row("focal", (camera.fx, camera.fy), 1.0, 1, "px")
        yield "Centre", row("centre", (camera.cx, camera.cy), 1.0, 1, "px")
        yield "Distortion", row("distortion", camera.distortion, 1.0, 4, camera.model)
