"""Signs of a wrong trajectory that the fit cannot please. A small reprojection error is none: the fit made it small."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np

from ct_sfm_ros.arrays import Array
from ct_sfm_ros.bundle.drift import FACTORY_SCALE
from ct_sfm_ros.bundle.segment import Segment, piece_of
from ct_sfm_ros.bundle.weights import rate_hz
from ct_sfm_ros.calibration.audit.solve import Audit
from ct_sfm_ros.calibration.lens.breathing import breathing
from ct_sfm_ros.findings import Finding
from ct_sfm_ros.results import WEAK_SCALE, Reconstruction
from ct_sfm_ros.solver import rig

Doubt = tuple[str, str, str]  # kind, evidence, fix

_LIVE_TILT_RAD = 0.003  # of a path that is not refined, beside what the bias leaves open
_WARPED_SCALE = 0.02  # a stabiliser's errors add to the sway that the images show, and so shrink the world
_STEEPER = 0.25  # half of what a pure delay leaves, in units of its phase squared
_OWN_SHARE = 0.2  # of a disagreement between a stretch and the whole; the rest is the stretch's own error
_UPWARD_BIAS_M_S2, _USUAL_BIAS_M_S2, _GAIN_SIGMAS = 0.35, 0.2, 3.0
_SLOW_HZ, _FOLDED_DENSITY, _ROBUST_SCALE = 90.0, 0.02, 0.0025  # m/s^2 per root of hertz: five times a consumer IMU's
_LIVE_APART, _CLOSE_ANYWAY_M, _STEP_NS = 0.08, 0.05, 500_000_000
_STILL_NS, _STILL_RAD, _TRAVEL_RAD = 10**9, 0.003, 0.03
_FEWEST_SIGHTINGS = 20


def cross_examine(found: Reconstruction, audit: Audit, refined: Sequence[Segment] = ()) -> Reconstruction:
    """Return the run with its `scale_sigma`, and with a finding for each witness that speaks against it."""
    if not audit.stretches:
        return found
    of_yardstick = found.scale_sigma  # finite if a baseline or a depth camera gave the scale
    noise, disagreement = _scale_by_stretches(found, audit)
    upward_m_s2 = _upward_bias_m_s2(found)
    # Without tilts, an upward bias and a wrong gain are one and the same. Part of any such bias may be the latter.
    gain = np.hypot(0.4 * upward_m_s2 / found.calibration.gravity_m_s2, FACTORY_SCALE)
    repaired = audit.sigma.get("accel_scale", np.zeros(1))[0]
    warped = _WARPED_SCALE * (found.calibration.stabiliser == "electronic")
    of_stretches = (
        noise * np.sqrt(audit.dispersion),
        _OWN_SHARE * disagreement,
        audit.rival_scale,
    )
    sigma = float(np.linalg.norm([*of_stretches, gain, repaired, warped, _filtered_scale(audit)]))
    sigma, noise = (of_yardstick, 0.0) if np.isfinite(of_yardstick) else (sigma, noise)
    # A live path is stitched from many solutions, so its errors say nothing of the lens.
    solved = refined or [piece_of(stretch.bundle) for stretch in audit.stretches]
    doubts = [*_folded_vibration(found, noise), *breathing(solved), *_travel_at_rest(found), *_live_apart(found)]
    doubts += _gain_or_bias(upward_m_s2, found.calibration.gravity_m_s2, *audit.accel_error)
    if any(finding.kind == "weak_scale" for finding in found.findings):  # the size was assumed
        sigma = np.inf
    elif sigma > WEAK_SCALE:
        evidence = (
            f"The scale is uncertain by {sigma:.0%}: stretches of the run, each solved alone, leave it that open."
        )
        doubts.append(("weak_scale", evidence, "Change speed and direction more, nearer to the scenery."))
    findings = found.findings + [Finding(*d, is_doubt=True) for d in doubts]
    tilt_rad = np.hypot(np.linalg.norm(audit.bias[1][3:]) / found.calibration.gravity_m_s2, _LIVE_TILT_RAD)
    return replace(found, scale_sigma=sigma, tilt_sigma_rad=float(tilt_rad), findings=findings)


def unvouched(found: Reconstruction) -> list[Finding]:
    """Speak against a run that has motion enough for an audit, and yet no stretch that the audit could explain."""
    evidence = "No stretch of the run fits its IMU, unless that has a gain that no working sensor has."
    doubts = [("absurd_gain", evidence, "Check the IMU's units and range, and that its log belongs to this video.")]
    return [Finding(*d, is_doubt=True) for d in (*doubts, *_travel_at_rest(found), *_live_apart(found))]


def untracked(result: Reconstruction) -> list[Finding]:
    t_ns = result.frame_times_ns
    t_s, missing = (t_ns - t_ns[0]) * 1e-9, ~result.trajectory.covers(t_ns)
    runs = np.flatnonzero(np.diff(missing, prepend=False, append=False)).reshape(-1, 2)
    spans = ", ".join(f"{t_s[first]:.1f} to {t_s[stop - 1]:.1f} s" for first, stop in runs)
    evidence = (
        f"{missing.sum()} of {len(t_ns)} frames were not tracked and have no pose: {spans} after the first frame."
    )
    return [Finding("untracked", evidence, span_ns=tuple(t_ns[missing][[0, -1]].tolist()))] if spans else []


def _scale_by_stretches(found: Reconstruction, audit: Audit) -> tuple[float, float]:
    """Return how well the audit's stretches know the scale together, and by how much they differ from the whole."""
    ratios, weights = [0.0], [1.0]
    for stretch in audit.stretches:
        spline = stretch.bundle.motion.spline
        t_ns = np.linspace(0, spline.end_ns - spline.origin_ns, 40).astype(np.int64) + spline.origin_ns
        if len(t_ns := t_ns[found.trajectory.covers(t_ns)]) > 10:
            sizes_m = _size_m(spline.at(t_ns).position_m), _size_m(found.trajectory.pose(t_ns)[:, :3, 3])
            ratios.append(np.log((sizes_m[0] + 1e-9) / (sizes_m[1] + 1e-9)))
            weights.append(1.0 / stretch.variance[0])
    return float(np.sum(weights) ** -0.5), float(np.sqrt(np.average(np.square(ratios), weights=weights)))


def _filtered_scale(audit: Audit) -> float:
    """A delay is undone as a first-order filter. If it was a steeper one, that makes quick motion too large."""
    logs = [stretch.bundle.imu for stretch in audit.stretches]
    frequency_sq = np.mean([imu.jerk_m_s3.var(axis=0).sum() / imu.values[:, 3:].var(axis=0).sum() for imu in logs])
    return float(_STEEPER * frequency_sq * audit.calibration.accel_delay_s**2)


def _upward_bias_m_s2(found: Reconstruction) -> float:
    tracked = found.trajectory.covers(found.biases.t_ns)
    up = found.trajectory.pose(found.biases.t_ns[tracked])[:, 2, :3]
    return float(np.sum(up * found.biases.accel_m_s2[tracked]) / max(tracked.sum(), 1))


def _gain_or_bias(upward_m_s2: float, gravity_m_s2: float, error: float, sigma: float) -> Iterator[Doubt]:
    """Too little evidence for a repair may be enough for a doubt. Tilts that show a true bias leave `error` small."""
    is_borne_out = np.sign(upward_m_s2) * error > _GAIN_SIGMAS * sigma
    if abs(upward_m_s2) > (_USUAL_BIAS_M_S2 if is_borne_out else _UPWARD_BIAS_M_S2):
        share = abs(upward_m_s2) / gravity_m_s2
        evidence = (
            f"The accelerometer reads {upward_m_s2:+.2f} m/s^2 upwards beyond gravity. If that is an error of scale "
            f"and no bias, distances are {share:.0%} out."
        )
        fix = "Tilt the rig widely, so that the two can be told apart, or calibrate the accelerometer."
        yield "accel_bias", evidence, fix


def _folded_vibration(found: Reconstruction, scale_noise: float) -> Iterator[Doubt]:
    """In a slow IMU vibration folds onto every frequency, those of the motion too. Third differences show its size."""
    if (rate := rate_hz(found.imu)) < _SLOW_HZ and scale_noise > _ROBUST_SCALE:
        shake_m_s2 = np.diff(found.imu.accel_m_s2, 3, axis=0).std() / np.sqrt(20.0)
        if shake_m_s2 / np.sqrt(rate) > _FOLDED_DENSITY:
            evidence = f"The IMU is too slow, at {rate:.0f} Hz, for its vibration of {shake_m_s2:.1f} m/s^2 RMS,"
            yield (
                "slow_imu",
                f"{evidence} which passes for motion.",
                "Log at 200 Hz or more, with its low-pass filter on.",
            )


def _travel_at_rest(found: Reconstruction) -> Iterator[Doubt]:
    """The fit can explain any travel behind a still image, by putting that scene at infinity."""
    seen, calibration = found.sightings, found.calibration
    order = np.argsort(seen.stamp_ns, kind="stable")
    stamps_ns, firsts = np.unique(seen.stamp_ns[order], return_index=True)
    frames, t_ns = np.split(order, firsts[1:]), rig.first_rows_ns(calibration, stamps_ns)
    marks = np.flatnonzero(found.trajectory.covers(t_ns))
    marks = marks[np.unique(t_ns[marks] // _STILL_NS, return_index=True)[1]]
    if len(marks) < 2 or not len(found.landmarks):
        return
    positions_m, still_m = found.trajectory.pose(t_ns[marks])[:, :3, 3], 0.0
    for (a, b), step_m in zip(pairwise(marks), np.linalg.norm(np.diff(positions_m, axis=0), axis=1), strict=True):
        _, in_a, in_b = np.intersect1d(seen.ids[frames[a]], seen.ids[frames[b]], return_indices=True)
        flow_px = np.linalg.norm(seen.uv_px[frames[a][in_a]] - seen.uv_px[frames[b][in_b]], axis=1)
        is_still = len(flow_px) >= _FEWEST_SIGHTINGS and np.percentile(flow_px, 80) < _STILL_RAD * calibration.camera.fx
        still_m += step_m * is_still
    scene_m = np.median(
        np.linalg.norm(found.landmarks.xyz_m[::10, None] - positions_m[:: len(marks) // 50 + 1], axis=2).min(axis=1)
    )
    if still_m > max(_TRAVEL_RAD * scene_m, _CLOSE_ANYWAY_M):
        evidence = f"The path travels {still_m:.2f} m while the image stands still."
        yield "travel_at_rest", evidence, "Check the calibration with `ct-sfm calibrate`."


def _live_apart(found: Reconstruction) -> Iterator[Doubt]:
    """Compare lengths, since the live poses drift and the loops are not closed in them."""
    marks = np.unique((found.live.t_ns - found.live.t_ns[:1]) // _STEP_NS, return_index=True)[1]
    t_ns, T_live = found.live.t_ns[marks], found.live.T_world_imu[marks]
    tracked = found.trajectory.covers(t_ns)
    t_ns, T_live = t_ns[tracked], T_live[tracked]
    is_step = np.diff(t_ns) < 2 * _STILL_NS
    live_m, final_m = (
        np.linalg.norm(np.diff(T[:, :3, 3], axis=0), axis=1)[is_step] for T in (T_live, found.trajectory.pose(t_ns))
    )
    apart_m = abs(live_m.sum() - final_m.sum())
    if apart_m > max(_LIVE_APART * final_m.sum(), 4 * _CLOSE_ANYWAY_M):
        evidence = f"The live estimate travels {live_m.sum():.1f} m where the final one travels {final_m.sum():.1f} m."
        fix = "Check the IMU's rate and range, change speed and direction more, and do not ride in a vehicle or a lift."
        yield "unsteady", evidence, fix


def _size_m(positions_m: Array) -> float:
    return float(np.linalg.norm(positions_m.std(axis=0)))
