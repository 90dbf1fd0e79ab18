"""What the user is told of the clocks."""

from ct_sfm_ros.calibration.clocks.steps import EXPOSURE_S, Slip
from ct_sfm_ros.findings import Finding

_LISTED = 5
_VAGUE_S = 1.0
_SLOW_MOTION = 1.9
_ONE_CLOCK = "Stamp both sensors when they measure, from one clock that is not set while recording."
_FIXED_EXPOSURE = "For the best trajectories, fix the exposure."


def describe_slips(slips: list[Slip], first_ns: int) -> list[Finding]:
    """Return one warning for all the clock steps, and one note for those that a change of exposure explains."""
    findings = []
    if steps := [slip for slip in slips if slip.cause != "exposure"]:
        count = "is a clock step" if len(steps) == 1 else f"are {len(steps)} clock steps"
        evidence = f"The time offset should be constant, but there {count}: {_listed(steps, first_ns)}."
        fix = _ONE_CLOCK
        if all(slip.cause == "lost_frames" for slip in steps):
            fix = "Record with each frame's own stamp, or to faster storage."
        findings.append(Finding("clock_step", evidence, fix))
    if changes := [slip for slip in slips if slip.cause == "exposure"]:
        evidence = f"A change of exposure, or a small clock step: {_listed(changes, first_ns)}."
        findings.append(Finding("exposure", evidence, _FIXED_EXPOSURE, "note"))
    return findings


def describe_rate(stated_hz: float, true_hz: float) -> Finding:
    evidence = f"The frame rate is {true_hz:.3f} a second by the IMU's clock, not {stated_hz:.3f} as stated."
    fix = "Give the video its true rate; if it has it, check the IMU's stamps."
    if true_hz > _SLOW_MOTION * stated_hz:
        fix = f"The video is in slow motion, {true_hz / stated_hz:.3g} times slower than it was shot."
    return Finding("frame_rate", evidence, fix)


def describe_exposure(slope: float, intervals_s: tuple[float, float], stated_s: float) -> Finding:
    shortest_s, longest_s = intervals_s
    evidence = (
        f"The camera slows down to expose for longer, which moves the time offset by "
        f"{1e3 * slope * (longest_s - shortest_s):+.0f} ms between {1 / shortest_s:.0f} and {1 / longest_s:.0f} frames "
        f"a second. The stated offset holds at {1 / stated_s:.0f}."
    )
    return Finding("exposure", evidence, _FIXED_EXPOSURE, "note")


def describe_live_step(by_s: float, size_s: float) -> Finding:
    """`by_s` is when it showed, which takes a turn."""
    moved = f"by {by_s:.1f} s the time offset had moved by {1e3 * size_s:+.0f} ms."
    if abs(size_s) < EXPOSURE_S:
        return Finding("exposure", f"A change of exposure, or a small clock step: {moved}", _FIXED_EXPOSURE, "note")
    return Finding("clock_step", f"There is a clock step: {moved}", _ONE_CLOCK)


def describe_live_drift(drift: float) -> Finding:
    return Finding("clock_drift", f"The time offset keeps moving, by {1e3 * drift:+.2f} ms a second.", _ONE_CLOCK)


def _listed(slips: list[Slip], first_ns: int) -> str:
    more = [f"and {len(slips) - _LISTED} more"] if len(slips) > _LISTED else []
    return "; ".join([_slip(slip, first_ns) for slip in slips[:_LISTED]] + more)


def _slip(slip: Slip, first_ns: int) -> str:
    step = slip.step
    at_s, since_s, until_s = ((stamp_ns - first_ns) * 1e-9 for stamp_ns in (step.at_ns, *step.between_ns))
    when = f"between {since_s:.1f} and {until_s:.1f} s" if until_s - since_s > _VAGUE_S else f"at {at_s:.1f} s"
    size_ms, lost = 1e3 * step.size_s, round(step.size_s / slip.interval_s)
    what = {
        "camera": f"the camera's stamps jump by {-size_ms:+.0f} ms",
        "lost_frames": f"{'a frame is' if lost == 1 else f'{lost} frames are'} lost ({size_ms:.0f} ms) with no gap in "
        "the stamps",
        "imu": f"the IMU's stamps jump by {size_ms:+.0f} ms",
        "imu_unmarked": f"the IMU's stamps go back, or its samples are lost with no gap, by {-size_ms:.0f} ms",
        "exposure": f"the time offset moves by {size_ms:+.0f} ms",
    }
    return f"{when} {what[slip.cause]}"
