"""The live pipeline with its front end, for programs that push images and raw IMU samples."""

from collections import deque
from dataclasses import replace

import cv2
import numpy as np
from numpy.typing import ArrayLike

from ct_sfm_ros.arrays import Array
from ct_sfm_ros.errors import InputError
from ct_sfm_ros.findings import texts
from ct_sfm_ros.frontend.resampler import Resampler
from ct_sfm_ros.frontend.tracker import Tracker
from ct_sfm_ros.mapping.mapper import Mapper
from ct_sfm_ros.mapping.pictures import Album
from ct_sfm_ros.maps import Map
from ct_sfm_ros.pipeline.live import LivePipeline
from ct_sfm_ros.results import Cloud, State, Status
from ct_sfm_ros.sensors import Calibration, Frame, ImuSamples
from ct_sfm_ros.settings import Settings
from ct_sfm_ros.spline.trajectory import Trajectory
from ct_sfm_ros.wheels.samples import WheelSamples

_WAITING_IMAGES = 30  # for the gyro; past that, the oldest is tracked without it


class Odometry:
    """Push images and IMU samples as they come. Each call returns the states of the frames that it completed."""

    def __init__(
        self,
        calibration: Calibration,
        settings: Settings | None = None,
        mask: Array | None = None,
        *,
        mapping: bool | Map = False,
    ) -> None:
        """`mapping` is True to build a map, or a saved one to go on from."""
        settings = settings or Settings()
        self._shapes = [(own.camera.height, own.camera.width) for own in calibration.cameras]
        if mask is not None and mask.shape != self._shapes[0]:
            raise InputError(f"The mask has the shape {mask.shape}. Give it that of the images, {self._shapes[0]}.")
        self._T_base_imu = calibration.T_base_imu
        self._resampler = Resampler(settings.resampler)
        self._trackers = [
            Tracker(settings.tracker, own, None if k else mask, settings.calibrate.repair, len(self._shapes) > 1)
            for k, own in enumerate(calibration.cameras)
        ]
        self._album = Album() if mapping else None
        saved = mapping if isinstance(mapping, Map) else None
        mapper = Mapper(saved, keep_ns=0, imu=lambda: self._pipeline.estimator.imu) if mapping else None
        self._pipeline: LivePipeline = LivePipeline(calibration, settings, mapper)
        self._images: deque[tuple[int, Frame]] = deque()
        self._imu_until_ns: int | None = None

    def add_imu(self, t_ns: ArrayLike, gyro_rad_s: ArrayLike, accel_m_s2: ArrayLike) -> list[State]:
        """Take one sample, or arrays of them, in the IMU's frame and on its clock."""
        times = _nanoseconds(t_ns).reshape(-1)
        gyro, accel = np.array(gyro_rad_s, float, ndmin=2), np.array(accel_m_s2, float, ndmin=2)
        if not gyro.shape == accel.shape == (len(times), 3):
            raise InputError(f"{len(times)} stamps came with {gyro.shape} and {accel.shape} readings. Give three each.")
        self._pass_on(self._resampler.push(ImuSamples(times, gyro, accel)))
        return self._work_off(_WAITING_IMAGES)

    def add_wheels(self, t_ns: ArrayLike, speed_m_s: ArrayLike, turn_rad_s: ArrayLike) -> None:
        """Take one reading of the base's forward speed and its turn to the left, or arrays, on the IMU's clock."""
        if self._T_base_imu is None:
            raise InputError("Wheels need the IMU's pose on the base. Give the calibration a T_base_imu.")
        times, columns = (
            _nanoseconds(t_ns).reshape(-1),
            [np.array(each, float, ndmin=1) for each in (speed_m_s, turn_rad_s)],
        )
        if not times.shape == columns[0].shape == columns[1].shape:
            raise InputError(f"{len(times)} stamps came with {columns[0].shape} speeds and {columns[1].shape} turns.")
        self._pipeline.add_wheels(WheelSamples(times, np.column_stack(columns), self._T_base_imu))

    def add_image(self, stamp_ns: int, image: Array, camera: int = 0) -> list[State]:
        """Take a grey or RGB uint8 image, stamped with its first row's time on the camera's clock."""
        if camera not in range(len(self._shapes)):
            raise InputError(
                f"There is no camera {camera}, since the calibration has {len(self._shapes)}. Count from 0."
            )
        if image.dtype != np.uint8 or image.shape not in (shape := self._shapes[camera], (*shape, 3)):
            raise InputError(
                f"The image is {image.dtype} {image.shape}, but the calibration is for uint8 {self._shapes[camera]}, "
                "grey or RGB. Convert the image, or calibrate at its size."
            )
        pixels, stamp_ns = image.copy(), int(_nanoseconds(stamp_ns))  # a camera reuses its buffer
        if pixels.ndim == 2:
            self._images.append((camera, Frame(stamp_ns, pixels)))
        else:
            self._images.append((camera, Frame(stamp_ns, cv2.cvtColor(pixels, cv2.COLOR_RGB2GRAY), lambda: pixels)))
        return self._work_off(_WAITING_IMAGES)

    def finish(self) -> list[State]:
        """Work off what still waits for IMU samples, at the end of a recording."""
        self._pass_on(self._resampler.flush())
        return self._work_off(0) + self._pipeline.update(finish=True)

    @property
    def status(self) -> Status:
        return self._pipeline.status

    @property
    def calibration(self) -> Calibration:
        """As it is estimated now."""
        return self._pipeline.calibration

    def trajectory(self) -> Trajectory:
        """Return the last `estimator.history_s` seconds. Raise EstimationError, with the reason, if there are none."""
        return self._pipeline.reconstruction().trajectory

    def landmarks(self) -> Cloud:
        """Return the landmarks of the same time."""
        return self._pipeline.reconstruction().landmarks

    def pose_in_map(self) -> tuple[int, Array] | None:
        """Return the time and T_map_imu of the newest frame, or None while its place in the map is not known."""
        return self._pipeline.pose_in_map if self._mapper.is_in_map else None

    def map(self) -> Map:
        """Return the map as it stands."""
        return self._mapper.to_map()

    @property
    def _mapper(self) -> Mapper:
        if self._pipeline.mapper is None:
            raise InputError("This Odometry keeps no map. Create it with mapping=True.")
        return self._pipeline.mapper

    def take_warnings(self) -> list[str]:
        """Return the warnings since the last call."""
        of_trackers = [finding for tracker in self._trackers for finding in tracker.take_findings()]
        return texts(self._resampler.take_findings() + of_trackers + self._pipeline.take_findings())

    def _pass_on(self, imu: ImuSamples) -> None:
        if len(imu):
            for tracker in self._trackers:
                tracker.add_imu(imu)
            self._pipeline.add_imu(imu)
            self._imu_until_ns = int(imu.t_ns[-1])

    def _work_off(self, may_wait: int) -> list[State]:
        """An image waits for the estimate of the last, so that a repair reaches the tracker at a fixed frame."""
        pipeline, states = self._pipeline, self._pipeline.update()
        while self._images:
            camera, frame = self._images[0]
            (tracker := self._trackers[camera]).take_up(pipeline.for_tracker.cameras[camera])
            if len(self._images) <= may_wait and (pipeline.lacks_imu or not self._has_gyro_for(tracker, frame)):
                break
            self._images.popleft()
            tracks = replace(tracker.track(frame), camera=camera)
            pipeline.add_tracks(self._album.add(frame, tracks) if self._album else tracks)
            states += pipeline.update()
        return states

    def _has_gyro_for(self, tracker: Tracker, frame: Frame) -> bool:
        needed_ns = tracker.imu_needed_until_ns(frame.stamp_ns)
        return needed_ns is None or (self._imu_until_ns is not None and self._imu_until_ns >= needed_ns)


def _nanoseconds(stamps: ArrayLike) -> Array:
    given = np.asarray(stamps)
    if given.size and given.dtype.kind not in "iu":
        raise InputError(f"The stamp {given.flat[0]} is {given.dtype}. Give whole nanoseconds: round(seconds * 1e9).")
    return given.astype(np.int64)
