"""What a live run remembers: the pieces that have left the window, and its frames, poses and finished segments."""

from collections import deque
from collections.abc import Sequence
from dataclasses import replace
from itertools import takewhile

import numpy as np

from ct_sfm_ros.arrays import Array
from ct_sfm_ros.bundle.bundle import Bundle
from ct_sfm_ros.bundle.instants import new_views
from ct_sfm_ros.bundle.segment import Segment, joined, piece_of, stacked
from ct_sfm_ros.results import Cloud, Poses, Reconstruction, Seen, State
from ct_sfm_ros.sensors import ImuSamples, Tracks
from ct_sfm_ros.spline.knots import Knots
from ct_sfm_ros.spline.trajectory import Trajectory


class RunLog:
    """Forgets what is older than `keep_ns`."""

    def __init__(self, keep_ns: int) -> None:
        self.keep_ns = keep_ns
        self.segments: list[Segment] = []
        self.first_stamp_ns: int | None = None
        self._frames: deque[tuple[int, int, int]] = deque()  # stamp, number of tracks, camera
        self._last: Tracks | None = None
        self._poses: deque[tuple[int, bytes]] = deque()  # as bytes, since a view would keep its base alive

    @property
    def newest_stamp_ns(self) -> int | None:
        return self._frames[-1][0] if self._frames else None

    def add(self, frame: Tracks, state: State | None) -> None:
        self.first_stamp_ns = self.first_stamp_ns if self._frames else frame.stamp_ns
        self._frames += [(view.stamp_ns, len(view), view.camera) for view in new_views(frame, self._last)]
        self._last = frame
        while self._frames[0][0] < frame.stamp_ns - self.keep_ns:
            self._frames.popleft()
        if state is not None:
            oldest_ns = state.t_ns - self.keep_ns
            self._poses.append((state.t_ns, state.T_world_imu.tobytes()))
            while self._poses[0][0] < oldest_ns:
                self._poses.popleft()
            self.segments = [segment for segment in self.segments if segment.motion.spline.end_ns > oldest_ns]

    def steps_ns(self, start_ns: int, end_ns: int) -> Array:
        """Return the times between the frames of a span of stamps, and from its ends to them."""
        recent = takewhile(lambda stamp_ns: stamp_ns > start_ns, (each[0] for each in reversed(self._frames)))
        return -np.diff([end_ns, *(stamp_ns for stamp_ns in recent if stamp_ns < end_ns), start_ns])

    def end_before(self, t_ns: int) -> None:
        """Cut the finished segments short of a new one, which may reach back into them."""
        cut = (s.with_spline(s.motion.spline.until(min(t_ns - 1, s.motion.spline.end_ns))) for s in self.segments)
        self.segments = [segment for segment in cut if segment.length_ns > 0]

    def reconstruction(self, segments: Sequence[Segment], imu: ImuSamples) -> Reconstruction:
        """Return the segments as one result, with the calibration that the longest one found."""
        stamps_ns, counts, cameras = np.array(self._frames, np.int64).T
        sightings = stacked([segment.sightings for segment in segments])
        seen = {
            k: Seen(sightings[sightings.camera == k], stamps_ns[cameras == k], counts[cameras == k])
            for k in {0, *cameras.tolist()}
        }
        T = np.frombuffer(b"".join(pose for _, pose in self._poses)).reshape(-1, 4, 4).copy()
        return Reconstruction(
            trajectory=Trajectory([segment.motion.spline for segment in segments]),
            live=Poses(np.array([t_ns for t_ns, _ in self._poses], np.int64), T),
            landmarks=stacked([segment.cloud for segment in segments]),
            biases=stacked([segment.biases for segment in segments]),
            calibration=max(segments, key=lambda segment: segment.length_ns).motion.calibration,
            imu=imu,
            findings=[],
            cpu_s=dict.fromkeys(("decode", "track", "estimate", "refine"), 0.0),
            **vars(seen.pop(0)),
            further=seen,
        )


class History:
    """The retired pieces of one segment."""

    def __init__(self) -> None:
        self._pieces: deque[Segment] = deque()
        self.untaken: deque[Cloud] = deque(maxlen=20)  # the newest pieces' landmarks, for a live display

    def copy(self) -> "History":
        twin = History()
        twin._pieces = self._pieces.copy()
        return twin

    def retire(self, bundle: Bundle, landmarks: Array, cut_ns: int) -> None:
        """Keep the chosen landmarks and the motion up to `cut_ns`."""
        head = bundle.motion.spline.until(cut_ns)
        head = head.with_points(
            head.rotation.points.copy(), head.position.points.copy()
        )  # a view keeps the window alive
        self._pieces.append(piece_of(bundle, landmarks).with_spline(head))
        self.untaken.append(self._pieces[-1].cloud)

    def take_rotation(self, rotation: Knots) -> None:
        """Put the pieces on other knots, since only pieces on the same knots can be joined."""
        splines = [piece.motion.spline for piece in self._pieces]
        turned = (replace(each, rotation=rotation.since(each.origin_ns).until(each.end_ns)) for each in splines)
        self._pieces = deque(map(Segment.with_spline, self._pieces, turned))

    def forget_before(self, t_ns: int) -> None:
        while self._pieces and self._pieces[0].motion.spline.end_ns < t_ns:
            self._pieces.popleft()

    def joined_with(self, bundle: Bundle, since_ns: float = -np.inf) -> Segment:
        return joined([*(piece for piece in self._pieces if piece.motion.spline.end_ns > since_ns), piece_of(bundle)])
