"""A run at the scale that the fixes give it."""

from dataclasses import replace

import numpy as np

from ct_sfm_ros.arrays import Array
from ct_sfm_ros.maps import Map
from ct_sfm_ros.results import Mapped, Poses, Reconstruction
from ct_sfm_ros.solver.rig import mount_of
from ct_sfm_ros.spline.knots import linear_fit, sample_times_ns
from ct_sfm_ros.spline.spline import Spline
from ct_sfm_ros.spline.trajectory import Trajectory


def scaled(found: Reconstruction, factor: float) -> Reconstruction:
    """Scale the camera's path and all that it saw. The live poses stay as they were given."""
    lever_m, (speed_gain, turn_gain) = mount_of(found.calibration)[:3, 3], found.calibration.wheel_gain
    speed_gain /= 1.0 if found.wheels is None else factor
    sizes, covariances = np.repeat([factor, 1.0, factor], 3), found.trajectory.covariances
    covariances = covariances and (covariances[0], covariances[1] * np.outer(sizes, sizes))
    return replace(
        found,
        trajectory=Trajectory(
            [_spline(segment, factor, lever_m) for segment in found.trajectory.segments], covariances
        ),
        landmarks=replace(found.landmarks, xyz_m=factor * found.landmarks.xyz_m),
        calibration=replace(found.calibration, wheel_gain=(speed_gain, turn_gain)),
        mapped=found.mapped and _mapped(found.mapped, factor),
    )


def _spline(spline: Spline, factor: float, lever_m: Array) -> Spline:
    """The lever arm keeps its length, so the IMU's path is not simply scaled."""
    t_ns = sample_times_ns(spline.origin_ns, spline.end_ns)
    arms_m = linear_fit(spline.position, t_ns, spline.at(t_ns).R_world_imu @ lever_m)
    return spline.with_points(spline.rotation.points, factor * spline.position.points + (factor - 1.0) * arms_m)


def _mapped(mapped: Mapped, factor: float) -> Mapped:
    unclosed = Poses(mapped.unclosed.t_ns, _poses(mapped.unclosed.T_world_imu, factor))
    loops = [(t_ns, factor * place_m) for t_ns, place_m in mapped.loops]
    return replace(mapped, map=_map(mapped.map, factor), unclosed=unclosed, loops=loops)


def _map(old: Map, factor: float) -> Map:
    rays, links = old.rays.copy(), old.links.copy()
    rays["origin_m"] *= factor
    rays["inverse_depth"] /= factor
    rays["inverse_depth_sigma"] /= factor
    links["length_m"] *= factor
    return replace(old, T_map_place=_poses(old.T_map_place, factor), rays=rays, links=links)


def _poses(T: Array, factor: float) -> Array:
    T = T.copy()
    T[:, :3, 3] *= factor
    return T
