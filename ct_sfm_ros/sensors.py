"""What the sensors deliver, and how they are mounted and timed."""

from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Literal, SupportsBytes

import numpy as np

from ct_sfm_ros.arrays import Array
from ct_sfm_ros.geometry.camera import Camera

GRAVITY_M_S2 = 9.81

Datum = Literal["sea level", "the ellipsoid"]  # up to 106 m apart
Stabiliser = Literal["electronic", "optical"]  # a gimbal counts as the first
_OF_CAMERA = (
    *("camera", "has_lens", "T_cam_imu", "T_cam_cam0", "partner", "certainty", "is_stabilised", "stabiliser"),
    *("time_offset_s", "readout_s", "clock_drift", "drift_origin_ns", "offset_was_of_middle_row"),
)


@dataclass(frozen=True)
class Fixes:
    """GNSS fixes on the IMU's clock."""

    t_ns: Array  # (n,) int64
    geodetic: Array  # (n, 3): latitude and longitude in degrees; height in metres, or NaN
    sigma_m: Array  # (n,) of east and of north; NaN if the receiver does not say
    datum: Datum | None = None  # of the heights; None if the source does not say

    def __len__(self) -> int:
        return len(self.t_ns)

    def __getitem__(self, rows: slice | Array) -> "Fixes":
        return Fixes(self.t_ns[rows], self.geodetic[rows], self.sigma_m[rows], self.datum)


@dataclass(frozen=True)
class PictureLog:
    """How a stabiliser turned each frame. The steady frame is the IMU's, turned along with the picture."""

    t_ns: Array  # (n,) int64, on the IMU's clock
    R_start_steady: Array  # (n, 3, 3)
    R_imu_steady: Array  # (n, 3, 3)
    R_cam_imu: Array
    lag_s: float  # of `t_ns` behind the frames' stamps


@dataclass(frozen=True)
class ImuSamples:
    """IMU samples in the IMU's frame and on its clock. At rest the accelerometer reads +g upwards."""

    t_ns: Array  # (n,) int64
    gyro_rad_s: Array  # (n, 3)
    accel_m_s2: Array  # (n, 3)
    doubt: Array | None = None  # (n, 6) extra standard deviation of clipped or invented samples, gyro first

    def __len__(self) -> int:
        return len(self.t_ns)

    def __getitem__(self, rows: slice | Array) -> "ImuSamples":
        doubt = None if self.doubt is None else self.doubt[rows]
        return ImuSamples(self.t_ns[rows], self.gyro_rad_s[rows], self.accel_m_s2[rows], doubt)

    def between(self, start_ns: int, end_ns: int) -> "ImuSamples":
        """Return the samples with start <= t < end."""
        first, last = self.t_ns.searchsorted((start_ns, end_ns))
        return self[first:last]

    def doubt_or_zero(self) -> Array:
        return np.zeros((len(self), 6)) if self.doubt is None else self.doubt

    @staticmethod
    def empty() -> "ImuSamples":
        return ImuSamples(np.empty(0, np.int64), np.empty((0, 3)), np.empty((0, 3)))

    @staticmethod
    def concatenate(parts: Sequence["ImuSamples"]) -> "ImuSamples":
        if not parts:
            return ImuSamples.empty()
        doubted = any(part.doubt is not None for part in parts)
        return ImuSamples(
            np.concatenate([part.t_ns for part in parts]),
            np.concatenate([part.gyro_rad_s for part in parts]),
            np.concatenate([part.accel_m_s2 for part in parts]),
            np.concatenate([part.doubt_or_zero() for part in parts]) if doubted else None,
        )


@dataclass(frozen=True)
class Frame:
    """One image, with its rows in the sensor's order."""

    stamp_ns: int  # of the first row, on the camera's clock
    gray: Array  # (height, width) uint8
    to_rgb: Callable[[], Array] | None = None  # (height, width, 3) uint8; on demand, since colour costs time

    def rgb(self) -> Array:
        return np.repeat(self.gray[..., None], 3, axis=2) if self.to_rgb is None else self.to_rgb()


@dataclass(frozen=True)
class Film:
    """One camera's frames, which can be read more than once."""

    frames: Callable[[], Iterator[Frame]]
    frame_count: int


@dataclass(frozen=True)
class DepthFrame:
    stamp_ns: int  # of the first row, on the depth camera's clock
    z_m: Array  # (height, width) float32, along the optical axis; 0 where there is no reading


@dataclass(frozen=True)
class DepthFilm:
    """A depth camera's images, which can be read more than once."""

    frames: Callable[[], Iterator[DepthFrame]]
    frame_count: int
    calibration: "Calibration"  # only its lens, mounting and clock count; what is None is as the first camera's

    def beside(self, first: "Calibration") -> "Calibration":
        """Return the depth camera's calibration, completed by the first camera's."""
        own, size = self.calibration, (self.calibration.camera.width, self.calibration.camera.height)
        T_cam_imu = first.T_cam_imu if own.T_cam_imu is None else own.T_cam_imu
        if own.T_cam_imu is None and own.T_cam_cam0 is not None and first.T_cam_imu is not None:
            T_cam_imu = own.T_cam_cam0 @ first.T_cam_imu
        return replace(
            first.cameras[0] if own.time_offset_s is None else own,
            camera=own.camera if own.has_lens else first.camera.resized(*size),
            has_lens=own.has_lens or first.has_lens,
            T_cam_imu=T_cam_imu,
            readout_s=first.readout_s if own.readout_s is None else own.readout_s,
        )


@dataclass(frozen=True)
class Tracks:
    """Where the tracked features are in one image."""

    stamp_ns: int  # the image's
    ids: Array  # (n,) uint32, ascending; an id is never used for a second feature
    uv_px: Array  # (n, 2) float32, raw pixels at the input's size
    rgb: Array | None = None  # (n, 3) uint8
    picture: bytes | SupportsBytes | None = None  # a small JPEG for the map, on a few frames a second
    camera: int = 0  # which of the rig's; ids are shared between cameras only where they see the same point
    looks: Array | None = None  # (n, side, side) uint8, to find the features in another camera; a few times a second
    inverse_range: Array | None = None  # (n,) 1/m along each ray, by a depth camera; 0 where it has no reading
    others: tuple["Tracks", ...] = ()  # the newest frames of the other cameras, none later than this one
    is_rough: bool = False  # only followed from the frame before, and not exact enough to be solved with

    @property
    def views(self) -> tuple["Tracks", ...]:
        return self, *self.others

    @property
    def most_tracks(self) -> int:
        """Of any one view."""
        return max(len(view) for view in self.views)

    def view(self, camera: int) -> "Tracks | None":
        return next((view for view in self.views if view.camera == camera), None)

    def __len__(self) -> int:
        return len(self.ids)

    def __getitem__(self, rows: slice | Array) -> "Tracks":
        rgb = None if self.rgb is None else self.rgb[rows]
        ranged = None if self.inverse_range is None else self.inverse_range[rows]
        own = self.stamp_ns, self.ids[rows], self.uv_px[rows], rgb
        return Tracks(*own, camera=self.camera, inverse_range=ranged, is_rough=self.is_rough)


@dataclass(frozen=True)
class ImuNoise:
    """Continuous-time noise densities, as Kalibr defines them. The defaults suit a consumer IMU."""

    gyro_density: float = 3e-4  # rad/s/sqrt(Hz)
    gyro_walk: float = 5e-5  # rad/s^2/sqrt(Hz)
    accel_density: float = 4e-3  # m/s^2/sqrt(Hz)
    accel_walk: float = 2e-3  # m/s^3/sqrt(Hz)


@dataclass(frozen=True)
class Certainty:
    """How well a calibration is known, by the solver's blocks. A block that is not named is as good as files are."""

    sigma: Mapping[str, tuple[float, ...]] = field(default_factory=dict)  # focal and centre in focal lengths
    assumed: frozenset[str] = frozenset()  # what no measurement has confirmed

    def without(self, blocks: Collection[str]) -> "Certainty":
        return Certainty({k: v for k, v in self.sigma.items() if k not in blocks}, self.assumed.difference(blocks))

    def __or__(self, other: "Certainty") -> "Certainty":
        return Certainty({**self.sigma, **other.sigma}, self.assumed | other.assumed)


@dataclass(frozen=True)
class Calibration:
    """The rig. A value that is None is unknown, and is estimated.

    Row v of a frame is seen at `first_row_ns(stamp) + readout_s * v / height` on the IMU's clock.
    """

    camera: Camera
    T_cam_imu: Array | None = None  # (4, 4)
    time_offset_s: float | None = None  # t_imu = t_cam + time_offset_s, at drift_origin_ns
    readout_s: float | None = None  # 0 for a global shutter; negative if the bottom row comes first
    noise: ImuNoise = ImuNoise()
    clock_drift: float = 0.0  # growth of the time offset, in seconds a second
    drift_origin_ns: int = 0  # on the camera's clock
    accel_scale: float = 1.0  # measured over true
    gravity_m_s2: float = GRAVITY_M_S2
    has_lens: bool = True  # if not, `camera` gives only the size of the images
    wheel_gain: tuple[float, ...] = (1.0, 1.0)  # measured over true, of speed and of turn
    wheel_tilt_rad: tuple[float, ...] = (0.0, 0.0)  # pitch and yaw of the real base against the one of T_base_imu
    # The rest is undone by `corrected`, at the head of a pipeline. Every later step gets corrected samples.
    gyro_gain: tuple[float, ...] = (1.0, 1.0, 1.0)  # measured over true, on each axis
    accel_gain: tuple[float, ...] = (1.0, 1.0, 1.0)  # likewise, on top of accel_scale
    accel_axes: str = "XYZ"  # the gyro's axis that each channel of the accelerometer measures; lower case negates
    # Later additions go last, since callers may count the arguments.
    T_base_imu: Array | None = None  # (4, 4); the vehicle's base has x forwards and z up. Never estimated
    # The offset came from a tool that knows no rolling shutter, and so times the middle row. Half of `readout_s`, if
    # that is known, has been taken off. People write first rows' offsets into such files too, so the turns decide.
    offset_was_of_middle_row: bool = False
    more_cameras: tuple["Calibration", ...] = ()  # cam1 and on; only the lens, mounting and clock of each count
    is_stabilised: bool | None = None  # what the input says of itself; None if it does not say
    stabiliser: Stabiliser | None = None  # one whose turns are estimated; T_cam_imu is then the mean mounting
    certainty: Certainty = field(default_factory=Certainty)
    accel_delay_s: float = 0.0  # behind the gyro, as by a first-order filter; `corrected` undoes it too
    bias_steps_ns: tuple[int, ...] = ()  # of one recording: near these times the gyro's bias may change at will
    T_cam_cam0: Array | None = None  # of a further camera, if that is given and T_cam_imu is not
    partner: int | None = None  # the earlier camera that a further one has been found to overlap with

    @property
    def cameras(self) -> tuple["Calibration", ...]:
        """Each camera's calibration as if it were the only one, with this rig's IMU."""
        first = replace(self, more_cameras=()) if self.more_cameras else self
        return first, *(
            replace(first, **{name: getattr(own, name) for name in _OF_CAMERA}) for own in self.more_cameras
        )

    @property
    def imu_gains(self) -> Array:
        return np.array([*self.gyro_gain, *self.accel_gain])

    def corrected(self, imu: ImuSamples) -> ImuSamples:
        """Return logged samples as an IMU with true gains and one set of axes would have read them."""
        return self.recorrected(imu, None)

    def recorrected(self, imu: ImuSamples, before: "Calibration | None") -> ImuSamples:
        """Take samples that were corrected by another calibration, or by none, and correct them by this one."""
        before = before or Calibration(self.camera)
        if (lead_s := self.accel_delay_s - before.accel_delay_s) and len(imu) > 1:  # the first sample stays as it is
            steps_s = 1e-9 * np.maximum(np.diff(imu.t_ns, prepend=imu.t_ns[0]), 1)[:, None]
            jerk_m_s3 = np.diff(imu.accel_m_s2, axis=0, prepend=imu.accel_m_s2[:1]) / steps_s
            imu = replace(imu, accel_m_s2=imu.accel_m_s2 + lead_s * jerk_m_s3)
        if (self.gyro_gain, self.accel_gain, self.accel_axes) == (
            before.gyro_gain,
            before.accel_gain,
            before.accel_axes,
        ):
            return imu
        turn = self._accel_turn @ before._accel_turn.T
        doubt = None if imu.doubt is None else np.hstack([imu.doubt[:, :3], imu.doubt[:, 3:] @ np.abs(turn).T])
        accel_m_s2 = (imu.accel_m_s2 * before.accel_gain) @ turn.T / self.accel_gain
        return replace(
            imu, gyro_rad_s=imu.gyro_rad_s * before.gyro_gain / self.gyro_gain, accel_m_s2=accel_m_s2, doubt=doubt
        )

    @property
    def _accel_turn(self) -> Array:
        """From the accelerometer's channels to the gyro's axes."""
        return np.array(
            [[(name == axis) - (name == axis.lower()) for name in self.accel_axes] for axis in "XYZ"], float
        )

    @property
    def has_steadied_picture(self) -> bool:
        """As the input says, or as has been found."""
        return bool(self.is_stabilised or self.stabiliser)

    @property
    def is_complete(self) -> bool:
        return self.has_lens and all(v is not None for v in (self.T_cam_imu, self.time_offset_s, self.readout_s))

    def first_row_ns(self, stamp_ns: int) -> int:
        """Return a frame's stamp on the IMU's clock."""
        if self.time_offset_s is None:
            raise ValueError("the time offset has not been estimated yet")
        drift_ns = round(self.clock_drift * (stamp_ns - self.drift_origin_ns))
        return int(stamp_ns) + round(self.time_offset_s * 1e9) + drift_ns
