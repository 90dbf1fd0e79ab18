"""What a GoPro did to its images before it stored them."""

import numpy as np

from ct_sfm_ros.arrays import Array
from ct_sfm_ros.inputs.gopro.gpmf import Group, text

TAGS = ("EISE", "EISA")
_HERO5_STABILISED = b"\x10"  # byte 5 of SETT


def flagged(tags: Group, hero5_settings: bytes) -> str | None:
    enabled, applied = text(tags, "EISE"), text(tags, "EISA")
    if applied not in ("", "N", "N/A", "Y"):
        return applied
    is_on = applied == "Y" or (enabled == "Y" and applied != "N") or hero5_settings[5:6] == _HERO5_STABILISED
    return "EIS" if is_on else None


def image_turn_deg(wxyz: Array) -> tuple[float, float]:
    """Return how far IORI turns the image against the camera's body, and how far that varies. Both are 0 if absent."""
    lengths = np.linalg.norm(wxyz, axis=1)
    wxyz = wxyz[lengths > 0.0] / lengths[lengths > 0.0, None]
    if not len(wxyz):
        return 0.0, 0.0
    unturned, middle = (1.0, 0.0, 0.0, 0.0), wxyz[len(wxyz) // 2]
    turn_deg, sway_deg = (np.degrees(2.0 * np.arccos(abs(wxyz @ other).clip(max=1.0))) for other in (unturned, middle))
    return float(np.median(turn_deg)), float(np.percentile(sway_deg, 95))
