"""Tracks, pictures and the estimator's splines in, the map's frame out."""

import json
from collections import deque
from dataclasses import asdict, replace

import numpy as np

from ct_sfm_ros.arrays import Array
from ct_sfm_ros.errors import InputError
from ct_sfm_ros.geometry.camera import Camera
from ct_sfm_ros.mapping.mapper import Mapper
from ct_sfm_ros.maps import Map
from ct_sfm_ros.pipeline.streams.health import Health
from ct_sfm_ros.pipeline.streams.live_pose import StampedPose
from ct_sfm_ros.pipeline.streams.route import Trail
from ct_sfm_ros.sensors import Calibration, Tracks
from ct_sfm_ros.spline.spline import Spline

_LEAD_NS = 600_000_000  # a transform is dated ahead, past the next spline, so that no look-up waits for the mapper
_UNPAIRED = 200
_PATIENCE = 60  # splines in which a saved map is not recognised, before that is a warning
_TIMING = ("time_offset_s", "readout_s", "clock_drift", "drift_origin_ns")


def camera_text(calibration: Calibration) -> str:
    """Return as JSON what a mapper needs of a complete calibration."""
    timing = {name: getattr(calibration, name) for name in _TIMING}
    return json.dumps(
        {"camera": asdict(calibration.camera), "T_cam_imu": np.asarray(calibration.T_cam_imu).tolist(), **timing}
    )


class Mapping:
    def __init__(self, saved: Map | None, health: Health) -> None:
        self.mapper, self._health, self._trail = Mapper(saved, keep_ns=0), health, Trail()
        self._tracks: deque[Tracks] = deque(maxlen=_UNPAIRED)
        self._pictures: deque[tuple[int, bytes]] = deque(maxlen=_UNPAIRED)
        self._calibration: Calibration | None = None
        self._sent_ns: int | None = None
        self._splines = 0

    def set_camera(self, text: str) -> None:
        try:
            values = json.loads(text)
            camera = Camera(**values["camera"] | {"distortion": tuple(values["camera"]["distortion"])})
            T_cam_imu = np.array(values["T_cam_imu"], float).reshape(4, 4)
            self._calibration = Calibration(camera, T_cam_imu, **{name: values[name] for name in _TIMING})
        except (KeyError, TypeError, ValueError) as error:
            raise InputError(
                f"The calibration topic does not hold the estimator's JSON ({error}). Check its name."
            ) from None

    def add(self, tracks: list[Tracks], pictures: list[tuple[int, bytes]]) -> None:
        """Pair each picture with the tracks of its stamp, whichever comes first."""
        self._tracks += tracks
        self._pictures += pictures
        if tracks or pictures:
            by_stamp = {frame.stamp_ns: frame for frame in self._tracks}
            waiting = list(self._pictures)
            self._pictures.clear()
            for stamp_ns, jpeg in waiting:
                if stamp_ns in by_stamp:
                    self.mapper.add(replace(by_stamp[stamp_ns], picture=jpeg))
                else:
                    self._pictures.append((stamp_ns, jpeg))

    def add_spline(self, spline: Spline) -> list[StampedPose]:
        """Return the T_map_odom to send, if it is known."""
        if self._calibration is None:
            return []
        self.mapper.update(spline, self._calibration)
        self._splines += 1
        if (T_map_odom := self.mapper.T_map_odom) is None or not self.mapper.is_in_map:
            return []
        if (anchored := self.mapper.anchored(spline.at(spline.end_ns).T_world_imu)) is not None:
            self._trail.add(spline.end_ns, anchored)
        sent_ns, self._sent_ns = self._sent_ns, spline.end_ns + _LEAD_NS
        # After a gap, TF would blend the old transform into the first poses, unless one is dated before them.
        is_fresh = sent_ns is None or not spline.origin_ns <= sent_ns <= self._sent_ns
        return [(t_ns, T_map_odom) for t_ns in [spline.origin_ns] * is_fresh + [self._sent_ns] if t_ns != sent_ns]

    def path(self) -> list[StampedPose]:
        """Return the IMU's route, with every loop since then closed."""
        T_map_place: Array = self.mapper.atlas.graph.T_map_place
        return [(t_ns, T_map_place[k] @ T) for t_ns, (k, T) in self._trail.poses if k < len(T_map_place)]

    def inspect(self) -> dict[str, object]:
        mapper, fix = self.mapper, "Pass through a mapped place, looking the same way as then."
        is_overdue = not mapper.is_in_map and self._splines > _PATIENCE
        self._health.hold(
            "map", f"No place of the given map is recognised yet, so no TF is sent. {fix}" if is_overdue else None
        )
        state = (
            "waiting"
            if not self._splines
            else "located"
            if mapper.is_in_map and mapper.T_map_odom is not None
            else "searching"
        )
        return {"state": state, "places": len(mapper.atlas.places), "loops": len(mapper.judge.loops)}
