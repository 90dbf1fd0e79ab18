"""`sew`: the residuals that Spline Error Weighting predicts, against those that arise."""

from typing import Any

import numpy as np
from scipy.interpolate import make_lsq_spline
from scipy.ndimage import gaussian_filter1d

from ct_sfm_ros.arrays import Array
from ct_sfm_ros.experiments.figures import BLUE, GREEN, GREY, ORANGE, Findings, label_plainly, panels
from ct_sfm_ros.experiments.study import Study
from ct_sfm_ros.experiments.trials import Method, synthetic
from ct_sfm_ros.files.problems import IMU_SIGMA
from ct_sfm_ros.simulation.problems import IMU_RATE_HZ
from ct_sfm_ros.spline.sew import approximation_sigma, paper_sigma

_SPACINGS_S = (0.03, 0.3)
_GOLDEN = 0.6180339887498949  # its multiples fill a range evenly at any count, so a larger run extends a smaller one
_TEST_NOISE = 0.05
_PREDICTIONS = (("noise", "Noise alone", GREY), ("paper", "Paper's SEW", ORANGE), ("by_degree", "SEW by degree", BLUE))


def sew(study: Study) -> Findings:
    titles = ["Test signal, cubic fit", f"Gyro after a solve (n = {study.count})", "Accelerometer after a solve"]
    figure, (signal_axes, *sensor_axes) = panels(titles, height=3.8)
    rows = _test_signal(signal_axes)

    cases = synthetic("free", study.count)
    spacings_s = [
        round(_SPACINGS_S[0] * (_SPACINGS_S[1] / _SPACINGS_S[0]) ** (c.number * _GOLDEN % 1), 4) for c in cases
    ]
    work = [(case, [Method(init="auto", knot_spacing_s=s)]) for case, s in zip(cases, spacings_s, strict=True)]
    for case, spacing_s, (record,) in zip(cases, spacings_s, study.solve_each(work), strict=True):
        imu = case.build().imu
        for sensor, signal, degree in (("gyro", imu.gyro_rad_s, 2), ("accel", imu.accel_m_s2, 1)):
            rows.append(_row(sensor, case.number, spacing_s, record[f"{sensor}_rms"], signal, degree, IMU_SIGMA))

    summary = []
    for axes, sensor in zip(sensor_axes, ("gyro", "accel"), strict=True):
        own = [row for row in rows if row["signal"] == sensor]
        for key, label, colour in _PREDICTIONS:
            ratio = np.array([row[key] / row["actual"] for row in own])
            axes.scatter(spacings_s, ratio, s=12, color=colour, alpha=0.7, linewidths=0, label=label)
            low, median, high = np.nanpercentile(ratio, (5, 50, 95))
            summary.append((sensor.title(), f"{label}: {median:.2f} of the actual ({low:.2f} to {high:.2f} in 90 %)"))
        axes.axhline(1.0, color="black", linewidth=0.8)
        axes.set(xscale="log", ylim=(0.0, 1.4), ylabel="Predicted over actual RMS")
    sensor_axes[0].legend(frameon=False, loc="lower left", fontsize=9)
    for axes in (signal_axes, *sensor_axes):
        axes.set_xlabel("Knot spacing (s)")
        label_plainly(axes.xaxis, (1.0, 2.0, 3.0, 5.0))
    return Findings(figure, rows, summary)


def _test_signal(axes: Any) -> list[dict[str, Any]]:
    """Repeat the paper's figure: a cubic spline fitted to 30 s of filtered white noise, with white noise added."""
    rng, t_s = np.random.default_rng(0), np.arange(0.0, 30.0, 1 / IMU_RATE_HZ)
    clean = gaussian_filter1d(rng.standard_normal(len(t_s)), 0.12 * IMU_RATE_HZ)
    clean /= clean.std()
    noisy = clean + _TEST_NOISE * rng.standard_normal(len(t_s))
    rows, errors = [], []
    for pieces in np.geomspace(t_s[-1] / 0.02, t_s[-1] / 0.4, 30).astype(int):
        fitted = make_lsq_spline(t_s, noisy, np.pad(np.linspace(0.0, t_s[-1], pieces + 1), 3, "edge"))(t_s)
        rows.append(_row("test", 0, t_s[-1] / pieces, np.std(noisy - fitted), noisy[:, None], 3, _TEST_NOISE))
        errors.append(np.std(clean - fitted))
    spacings_s = [row["knot_spacing_s"] for row in rows]
    axes.loglog(spacings_s, [row["actual"] for row in rows], color="#cccccc", linewidth=5, label="Actual residual")
    for key, label, colour in _PREDICTIONS:
        axes.plot(spacings_s, [row[key] for row in rows], color=colour, linewidth=1.2, label=label)
    axes.plot(spacings_s, errors, "--", color=GREEN, linewidth=1.2, label="Error to the clean signal")
    axes.set_ylabel("RMS")
    axes.legend(frameon=False, fontsize=9)
    label_plainly(axes.yaxis)
    return rows


def _row(
    name: str, seed: int, spacing_s: float, actual: float, signal: Array, degree: int, noise_sigma: float
) -> dict[str, Any]:
    return {
        "signal": name,
        "seed": seed,
        "knot_spacing_s": spacing_s,
        "actual": actual,
        "by_degree": approximation_sigma(signal, IMU_RATE_HZ, spacing_s, degree),
        "paper": paper_sigma(signal, IMU_RATE_HZ, spacing_s, noise_sigma),
        "noise": noise_sigma,
    }
