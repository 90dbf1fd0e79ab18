"""What the user is told of the fixes."""

import math
from collections.abc import Iterator

import numpy as np

from ct_sfm_ros.arrays import Array
from ct_sfm_ros.findings import Finding
from ct_sfm_ros.gnss.explanation import Explanation
from ct_sfm_ros.gnss.smoother import NUMBERS

NOT_PLACED = "so it was not placed on the earth."
VAGUE_HEADING_DEG = 10.0
_MOST_JUMPS = 0.3
_USUAL_LAG_S = 0.3  # a receiver's own, which is no fault
_UNSEEN_SIGMAS = 2.5
_NOTED_SPREAD, _NOTED_MISS_M = 2.0, 0.3
_RIVALS = {"lag": "a lag of the fixes", "antenna": "an antenna away from the IMU", "scale": "another scale of the path"}


def too_few(count: int) -> Finding:
    evidence = f"Only {count} GNSS fixes fall within the trajectory, {NOT_PLACED}"
    return Finding("no_fix", evidence, "Wait for a fix before setting off.")


def repeated(stale_ns: Array, count: int, travel_m: float, start_ns: int) -> Finding:
    evidence = (
        f"{len(stale_ns)} of {count} GNSS fixes repeat the one before while the path moves up to {travel_m:.0f} m "
        f"away, {_between(stale_ns, start_ns)}, and were dropped."
    )
    fix = "A logger may go on writing the last position once the sky is lost."
    return Finding("gnss_stale", evidence, fix, span_ns=_span_ns(stale_ns))


def unfit(why: Explanation) -> Finding:
    seen = f"The GNSS fixes do not fit the path, {NOT_PLACED}"
    if why.is_mirrored:
        fix = "Check that west and south have their minus, and that latitude and longitude are not swapped."
        return Finding("gnss_misfit", f"{seen} Their mirror image fits.", fix)
    best = f"At best they miss it by {why.free_fit.miss_m:.1f} m, with its size times {math.exp(why.log_scale[0]):.2g}."
    return Finding("gnss_misfit", f"{seen} {best}", "They may be of another trip or clock, or the path may be wrong.")


def out_of_reach(covered_s: float, error_m: float, is_placed: bool) -> Finding:
    evidence = (
        f"The GNSS fixes cover only {covered_s:.0f} s of the path, and leave its far end uncertain by "
        f"{error_m:.1f} m, {'so only that part was placed on the earth.' if is_placed else NOT_PLACED}"
    )
    return Finding("no_fix", evidence)


def of_receiver(why: Explanation, outcome: str) -> Iterator[Finding]:
    """Name the lag and the antenna, if they were freed."""
    numbers, sigmas = why.fit.numbers, np.sqrt(why.fit.covariance.diagonal())
    rivals = "".join(f" It could also be {_RIVALS[name]}." for name in sorted(why.rivals))
    if "lag" in why.freed:
        lag_s = numbers[0]
        evidence = f"The GNSS fixes are stamped {abs(lag_s):.2f} s {'late' if lag_s > 0 else 'early'}: a lag"
        evidence += f" of {lag_s:+.2f} +- {sigmas[0]:.2f} s fits the path.{rivals}"
        fix = f"{outcome} Stamp each with the time at which it was taken, on the IMU's clock."
        yield Finding("gnss_lag", evidence, fix, "warning" if abs(lag_s) > _USUAL_LAG_S else "note")
    if "antenna" in why.freed:
        arm_m = numbers[NUMBERS["antenna"]]
        axes = zip("xyz", arm_m, sigmas[NUMBERS["antenna"]], strict=True)
        listed = ", ".join(f"{x} {m:+.2f} +- {sigma:.2f}" if sigma > 1e-4 else f"{x} not shown" for x, m, sigma in axes)
        evidence = f"The GNSS antenna has a lever arm of {np.linalg.norm(arm_m):.2f} m. In the IMU's frame: {listed}."
        yield Finding("gnss_antenna", evidence + rivals, outcome, "note")


def of_placement(why: Explanation, fix_ns: Array, start_ns: int) -> Iterator[Finding]:
    is_jump, heading_deg = why.fit.is_jump, math.degrees(why.heading_sigma_rad)
    if is_jump.any():
        share, jumps_ns = is_jump.mean(), fix_ns[is_jump]
        evidence = f"{share:.0%} of the GNSS fixes jump away from the path, {_between(jumps_ns, start_ns)},"
        fix = "So many may mean another clock, or a wrong path." if share > _MOST_JUMPS else ""
        yield Finding(
            "gnss_jump", f"{evidence} and were rejected.", fix, "warning" if fix else "note", _span_ns(jumps_ns)
        )
    if why.pairs.spread > _NOTED_SPREAD and why.fit.miss_m > _NOTED_MISS_M:
        evidence = (
            f"The GNSS fixes miss the path by {why.fit.miss_m:.2f} m. Their errors were taken to be "
            f"{why.pairs.spread:.0f} times what was expected."
        )
        yield Finding("gnss_misfit", evidence, "The receiver may be worse than it says, or the path may be bent.")
    if heading_deg > VAGUE_HEADING_DEG:
        span_m = np.hypot(np.ptp(why.pairs.path_m.real), np.ptp(why.pairs.path_m.imag))
        evidence = (
            "The path is too short, or too even a circle, for the GNSS fixes to show its heading: "
            f"it spans {span_m:.1f} m, and north is uncertain by {min(heading_deg, 180):.0f} degrees."
        )
        yield Finding("gnss_heading", evidence, "Travel some tens of metres.")
    else:
        evidence = (
            f"GNSS fixes placed the path on the earth, with its heading known to {max(heading_deg, 0.1):.1f} degrees."
        )
        unseen_s = _UNSEEN_SIGMAS * math.sqrt(why.free_fit.covariance[0, 0])
        evidence += f" A lag of theirs under {unseen_s:.1f} s would not show." * (
            unseen_s > _USUAL_LAG_S and "lag" not in why.freed
        )
        yield Finding("gnss_heading", evidence, severity="note")


def _span_ns(t_ns: Array) -> tuple[int, int]:
    return int(t_ns[0]), int(t_ns[-1])


def _between(t_ns: Array, start_ns: int) -> str:
    return f"between {(t_ns[0] - start_ns) * 1e-9:.1f} and {(t_ns[-1] - start_ns) * 1e-9:.1f} s"
