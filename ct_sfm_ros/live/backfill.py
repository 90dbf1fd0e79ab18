"""Filling in the trajectory before the start, by running the window backwards in time.

Played backwards, a recording is a recording too: times, rates and the gyro change sign, and nothing else does.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ct_sfm_ros.arrays import Array
from ct_sfm_ros.bundle.bundle import state_of
from ct_sfm_ros.bundle.instants import folded, unfolded
from ct_sfm_ros.bundle.keyframes import choose_keyframes
from ct_sfm_ros.bundle.priors import Belief
from ct_sfm_ros.bundle.segment import Segment, one_point_a_track, stacked
from ct_sfm_ros.geometry import rotations
from ct_sfm_ros.live.start import first_bundle
from ct_sfm_ros.live.window import Window
from ct_sfm_ros.results import State
from ct_sfm_ros.sensors import Calibration, ImuSamples, Tracks
from ct_sfm_ros.settings import Settings
from ct_sfm_ros.solver import rig
from ct_sfm_ros.solver.parameters import Parameters
from ct_sfm_ros.solver.stabiliser import with_picture
from ct_sfm_ros.spline.knots import Knots, sample_times_ns
from ct_sfm_ros.spline.spline import Spline

_RUN_UP_NS = 1_500_000_000  # of known motion, in which the backward window finds its landmarks
_BIAS_SIGNS = np.repeat([-1.0, 1.0], 3)


def backfill(segment: Segment, tracks: Sequence[Tracks], imu: ImuSamples, settings: Settings) -> Segment:
    """Return the segment, extended back through `tracks` for as long as they can be followed."""
    spline, calibration = segment.motion.spline, segment.motion.calibration
    turn_ns = min(spline.origin_ns + _RUN_UP_NS, spline.end_ns)
    frames = [frame for frame in tracks if rig.frame_span_ns(calibration, frame.stamp_ns)[1] <= turn_ns]
    if len(frames) < 2 or rig.frame_span_ns(calibration, frames[0].stamp_ns)[1] >= spline.origin_ns - 10**7:
        return segment

    mirrored = _mirrored_calibration(calibration)
    past = imu.between(rig.frame_span_ns(calibration, frames[0].stamp_ns)[0] - 10**8, turn_ns + 10**8)[::-1]
    past = ImuSamples(-past.t_ns, -past.gyro_rad_s, past.accel_m_s2, past.doubt)
    frames = folded(replace(view, stamp_ns=-view.stamp_ns) for view in unfolded(frames))
    keyframes = choose_keyframes(frames, past, mirrored, settings.estimator.keyframe_interval_s)
    state = _mirrored_state(segment.motion, -rig.frame_span_ns(mirrored, keyframes[0].stamp_ns)[0])
    picture = spline.picture and _mirrored_knots(spline.picture)
    bundle = first_bundle.start_from(state, keyframes[:2], past, Belief(mirrored, {}), settings, picture)
    window = Window(bundle, keyframes[:2], settings)
    for frame in keyframes[2:]:
        if frame.stamp_ns - window.keyframes[-1].stamp_ns > settings.estimator.coast_s * 1e9:
            break
        window.add(frame, past)
        if window.cause_of_loss:
            break
    found = window.segments()
    return _prepended(found[0], segment) if found and -found[0].motion.spline.end_ns < spline.origin_ns else segment


def _mirrored_calibration(calibration: Calibration) -> Calibration:
    return replace(
        calibration,
        time_offset_s=-(calibration.time_offset_s or 0.0),
        readout_s=-(calibration.readout_s or 0.0),
        drift_origin_ns=-calibration.drift_origin_ns,
        more_cameras=tuple(map(_mirrored_calibration, calibration.more_cameras)),
    )


def _mirrored_knots(knots: Knots) -> Knots:
    return Knots(-knots.start_ns - (len(knots) - 3) * knots.spacing_ns, knots.spacing_ns, knots.points[::-1])


def _mirrored_state(motion: Parameters, t_ns: int) -> State:
    state = state_of(motion, t_ns)
    return replace(
        state,
        t_ns=-t_ns,
        velocity_world_m_s=-state.velocity_world_m_s,
        angular_rate_imu_rad_s=-state.angular_rate_imu_rad_s,
        gyro_bias_rad_s=-state.gyro_bias_rad_s,
    )


def _prepended(backward: Segment, segment: Segment) -> Segment:
    """Turn a backward segment round, and attach it where `segment` starts."""
    spline, joint_ns = segment.motion.spline, segment.motion.spline.origin_ns
    forward, back = spline.of_picture.at(joint_ns), backward.motion.spline.of_picture.at(-joint_ns)
    backward = backward.transformed(rotations.heading_alignment(forward.T_world_imu, back.T_world_imu))
    start_ns = -backward.motion.spline.end_ns
    t_ns = sample_times_ns(start_ns, spline.end_ns)
    early = t_ns < joint_ns

    def poses(before: Spline, after: Spline) -> Array:
        return np.concatenate([before.at(-t_ns[early]).T_world_imu, after.at(t_ns[~early]).T_world_imu])

    T = poses(backward.motion.spline, spline)
    whole = Spline.fit(spline.kind, t_ns, T, spline.rotation.spacing_s, spline.position.spacing_s)
    if stabiliser := segment.motion.calibration.stabiliser:
        T = poses(backward.motion.spline.of_picture, spline.of_picture)
        whole = with_picture(whole, stabiliser, t_ns, T[:, :3, :3])

    biases = segment.motion.biases
    times_ns = np.arange(biases.start_ns - biases.spacing_ns, start_ns - biases.spacing_ns, -biases.spacing_ns)[::-1]
    points = np.concatenate([backward.motion.bias_at(-times_ns) * _BIAS_SIGNS, biases.points])
    biases = replace(biases, start_ns=biases.start_ns - len(times_ns) * biases.spacing_ns, points=points)
    sightings = replace(backward.sightings, stamp_ns=-backward.sightings.stamp_ns)
    return Segment(
        Parameters(whole, biases, segment.motion.calibration),
        one_point_a_track(stacked([segment.cloud, backward.cloud])),
        stacked([sightings, segment.sightings]),
        [(-end_ns, -start_ns) for start_ns, end_ns in backward.rests_ns] + segment.rests_ns,
    )
