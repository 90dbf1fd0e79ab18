"""An unbroken stretch of tracking as a result, and how pieces of one are joined."""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from itertools import pairwise
from typing import TypeVar

import numpy as np

from ct_sfm_ros.arrays import Array
from ct_sfm_ros.bundle.bundle import Bundle
from ct_sfm_ros.results import Biases, Cloud, Doubt, Sightings
from ct_sfm_ros.sensors import Calibration
from ct_sfm_ros.solver.parameters import Parameters
from ct_sfm_ros.spline.knots import Knots
from ct_sfm_ros.spline.spline import Spline

Table = TypeVar("Table", Cloud, Sightings, Biases)


@dataclass(frozen=True)
class Segment:
    """An unbroken stretch of tracking."""

    motion: Parameters
    cloud: Cloud
    sightings: Sightings
    rests_ns: list[tuple[int, int]]
    doubt: Doubt = Doubt()  # only straight from refinement

    @property
    def biases(self) -> Biases:
        knots = self.motion.biases
        return Biases(knots.times_ns, knots.points[:, :3], knots.points[:, 3:])

    @property
    def length_ns(self) -> int:
        return self.motion.spline.end_ns - self.motion.spline.origin_ns

    def with_spline(self, spline: Spline) -> "Segment":
        return replace(self, motion=replace(self.motion, spline=spline))

    def under(self, calibration: Calibration) -> "Segment":
        """Take another calibration, but keep the wheels' errors, which only a run can show."""
        own = self.motion.calibration
        calibration = replace(calibration, wheel_gain=own.wheel_gain, wheel_tilt_rad=own.wheel_tilt_rad)
        return replace(self, motion=replace(self.motion, calibration=calibration))

    def transformed(self, T_new_world: Array) -> "Segment":
        cloud = Cloud(self.cloud.xyz_m @ T_new_world[:3, :3].T + T_new_world[:3, 3], self.cloud.rgb, self.cloud.ids)
        return replace(self, cloud=cloud).with_spline(self.motion.spline.transformed(T_new_world))


def stacked(tables: Sequence[Table]) -> Table:
    columns = (np.concatenate([getattr(table, column.name) for table in tables]) for column in fields(tables[0]))
    return type(tables[0])(*columns)


def one_point_a_track(cloud: Cloud) -> Cloud:
    return cloud[np.unique(cloud.ids, return_index=True)[1]]


def joined(pieces: Sequence[Segment]) -> Segment:
    """Join overlapping pieces on the same knots. Where they overlap, the later one knew more."""

    def spliced(parts: Sequence[Knots]) -> Knots:
        heads = [part.points[: part.segment(after.start_ns)] for part, after in pairwise(parts)]
        return parts[0].with_points(np.concatenate([*heads, parts[-1].points]))

    first, last = pieces[0].motion, pieces[-1].motion
    motion = last.with_knots({name: spliced([piece.motion.knots[name] for piece in pieces]) for name in last.knots})
    return Segment(
        replace(motion, spline=replace(motion.spline, origin_ns=first.spline.origin_ns)),
        one_point_a_track(stacked([piece.cloud for piece in pieces])),
        stacked([piece.sightings for piece in pieces]),
        sorted({rest for piece in pieces for rest in piece.rests_ns}),
    )


def piece_of(bundle: Bundle, landmarks: Array | None = None) -> Segment:
    """Return a bundle's motion with the landmarks of a mask, or with all."""
    rows = None if landmarks is None else landmarks[bundle.structure.observations.landmark_of_row]
    return Segment(bundle.motion, bundle.cloud(landmarks), bundle.sightings(rows), list(bundle.rests_ns))
