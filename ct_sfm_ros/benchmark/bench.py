"""What the sections share: the recordings, one run of each, and the simulated rig."""

import math
import sys
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path

import numpy as np

from ct_sfm_ros.benchmark.table import Table
from ct_sfm_ros.errors import EstimationError, InputError
from ct_sfm_ros.files.tum import read_tum
from ct_sfm_ros.inputs.recording import Recording, open_recording
from ct_sfm_ros.pipeline.front import FrontEnd
from ct_sfm_ros.pipeline.live import LivePipeline
from ct_sfm_ros.pipeline.recording import solve
from ct_sfm_ros.results import Poses, Reconstruction
from ct_sfm_ros.sensors import Calibration, ImuSamples, Tracks
from ct_sfm_ros.settings import Settings
from ct_sfm_ros.simulation.motions import Motion
from ct_sfm_ros.simulation.rigs import action_rig
from ct_sfm_ros.simulation.scoring import Score, score
from ct_sfm_ros.simulation.simulator import Simulation, simulate
from ct_sfm_ros.spline.trajectory import pose_times_ns

SETTINGS = Settings()  # one configuration for everything
TRUTH, REFERENCE = "groundtruth.tum", "reference.tum"  # the latter is another system's result
_SIGNS_OF_A_RECORDING = ("video.mp4", "mav0", "metadata.yaml")
_PIXEL_SIGMA_PX = 0.25  # about what the tracker reaches on real images
_GYRO_BIAS_RAD_S, _ACCEL_BIAS_M_S2 = 0.005, 0.05  # standard deviations


@dataclass(frozen=True)
class Run:
    """What `ct-sfm run` finds, with the inputs of its estimator kept for further trials."""

    recording: Recording
    tracks: list[Tracks]
    imu: ImuSamples  # resampled
    calibration: Calibration  # as estimated
    found: Reconstruction
    truth: Poses | None
    reference: Poses | None
    tracking_s: dict[str, float]  # CPU time by stage

    @cached_property
    def live(self) -> Poses:
        """Causal poses: those of live.tum, or where that has seen the future, those of the live pipeline."""
        if self.found.live_is_causal:
            return self.found.live
        pipeline = LivePipeline(self.recording.calibration, SETTINGS)
        pipeline.add_imu(self.imu)
        for frame in self.tracks:
            pipeline.add_tracks(frame)
        states = pipeline.update(finish=True)
        T_world_imu = np.array([state.T_world_imu for state in states]).reshape(-1, 4, 4)
        return Poses(np.array([state.t_ns for state in states], np.int64), T_world_imu)

    @staticmethod
    def of(folder: Path) -> "Run":
        """Use the first camera alone, as the peers' figures do."""
        truth, reference = (read_tum(path) if path.is_file() else None for path in (folder / TRUTH, folder / REFERENCE))
        recording = open_recording(folder, settings=SETTINGS)
        recording = replace(recording, calibration=recording.calibration.cameras[0])
        front = FrontEnd(recording.frames, recording.frame_count, recording.imu, SETTINGS, recording.mask)
        found = solve(front, recording.calibration, SETTINGS)
        return Run(recording, front.tracks, front.imu, found.calibration, found, truth, reference, front.tracking_s)


@dataclass
class Bench:
    data_dir: Path
    peer: Sequence[str] = ()  # a command, to which RECORDING and OUT.tum are added
    earlier: Path | None = None  # a folder that holds another release's package
    stereo_peer: Sequence[str] = ()  # in place of `peer`, where a recording has several cameras
    _runs: dict[str, Run | str] = field(default_factory=dict, init=False, repr=False)

    @cached_property
    def recordings(self) -> dict[str, Path]:
        """The recordings in `data_dir` by name, or that folder itself if it is one."""
        folder = self.data_dir.resolve()
        try:
            candidates = [folder] if _is_recording(folder) else sorted(folder.iterdir())
        except OSError as error:
            raise InputError(f"Cannot list {self.data_dir}: {error.strerror}. Give a folder of recordings.") from error
        return {path.name: path for path in candidates if _is_recording(path)}

    @property
    def earlier_python(self) -> list[str]:
        """The command whose `-m` runs the other release; empty if there is none."""
        return ["env", "-C", str(self.earlier), sys.executable] if self.earlier else []

    def runs(self, table: Table, with_truth: bool | None = None) -> Iterator[tuple[str, Run]]:
        """Yield the run of each recording, or of those with or without truth. The table is told of any that fails."""
        for name, folder in self.recordings.items():
            if with_truth not in (None, (folder / TRUTH).is_file()):
                continue
            if name not in self._runs:
                try:
                    self._runs[name] = Run.of(folder)
                except (InputError, EstimationError) as error:
                    self._runs[name] = f"{name} failed: {error}"
            if isinstance(run := self._runs[name], str):
                table.notes.append(run)
            else:
                yield name, run


def simulated(motion: Motion, seed: int = 0) -> Simulation:
    """Return an action camera with a consumer IMU, whose biases are drawn from the seed."""
    gyro, accel = np.random.default_rng([seed, 3]).standard_normal((2, 3))
    biases = {"gyro_bias_rad_s": tuple(_GYRO_BIAS_RAD_S * gyro), "accel_bias_m_s2": tuple(_ACCEL_BIAS_M_S2 * accel)}
    return simulate(motion, action_rig(), seed, pixel_sigma_px=_PIXEL_SIGMA_PX, **biases)


def scored(truth: Poses, poses: Poses) -> Score:
    try:
        return score(truth, poses)
    except ValueError:  # too few poses within the truth's span
        return Score(math.nan, math.nan, math.nan, 0.0)


def written_poses(found: Reconstruction) -> Poses:
    """Return the poses of trajectory.tum."""
    t_ns = pose_times_ns(found.trajectory, found.all_frame_times_ns)
    return Poses(t_ns, found.trajectory.pose(t_ns))


def _is_recording(folder: Path) -> bool:
    try:
        return any((folder / name).exists() for name in _SIGNS_OF_A_RECORDING)
    except OSError:  # such as lost+found
        return False
