"""The paper's synthetic problems: 5 s at 1080p, with noise of 0.5 px and 0.01, seen in every tenth frame."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from ct_sfm_ros.files.problems import write_problem
from ct_sfm_ros.files.tum import write_tum
from ct_sfm_ros.results import Poses
from ct_sfm_ros.sensors import Calibration, ImuSamples, Tracks
from ct_sfm_ros.simulation import motions
from ct_sfm_ros.simulation.rigs import paper_rig
from ct_sfm_ros.simulation.simulator import Simulation

MOTIONS = {"free": motions.free, "forward": motions.forward, "sideways": motions.sideways}
KEYFRAME_STEP = 10
IMU_RATE_HZ = 300.0


@dataclass(frozen=True)
class Problem:
    tracks: list[Tracks]  # of every frame; empty but in keyframes
    imu: ImuSamples
    calibration: Calibration
    truth: Poses

    @property
    def keyframes(self) -> list[Tracks]:
        return self.tracks[::KEYFRAME_STEP]

    def with_half_the_landmarks(self) -> "Problem":
        ids = np.unique(np.concatenate([frame.ids for frame in self.tracks]))
        return replace(self, tracks=[frame[np.isin(frame.ids, ids[::2])] for frame in self.tracks])

    def save(self, path: Path) -> None:
        """Write the input of `ct-sfm solve`, and the truth beside it as a .tum file."""
        write_problem(path, self.tracks, self.imu, self.calibration)
        write_tum(path.with_suffix(".tum"), self.truth)


def paper_problem(motion: str, seed: int) -> Problem:
    """Return a problem of the "free", "forward" or "sideways" motion."""
    path = MOTIONS[motion](seed)
    simulation = Simulation(path, paper_rig(), seed, imu_rate_hz=IMU_RATE_HZ, frame_rate_hz=29.97, features=100)
    sightings = np.bincount(np.concatenate([frame.ids for frame in simulation.tracks[::KEYFRAME_STEP]]))
    tracks = [
        frame[:0] if index % KEYFRAME_STEP else frame[sightings[frame.ids] > 1]
        for index, frame in enumerate(simulation.tracks)
    ]
    return Problem(tracks, simulation.imu, simulation.calibration, simulation.truth)
