"""What the sections share: the recordings, and one run of each."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path

from ct_sfm_ros.calibration.recording import complete
from ct_sfm_ros.errors import EstimationError, InputError
from ct_sfm_ros.files.tum import read_tum
from ct_sfm_ros.frontend.resampler import resample
from ct_sfm_ros.inputs.recording import Recording, open_recording
from ct_sfm_ros.outputs.folder import pose_times_ns
from ct_sfm_ros.pipeline.recording import estimate, track_all
from ct_sfm_ros.results import Poses, Reconstruction
from ct_sfm_ros.sensors import Calibration, ImuSamples, Tracks
from ct_sfm_ros.settings import Settings

SETTINGS = Settings()  # one configuration for everything
TRUTH, REFERENCE = "groundtruth.tum", "reference.tum"  # the latter is another system's result
_SIGNS_OF_A_RECORDING = ("video.mp4", "mav0", "metadata.yaml")


@dataclass(frozen=True)
class Run:
    """What `ct-sfm run` finds, with the inputs of its estimator kept for further trials."""

    recording: Recording
    tracks: list[Tracks]
    imu: ImuSamples  # resampled
    calibration: Calibration  # checked, before the estimator refined it
    found: Reconstruction
    truth: Poses | None
    truth_name: str | None

    @staticmethod
    def of(folder: Path) -> "Run":
        truth_name = next((name for name in (TRUTH, REFERENCE) if (folder / name).is_file()), None)
        truth = read_tum(folder / truth_name) if truth_name else None
        recording = open_recording(folder, settings=SETTINGS)
        imu, _ = resample(recording.imu, SETTINGS.resampler)
        given = recording.calibration
        tracks, _ = track_all(recording.frames, recording.frame_count, imu, given, SETTINGS, recording.mask)
        calibration, _ = complete(tracks, imu, given, SETTINGS)
        return Run(recording, tracks, imu, calibration, estimate(tracks, imu, calibration, SETTINGS), truth, truth_name)


@dataclass
class Bench:
    data_dir: Path
    peer: Sequence[str] = ()  # a command, to which RECORDING and OUT.tum are added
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

    def run(self, name: str) -> Run | str:
        """Return the run of a recording, or why there is none."""
        if name not in self._runs:
            try:
                self._runs[name] = Run.of(self.recordings[name])
            except (InputError, EstimationError) as error:
                self._runs[name] = f"{name} failed: {error}"
        return self._runs[name]

    def absent(self, names: Sequence[str]) -> list[str]:
        """Return a note on those of the recordings that are not there, if any."""
        missing = [name for name in names if name not in self.recordings]
        return [f"Skipped, since they are not in the folder: {', '.join(missing)}."] if missing else []


def written_poses(found: Reconstruction) -> Poses:
    """Return the poses of trajectory.tum."""
    t_ns = pose_times_ns(found.trajectory, found.frame_times_ns)
    return Poses(t_ns, found.trajectory.pose(t_ns))


def _is_recording(folder: Path) -> bool:
    try:
        return any((folder / name).exists() for name in _SIGNS_OF_A_RECORDING)
    except OSError:  # such as lost+found
        return False
