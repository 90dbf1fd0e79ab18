"""A run that followed a logged picture, with the body's poses put back."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from ct_sfm_ros.arrays import Array
from ct_sfm_ros.frontend.imu.picture_log import sway
from ct_sfm_ros.geometry import rotations
from ct_sfm_ros.results import Poses, Reconstruction
from ct_sfm_ros.sensors import ImuSamples, PictureLog
from ct_sfm_ros.spline.knots import sample_times_ns
from ct_sfm_ros.spline.spline import Spline
from ct_sfm_ros.spline.trajectory import Trajectory

_SPACING_S = 0.025


def with_body(found: Reconstruction, logged: ImuSamples, log: PictureLog | None) -> Reconstruction:
    """`logged` is the body's IMU, which `log` steadied for the run."""
    if log is None:
        return found
    imu = logged.between(found.imu.t_ns[0], found.imu.t_ns[-1] + 1)
    return replace(turned_to_body(found, partial(sway, logged, log)), imu=imu)


def turned_to_body(found: Reconstruction, R_imu_steady_at: Callable[[Array], Array]) -> Reconstruction:
    def of_body(poses: Poses) -> Poses:
        T_steady_imu = rotations.rigid(R_imu_steady_at(poses.t_ns).swapaxes(1, 2), np.zeros(3))
        return Poses(poses.t_ns, poses.T_world_imu @ T_steady_imu)

    def with_picture(steady: Spline) -> Spline:
        t_ns = sample_times_ns(steady.origin_ns, steady.end_ns)
        T_world_imu = of_body(Poses(t_ns, steady.at(t_ns).T_world_imu)).T_world_imu
        body = Spline.fit("split", t_ns, T_world_imu, _SPACING_S, steady.position.spacing_s)
        position = steady.position if steady.kind == "split" else body.position
        return replace(steady, kind="split", rotation=body.rotation, position=position, picture=steady.rotation)

    mapped = found.mapped
    return replace(
        found,
        trajectory=Trajectory([*map(with_picture, found.trajectory.segments)]),
        live=of_body(found.live),
        mapped=mapped and replace(mapped, live=of_body(mapped.live), unclosed=of_body(mapped.unclosed)),
        picture_is_logged=True,
    )
