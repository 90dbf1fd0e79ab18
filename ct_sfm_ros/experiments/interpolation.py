"""`se3`: how each spline moves between two poses, and whether its acceleration is that of its path."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ct_sfm_ros.experiments.figures import BLUE, GREEN, ORANGE, SPLINE_COLOURS, SPLINE_NAMES, Findings, style
from ct_sfm_ros.experiments.study import Study
from ct_sfm_ros.geometry import rotations
from ct_sfm_ros.spline.spline import Kinematics, Spline, SplineKind

_KINDS: tuple[SplineKind, ...] = ("split", "se3")
_TURN_RAD = np.radians(150.0) * np.array([0.0, 0.28, 0.96])
_MOVE_M = np.array([2.0, 0.0, 0.8])
_STEP_NS = 100_000
_T_NS = np.arange(5_000_000, 3_000_000_000, 10_000_000)  # between the knots, where the jerk does not jump


def se3(_: Study) -> Findings:
    figure = Figure(figsize=(11.2, 3.6), constrained_layout=True)
    paths = figure.add_subplot(1, 3, 1)
    style(paths, "Two poses, 150° apart, from above")
    paths.set(xlabel="x (m)", ylabel="y (m)")
    paths.set_aspect("equal", adjustable="datalim")
    rows, summary = [], []
    for column, kind in enumerate(_KINDS, 2):
        spline = between_two_poses(kind)
        motion = spline.at(_T_NS)
        before, after = (spline.at(_T_NS + step_ns).position_m for step_ns in (-_STEP_NS, _STEP_NS))
        numerical = (before - 2 * motion.position_m + after) / (_STEP_NS * 1e-9) ** 2
        analytic = motion.acceleration_world_m_s2
        _draw_path(paths, kind, motion)

        axes = figure.add_subplot(1, 3, column)
        style(axes, f"{SPLINE_NAMES[kind]}: acceleration (m/s²)")
        for k, colour in enumerate((ORANGE, GREEN, BLUE)):
            axes.plot(_T_NS * 1e-9, analytic[:, k], color=colour, linewidth=3, alpha=0.6, label="xyz"[k])
        axes.plot(_T_NS * 1e-9, numerical, "k--", linewidth=0.9)[0].set_label("numerical")
        axes.set(xlabel="Time (s)", ylim=(-3.6, 5.0))
        axes.legend(frameon=False, ncol=4, loc="upper center", columnspacing=1.0, handlelength=1.4)

        names = [f"{name}_{axis}" for name in ("position_m", "analytic_m_s2", "numerical_m_s2") for axis in "xyz"]
        for t_ns, values in zip(_T_NS, np.hstack([motion.position_m, analytic, numerical]).tolist(), strict=True):
            rows.append({"spline": kind, "t_s": t_ns * 1e-9, **dict(zip(names, values, strict=True))})
        length_m = np.linalg.norm(np.diff(motion.position_m, axis=0), axis=1).sum()
        error = np.abs(analytic - numerical).max()
        summary.append(
            (SPLINE_NAMES[kind], f"path {length_m:.2f} m; acceleration within {error:.0e} m/s² of numerical")
        )
    paths.legend(frameon=False, loc="upper center", ncol=2)
    return Findings(figure, rows, summary)


def between_two_poses(kind: SplineKind) -> Spline:
    """Return 3 s of a spline whose first three control points are one pose, and whose last three are another."""
    share = np.repeat([0.0, 1.0], 3)
    spline = Spline.at_identity(kind, 0, 3 * 10**9, 1.0, 1.0)
    return spline.with_points(rotations.exp(np.outer(share, _TURN_RAD)), np.outer(share, _MOVE_M))


def _draw_path(axes: Axes, kind: SplineKind, motion: Kinematics) -> None:
    """Draw the path, with an arrow along the body's y axis at even shares of the way."""
    colour = SPLINE_COLOURS[kind]
    axes.plot(*motion.position_m[:, :2].T, color=colour, linewidth=2, label=SPLINE_NAMES[kind])
    turned_rad = np.linalg.norm(rotations.log(motion.R_world_imu), axis=1)
    marks = np.abs(turned_rad[:, None] - np.linspace(0.0, turned_rad[-1], 8)).argmin(axis=0)
    x, y = motion.position_m[marks, :2].T
    axes.quiver(x, y, *motion.R_world_imu[marks, :2, 1].T, color=colour, scale=11, width=0.006)
    axes.margins(0.15)
