"""Where no rigid rig explains the images: whether a stabiliser does, and the accelerations bear it out."""

from dataclasses import replace

import numpy as np

from ct_sfm_ros.calibration.case import Case, Repair
from ct_sfm_ros.calibration.evidence import REACH_S, Evidence
from ct_sfm_ros.calibration.lens import models as lens_models
from ct_sfm_ros.calibration.stabiliser.parallax import SHORTEST_NS, path_and_lens, steady_keyframes
from ct_sfm_ros.calibration.stabiliser.shifts import lens_shifts
from ct_sfm_ros.calibration.stabiliser.sway import Match, is_calmer, match_sway
from ct_sfm_ros.calibration.turns.diagnosis import angle_deg
from ct_sfm_ros.calibration.turns.review import Outcome
from ct_sfm_ros.calibration.turns.rig import offset_at
from ct_sfm_ros.findings import Finding
from ct_sfm_ros.geometry import rotations
from ct_sfm_ros.sensors import Calibration, Stabiliser

_SAME_MOUNT_DEG, _SAME_OFFSET_S, _SAME_READOUT_S = 10.0, 0.03, 0.008  # what the sway can tell apart
_LEAST_READOUT_S = 0.001  # exactly 0 would be held, as a global shutter


def check_stabiliser(evidence: Evidence, case: Case) -> Repair | None:
    wanted, given = case.settings.calibrate.stabiliser, case.stated
    if wanted == "none" or case.has_passed or not (wanted != "auto" or _is_suspect(evidence, case)):
        return None
    keyframes, imu = steady_keyframes(evidence.frames), evidence.imu_under(given)
    if len(imu) < 2 or not keyframes or keyframes[-1].stamp_ns - keyframes[0].stamp_ns < SHORTEST_NS:
        return None
    seen = path_and_lens(keyframes, given, case.settings)
    if seen is None:
        return None
    centre_s = 0.0 if given.time_offset_s is None else offset_at(given, keyframes[0].stamp_ns)
    match = match_sway(seen.spline, imu, None if evidence.is_whole else (centre_s - REACH_S, centre_s + REACH_S))
    if match is None or (stabiliser := match.stabiliser if wanted == "auto" else wanted) is None:
        return None
    found, changed = _completed(given, seen.calibration, match, evidence.span_ns[0])
    found = replace(found, stabiliser=stabiliser)
    case = replace(case, loose=_loose(found, given, evidence))
    passed = replace(case, rough=found, calibration=found, changed=changed, fit=None, objection=None, has_passed=True)
    return Repair("camera", replace(passed, has_sound_axes=True), remarks=[_finding(stabiliser, given)])


def _is_suspect(evidence: Evidence, case: Case) -> bool:
    """The test is dear. It is for a stream whose picture is calm, and a recording that fits badly or not at all."""
    given = case.calibration
    if given.has_lens:
        seen = evidence.review(given)
        if seen.outcome is Outcome.FITS and seen.fit is not None:
            return evidence.is_whole and lens_shifts(seen.fit, evidence.imu_under(given))
        if seen.outcome is Outcome.WEAK and given.is_complete:
            return False
    return evidence.is_whole or is_calmer(evidence.pairs(given), evidence.imu_under(given))


def _completed(
    given: Calibration, seen: Calibration, match: Match, stamp_ns: int
) -> tuple[Calibration, frozenset[str]]:
    """Take from the images and the match what is absent or clearly wrong. Also return the names of the changes."""
    found, changed = replace(given, has_lens=True), set()
    if not given.has_lens or lens_models.difference(seen.camera, given.camera) > lens_models.FAR:
        found = replace(found, camera=seen.camera)
    if given.T_cam_imu is None or angle_deg(match.R_cam_imu, given.T_cam_imu[:3, :3]) > _SAME_MOUNT_DEG:
        lever_m = np.zeros(3) if given.T_cam_imu is None else given.T_cam_imu[:3, 3]
        found, changed = replace(found, T_cam_imu=rotations.rigid(match.R_cam_imu, lever_m)), {"rotation"}
    seen_s = seen.readout_s or 0.0
    if given.readout_s is None or abs(given.readout_s - seen_s) > _SAME_READOUT_S:  # the camera may have undone it
        found, changed = replace(found, readout_s=seen_s or _LEAST_READOUT_S), changed | {"readout"}
    offset_s = match.offset_s + 0.5 * (seen_s - (found.readout_s or 0.0))
    if given.time_offset_s is None or abs(offset_at(given, stamp_ns) - offset_s) > _SAME_OFFSET_S:
        changed.add("time_offset")
    else:
        offset_s = offset_at(given, stamp_ns)
    return replace(found, time_offset_s=offset_s, drift_origin_ns=stamp_ns), frozenset(changed)


def _loose(found: Calibration, given: Calibration, evidence: Evidence) -> dict[str, float]:
    """Return what is left to the estimator, since neither the turns nor the audit can refine it."""
    sigma, focal_px = {"time_offset": 0.015, "rotation": 0.04}, found.camera.fx
    if found.camera is not given.camera:
        sigma |= {"focal": 0.02 * focal_px, "centre": 0.005 * focal_px, "distortion": 0.02}
    if evidence.is_whole:  # a HERO7's log runs 30 ms ahead within a clip
        sigma["clock_drift"] = _SAME_OFFSET_S / (np.ptp(evidence.span_ns) * 1e-9)
    return sigma


def _finding(stabiliser: Stabiliser, given: Calibration) -> Finding:
    how = "its lens shifts" if stabiliser == "optical" else "electronically or by a gimbal"
    evidence = f"The footage is stabilised ({how}), so the picture's rotation is estimated apart from the IMU's."
    if given.T_cam_imu is None:
        return Finding("stabilised", evidence, severity="note")
    return Finding("stabilised", evidence, "The given T_cam_imu holds only on average.")
