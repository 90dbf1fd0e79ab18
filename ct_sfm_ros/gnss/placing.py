"""A trajectory in metres east, north and up of a place on the earth."""

import math
from dataclasses import replace

import numpy as np

from ct_sfm_ros.arrays import Array
from ct_sfm_ros.findings import Finding
from ct_sfm_ros.geometry import rotations
from ct_sfm_ros.gnss.smoother import Fit, fit_path
from ct_sfm_ros.results import Placement, Poses, Reconstruction
from ct_sfm_ros.sensors import Fixes
from ct_sfm_ros.spline.trajectory import Trajectory

_STEP_NS = 500_000_000  # fixes closer in time than this tell nothing new
_USUAL_SIGMA_M = 1.5  # of a receiver that states none
_HEIGHT_FACTOR = 2.0  # satellites are only ever above
_VAGUE_HEADING_DEG = 10.0
_MOST_JUMPS = 0.3


def with_placement(found: Reconstruction, t_ns: Array, fixes: Fixes) -> Reconstruction:
    """Return a run with its poses at these times on the earth."""
    placement, findings = place(found.trajectory, t_ns, fixes, found.mapped is not None and found.mapped.pieces == 1)
    return replace(found, placement=placement, findings=found.findings + findings)


def place(
    trajectory: Trajectory, t_ns: Array, fixes: Fixes, is_tied: bool = False
) -> tuple[Placement | None, list[Finding]]:
    """Return the poses at those of the times that the trajectory covers, and what the user should know of them.

    `is_tied` says that the segments lie right against each other, as a map makes them.
    """
    import pymap3d

    fixes, t_ns = fixes[trajectory.covers(fixes.t_ns)], t_ns[trajectory.covers(t_ns)]
    fixes = fixes[np.unique(fixes.t_ns // _STEP_NS, return_index=True)[1]]
    if len(fixes) < 2:
        evidence = f"Only {len(fixes)} GNSS fixes fall within the trajectory, so it was not placed on the earth."
        return None, [Finding("no_fix", evidence, "Wait for a fix before setting off.")]
    has_height = np.isfinite(fixes.geodetic[:, 2])
    heights_m = np.where(has_height, fixes.geodetic[:, 2], 0.0)
    heights_m[~has_height] = np.median(heights_m[has_height]) if has_height.any() else 0.0
    # A receiver's first fixes are often its worst, so the origin is the middle one of the first few.
    early = np.column_stack([fixes.geodetic[:, :2], heights_m])[:9]
    origin = early[np.argmin(np.abs(early[:, None, :2] - early[:, :2]).sum(axis=(1, 2)))].tolist()
    fixes_m = np.column_stack(pymap3d.geodetic2enu(*fixes.geodetic[:, :2].T, heights_m, *origin))

    path_m, t_s = trajectory.pose(fixes.t_ns)[:, :3, 3], (fixes.t_ns - fixes.t_ns[0]) * 1e-9
    sigma_m = np.nan_to_num(fixes.sigma_m, nan=_USUAL_SIGMA_M)
    starts_ns, ends_ns = np.array(trajectory.spans_ns).T
    segment = starts_ns.searchsorted(fixes.t_ns, "right")
    lost_s = np.diff(np.cumsum(np.r_[0, starts_ns[1:] - ends_ns[:-1]])[segment - 1]) * 1e-9 * (not is_tied)
    flat = fit_path(t_s, path_m[:, :2] @ (1, 1j), fixes_m[:, :2] @ (1, 1j), sigma_m, lost_s)
    # Heights drift with the distance travelled too, which the imaginary part carries.
    along_m = 1j * np.r_[0.0, np.cumsum(np.abs(np.diff(flat.places_m)))]
    height_sigma_m = np.where(has_height & ~flat.is_jump, _HEIGHT_FACTOR * sigma_m, 1e3)
    up = fit_path(t_s, path_m[:, 2] + along_m, fixes_m[:, 2] + along_m, height_sigma_m, lost_s, turns=False)

    T = trajectory.pose(t_ns)
    before, after, share = _neighbours(fixes.t_ns, segment, t_ns, starts_ns.searchsorted(t_ns, "right"))
    places_m, heading_rad = np.zeros((len(t_ns), 3)), np.zeros(len(t_ns))
    for rows, weight in ((before, 1.0 - share), (after, share)):
        arms_m = T[:, :3, 3] - path_m[rows]
        flat_m = flat.places_m[rows] + np.exp(flat.log_factors[rows]) * (arms_m[:, :2] @ (1, 1j))
        places_m += weight[:, None] * np.column_stack([flat_m.real, flat_m.imag, up.places_m.real[rows] + arms_m[:, 2]])
        heading_rad += weight * flat.log_factors.imag[rows]
    R = rotations.exp(heading_rad[:, None] * (0.0, 0.0, 1.0)) @ T[:, :3, :3]
    poses = Poses(t_ns, rotations.rigid(R, places_m))
    placement = Placement(tuple(origin), poses, fixes_m, flat.is_jump, fixes.datum)
    return placement, _findings(flat, fixes.t_ns, int(t_ns[0]), path_m)


def _neighbours(fix_ns: Array, fix_segment: Array, t_ns: Array, segment: Array) -> tuple[Array, Array, Array]:
    """Return the fixes before and after each time, and the share of the later one. A gap in the path parts them."""
    after = np.clip(fix_ns.searchsorted(t_ns), 1, len(fix_ns) - 1)
    before = after - 1
    share = np.clip((t_ns - fix_ns[before]) / (fix_ns[after] - fix_ns[before]), 0.0, 1.0)
    return before, after, np.where(fix_segment[before] == fix_segment[after], share, segment > fix_segment[before])


def _findings(fit: Fit, fix_ns: Array, start_ns: int, path_m: Array) -> list[Finding]:
    findings, heading_deg = [], math.degrees(fit.heading_sigma_rad)
    if fit.is_jump.any():
        first_ns, last_ns = fix_ns[fit.is_jump][[0, -1]].tolist()
        evidence = (
            f"{fit.is_jump.mean():.0%} of the GNSS fixes jump away from the path, between "
            f"{(first_ns - start_ns) * 1e-9:.1f} and {(last_ns - start_ns) * 1e-9:.1f} s, and were rejected."
        )
        fix = "So many may mean another clock, or a wrong path." if fit.is_jump.mean() > _MOST_JUMPS else ""
        findings.append(Finding("gnss_jump", evidence, fix, "warning" if fix else "note", (first_ns, last_ns)))
    if heading_deg > _VAGUE_HEADING_DEG:
        span_m = np.linalg.norm(np.ptp(path_m[:, :2], axis=0))
        evidence = (
            "The path is too short for the GNSS fixes to show its heading: "
            f"it spans {span_m:.1f} m, and north is uncertain by {min(heading_deg, 180):.0f} degrees."
        )
        return [*findings, Finding("gnss_heading", evidence, "Travel some tens of metres.")]
    evidence = f"GNSS fixes placed the path on the earth, with its heading known to {heading_deg:.1f} degrees."
    return [*findings, Finding("gnss_heading", evidence, severity="note")]
