"""Where no rigid rig explains the images: whether a stabiliser does, and the accelerations bear it out."""

from dataclasses import replace

import numpy as np

from ct_sfm_ros.calibration.audit.suspects import LENS
from ct_sfm_ros.calibration.case import Case, Repair
from ct_sfm_ros.calibration.evidence import REACH_S, Evidence
from ct_sfm_ros.calibration.lens import models as lens_models
from ct_sfm_ros.calibration.stabiliser.parallax import STRETCH_NS, path_and_lens, starting_lens, steady_keyframes
from ct_sfm_ros.calibration.stabiliser.shifts import lens_shifts
from ct_sfm_ros.calibration.stabiliser.sway import Match, hardly_sways, is_calmer, is_smoother, match_bends, match_sway
from ct_sfm_ros.calibration.turns.diagnosis import angle_deg
from ct_sfm_ros.calibration.turns.gyro_log import GyroLog
from ct_sfm_ros.calibration.turns.review import Outcome, Review
from ct_sfm_ros.calibration.turns.rig import offset_at
from ct_sfm_ros.calibration.turns.search import fit_given
from ct_sfm_ros.findings import Finding
from ct_sfm_ros.geometry import rotations
from ct_sfm_ros.sensors import Calibration, Stabiliser, Tracks
from ct_sfm_ros.solver.parameters import Parameters

_SAME_MOUNT_DEG, _SAME_OFFSET_S, _SAME_READOUT_S = 10.0, 0.03, 0.008  # what the sway can tell apart
_GLANCE_NS, _BENDS_REACH_S = 4 * 10**9, 0.5
_RIGID = 0.5  # a misfit that leaves nothing to explain; clean rendered walks and drives have 0.4
_LEAST_READOUT_S = 0.001  # exactly 0 would be held, as a global shutter
_LEVELLING_DENSITY = 0.2  # an accelerometer this noisy finds the vertical, and cannot bend a path of the wrong size
_UNSCALED = Finding(
    "weak_scale",
    "The scale is not known: the accelerations are too weak to give it, so all lengths are out by one factor.",
    "Give GNSS fixes with --gnss, or record with changes of speed and direction.",
    is_doubt=True,
)
_UNPROVEN = Review(
    Outcome.DISAGREES,
    "The picture is stabilised, so only the accelerations can show that the IMU log belongs to it, and they disagree "
    "with its sway at every time offset. Check that the log is this video's, that no clock jumps, and that it holds "
    "3 s of walking or the like, in view of something near.",
)


def check_stabiliser(evidence: Evidence, case: Case) -> Repair | None:
    if case.stated.stabiliser and not case.has_passed:  # the player has put the whole recording to this test
        return replace(_passed(evidence, case, case.stated), remarks=())
    if case.has_passed or (case.settings.calibrate.stabiliser == "auto" and not _is_suspect(evidence, case)):
        return None
    fits = case.calibration.has_lens and evidence.review(case.calibration).outcome is Outcome.FITS
    return find_stabiliser(evidence, case, fits)


def plain_stabiliser(evidence: Evidence, case: Case) -> Repair | None:
    """Find one that smooths a recording so plainly that the search for a rigid rig can be spared."""
    if not is_smoother(evidence.pairs(case.calibration), evidence.imu_under(case.calibration)):
        return None
    repair = find_stabiliser(evidence, case, fits=False)
    return repair if repair and repair.case.calibration.stabiliser == "electronic" else None


def find_stabiliser(evidence: Evidence, case: Case, fits: bool) -> Repair | None:
    """If a rigid rig nearly `fits`, what the turns have found stands, and a glance will do."""
    if (wanted := case.settings.calibrate.stabiliser) == "none":
        return None
    given, longest_ns = (case.calibration, _GLANCE_NS) if fits else (case.stated, STRETCH_NS)
    keyframes, imu = steady_keyframes(evidence.frames, longest_ns), evidence.imu_under(given)
    if len(imu) < 2 or not keyframes or (seen := path_and_lens(keyframes, given, case.settings)) is None:
        return None
    offsets_s = None if evidence.is_whole else _around(given, keyframes[0].stamp_ns, REACH_S)
    if fits and (fit := evidence.review(given).fit):  # a glance at a car's sway matches at many offsets
        offset_s = (int(fit.rig.times_ns(np.array(keyframes[0].stamp_ns))) - keyframes[0].stamp_ns) * 1e-9
        offsets_s = offset_s - 2.0 * _SAME_OFFSET_S, offset_s + 2.0 * _SAME_OFFSET_S
    match = match_sway(seen.spline, imu, offsets_s)
    if match is None:
        return _unmatched(evidence, case, seen, keyframes) if evidence.is_whole and not fits else None
    found, changed = _completed(given, seen.calibration, match, evidence.span_ns[0])
    if stabiliser := _recognised(evidence, found, match) if wanted == "auto" else wanted:
        return _passed(evidence, replace(case, changed=changed), replace(found, stabiliser=stabiliser))
    return None


def _recognised(evidence: Evidence, found: Calibration, match: Match) -> Stabiliser | None:
    """What a lens's shifts leave is faint, so two tests must agree on it. Each rules out other faults."""
    if match.stabiliser != "optical":
        return match.stabiliser
    imu = evidence.imu_under(found)
    fit = fit_given(evidence.pairs(found), GyroLog(imu), found) if evidence.is_whole else None
    return "optical" if fit and lens_shifts(fit, imu) else None


def _passed(evidence: Evidence, case: Case, found: Calibration) -> Repair:
    case = replace(case, rough=found, calibration=found, loose=_loose(evidence, case, found))
    passed = replace(case, fit=None, objection=None, has_passed=True, has_sound_axes=True)
    return Repair("camera", passed, remarks=[_finding(found, case.stated)])


def _unmatched(evidence: Evidence, case: Case, seen: Parameters, keyframes: list[Tracks]) -> Repair | None:
    """The sway does not tie the log to the images. If there is next to none, the log can still level the path."""
    given, stamp_ns = case.stated, keyframes[0].stamp_ns
    imu, is_said = evidence.imu_under(given), given.is_stabilised or case.settings.calibrate.stabiliser == "electronic"
    offsets_s = None if given.time_offset_s is None else _around(given, stamp_ns, _BENDS_REACH_S)
    match = match_bends(seen.spline, imu, offsets_s)
    found, changed = None, frozenset[str]()
    if match and (is_said or match.stabiliser == "electronic"):  # too rough to overrule what is given
        match = match if given.T_cam_imu is None else replace(match, R_cam_imu=given.T_cam_imu[:3, :3])
        match = match if given.time_offset_s is None else replace(match, offset_s=offset_at(given, stamp_ns))
        found, changed = _completed(given, seen.calibration, match, evidence.span_ns[0])
    elif is_said and given.T_cam_imu is not None and given.time_offset_s is not None:
        # Parallax without turns or sway fits any focal length, so the lens stays the one to start from.
        found = replace(
            given, camera=starting_lens(given), has_lens=True, readout_s=given.readout_s or _LEAST_READOUT_S
        )
    if found and hardly_sways(imu.between(*(found.first_row_ns(keyframes[k].stamp_ns) for k in (0, -1)))):
        found = replace(found, stabiliser="electronic")
        repair = _passed(evidence, replace(case, changed=changed), found)
        unproven = replace(_UNSCALED, evidence=f"{_UNSCALED.evidence} Nor do they prove that the log is this video's.")
        return replace(unscaled(repair.case), remarks=[*repair.remarks, unproven])
    looks_so = is_smoother if case.calibration.has_lens else is_calmer
    if is_said or looks_so(evidence.pairs(case.calibration), imu):
        return Repair("camera", replace(case, objection=_UNPROVEN, has_passed=True))
    return None


def unscaled(case: Case) -> Repair:
    """Go on with a stabilised picture's path at an assumed size."""
    found = replace(case.calibration, noise=replace(case.calibration.noise, accel_density=_LEVELLING_DENSITY))
    case = replace(case, rough=found, calibration=found, loose={}, lacks_scale=True)
    return Repair("camera", case, remarks=[_UNSCALED])


def _around(given: Calibration, stamp_ns: int, reach_s: float) -> tuple[float, float]:
    centre_s = 0.0 if given.time_offset_s is None else offset_at(given, stamp_ns)
    return centre_s - reach_s, centre_s + reach_s


def _is_suspect(evidence: Evidence, case: Case) -> bool:
    """The test is dear. It is for a stream whose picture is calm, and a recording that fits badly or not at all."""
    given = case.calibration
    if given.has_lens:
        seen = evidence.review(given)
        if seen.outcome is Outcome.FITS and seen.fit is not None:
            return evidence.is_whole and seen.fit.misfit > _RIGID and lens_shifts(seen.fit, evidence.imu_under(given))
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


def _loose(evidence: Evidence, case: Case, found: Calibration) -> dict[str, float]:
    """Return what is left to the estimator, since neither the turns nor the audit can refine it."""
    sigma, focal_px = {"time_offset": 0.015, "rotation": 0.04}, found.camera.fx
    sigma["lever_arm"] = 0.05  # the body's shake swings the lens by as much as a step bounces it
    if found.camera is not case.stated.camera or case.freed & LENS:
        sigma |= {"focal": 0.02 * focal_px, "centre": 0.005 * focal_px, "distortion": 0.02}
    if evidence.is_whole:  # nothing else finds a clock that runs fast
        sigma["clock_drift"] = _SAME_OFFSET_S / (np.ptp(evidence.span_ns) * 1e-9)
    return sigma


def _finding(found: Calibration, given: Calibration) -> Finding:
    how = "its lens shifts" if found.stabiliser == "optical" else "electronically or by a gimbal"
    evidence = f"The footage is stabilised ({how}), so the picture's rotation is estimated apart from the IMU's."
    if given.T_cam_imu is None or (given.certainty and "rotation" in given.certainty.assumed):
        return Finding("stabilised", evidence, severity="note")
    return Finding("stabilised", evidence, "The given T_cam_imu holds only on average.")
