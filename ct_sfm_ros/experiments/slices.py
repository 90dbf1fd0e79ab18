"""Overlapping 5 s slices of a recording, as problems.

The paper calibrates its rig and IMU biases beforehand. Here the product's estimator does that, on the whole recording,
and its trajectory stands in for the truth.
"""

import hashlib
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from ct_sfm_ros.errors import EstimationError, InputError
from ct_sfm_ros.experiments.study import Study
from ct_sfm_ros.experiments.trials import Case
from ct_sfm_ros.inputs.recording import Recording
from ct_sfm_ros.pipeline.draft import Draft
from ct_sfm_ros.pipeline.front import FrontEnd
from ct_sfm_ros.results import Poses, Reconstruction
from ct_sfm_ros.sensors import Tracks
from ct_sfm_ros.settings import Settings
from ct_sfm_ros.simulation.problems import Problem

_SLICE_NS = 5_000_000_000
_SHORTEST_STEP_NS = 500_000_000
_MARGIN_NS = 50_000_000  # of IMU samples on either side of the frames
_TRUTH_STEP_NS = 10_000_000


def slices(recording: Recording, study: Study) -> list[Case]:
    """Return at most `study.count` slices, spread evenly over the parts that the estimator could follow."""
    name, settings = Path(recording.source["path"]).name, replace(study.settings, solver=Settings().solver)
    if (length_ns := np.ptp(recording.stamps_ns)) < _SLICE_NS + 2 * _MARGIN_NS:
        raise InputError(f"{name} lasts {length_ns * 1e-9:.1f} s, and a slice takes 5 s. Give a longer recording.")
    front = FrontEnd(recording.frames, recording.frame_count, recording.imu, settings, recording.mask, study.progress)
    draft = Draft.estimated(front, recording.calibration, settings, study.progress)
    draft.refine(study.progress)
    whole, tracks = draft.reconstruction(), list(draft.tracks)
    recording.findings.extend(replace(f, evidence=f"{name}: {f.evidence}") for f in whole.findings)

    starts_ns = [
        start_ns
        for first_ns, last_ns in whole.trajectory.spans_ns
        for start_ns in range(first_ns, last_ns - _SLICE_NS + 1, _SHORTEST_STEP_NS)
    ]
    if not starts_ns:
        raise EstimationError(f"{name} was never followed for 5 s on end. `ct-sfm run` shows where it was lost.")
    chosen = np.linspace(0, len(starts_ns) - 1, min(study.count, len(starts_ns))).round().astype(int).tolist()
    problems = {number: _cut(whole, tracks, starts_ns[number]) for number in chosen}
    return [Case(name, k, partial(replace, problem), _fingerprint(problem)) for k, problem in problems.items()]


def _cut(whole: Reconstruction, tracks: list[Tracks], start_ns: int) -> Problem:
    end_ns, calibration, biases = start_ns + _SLICE_NS, whole.calibration, whole.biases
    imu = whole.imu.between(start_ns, end_ns)
    held = np.maximum(biases.t_ns.searchsorted(imu.t_ns, "right") - 1, 0)
    imu = replace(
        imu, gyro_rad_s=imu.gyro_rad_s - biases.gyro_rad_s[held], accel_m_s2=imu.accel_m_s2 - biases.accel_m_s2[held]
    )
    inside = [f for f in tracks if start_ns + _MARGIN_NS < calibration.first_row_ns(f.stamp_ns) < end_ns - _MARGIN_NS]
    t_ns = np.arange(start_ns, end_ns, _TRUTH_STEP_NS)
    unbiased = replace(calibration, noise=replace(calibration.noise, gyro_walk=0.0, accel_walk=0.0))
    return Problem(inside, imu, unbiased, Poses(t_ns, whole.trajectory.pose(t_ns)))


def _fingerprint(problem: Problem) -> str:
    arrays = problem.imu.gyro_rad_s, problem.imu.accel_m_s2, *(frame.uv_px for frame in problem.tracks)
    return hashlib.sha256(b"".join(array.tobytes() for array in arrays)).hexdigest()
