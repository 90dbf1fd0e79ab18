"""What the steps hand to each other, and to the user."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from enum import Enum
from typing import Literal

import numpy as np

from ct_sfm_ros.arrays import Array
from ct_sfm_ros.findings import Finding, gist, texts
from ct_sfm_ros.maps import Map
from ct_sfm_ros.sensors import GRAVITY_M_S2, Calibration, Datum, DepthFilm, Frame, ImuSamples, Tracks
from ct_sfm_ros.spline.spline import Spline
from ct_sfm_ros.spline.trajectory import Trajectory
from ct_sfm_ros.wheels.samples import WheelSamples

Progress = Callable[[str, int, int], None]  # stage, done, total (0 if unknown)
TOGETHER_NS = 3_000_000  # frames of two cameras that are closer than this make one instant
FREE, OCCUPIED, UNKNOWN = 0, 100, -1  # as in nav_msgs/OccupancyGrid
WEAK_SCALE = 0.05  # a run whose scale is less well known is not trusted


def no_progress(stage: str, done: int, total: int) -> None:
    """Ignore progress."""


def as_used(frames: Iterable[Frame], frame_stamps_ns: Array, input_stamps_ns: Array | None) -> Iterator[Frame]:
    """Yield those of an input's frames that a run used, with the stamps that it gave them."""
    given_ns = frame_stamps_ns if input_stamps_ns is None else input_stamps_ns
    used_ns = dict(zip(given_ns.tolist(), frame_stamps_ns.tolist(), strict=True))
    return (replace(frame, stamp_ns=used_ns[frame.stamp_ns]) for frame in frames if frame.stamp_ns in used_ns)


class Phase(Enum):
    """What the estimator is doing. It gives poses in RESTING, TRACKING and COASTING."""

    CALIBRATING = "calibrating"
    STARTING = "starting"
    RESTING = "resting"
    TRACKING = "tracking"
    COASTING = "coasting"  # on the IMU alone, for a short while
    LOST = "lost"


@dataclass(frozen=True)
class Status:
    phase: Phase
    message: str  # what it waits for, or what is weak; empty if all is well

    @property
    def gist(self) -> str:
        return gist(self.message)


@dataclass(frozen=True)
class State:
    """The IMU's motion at one instant of its clock."""

    t_ns: int
    T_world_imu: Array  # (4, 4)
    velocity_world_m_s: Array
    angular_rate_imu_rad_s: Array
    gyro_bias_rad_s: Array
    accel_bias_m_s2: Array
    covariance: Array  # (9, 9): position, small rotation and velocity, all about the world's axes
    accel_scale: float = 1.0
    gravity_m_s2: float = GRAVITY_M_S2


@dataclass(frozen=True)
class Doubt:
    """How well a solved stretch is known."""

    states: Sequence[State] = ()  # now and then, with covariances relative to the first
    scale_sigma: float = 0.0
    misfit: Array = field(
        default_factory=lambda: np.zeros(2)
    )  # of gyro and accelerometer; about 1 if all is as modelled


@dataclass(frozen=True)
class Cloud:
    """Points in the world frame."""

    xyz_m: Array = field(default_factory=lambda: np.empty((0, 3)))
    rgb: Array = field(default_factory=lambda: np.empty((0, 3), np.uint8))
    ids: Array = field(default_factory=lambda: np.empty(0, np.uint32))  # of the tracks they come from

    def __len__(self) -> int:
        return len(self.xyz_m)

    def __getitem__(self, rows: Array) -> "Cloud":
        return Cloud(self.xyz_m[rows], self.rgb[rows], self.ids[rows])


@dataclass(frozen=True)
class Mesh:
    """A surface in the world frame."""

    xyz_m: Array  # (n, 3) float32
    rgb: Array  # (n, 3) uint8
    triangles: Array  # (m, 3) int32, anticlockwise from the side that was seen


@dataclass(frozen=True)
class Grid:
    """Where a robot can drive, along the world's x and y."""

    cells: Array  # (rows, columns) int8 of FREE, OCCUPIED and UNKNOWN; the first row has the lowest y
    origin_m: tuple[float, float]  # of the first cell's outer corner
    cell_m: float
    floor_m: float = 0.0  # the floor's usual z

    @property
    def free_m2(self) -> float:
        return int(np.count_nonzero(self.cells == FREE)) * self.cell_m**2


@dataclass(frozen=True)
class Poses:
    """T_world_imu at a list of times."""

    t_ns: Array  # (n,) on the IMU's clock
    T_world_imu: Array  # (n, 4, 4)


@dataclass(frozen=True)
class Sightings:
    """The observations that the solution rests on, one a row."""

    stamp_ns: Array  # of the image, on the camera's clock
    ids: Array
    uv_px: Array
    error_px: Array  # length of the reprojection error; NaN where the observation is a landmark's anchor
    camera: Array = field(default_factory=lambda: np.empty(0, np.uint8))  # the first, if this is left out

    def __post_init__(self) -> None:
        if not len(self.camera):
            object.__setattr__(self, "camera", np.zeros(len(self.ids), np.uint8))

    def __getitem__(self, rows: Array) -> "Sightings":
        return Sightings(*(column[rows] for column in vars(self).values()))


@dataclass(frozen=True)
class Seen:
    """What a further camera gave. The names are those of `Reconstruction`."""

    sightings: Sightings
    frame_stamps_ns: Array
    track_counts: Array
    input_stamps_ns: Array | None = None
    tracks: Sequence[Tracks] = ()


@dataclass(frozen=True)
class Biases:
    """The IMU's biases, each holding from its time to the next."""

    t_ns: Array
    gyro_rad_s: Array
    accel_m_s2: Array


@dataclass(frozen=True)
class Glance:
    """A frame, with what the live estimator knew just after it."""

    frame: Tracks
    calibration: Calibration
    spline: Spline | None = None  # the window's; or while tracking is lost, the gyro's turn during this frame
    t_ns: int = 0
    T_world_imu: Array | None = None


@dataclass(frozen=True)
class Mapped:
    """What the map adds to a run."""

    map: Map
    live: Poses  # in the map's frame, as known when each frame arrived
    loops: list[tuple[int, Array]]  # when each was closed, and where the camera had been before
    unclosed: Poses  # the trajectory before that
    pieces: int  # groups of segments that no loop ties to each other
    is_foreign: bool  # a map was given, and was not recognised


@dataclass(frozen=True)
class Placement:
    """A trajectory on the earth, in metres east, north and up of an origin."""

    origin: tuple[float, ...]  # latitude and longitude in degrees, height in metres
    poses: Poses
    fixes_m: Array  # (n, 3)
    is_jump: Array  # (n,) of the fixes
    datum: Datum | None = None  # of the heights


@dataclass(frozen=True)
class Reconstruction:
    """All that a run found. Frames, tracks and sightings are the first camera's; `cameras` has everyone's."""

    trajectory: Trajectory
    live: Poses
    landmarks: Cloud
    sightings: Sightings
    biases: Biases
    calibration: Calibration  # complete, as estimated
    imu: ImuSamples  # resampled, biases not removed
    frame_stamps_ns: Array  # of every frame, on the camera's clock
    track_counts: Array  # features in every frame
    findings: list[Finding]
    cpu_s: dict[str, float]  # decode, track, estimate, refine, and any other stage that ran
    input_stamps_ns: Array | None = None  # of the same frames as the input has them, before any clock was repaired
    mapped: Mapped | None = None
    live_is_causal: bool = True  # not if calibration or clocks were taken from the whole recording
    scale_sigma: float = np.inf  # relative; infinite until the run has been cross-examined
    tilt_sigma_rad: float = 0.02  # what an unknown bias of the accelerometer leaves, until the run has shown better
    placement: Placement | None = None  # only with GNSS fixes
    wheels: WheelSamples | None = None  # as used
    dense: Cloud | None = None  # only if it was asked for
    tracks: Sequence[Tracks] = ()  # of every frame of a recording; a stream keeps none
    picture_is_logged: bool = False  # the camera's own log gave the picture's rotation
    further: Mapping[int, Seen] = field(default_factory=dict)  # by the camera's number; only those that were used
    depth: DepthFilm | None = None  # as checked and repaired
    mesh: Mesh | None = None  # like the grid, only if it was asked for
    grid: Grid | None = None

    @property
    def cameras(self) -> dict[int, "Reconstruction"]:
        """The run as each camera that was used has seen it."""
        own = self.calibration.cameras
        seen = {k: replace(self, calibration=own[k], further={}, **vars(each)) for k, each in self.further.items()}
        return {0: replace(self, calibration=own[0], further={}), **seen}

    @property
    def all_frame_times_ns(self) -> Array:
        """The frame times of every camera, with one for those that are exposed together."""
        t_ns = np.sort(np.concatenate([each.frame_times_ns for each in self.cameras.values()]))
        t_ns = t_ns[np.diff(t_ns, prepend=t_ns[:1] - TOGETHER_NS) >= TOGETHER_NS]
        first_ns = self.frame_times_ns
        nearest_ns = first_ns[first_ns.searchsorted(t_ns).clip(max=len(first_ns) - 1)]
        return np.union1d(first_ns, t_ns[np.abs(nearest_ns - t_ns) >= TOGETHER_NS])

    @property
    def stabilised(self) -> Literal["no", "logged", "estimated"]:
        return "logged" if self.picture_is_logged else "estimated" if self.trajectory.is_stabilised else "no"

    @property
    def pieces(self) -> int:
        """Into how many parts the path falls whose positions relative to each other are not measured."""
        return len(self.trajectory.spans_ns) if self.mapped is None else self.mapped.pieces

    @property
    def warnings(self) -> list[str]:
        return texts(self.findings, "warning", "error")

    @property
    def notes(self) -> list[str]:
        return texts(self.findings, "note")

    @property
    def frame_times_ns(self) -> Array:
        """The first row of every frame, on the IMU's clock."""
        return np.array([self.calibration.first_row_ns(stamp) for stamp in self.frame_stamps_ns.tolist()], np.int64)

    @property
    def reprojection_rms_px(self) -> float:
        errors = self.sightings.error_px[np.isfinite(self.sightings.error_px)]
        return float(np.sqrt(np.mean(errors**2))) if len(errors) else 0.0


@dataclass(frozen=True)
class Comparison:
    """A run beside its ground truth."""

    truth: Poses  # moved rigidly onto the estimate
    ate_m: float
    scale_error: float
    tilt_deg: float
    live_ate_m: float | None  # None if there are too few live poses to tell
