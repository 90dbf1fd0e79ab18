"""Views of points whose place in the world is known, such as those of a map."""

from dataclasses import dataclass, replace

import numpy as np

from ct_sfm_ros.arrays import Array
from ct_sfm_ros.geometry import rotations
from ct_sfm_ros.maps import misses
from ct_sfm_ros.sensors import Calibration
from ct_sfm_ros.solver import rig
from ct_sfm_ros.solver.equations import Equations
from ct_sfm_ros.solver.parameters import Parameters
from ct_sfm_ros.spline.spline import Spline

_ROBUST_SIGMAS = 2.0  # of Cauchy's norm


@dataclass(frozen=True)
class KnownPoints:
    """One row a view. The calibration must be held."""

    points: Array  # maps.RAY, in the world
    stamp_ns: Array
    uv_px: Array
    sigma_rad: float

    def within(self, spline: Spline, calibration: Calibration) -> "KnownPoints":
        """Return the views that a spline covers."""
        t_ns = rig.row_times_ns(calibration, self.stamp_ns, self.uv_px[:, 1])
        rows = (t_ns >= spline.origin_ns) & (t_ns <= spline.end_ns)
        return replace(self, points=self.points[rows], stamp_ns=self.stamp_ns[rows], uv_px=self.uv_px[rows])

    def add_to(self, parameters: Parameters, equations: Equations | None) -> float:
        """Return the cost, and add the views to the equations if there are any. Each spline is taken as linear."""
        spline, calibration, layout = parameters.spline, parameters.calibration, parameters.layout
        t_ns, mount = rig.row_times_ns(calibration, self.stamp_ns, self.uv_px[:, 1]), rig.mount_of(calibration)
        motion = spline.at(t_ns)
        arms_m = motion.R_world_imu @ mount[:3, 3]
        rays = rotations.rotate(motion.R_world_imu, calibration.camera.unproject(self.uv_px) @ mount[:3, :3].T)
        errors, by_turn, by_position = misses(self.points, motion.position_m + arms_m, rays, self.sigma_rad)
        excess = np.sum(errors**2, axis=1) / _ROBUST_SIGMAS**2
        if equations is not None and len(errors):
            blocks, columns = [], []
            for knots, knot_columns, jacobian in (
                (spline.rotation, layout.rotation, by_turn + np.cross(arms_m[:, None], by_position)),
                (spline.position, layout.position, by_position),
            ):
                first, shares, _ = knots.shares(t_ns)
                blocks.append((shares[:, None, :, None] * jacobian[:, :, None]).reshape(-1, 2, 12))
                columns.append(knot_columns[first[:, None] + np.arange(4)].reshape(-1, 12))
            weights = (1.0 + excess[:, None]) ** -0.5
            equations.add_rows(
                np.hstack(columns), weights[..., None] * np.concatenate(blocks, axis=2), weights * errors
            )
        return _ROBUST_SIGMAS**2 * float(np.log1p(excess).sum())
