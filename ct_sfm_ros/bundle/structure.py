"""Landmarks and their observations: the bookkeeping between feature tracks and the solver."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from ct_sfm_ros.arrays import Array
from ct_sfm_ros.bundle.instants import unfolded
from ct_sfm_ros.sensors import Tracks
from ct_sfm_ros.solver.problem import Observations

_GREY = 160
LANDMARK = np.dtype(
    [
        ("id", np.uint32),  # of the track; a long track is cut into several landmarks
        ("rgb", np.uint8, 3),
        ("value", float, 3),  # as in Parameters.landmarks
        ("information", float),  # what the images say of the inverse depth
        ("guess", float),  # the inverse depth to assume while they say little; 0 if there is none yet
    ],
    align=True,
)


@dataclass(frozen=True)
class Structure:
    observations: Observations = Observations()
    landmarks: Array = field(default_factory=lambda: np.zeros(0, LANDMARK))
    inverse_range: Array = field(default_factory=lambda: np.empty(0))  # of each observation, as in Tracks

    def __len__(self) -> int:
        return len(self.landmarks)

    @staticmethod
    def of(keyframes: Sequence[Tracks]) -> "Structure":
        """Return one landmark for each track."""
        if not keyframes:
            return Structure()
        keyframes = unfolded(keyframes)
        sightings = np.concatenate([_new_landmarks(frame) for frame in keyframes])
        _, anchors, owner = np.unique(sightings["id"], return_index=True, return_inverse=True)
        landmarks = sightings[anchors]
        landmarks["rgb"][owner] = sightings["rgb"]  # the newest wins: the tracker colours a feature late
        return _grouped(landmarks, owner, *map(np.concatenate, zip(*map(_rows, keyframes), strict=True)))

    def extended(self, frame: Tracks) -> "Structure":
        """Add a later view: known tracks gain an observation, and each other one anchors a landmark."""
        seen, known = self.observations, self.landmarks["id"]
        _, in_frame, in_self = np.intersect1d(frame.ids, known, assume_unique=True, return_indices=True)
        owner = np.full(len(frame), -1)
        owner[in_frame] = in_self
        born = owner < 0
        owner[born] = len(self) + np.arange(born.sum())
        sightings = _new_landmarks(frame)
        landmarks = np.concatenate([self.landmarks, sightings[born]])
        landmarks["rgb"][owner] = sightings["rgb"]
        rows = zip((seen.landmark_of_row, *self._at(slice(None))), (owner, *_rows(frame)), strict=True)
        return _grouped(landmarks, *map(np.concatenate, rows))

    def select(self, chosen: Array) -> "Structure":
        """Keep the landmarks of a mask."""
        seen = self.observations
        rows = np.repeat(chosen, seen.counts)
        first = np.concatenate([[0], np.cumsum(seen.counts[chosen])])
        return Structure(Observations(first, *seen.at(rows)), self.landmarks[chosen], self.inverse_range[rows])

    def keep_rows(self, rows: Array) -> "Structure":
        """Keep the observations of a mask. A landmark that loses its anchor is anchored anew, its depth unknown."""
        seen, landmarks = self.observations, self.landmarks.copy()
        moved = ~rows[seen.anchors]
        landmarks["guess"][moved] = np.maximum(landmarks["value"][moved, 0], 0.0)
        landmarks["value"][moved, 1:] = landmarks["information"][moved] = 0.0
        return _grouped(landmarks, seen.landmark_of_row[rows], *self._at(rows))

    def cut(self, span_ns: int) -> "Structure":
        """Cut long tracks into landmarks of at most about `span_ns`, each anchored where the one before ends."""
        seen, owner = self.observations, self.observations.landmark_of_row
        age_ns = seen.stamp_ns - seen.stamp_ns[seen.anchors][owner]
        length_ns = age_ns[seen.first[1:] - 1] + 1
        pieces = length_ns // span_ns + 1
        piece = (np.cumsum(pieces) - pieces)[owner] + age_ns * pieces[owner] // length_ns[owner]
        joints = np.flatnonzero((piece[1:] != piece[:-1]) & (owner[1:] == owner[:-1]))
        rows = np.concatenate([joints, np.arange(len(piece))])
        landmarks = np.repeat(self.landmarks, pieces)
        return _grouped(landmarks, np.concatenate([piece[joints + 1], piece]), *self._at(rows))

    def with_estimates(self, values: Array, information: Array, chosen: Array | slice = slice(None)) -> "Structure":
        landmarks = self.landmarks.copy()
        landmarks["value"][chosen], landmarks["information"][chosen] = values, information
        return replace(self, landmarks=landmarks)

    def _at(self, rows: slice | Array) -> tuple[Array, ...]:
        return *self.observations.at(rows), self.inverse_range[rows]

    @property
    def sensed(self) -> Array:
        """The inverse depth of each landmark by a depth camera, or 0."""
        return self.inverse_range[self.observations.anchors]

    @property
    def values(self) -> Array:
        return np.ascontiguousarray(self.landmarks["value"])

    @property
    def anchor_stamps_ns(self) -> Array:
        return self.observations.stamp_ns[self.observations.anchors]

    @property
    def last_stamps_ns(self) -> Array:
        return self.observations.stamp_ns[self.observations.first[1:] - 1]


def _rows(frame: Tracks) -> tuple[Array, ...]:
    stamp_ns, camera = np.full(len(frame), frame.stamp_ns, np.int64), np.full(len(frame), frame.camera)
    sensed = np.zeros(len(frame)) if frame.inverse_range is None else frame.inverse_range
    return stamp_ns, frame.uv_px.astype(float), camera, sensed


def _new_landmarks(frame: Tracks) -> Array:
    landmarks = np.zeros(len(frame), LANDMARK)
    landmarks["id"], landmarks["rgb"] = frame.ids, _GREY if frame.rgb is None else frame.rgb
    return landmarks


def _grouped(landmarks: Array, owner: Array, stamp_ns: Array, uv_px: Array, camera: Array, sensed: Array) -> Structure:
    """Bring rows, each landmark's in the order of time, into the solver's order. Drop landmarks with none."""
    counts = np.bincount(owner, minlength=len(landmarks))
    anchor_ns = np.zeros(len(landmarks), np.int64)
    anchor_ns[owner[::-1]] = stamp_ns[::-1]  # the last write wins, which is the first row
    order = np.argsort(anchor_ns, kind="stable")
    rows = np.argsort(np.argsort(order)[owner], kind="stable")
    order = order[counts[order] > 0]
    first = np.concatenate([[0], np.cumsum(counts[order])])
    return Structure(Observations(first, stamp_ns[rows], uv_px[rows], camera[rows]), landmarks[order], sensed[rows])
