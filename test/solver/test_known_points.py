from dataclasses import replace

import numpy as np

from ct_sfm_ros.maps import RAY
from ct_sfm_ros.simulation.motions import orbit
from ct_sfm_ros.simulation.rigs import action_rig
from ct_sfm_ros.simulation.simulator import simulate
from ct_sfm_ros.solver.equations import Equations
from ct_sfm_ros.solver.known_points import KnownPoints
from ct_sfm_ros.solver.parameters import Parameters
from ct_sfm_ros.solver.rig import rays
from ct_sfm_ros.spline.knots import Knots
from ct_sfm_ros.spline.spline import Spline


def test_the_gradient_of_views_of_known_points_matches_central_differences():
    rng, rig = np.random.default_rng(0), action_rig()
    rear = replace(rig, T_cam_imu=np.diag([-1.0, 1.0, -1.0, 1.0]) @ rig.T_cam_imu, time_offset_s=0.05)
    rig, camera = replace(rig, more_cameras=(rear,)), np.arange(60) % 2
    truth = simulate(orbit(0, 1.0), action_rig()).truth
    spline = Spline.fit("split", truth.t_ns, truth.T_world_imu, 0.05, 0.08)
    stamp_ns, uv_px = np.sort(rng.integers(10**8, 8 * 10**8, 60)), rng.uniform(0, 360, (60, 2))
    centres_m, directions = rays(spline, rig, stamp_ns, uv_px, camera)
    points = np.zeros(60, RAY)
    points["origin_m"] = centres_m + rng.normal(0.0, 0.5, (60, 3))
    towards_m = centres_m + 4.0 * directions - points["origin_m"]
    points["inverse_depth"], points["inverse_depth_sigma"] = 1 / np.linalg.norm(towards_m, axis=1), 0.01
    points["direction"] = towards_m * points["inverse_depth"][:, None]
    known = KnownPoints(points, stamp_ns, uv_px, camera, np.full(60, 2e-3))
    motion = Parameters(spline, Knots(0, 10**9, np.zeros((1, 6))), rig)
    assert known.add_to(motion, None) < 1e-12

    known, equations = replace(known, uv_px=uv_px + rng.normal(0.0, 0.5, (60, 2))), Equations(motion.layout)
    known.add_to(motion, equations)
    for step in (
        1e-7 * rng.standard_normal((5, motion.layout.size)) * (np.arange(motion.layout.size) < motion.layout.border)
    ):
        ahead, behind = (known.add_to(motion.moved(sign * step, np.empty((0, 3))), None) for sign in (1, -1))
        assert abs((ahead - behind) / 4 - equations.gradient @ step) < 0.02e-7 * np.linalg.norm(equations.gradient)
