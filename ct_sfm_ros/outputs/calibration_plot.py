"""A picture of the gyro against the rotation in the images."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from ct_sfm_ros.calibration.turns.gyro_fit import GyroFit
from ct_sfm_ros.files.atomic import replacing

_AXES = ("x (tilt)", "y (pan)", "z (roll)")


def save_plot(path: Path, fit: GyroFit, first_stamp_ns: int) -> None:
    """Draw both angular rates in the camera's frame, after the offset, the mount and the bias are applied."""
    pairs = fit.pairs
    t_s = (pairs.stamps_ns - first_stamp_ns).mean(axis=1) * 1e-9
    gaps = np.flatnonzero(np.diff(t_s) > 0.5) + 1
    gyro_deg_s, image_deg_s = np.degrees(fit.gyro_cam_rad_s), np.degrees(pairs.rate_cam_rad_s)
    figure = Figure(figsize=(10, 6), constrained_layout=True)
    panels = figure.subplots(3, sharex=True, sharey=True)
    for panel, name, gyro, image in zip(panels, _AXES, gyro_deg_s.T, image_deg_s.T, strict=True):
        panel.plot(np.insert(t_s, gaps, np.nan), np.insert(gyro, gaps, np.nan), color="#2a6fbb", label="gyro")
        panel.scatter(t_s, image, s=9, color="#d9620f", alpha=0.2 + 0.8 * pairs.trust, label="images", zorder=3)
        panel.set_ylabel(f"{name}, deg/s")
        panel.grid(alpha=0.3)
    limit_deg_s = 1.2 * np.abs(gyro_deg_s).max() + 1.0
    panels[0].set_ylim(-limit_deg_s, limit_deg_s)
    panels[0].legend(loc="upper right", ncol=2)
    panels[0].set_title("Angular rate of the camera. Pale dots: a near surface makes the images' own rate uncertain.")
    panels[-1].set_xlabel("seconds since the first frame")
    with replacing(path) as temporary:
        figure.savefig(temporary, dpi=110)
