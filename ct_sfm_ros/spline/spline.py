"""One unbroken cubic B-spline of poses."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal, NamedTuple

import numpy as np

from ct_sfm_ros.arrays import Array
from ct_sfm_ros.geometry import rotations
from ct_sfm_ros.spline import kernels
from ct_sfm_ros.spline.basis import Curve
from ct_sfm_ros.spline.knots import Knots, linear_fit, sample_times_ns

SplineKind = Literal["split", "se3"]


class Kinematics(NamedTuple):
    R_world_imu: Array
    position_m: Array
    velocity_world_m_s: Array
    angular_rate_imu_rad_s: Array
    acceleration_world_m_s2: Array

    @property
    def T_world_imu(self) -> Array:
        return rotations.rigid(self.R_world_imu, self.position_m)


@dataclass(frozen=True)
class Spline:
    """T_world_imu(t), valid from `origin_ns` to `end_ns`. On SE(3), both sets of knots have the same times.

    A stabiliser turns the picture about the lens. `picture` is then the rotation that the IMU would have if it turned
    along: R_world_cam = picture(t) R_imu_cam. It is kept in the world, where it is smooth, and not against the body.
    """

    kind: SplineKind
    origin_ns: int
    rotation: Knots  # points (n, 3, 3)
    position: Knots  # points (m, 3)
    end_ns: int
    picture: Knots | None = None  # points (k, 3, 3); None for a rigid camera

    @staticmethod
    def at_identity(
        kind: SplineKind, start_ns: int, end_ns: int, rotation_spacing_s: float, position_spacing_s: float
    ) -> "Spline":
        """Return a spline that rests at the origin. On SE(3) it takes the smaller of the two spacings."""
        if kind == "se3":
            rotation_spacing_s = position_spacing_s = min(rotation_spacing_s, position_spacing_s)

        def repeated(point: Array, spacing_s: float) -> Knots:
            knots = Knots(int(start_ns), round(spacing_s * 1e9), point[None])
            return knots.with_points(np.repeat(knots.points, knots.points_to_reach(end_ns), axis=0))

        rotation, position = repeated(np.eye(3), rotation_spacing_s), repeated(np.zeros(3), position_spacing_s)
        return Spline(kind, int(start_ns), rotation, position, int(end_ns))

    @staticmethod
    def fit(
        kind: SplineKind, t_ns: Array, T_world_imu: Array, rotation_spacing_s: float, position_spacing_s: float
    ) -> "Spline":
        """Return the spline that follows the given poses most closely."""
        empty = Spline.at_identity(kind, t_ns[0], t_ns[-1], rotation_spacing_s, position_spacing_s)
        return empty.fitted(t_ns, T_world_imu)

    def on_knots(self, rotation_spacing_s: float, position_spacing_s: float) -> "Spline":
        """Return the same motion on other knots."""
        t_ns = sample_times_ns(self.origin_ns, self.end_ns)
        body = Spline.fit(self.kind, t_ns, self.at(t_ns).T_world_imu, rotation_spacing_s, position_spacing_s)
        return replace(body, picture=self.picture)

    def following(self, other: "Spline") -> "Spline":
        """Return the other's motion on these knots."""
        t_ns = sample_times_ns(max(min(self.rotation.start_ns, self.position.start_ns), other.origin_ns), self.end_ns)
        picture = self.picture and self.of_picture.fitted(t_ns, other.of_picture.at(t_ns).T_world_imu).rotation
        return replace(self.fitted(t_ns, other.at(t_ns).T_world_imu), picture=picture)

    def fitted(self, t_ns: Array, T_world_imu: Array) -> "Spline":
        """Each round fits the remaining error as if the spline were linear in its points, which it nearly is."""
        spline = self
        R, p = T_world_imu[:, :3, :3], T_world_imu[:, :3, 3]
        nearest = np.minimum(t_ns.searchsorted(spline.rotation.times_ns - spline.rotation.spacing_ns), len(t_ns) - 1)
        peaks_s = spline.seconds(spline.position.times_ns - spline.position.spacing_ns)
        seeds = np.column_stack([np.interp(peaks_s, spline.seconds(t_ns), axis) for axis in p.T])
        spline = spline.with_points(R[nearest], seeds)
        for _ in range(3):
            now = spline.at(t_ns)
            turn = linear_fit(spline.rotation, t_ns, rotations.log(R @ now.R_world_imu.swapaxes(1, 2)))
            shift = linear_fit(spline.position, t_ns, p - now.position_m)
            spline = replace(spline, rotation=spline.rotation.moved(turn), position=spline.position.moved(shift))
        return spline

    @cached_property
    def curve(self) -> Curve:
        count = len(self.rotation)
        curve = Curve(
            self.kind == "se3",
            (self.rotation.start_ns - self.origin_ns) * 1e-9,
            self.rotation.spacing_s,
            (self.position.start_ns - self.origin_ns) * 1e-9,
            self.position.spacing_s,
            np.array(self.rotation.points, float, order="C"),
            np.array(self.position.points, float, order="C"),
            np.zeros((2 * count, 3)),
            np.zeros((2 * count, 3, 3)),
        )
        kernels.fill_steps(curve)
        return curve

    def seconds(self, t_ns: Array | int) -> Array:
        return (np.asarray(t_ns, np.int64) - self.origin_ns) * 1e-9

    def at(self, t_ns: Array | int) -> Kinematics:
        """Evaluate at one time or an array of them. Past its ends the spline extrapolates, and soon strays."""
        shape, t_s = np.shape(t_ns), np.ravel(self.seconds(t_ns))
        R, vectors = np.empty((len(t_s), 3, 3)), np.empty((4 * len(t_s), 3))
        kernels.evaluate(self.curve, t_s, R, vectors)
        return Kinematics(R.reshape(*shape, 3, 3), *(vectors[k::4].reshape(*shape, 3) for k in range(4)))

    @cached_property
    def of_picture(self) -> "Spline":
        """The same positions with the picture's rotation."""
        return Spline("split", self.origin_ns, self.picture or self.rotation, self.position, self.end_ns)

    def camera_pose(self, t_ns: Array | int, T_imu_cam: Array) -> Array:
        """Return T_world_cam of the picture. The lens itself is carried by the body."""
        T_world_cam = self.at(t_ns).T_world_imu @ T_imu_cam
        if self.picture is not None:
            T_world_cam[..., :3, :3] = self.of_picture.at(t_ns).R_world_imu @ T_imu_cam[:3, :3]
        return T_world_cam

    def with_points(self, R: Array, p: Array) -> "Spline":
        rotation, position = self.rotation.with_points(R), self.position.with_points(p)
        return Spline(self.kind, self.origin_ns, rotation, position, self.end_ns, self.picture)

    def turned(self, turn: Callable[[Knots], Array], p: Array) -> "Spline":
        """Turn body and picture alike, by the rotation that `turn` gives each control point, and take new positions."""
        picture = self.picture and self.picture.with_points(turn(self.picture) @ self.picture.points)
        return replace(self.with_points(turn(self.rotation) @ self.rotation.points, p), picture=picture)

    def transformed(self, T_new_world: Array) -> "Spline":
        R, p = T_new_world[:3, :3], T_new_world[:3, 3]
        return self.turned(lambda _: R, self.position.points @ R.T + p)

    def since(self, t_ns: int) -> "Spline":
        """Return the same motion without the control points that only earlier times need."""
        picture = self.picture and self.picture.since(t_ns)
        return Spline(self.kind, int(t_ns), self.rotation.since(t_ns), self.position.since(t_ns), self.end_ns, picture)

    def until(self, t_ns: int) -> "Spline":
        """Return the same motion without the control points that only later times need."""
        rotation, position = self.rotation.until(t_ns), self.position.until(t_ns)
        return Spline(
            self.kind, self.origin_ns, rotation, position, int(t_ns), self.picture and self.picture.until(t_ns)
        )
