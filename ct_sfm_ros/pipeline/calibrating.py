"""Estimating as if live and auditing the calibration by turns, until the audit finds nothing more to repair."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import NamedTuple

from ct_sfm_ros.arrays import Array
from ct_sfm_ros.bundle.priors import held_belief
from ct_sfm_ros.calibration.audit.solve import Audit, audit
from ct_sfm_ros.calibration.audit.stretches import cut_stretches
from ct_sfm_ros.calibration.audit.suspects import MOUNT, Names, wanted
from ct_sfm_ros.calibration.measured import Calibrated, measured
from ct_sfm_ros.calibration.recording import Checked, check, second_guess
from ct_sfm_ros.calibration.repairs import describe_repairs, is_repair
from ct_sfm_ros.calibration.wheels import with_wheels
from ct_sfm_ros.errors import EstimationError
from ct_sfm_ros.findings import Finding
from ct_sfm_ros.live.replay import Replayed, replay
from ct_sfm_ros.pipeline.front import FrontEnd, Tracked
from ct_sfm_ros.results import Progress, no_progress
from ct_sfm_ros.sensors import Calibration, Frame, ImuSamples
from ct_sfm_ros.settings import Settings

_ATTEMPTS = 4
_UNSETTLED = Finding(
    "unsettled",
    "The run contradicts its calibration, and no repair of it holds.",
    "Record turns about all three axes, and give that to `ct-sfm calibrate`.",
    is_doubt=True,
)


class Settled(NamedTuple):
    checked: Checked
    audit: Audit
    live: Replayed | EstimationError  # made with a calibration that is near the checked one


def settle(
    front: Tracked, given: Calibration, settings: Settings, progress: Progress, freed: Names = frozenset()
) -> Settled:
    """A right calibration takes one round. The numbers in `freed` are estimated even if they are given."""
    checked, last = _check(front, given, settings), None
    for attempts_left in reversed(range(_ATTEMPTS)):
        if checked.needs_tracking(front.tracked_with or given):
            checked = _check(front, given, settings, checked)
        try:
            with front.timed("estimate"):
                live = replay(checked.tracks, checked.imu, checked.belief(settings), settings, progress)
        except EstimationError as error:
            if last is not None:  # the repair did harm
                break
            if not (attempts_left and (other := second_guess(checked, settings))):
                return Settled(checked, Audit(checked.calibration, checked.freed), error)
            checked = other
            continue
        with front.timed("calibrate"):
            audited, found = _audit(checked, live, freed, settings)
        if not is_repair(live.calibration, audited.calibration):
            return Settled(audited, found, live)
        last, checked = Settled(replace(checked, doubts=[*checked.doubts, _UNSETTLED]), found, live), audited
    assert last is not None
    return last


def calibrate(
    frames: Callable[[], Iterator[Frame]],
    frame_count: int,
    imu: ImuSamples,
    given: Calibration,
    settings: Settings,
    mask: Array | None = None,
    progress: Progress = no_progress,
) -> Calibrated:
    """Estimate mount and timing, given or not, and repair the rest, with standard deviations."""
    return calibrate_tracked(FrontEnd(frames, frame_count, imu, settings, mask, progress), given, settings, progress)


def calibrate_tracked(
    front: Tracked, given: Calibration, settings: Settings, progress: Progress = no_progress
) -> Calibrated:
    settings = settings.updated({"estimator.hold_calibration": False, "map.enabled": False})
    settled = settle(front, given, settings, progress, MOUNT)
    result = measured(settled.checked, settled.audit, wanted(given, settings) | MOUNT)
    return replace(result, findings=front.findings + result.findings)


def _check(front: Tracked, given: Calibration, settings: Settings, earlier: Checked | None = None) -> Checked:
    """Track with the best calibration so far, and check the given one afresh but for a better lens."""
    tracks = front.track(earlier.calibration if earlier else given)
    with front.timed("calibrate"):
        checked = check(tracks, replace(front.imu, wheels=None), given, settings, front.logged_ns, earlier)
        imu, faults = with_wheels(checked.streams.imu, front.imu.wheels, settings.calibrate.repair)
    return replace(checked, streams=replace(checked.streams, imu=imu, findings=checked.streams.findings + faults))


def _audit(checked: Checked, live: Replayed, freed: Names, settings: Settings) -> tuple[Checked, Audit]:
    freed, is_held = checked.freed | freed, held_belief(checked.calibration, settings) is not None
    stretches = cut_stretches(live.segments, checked.tracks, live.estimator.imu, settings, measures=freed >= MOUNT)
    start = max(live.segments, key=lambda segment: segment.length_ns).motion.calibration
    found = audit(stretches, checked.rough, start, freed, accuse=not is_held)
    if not settings.calibrate.repair and found.freed > freed:
        doubts = describe_repairs(checked.stated, found.calibration, applied=False)
        kinds = {doubt.kind for doubt in doubts}
        checked = replace(checked, doubts=[doubt for doubt in checked.doubts if doubt.kind not in kinds] + doubts)
        found = audit(stretches, checked.rough, start, freed, accuse=False)
    calibration = checked.rough if found.is_routine else found.calibration
    return (replace(checked, calibration=calibration, accused=found.freed) if found.stretches else checked), found
