"""Tracks, pictures and the estimator's splines in, the map's frame out."""

import json
from collections import defaultdict, deque
from dataclasses import asdict, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ct_sfm_ros.arrays import Array
from ct_sfm_ros.errors import InputError
from ct_sfm_ros.geometry import rotations
from ct_sfm_ros.geometry.camera import Camera
from ct_sfm_ros.mapping.judge import HINT_NS
from ct_sfm_ros.mapping.mapper import Mapper
from ct_sfm_ros.maps import Map
from ct_sfm_ros.sensors import Calibration, Tracks
from ct_sfm_ros.spline.spline import Spline
from ct_sfm_ros.streaming.frames import FrameTree, Mount
from ct_sfm_ros.streaming.health import Health
from ct_sfm_ros.streaming.live_pose import StampedPose
from ct_sfm_ros.streaming.route import Trail
from ct_sfm_ros.streaming.timeline import Stream

_LEAD_NS = 600_000_000  # a transform is dated ahead, past the next spline, so that no look-up waits for the mapper
_TF_STEP_NS = 50_000_000  # back from a spline's end, where another node's odometry has not reached that yet
_TF_PATIENCE = 4  # splines
_UNPAIRED, _IDS_A_CAMERA = 200, 2**28
_PATIENCE = 60  # splines in which a saved map is not recognised, before that is a warning
_HINT_FAILED = f"No place near the given pose was recognised in {HINT_NS // 10**9} s, so that pose is dropped."
_TIMING = ("time_offset_s", "readout_s", "clock_drift", "drift_origin_ns")


def camera_text(calibration: Calibration, mount: Mount) -> str:
    """Return as JSON what a mapper needs of a complete calibration, and of the body that TF's odometry is of."""
    more = [_camera_values(own) if own.is_complete else None for own in calibration.more_cameras]
    values = _camera_values(calibration) | {"more_cameras": more, "T_imu_body": mount.T_imu_body.tolist()}
    return json.dumps(values | ({"body_frame": mount.body_frame} if mount.tf_frame is None else {}))


def _camera_values(calibration: Calibration) -> dict[str, Any]:
    values = {name: getattr(calibration, name) for name in _TIMING}
    return values | {"camera": asdict(calibration.camera), "T_cam_imu": np.asarray(calibration.T_cam_imu).tolist()}


def _read_camera(values: dict[str, Any]) -> Calibration:
    camera = Camera(**values["camera"] | {"distortion": tuple(values["camera"]["distortion"])})
    timing = {name: values[name] for name in _TIMING}
    _finite([*camera.lens, *timing.values()])
    if min(camera.fx, camera.fy, camera.width, camera.height) <= 0:
        raise ValueError("it holds numbers that are out of range")
    return Calibration(camera, _finite(values["T_cam_imu"]).reshape(4, 4), **timing)


def _finite(numbers: ArrayLike) -> Array:
    if not np.isfinite(values := np.array(numbers, float)).all():
        raise ValueError("it holds numbers that are out of range")
    return values


class Mapping:
    def __init__(self, saved: Map | None, health: Health, tree: FrameTree, grows: bool = True) -> None:
        """`tree` needs to be kept up to date only while `needs_tf`."""
        self.mapper, self._health, self._tree, self._trail = Mapper(saved, 0, grows=grows), health, tree, Trail()
        self._tracks: dict[int, deque[Tracks]] = defaultdict(lambda: deque(maxlen=_UNPAIRED))  # by camera
        self._pictures: dict[int, deque[tuple[int, bytes]]] = defaultdict(lambda: deque(maxlen=_UNPAIRED))
        self._stream: Stream[Spline] = Stream(lambda _: None)  # a transform with a stray stamp would mislead all TF
        self.calibration: Calibration | None = None
        self.followed: Spline | None = None  # the newest that the mapper has had
        self._T_imu_body = np.eye(4)
        self._body_frame: str | None = None  # only if the estimator sends no TF
        self._hint: tuple[Array, Array] | None = None  # until the next spline
        self._sent_ns: int | None = None
        self._splines = self._untied = 0
        self._odom_frame, self._state = "", "waiting"

    @property
    def needs_tf(self) -> bool:
        return self.calibration is None or self._body_frame is not None

    def set_camera(self, text: str) -> None:
        try:
            first = _read_camera(values := json.loads(text))
            more = (_read_camera(own) if own else Calibration(first.camera) for own in values.get("more_cameras", ()))
            T_imu_body = _finite(values.get("T_imu_body", np.eye(4))).reshape(4, 4)
            self.calibration, self._T_imu_body = replace(first, more_cameras=tuple(more)), T_imu_body
            self._body_frame = str(values["body_frame"]) if "body_frame" in values else None
        except (KeyError, TypeError, ValueError) as error:
            raise InputError(f"It does not hold the estimator's JSON ({error}). Check the topic's name.") from None

    def take_hint(self, T_map_body: Array, sigmas: Array) -> None:
        """Take where the user says that the body is now, with the doubt of its position and of its heading."""
        if not self.mapper.atlas.places:
            raise InputError("The map has no place yet, so the pose is not used. Start the mapper with a map.")
        self._hint = T_map_body, sigmas
        self._health.say(f"Looking for a known place near x = {T_map_body[0, 3]:.1f} m, y = {T_map_body[1, 3]:.1f} m.")

    def add(self, tracks: list[Tracks], pictures: list[tuple[int, bytes]], camera: int = 0) -> None:
        """Pair each of a camera's pictures with the tracks of its stamp, whichever comes first."""
        self._tracks[camera] += tracks
        self._pictures[camera] += pictures
        if tracks or pictures:
            by_stamp = {frame.stamp_ns: frame for frame in self._tracks[camera]}
            for stamp_ns, jpeg in self._pictures.pop(camera):
                if (frame := by_stamp.get(stamp_ns)) is not None:
                    ids = frame.ids + np.uint32(camera * _IDS_A_CAMERA % 2**32)  # each tracker counts from 0
                    self.mapper.add(replace(frame, ids=ids, picture=jpeg, camera=camera))
                else:
                    self._pictures[camera].append((stamp_ns, jpeg))

    def add_spline(self, arrived: Spline, odom_frame: str) -> list[StampedPose]:
        """Return the T_map_odom to send, if it is known."""
        self._odom_frame = odom_frame
        return [pose for spline in self._stream.admit([(arrived.end_ns, arrived)]) for pose in self._follow(spline)]

    def _follow(self, spline: Spline) -> list[StampedPose]:
        if self.calibration is None:
            return []
        self._splines, self.followed = self._splines + 1, spline
        if self._hint is not None and self.mapper.atlas.places:
            (T_map_body, sigmas), self._hint = self._hint, None
            T_ours_body = spline.at(spline.end_ns).T_world_imu @ self._T_imu_body
            self.mapper.take_hint(spline.end_ns, T_map_body, T_ours_body, sigmas)
        hint = self.mapper.judge.hint
        try:
            self.mapper.update(spline, self.calibration)
        except InputError as error:  # a picture is decoded only now
            self._health.refuse("picture", error)
        if hint is not None and self.mapper.judge.hint is None:
            is_late = abs(spline.end_ns - hint.t_ns) > HINT_NS
            self._health.say(_HINT_FAILED if is_late else "A place near the given pose is recognised.")
        if (T_map_ours := self.mapper.T_map_odom) is None or not self.mapper.is_in_map:
            self._enter("searching")
            return []
        self._enter("located")
        if (anchored := self.mapper.anchored(spline.at(spline.end_ns).T_world_imu)) is not None:
            self._trail.add(spline.end_ns, anchored)
        T_ours_odom = self._odom_in_ours(spline)
        self._untied = self._untied + 1 if T_ours_odom is None else 0
        if T_ours_odom is None:
            return []
        T_map_odom = T_map_ours @ T_ours_odom
        sent_ns, self._sent_ns = self._sent_ns, spline.end_ns + _LEAD_NS
        # After a gap, TF would blend the old transform into the first poses, unless one is dated before them.
        is_fresh = sent_ns is None or not spline.origin_ns <= sent_ns <= self._sent_ns
        return [(t_ns, T_map_odom) for t_ns in [spline.origin_ns] * is_fresh + [self._sent_ns] if t_ns != sent_ns]

    def _odom_in_ours(self, spline: Spline) -> Array | None:
        """Return where TF's odometry frame is in the estimator's, by the body's pose in both at one time."""
        if self._body_frame is None or not self._tree.has_child(self._odom_frame):
            return np.eye(4)
        for t_ns in range(spline.end_ns, max(spline.end_ns - _LEAD_NS, spline.origin_ns) - 1, -_TF_STEP_NS):
            if (T_odom_body := self._tree.pose(self._odom_frame, self._body_frame, t_ns)) is not None:
                return spline.at(t_ns).T_world_imu @ self._T_imu_body @ rotations.invert(T_odom_body)
        return None

    def _enter(self, state: str) -> None:
        if state != self._state:
            in_given = state == "located" and self.mapper.atlas.saved
            self._health.say(f"State: {state}.{' A place of the given map is recognised.' if in_given else ''}")
        self._state = state

    def path(self) -> list[StampedPose]:
        """Return the IMU's route, with every loop since then closed."""
        T_map_place: Array = self.mapper.atlas.graph.T_map_place
        return [(t_ns, T_map_place[k] @ T) for t_ns, (k, T) in self._trail.poses if k < len(T_map_place)]

    def inspect(self, is_fed: bool) -> dict[str, object]:
        """`is_fed` tells whether the estimator's splines are arriving."""
        if not is_fed:
            self._enter("waiting")
            self._untied = 0
        mapper, fix = self.mapper, "Pass through a mapped place, looking the same way as then."
        is_overdue = not mapper.is_in_map and self._splines > _PATIENCE
        self._health.hold(
            "map", f"No place of the given map is recognised yet, so no TF is sent. {fix}" if is_overdue else None
        )
        untied = self._body_frame and (
            f"TF has no {self._odom_frame} -> {self._body_frame} for the estimator's time, so no TF is sent. Check "
            "that the node that sends it is running, and stamps it by the IMU's clock."
        )
        self._health.hold("no_odom", untied if self._untied > _TF_PATIENCE else None, "error")
        return {"state": self._state, "places": len(mapper.atlas.places), "loops": len(mapper.judge.loops)}
