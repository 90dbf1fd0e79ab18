"""What a GoPro says of its lens: the field of view, the zoom and, on newer cameras, a model of it."""

import math
import re
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.polynomial import polynomial

from ct_sfm_ros.errors import InputError
from ct_sfm_ros.findings import Finding
from ct_sfm_ros.geometry.camera import Camera
from ct_sfm_ros.inputs.calibration.cameras import make_camera
from ct_sfm_ros.inputs.calibration.part import Part
from ct_sfm_ros.inputs.gopro.gpmf import Group, number, text

TAGS = ("VFOV", "ZFOV", "PRJT", "DZST", "DZMX", "VRES", "POLY", "ZMPL", "ARUW", "ARWA", "MAPX", "MAPY")
_FIELDS = {"W": "Wide", "L": "Linear", "N": "Narrow", "M": "Medium", "S": "SuperView", "H": "HyperView"}
_HERO5_FIELDS = {b"\x00": "W", b"\x40": "W", b"\x41": "M", b"\x42": "N", b"\x44": "L", b"\x63": "S"}  # byte 7 of SETT
_NARROW_DEG = 80.0  # some cameras store Narrow as a Linear view of less than this
_USUAL_MAX_ZOOM = 1.4
# Focal length in image widths, and k1, as is usual among Gyroflow's profiles. A k1 of 1/3 is nearly a pinhole.
_USUAL_LENSES = {"Wide": (0.46, 0.04), "Medium": (0.61, 0.04), "Narrow": (0.8, 0.33), "Linear": (0.52, 0.33)}
# fx and fy in image widths, and the coefficients of our stretched model, fitted to the warps that Gyroflow gives
_STRETCHED_LENSES = {
    "SuperView": (0.379, 0.355, (0.055, 0.0, -0.117, 0.311, -0.044, 0.056, -0.073, -0.085)),
    "HyperView": (0.271, 0.277, (0.089, 0.0, 0.121, 0.317, 0.003, 0.009, -0.002, 0.004)),
}
_USUAL_CROP = 0.92  # what a stabiliser leaves of the image


def field_of_view(tags: Group, hero5_settings: bytes) -> str | None:
    if text(tags, "PRJT") == "GPMW":  # through the Max Lens Mod
        return "Max Wide"
    letter = text(tags, "VFOV") or _HERO5_FIELDS.get(hero5_settings[7:8], "")
    is_narrow = letter == "L" and (number(tags, "ZFOV") or _NARROW_DEG) < _NARROW_DEG
    return "Narrow" if is_narrow else _FIELDS.get(letter, letter or None)


def zoom(tags: Group) -> float:
    """Return the digital zoom. DZST is a percentage of the way to DZMX, as Gyroflow reads it."""
    return 1.0 + (number(tags, "DZST") or 0.0) / 100.0 * ((number(tags, "DZMX") or _USUAL_MAX_ZOOM) - 1.0)


def stored_lens(origin: str, tags: Group, image_size: tuple[int, int] | None) -> Camera | None:
    """Return the equidistant lens that follows the camera's own model.

    In that, a ray's angle is POLY of ZMPL times its pixel's distance from the middle, in half diagonals.
    """
    size = image_size or (tags["VRES"].numbers().ravel().tolist() if "VRES" in tags else [])
    if "POLY" not in tags or len(size) != 2 or not (scale := number(tags, "ZMPL")):
        return None
    width, height = size
    is_warped = any(key in tags and tags[key].numbers().ravel().tolist() != [1.0] for key in ("MAPX", "MAPY"))
    if is_warped or abs((number(tags, "ARWA") or 1.0) - (number(tags, "ARUW") or 1.0)) > 0.01:
        return None  # such as SuperView or HyperView, whose warp is estimated
    radius = np.linspace(0.0, 1.0, 101)[1:]
    with np.errstate(all="ignore"):
        angle = polynomial.polyval(radius * scale / max(zoom(tags), 1.0), [*tags["POLY"].numbers().ravel()[:16], 0.0])
        is_rising = (np.diff(angle, prepend=0.0) > 1e-5).all() and angle[-1] < math.pi
    aspect = width / height if 0 < width < 1e6 and 0 < height < 1e6 else math.nan
    if not (is_rising and abs((number(tags, "ARWA") or aspect) / aspect - 1.0) < 0.02):
        raise InputError(f"{origin}: its stored lens is damaged, or for another shape of image. Give one with --calib.")
    terms = np.linalg.lstsq(angle[:, None] ** np.arange(1, 10, 2), radius, rcond=None)[0]
    focal_px = terms[0] * math.hypot(*size) / 2
    intrinsics = focal_px, focal_px, (width - 1) / 2, (height - 1) / 2
    return make_camera(f"{origin}: POLY", "equidistant", size, intrinsics, terms[1:] / terms[0])


def starting_lens(gopro: dict[str, Any], stand_in: Camera) -> Camera:
    """Return a lens of a stabilised video's mode, good to a tenth or so."""
    width_px = max(stand_in.width, stand_in.height) / _USUAL_CROP * max(gopro["zoom"], 1.0)
    if gopro["field_of_view"] in _STRETCHED_LENSES:
        across, down, distortion = _STRETCHED_LENSES[gopro["field_of_view"]]
        return replace(stand_in, model="stretched", fx=across * width_px, fy=down * width_px, distortion=distortion)
    share, k1 = _USUAL_LENSES.get(gopro["field_of_view"], _USUAL_LENSES["Wide"])
    focal_px = share * width_px
    if 30.0 < (gopro["diagonal_deg"] or 0.0) < 200.0:
        angle = math.radians(gopro["diagonal_deg"]) / 2
        focal_px = math.hypot(stand_in.width, stand_in.height) / 2 / (angle * (1.0 + k1 * angle**2))
    return replace(stand_in, fx=focal_px, fy=focal_px, distortion=(k1, 0.0, 0.0, 0.0))


def check_profile(stated: Part, gopro: dict[str, Any]) -> list[Finding]:
    """Compare a Gyroflow profile with the mode of the video. Its authors name the mode in free text."""
    if stated.lens_mode is None:
        return []
    named = {name for name in _FIELDS.values() if re.search(name.removesuffix("View"), stated.lens_mode, re.IGNORECASE)}
    field, findings = gopro["field_of_view"], []
    fix = "Use a profile of the video's mode, or give no lens."
    if named and field in _FIELDS.values() and field not in named:
        stated_for = f"{stated.origin} is a lens profile for the field of view {stated.lens_mode}"
        findings.append(Finding("lens_mode", f"{stated_for}, but the video is {field}.", fix))
    if gopro["zoom"] != 1.0:
        zoomed = f"The video is zoomed in {gopro['zoom']:.2f} times"
        findings.append(Finding("lens_mode", f"{zoomed}, which the lens profile {stated.origin} is not for.", fix))
    return findings
