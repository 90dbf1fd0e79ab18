"""Views of points whose place in the world is known, such as those of a map."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from ct_sfm_ros.arrays import Array
from ct_sfm_ros.maps import misses
from ct_sfm_ros.sensors import Calibration
from ct_sfm_ros.solver import rig
from ct_sfm_ros.solver.equations import Equations
from ct_sfm_ros.solver.parameters import Parameters

_ROBUST_SIGMAS = 2.0  # of Cauchy's norm


@dataclass(frozen=True)
class KnownPoints:
    """One row a view. The calibration must be held."""

    points: Array  # maps.RAY, in the world
    stamp_ns: Array
    uv_px: Array
    camera: Array
    sigma_rad: Array
    reach_ns: ClassVar[int] = 0

    def times_ns(self, calibration: Calibration) -> Array:
        t_ns = np.empty_like(self.stamp_ns)
        for own, rows in rig.Rig(calibration).sharing(self.camera):
            t_ns[rows] = rig.row_times_ns(own, self.stamp_ns[rows], self.uv_px[rows, 1])
        return t_ns

    def __getitem__(self, rows: Array) -> "KnownPoints":
        return KnownPoints(*(column[rows] for column in vars(self).values()))

    def add_to(self, parameters: Parameters, equations: Equations | None) -> float:
        """Return the cost, and add the views to the equations if there are any."""
        origins_m, rays = rig.rays(parameters.spline, parameters.calibration, self.stamp_ns, self.uv_px, self.camera)
        errors, by_turn, by_position = misses(self.points, origins_m, rays, self.sigma_rad)
        excess = np.sum(errors**2, axis=1) / _ROBUST_SIGMAS**2
        if equations is not None and len(errors):
            t_ns, weights = self.times_ns(parameters.calibration), (1.0 + excess[:, None]) ** -0.5
            arms_m = origins_m - parameters.spline.at(t_ns).position_m
            turning = parameters.chained(parameters.seeing, t_ns, by_turn + np.cross(arms_m[:, None], by_position))
            equations.add_rows(weights * errors, weights, turning, parameters.chained("position", t_ns, by_position))
        return _ROBUST_SIGMAS**2 * float(np.log1p(excess).sum())
