"""Choosing a GoPro's lens profile from a folder of Gyroflow's, such as its whole collection."""

import re
from contextlib import suppress
from pathlib import Path
from typing import Any

from ct_sfm_ros.errors import InputError
from ct_sfm_ros.files.limits import MAX_CALIBRATION_BYTES
from ct_sfm_ros.files.opening import read_bytes
from ct_sfm_ros.findings import Finding
from ct_sfm_ros.inputs.calibration.assemble import fit_to_images
from ct_sfm_ros.inputs.calibration.document import Section, load_document
from ct_sfm_ros.inputs.calibration.gyroflow import is_stabilised, read_gyroflow, video_modes
from ct_sfm_ros.inputs.calibration.part import Wanted
from ct_sfm_ros.sensors import Calibration

_SAME_LENS = {"hero12black": "hero11black", "hero13black": "hero11black", "hero11blackmini": "hero11black"}


def choose_profile(folder: Path, gopro: dict[str, Any] | None, wanted: Wanted, findings: list[Finding]) -> Path:
    """Return the best profile for the camera's model, its field of view and the shape of its images."""
    model, view = (_plain((gopro or {}).get(key) or "") for key in ("model", "field_of_view"))
    if not (gopro and model and view and wanted.image_size):
        raise InputError(
            f"{folder} is a folder, but the input does not name its camera and field of view, as a GoPro's own video "
            "does. Give --calib one file."
        )
    ranked = []
    for file in sorted(folder.rglob("[!.]*.json")):
        with suppress(InputError):  # another kind of file, a damaged one, or one for another shape of image
            if b"gopro" in read_bytes(file, MAX_CALIBRATION_BYTES).lower():
                profile = load_document(file)
                own = _plain(profile.text("camera_model"))
                if own in (model, _SAME_LENS.get(model)):
                    ranked.append((_rank(profile, wanted, view, bool(gopro["stabilisation"]), own == model), file))
    mode = f"{gopro['model']}, {gopro['field_of_view']}, {'x'.join(map(str, wanted.image_size))}"
    if not ranked:
        raise InputError(f"{folder} holds no Gyroflow profile for {mode}. Give --calib one file, or leave it out.")
    _, best = min(ranked)
    findings.append(Finding("lens_profile", f"The lens profile for {mode} is {best}.", severity="note"))
    return best


def _rank(profile: Section, wanted: Wanted, view: str, was_stabilised: bool, is_own: bool) -> tuple[float, ...]:
    """Lower is better. InputError if the profile cannot serve."""
    part = read_gyroflow(profile, wanted)
    if part is None or part.camera is None or wanted.image_size is None or _plain(part.lens_mode or "") != view:
        raise InputError(f"{profile.origin} is no lens profile for {view}.")
    rescaled: list[Finding] = []
    fit_to_images(Calibration(part.camera), wanted.image_size, rescaled)
    return (
        all(is_stabilised(mode) != was_stabilised for mode in video_modes(profile)),
        profile.text("official").lower() != "true",
        not is_own,
        len(rescaled),
        profile.section("fisheye_params").optional("RMS_error") or 1e9,
    )


def _plain(name: str) -> str:
    return re.sub(r"gopro|view|\W", "", name.lower())
