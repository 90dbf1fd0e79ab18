"""`ct-sfm info`: what an input holds and what is wrong with it."""

import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import click

from ct_sfm_ros.cli import common


@click.command("info")
@common.input_argument
@click.option("--json", "as_json", is_flag=True, help="Print JSON.")
@common.sensor_options
@common.camera_option
@common.settings_options
def command(
    path: Path,
    as_json: bool,
    imu_files: tuple[Path, ...],
    calib_files: tuple[Path, ...],
    cameras: tuple[Path, ...],
    config: Path | None,
    sets: tuple[str, ...],
) -> None:
    """Say what a recording, an IMU log or a calibration holds, and what is wrong with it.

    A problem would stop a run; a warning would not. The exit status is 2 only if nothing can be read.
    """
    from ct_sfm_ros.inputs.describe import describe

    overview = describe(path, imu_files, calib_files, common.load_settings(config, sets).input, cameras)
    if as_json:
        click.echo(json.dumps(overview, indent=2))
        return
    common.print_rows(_rows(overview))


def _rows(overview: dict[str, Any]) -> Iterator[tuple[str, str]]:
    yield "Input", f"{overview['path']} ({overview['kind']})"
    for name, topic in overview.get("topics", {}).items():
        yield "Topic", f"{name}: {topic['messages']} {topic['type']}"
    if "chapters" in overview:
        yield "Chapters", ", ".join(overview["chapters"])
    if gopro := overview.get("gopro"):
        stabilisation = gopro["stabilisation"] or "not flagged"
        model, view = gopro["model"] or "unknown model", gopro["field_of_view"] or "not stated"
        yield "GoPro", f"{model}, {gopro['payloads']} payloads, stabilisation {stabilisation}"
        yield "View", f"{view}, zoom {gopro['zoom']:.2f}"
    if images := overview["images"]:
        yield "Images", f"{images['width']}x{images['height']} {images['format']}, {_timing(images)}"
    if depth := overview.get("depth"):
        yield "Depth", "{width}x{height}, {count} images in {source}".format_map(depth)
    for signal in overview["signals"]:
        yield {"gyro": "Gyro"}.get(signal["sensor"], "Accel"), _timing(signal)
    if imu := overview["imu"]:
        yield "Motion", f"gravity {imu['gravity_m_s2']:.2f} m/s², fastest turn {imu['fastest_turn_rad_s']:.2f} rad/s"
    if overview["calibration"]:
        yield from _camera_rows(overview["calibration"])
        noise = ", ".join(f"{key} {value:.5g}" for key, value in (overview["calibration"]["noise"] or {}).items())
        yield "IMU noise", noise or "not given; that of a consumer IMU is assumed"
    for further in overview["more_cameras"]:
        images = further["images"]
        yield further["name"], f"{images['source']}: {images['width']}x{images['height']}, {_timing(images)}"
        yield from ((f" {label}", text) for label, text in _camera_rows(further["calibration"]))
    yield from (("Note", note) for note in overview["notes"])
    yield from (("Warning", warning) for warning in overview["warnings"])
    yield from (("Problem", problem) for problem in overview["problems"])
    if not overview["problems"]:
        yield "Problems", "none"


def _timing(stream: dict[str, Any]) -> str:
    return (
        f"{stream['count']} at {stream['rate_hz']:.5g} Hz, {stream['duration_s']:.3f} s from "
        f"{stream['start_ns'] / 1e9:.3f} s, longest step {stream['longest_step_s'] * 1e3:.1f} ms"
    )


def _camera_rows(calibration: dict[str, Any]) -> Iterator[tuple[str, str]]:
    unknown = "unknown; a run estimates it"
    if camera := calibration["camera"]:
        intrinsics = ", ".join(f"{key} {camera[key]:.3f}" for key in ("fx", "fy", "cx", "cy"))
        yield "Lens", f"{camera['width']}x{camera['height']} {camera['model']}, {intrinsics}"
        yield "Distortion", ", ".join(f"{value:.6g}" for value in camera["distortion"]) or "none"
    position = ", ".join(f"{row[3]:.5f}" for row in (calibration["T_cam_imu"] or [])[:3])
    yield "Mounting", f"IMU at ({position}) m in the camera's frame" if position else unknown
    for label, key in (("Time offset", "time_offset_s"), ("Readout", "readout_s")):
        yield label, unknown if calibration[key] is None else f"{calibration[key] * 1e3:.3f} ms"
    if calibration.get("baseline_m") is not None:
        yield "Baseline", f"{calibration['baseline_m']:.4f} m from the first camera"
