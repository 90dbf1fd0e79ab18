"""Results in another world frame, such as one in which a robot's base starts at the origin."""

from dataclasses import replace

import numpy as np

from ct_sfm_ros.arrays import Array
from ct_sfm_ros.geometry import rotations
from ct_sfm_ros.results import Cloud, Reconstruction, State
from ct_sfm_ros.spline.trajectory import Trajectory


class Origin:
    """The upright frame in which a body is at zero and faces along x."""

    def __init__(self, T_world_body: Array) -> None:
        R = rotations.about_z(-np.arctan2(T_world_body[1, 0], T_world_body[0, 0]))
        self.T_odom_world = rotations.rigid(R, -R @ T_world_body[:3, 3])
        self._R, self._turn_each = R, np.kron(np.eye(3), R)

    def state(self, state: State) -> State:
        return replace(
            state,
            T_world_imu=self.T_odom_world @ state.T_world_imu,
            velocity_world_m_s=self._R @ state.velocity_world_m_s,
            covariance=self._turn_each @ state.covariance @ self._turn_each.T,
        )

    def cloud(self, cloud: Cloud) -> Cloud:
        return replace(cloud, xyz_m=cloud.xyz_m @ self._R.T + self.T_odom_world[:3, 3])

    def trajectory(self, trajectory: Trajectory) -> Trajectory:
        return Trajectory([segment.transformed(self.T_odom_world) for segment in trajectory.segments])

    def reconstruction(self, found: Reconstruction) -> Reconstruction:
        live = replace(found.live, T_world_imu=self.T_odom_world @ found.live.T_world_imu)
        trajectory, landmarks = self.trajectory(found.trajectory), self.cloud(found.landmarks)
        return replace(found, trajectory=trajectory, live=live, landmarks=landmarks)
