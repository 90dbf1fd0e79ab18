"""A trajectory in metres east, north and up of a place on the earth."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ct_sfm_ros.arrays import Array
from ct_sfm_ros.findings import Finding, merged
from ct_sfm_ros.geometry import rotations
from ct_sfm_ros.gnss import words
from ct_sfm_ros.gnss.explanation import Explanation, Trip, explain, flat
from ct_sfm_ros.gnss.scaling import scaled
from ct_sfm_ros.gnss.smoother import NUMBERS, fit_path
from ct_sfm_ros.results import WEAK_SCALE, Placement, Poses, Reconstruction
from ct_sfm_ros.sensors import Fixes
from ct_sfm_ros.spline.trajectory import Trajectory

_STEP_NS = 500_000_000  # fixes closer in time than this tell nothing new
_USUAL_SIGMA_M = 1.5  # of a receiver that states none
_HEIGHT_FACTOR = 2.0  # satellites are only ever above
_STALE_NS, _STALE_SIGMAS = 2 * 10**9, 3.0  # a logger may be faster than its receiver, and round what it writes
_UNFIT_SPREAD, _UNFIT_SHARE, _UNFIT_FACTOR = 2.5, 0.15, 2.0
_WORTH_SCALING, _USELESS_SCALE = 0.7, 0.25


class Placed(NamedTuple):
    placement: Placement | None
    findings: list[Finding]
    why: Explanation | None = None


def with_placement(
    found: Reconstruction, t_ns: Array, fixes: Fixes, may_repair: bool = True, may_scale: bool = True
) -> Reconstruction:
    """Return a run with its poses at these times on the earth, and at the fixes' scale if they know that better."""
    is_tied = found.mapped is not None and found.mapped.pieces == 1
    placement, findings, why = place(found.trajectory, t_ns, fixes, is_tied, found.scale_sigma, may_repair)
    found = replace(found, placement=placement, findings=found.findings + findings)
    return found if why is None else _with_scale(found, why, may_scale and (may_repair or "scale" not in why.freed))


def place(
    trajectory: Trajectory,
    t_ns: Array,
    fixes: Fixes,
    is_tied: bool = False,
    scale_sigma: float = 0.005,
    may_repair: bool = True,
) -> Placed:
    """Return the poses at those of the times that the trajectory covers, and what the user should know of them."""
    t_ns = t_ns[trajectory.covers(t_ns)]
    start_ns = int(t_ns[0])
    fixes = replace(fixes, sigma_m=np.nan_to_num(fixes.sigma_m, nan=_USUAL_SIGMA_M))
    fixes, findings = _without_repeats(fixes[trajectory.covers(fixes.t_ns)], trajectory, start_ns)
    fixes = fixes[np.unique(fixes.t_ns // _STEP_NS, return_index=True)[1]]
    if len(fixes) < 2:
        return Placed(None, [*findings, words.too_few(len(fixes))])
    origin, fixes_m = _in_metres(fixes)
    trip = Trip(trajectory, is_tied, scale_sigma, fixes.t_ns, fixes_m, fixes.sigma_m)
    why = explain(trip)
    if _is_unfit(why):
        return Placed(None, [*findings, words.unfit(why)])
    if not may_repair and {"lag", "antenna"} & set(why.freed):
        faults = words.of_receiver(why, "The fixes are not used, since calibrate.repair is off.")
        return Placed(None, [*findings, *(replace(fault, severity="warning") for fault in faults)])
    rows, taken_ns = trip.taken(why.pairs.lag_s)
    findings += words.of_receiver(why, "This is compensated.")
    if error_m := _overreach_m(why, flat(trajectory.pose(t_ns)[:, :3, 3])):
        t_ns = t_ns[(t_ns >= taken_ns[0]) & (t_ns <= taken_ns[-1])]
        is_placed = len(t_ns) > 1 and math.degrees(why.heading_sigma_rad) < words.VAGUE_HEADING_DEG
        findings.append(words.out_of_reach(why.pairs.t_s[-1], error_m, is_placed))
        if not is_placed:
            return Placed(None, findings)
    poses = _poses(trip, why, np.isfinite(fixes.geodetic[rows, 2]), t_ns)
    findings += words.of_placement(why, taken_ns, start_ns)
    return Placed(Placement(origin, poses, fixes_m[rows], why.fit.is_jump, fixes.datum), findings, why)


def _without_repeats(fixes: Fixes, trajectory: Trajectory, start_ns: int) -> tuple[Fixes, list[Finding]]:
    """A place that is written again is no new measurement."""
    is_new = np.abs(np.diff(fixes.geodetic[:, :2], axis=0, prepend=np.inf)).sum(axis=1) > 0
    first, path_m = np.flatnonzero(is_new)[np.cumsum(is_new) - 1], flat(trajectory.pose(fixes.t_ns)[:, :3, 3])
    travel_m = np.abs(path_m - path_m[first])
    is_far = (fixes.t_ns - fixes.t_ns[first] > _STALE_NS) & (travel_m > _STALE_SIGMAS * fixes.sigma_m)
    stale_ns = fixes.t_ns[np.isin(first, first[is_far]) & ~is_new]
    return fixes[is_new], [words.repeated(stale_ns, len(fixes), travel_m.max(), start_ns)] if len(stale_ns) else []


def _in_metres(fixes: Fixes) -> tuple[tuple[float, ...], Array]:
    """Return an origin, and the fixes east, north and up of it."""
    import pymap3d

    has_height = np.isfinite(fixes.geodetic[:, 2])
    heights_m = np.where(has_height, fixes.geodetic[:, 2], 0.0)
    heights_m[~has_height] = np.median(heights_m[has_height]) if has_height.any() else 0.0
    # A receiver's first fixes are often its worst, so the origin is the middle one of the first few.
    early = np.column_stack([fixes.geodetic[:, :2], heights_m])[:9]
    origin = early[np.argmin(np.abs(early[:, None, :2] - early[:, :2]).sum(axis=(1, 2)))].tolist()
    return tuple(origin), np.column_stack(pymap3d.geodetic2enu(*fixes.geodetic[:, :2].T, heights_m, *origin))


def _is_unfit(why: Explanation) -> bool:
    """Tell whether the fixes have another shape than the path, or a size that the run rules out."""
    is_other_shape = why.pairs.spread > _UNFIT_SPREAD and why.free_fit.miss_m > _UNFIT_SHARE * why.fit.places_m.std()
    is_other_size = "scale" in why.freed and abs(why.log_scale[0]) > math.log(_UNFIT_FACTOR)
    return why.is_mirrored or is_other_shape or is_other_size


def _overreach_m(why: Explanation, path_m: Array) -> float:
    """Return what the heading's error does to a path far beyond its fixes, if that is worse than any receiver."""
    middle_m, scale = why.pairs.path_m.mean(), math.exp(why.log_scale[0])
    covered_m, reach_m = (np.abs(places_m - middle_m).max() for places_m in (why.pairs.path_m, path_m))
    error_m = scale * reach_m * min(why.heading_sigma_rad, 1.0)
    return error_m if reach_m > 2.0 * covered_m and error_m > max(np.median(why.pairs.sigma_m), _USUAL_SIGMA_M) else 0.0


def _poses(trip: Trip, why: Explanation, has_height: Array, t_ns: Array) -> Poses:
    trajectory, pairs, fit = trip.trajectory, why.pairs, why.fit
    rows, taken_ns = trip.taken(pairs.lag_s)
    T_taken, T = trajectory.pose(taken_ns), trajectory.pose(t_ns)
    path_m, scales = T_taken[:, :3, 3], np.exp(fit.log_factors.real)
    # Heights drift with the distance travelled too, which the imaginary part carries.
    along_m = 1j * np.r_[0.0, np.cumsum(np.abs(np.diff(fit.places_m)))]
    heights = replace(
        pairs,
        path_m=np.r_[0.0, np.cumsum(scales[:-1] * np.diff(path_m[:, 2]))] + along_m,
        fixes_m=trip.fixes_m[rows, 2] - T_taken[:, 2, :3] @ fit.numbers[NUMBERS["antenna"]] + along_m,
        sigma_m=np.where(has_height & ~fit.is_jump, _HEIGHT_FACTOR * pairs.sigma_m, 1e3),
        lag_s=0.0,
        scale_sigma=0.0,
    )
    up_m = fit_path(heights, turns=False).places_m.real

    starts_ns = np.array(trajectory.spans_ns)[:, 0]
    before, after, share = _neighbours(taken_ns, t_ns, starts_ns)
    places_m, heading_rad = np.zeros((len(t_ns), 3)), np.zeros(len(t_ns))
    for near, weight in ((before, 1.0 - share), (after, share)):
        arms_m = T[:, :3, 3] - path_m[near]
        flat_m = fit.places_m[near] + np.exp(fit.log_factors[near]) * flat(arms_m)
        height_m = up_m[near] + scales[near] * arms_m[:, 2]
        places_m += weight[:, None] * np.column_stack([flat_m.real, flat_m.imag, height_m])
        heading_rad += weight * fit.log_factors.imag[near]
    return Poses(t_ns, rotations.rigid(rotations.exp(heading_rad[:, None] * (0.0, 0.0, 1.0)) @ T[:, :3, :3], places_m))


def _neighbours(fix_ns: Array, t_ns: Array, starts_ns: Array) -> tuple[Array, Array, Array]:
    """Return the fixes before and after each time, and the share of the later one. A gap in the path parts them."""
    fix_segment, segment = starts_ns.searchsorted(fix_ns, "right"), starts_ns.searchsorted(t_ns, "right")
    after = np.clip(fix_ns.searchsorted(t_ns), 1, len(fix_ns) - 1)
    before = after - 1
    share = np.clip((t_ns - fix_ns[before]) / (fix_ns[after] - fix_ns[before]), 0.0, 1.0)
    return before, after, np.where(fix_segment[before] == fix_segment[after], share, segment > fix_segment[before])


def _with_scale(found: Reconstruction, why: Explanation, may_scale: bool) -> Reconstruction:
    """Weigh the fixes' scale against the run's. If they contradict it, they alone count."""
    (log_scale, sigma), is_refuted = why.log_scale, "scale" in why.freed
    share = 1.0 if is_refuted else 1.0 / (1.0 + (sigma / found.scale_sigma) ** 2)
    factor, sigma = math.exp(share * log_scale), sigma * math.sqrt(share)
    own = "could not tell it" if found.scale_sigma >= 1.0 else f"knew it to {found.scale_sigma:.1%}"
    evidence = f"The GNSS fixes give the scale to {sigma:.1%}, and the path {factor:.3f} times its size. Alone, the run"
    finding = Finding("gnss_scale", f"{evidence} {own}.", "All but the live poses were scaled.", "note")
    if is_refuted:
        done = finding.fix if may_scale else "Only the poses on the earth were scaled."
        fix = f"{done} Either may be wrong: check the accelerometer, and the columns of the fixes."
        finding = replace(finding, fix=fix, severity="warning", is_doubt=True)
    elif not may_scale or sigma > min(_WORTH_SCALING * found.scale_sigma, _USELESS_SCALE):
        return found
    elif sigma > WEAK_SCALE:
        finding = replace(finding, fix=f"{finding.fix} Travel further.", severity="warning", is_doubt=True)
    if not may_scale:
        return replace(found, scale_sigma=math.hypot(log_scale, sigma), findings=[*found.findings, finding])
    findings = merged(found.findings, [replace(finding, outdates="weak_scale")])
    return replace(scaled(found, factor), scale_sigma=sigma, findings=findings)
