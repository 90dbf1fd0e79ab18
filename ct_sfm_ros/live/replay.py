"""The live estimator, run over the stored tracks of a recording."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ct_sfm_ros.bundle.bundle import state_of
from ct_sfm_ros.bundle.priors import Belief
from ct_sfm_ros.bundle.segment import Segment
from ct_sfm_ros.errors import EstimationError
from ct_sfm_ros.geometry import rotations
from ct_sfm_ros.live.backfill import backfill
from ct_sfm_ros.live.dead_reckoning import propagate
from ct_sfm_ros.live.estimator import Estimator
from ct_sfm_ros.live.rangefinder import Rangefinder
from ct_sfm_ros.live.start.starter import NO_PARALLAX
from ct_sfm_ros.results import Glance, Phase, Progress, no_progress
from ct_sfm_ros.sensors import Calibration, ImuSamples, Tracks
from ct_sfm_ros.settings import Settings
from ct_sfm_ros.solver import rig
from ct_sfm_ros.wheels.samples import WheelSamples

_IMU_MARGIN_NS = 10**9
_PADDING_NS = 100_000_000
_PADDING_DOUBT = np.repeat([0.05, 0.5], 3)
_SEGMENT_GAP_NS = 100_000_000
_LEAST_LANDMARKS = 10
_SETTLED_NS, _LONGEST_RECKONING_NS = 100_000_000, 15 * 10**9


@dataclass(frozen=True)
class Replayed:
    estimator: Estimator
    calibration: Calibration  # that it was handed
    segments: list[Segment]  # each filled in back to where it can begin
    glances: list[Glance]  # one for each frame

    @property
    def frames(self) -> list[Tracks]:
        """As the estimator admitted them."""
        return [glance.frame for glance in self.glances]

    def under(self, calibration: Calibration) -> tuple[list[Segment], ImuSamples]:
        """Return the segments and the IMU's samples with a slightly better calibration, to be refined from there."""
        if calibration is self.calibration or (
            calibration.more_cameras and np.abs(rig.difference(calibration, self.calibration)).max() < 1e-9
        ):
            return self.segments, self.estimator.imu
        segments = [segment.under(calibration) for segment in self.segments]
        return segments, calibration.recorrected(self.estimator.imu, self.calibration)


def replay(
    tracks: Sequence[Tracks],
    imu: ImuSamples,
    belief: Belief,
    settings: Settings,
    progress: Progress = no_progress,
    wheels: WheelSamples | None = None,
    rangefinder: Rangefinder | None = None,
) -> Replayed:
    if not tracks:
        raise EstimationError("There are no frames. Check --start and --duration.")
    calibration = belief.calibration
    estimator = Estimator(belief, replace(settings, estimator=replace(settings.estimator, history_s=1e6)))
    start_ns, end_ns = (calibration.first_row_ns(tracks[k].stamp_ns) for k in (0, -1))
    estimator.add_imu(_padded(imu.between(start_ns - _IMU_MARGIN_NS, end_ns + _IMU_MARGIN_NS)))
    if wheels is not None:
        estimator.add_wheels(wheels)
    if rangefinder is not None:
        rangefinder.rewind()
        estimator.rangefinder = rangefinder
    glances: list[Glance] = []
    waited_for: dict[str, list[str]] = {}
    for done, frame in enumerate(tracks):
        if done == 0 or frame.stamp_ns > tracks[done - 1].stamp_ns:
            frame = estimator.admit(frame)
            glances.append(estimator.glance(frame, estimator.add(frame)))
        if (status := estimator.status).phase in (Phase.STARTING, Phase.LOST, Phase.RESTING):
            waited_for.setdefault(status.gist, []).append(status.message)
        progress("Estimating", done + 1, len(tracks))

    segments: list[Segment] = []
    tracks = [glance.frame for glance in glances]
    for segment in estimator.segments():
        earliest_ns = segments[-1].motion.spline.end_ns + _SEGMENT_GAP_NS if segments else None
        usable = _frames_leading_to(segment, tracks, estimator, earliest_ns)
        if len(segment.cloud) >= _LEAST_LANDMARKS:
            segment = backfill(segment, usable, estimator.imu, settings)
            segments.append(_placed_after(segments[-1], segment, estimator) if segments else segment)
    if not segments:
        reason = max(waited_for.values(), key=len, default=[NO_PARALLAX])[-1]
        raise EstimationError(f"None of the {len(tracks)} frames got a pose. {reason}")
    return Replayed(estimator, calibration, segments, glances)


def _placed_after(before: Segment, segment: Segment, estimator: Estimator) -> Segment:
    """Tie a segment to the one before by dead reckoning, which is far better once both ends are known."""
    end_ns, start_ns = before.motion.spline.end_ns - _SETTLED_NS, segment.motion.spline.origin_ns + _SETTLED_NS
    if start_ns - end_ns > _LONGEST_RECKONING_NS or not estimator.has_imu(end_ns, start_ns):
        return segment
    reckoned, found = (
        propagate(state_of(before.motion, end_ns), estimator.imu, start_ns),
        state_of(segment.motion, start_ns),
    )
    T_new_world = rotations.heading_alignment(reckoned.T_world_imu, found.T_world_imu)
    velocity_error = T_new_world[:3, :3] @ found.velocity_world_m_s - reckoned.velocity_world_m_s
    T_new_world[:3, 3] += 0.5 * velocity_error * (start_ns - end_ns) * 1e-9  # as if it had grown evenly
    return segment.transformed(T_new_world)


def _frames_leading_to(
    segment: Segment, tracks: Sequence[Tracks], estimator: Estimator, earliest_ns: int | None
) -> list[Tracks]:
    """Return the frames from `earliest_ns` on from which the IMU runs unbroken into the segment."""
    calibration, origin_ns = segment.motion.calibration, segment.motion.spline.origin_ns
    starts_ns = (rig.frame_span_ns(calibration, frame.stamp_ns)[0] for frame in tracks)
    return [
        frame
        for frame, start_ns in zip(tracks, starts_ns, strict=True)
        if (earliest_ns is None or start_ns >= earliest_ns) and estimator.has_imu(min(start_ns, origin_ns), origin_ns)
    ]


def _padded(imu: ImuSamples) -> ImuSamples:
    """Hold the first and last samples for a moment, since a log often starts and ends with the video."""
    if len(imu) < 2:
        return imu
    steps_ns = np.arange(0, _PADDING_NS, int(np.median(np.diff(imu.t_ns))))[1:]
    ends = []
    for row, t_ns in ((0, imu.t_ns[0] - steps_ns[::-1]), (-1, imu.t_ns[-1] + steps_ns)):
        held = imu[np.full(len(t_ns), row)]
        ends.append(ImuSamples(t_ns, held.gyro_rad_s, held.accel_m_s2, np.tile(_PADDING_DOUBT, (len(t_ns), 1))))
    return ImuSamples.concatenate([ends[0], imu, ends[1]])
