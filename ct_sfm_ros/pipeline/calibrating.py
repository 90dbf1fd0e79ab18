"""Estimating as if live and auditing the calibration by turns, until the audit finds nothing more to repair."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

from ct_sfm_ros.arrays import Array
from ct_sfm_ros.calibration.audit.suspects import MOUNT, Names
from ct_sfm_ros.calibration.cameras.whole import RecordedCameras
from ct_sfm_ros.calibration.cameras.yardstick import SUSPECT
from ct_sfm_ros.calibration.evidence import Evidence
from ct_sfm_ros.calibration.measured import Calibrated, measured, unshown
from ct_sfm_ros.calibration.parameters import is_repair
from ct_sfm_ros.calibration.whole import RecordingInspector
from ct_sfm_ros.errors import EstimationError, InputError
from ct_sfm_ros.findings import Finding, texts
from ct_sfm_ros.frontend.imu.picture_log import steadied_rig
from ct_sfm_ros.live.replay import Replayed, replay
from ct_sfm_ros.pipeline.front import FrontEnd, Tracked
from ct_sfm_ros.results import Progress, no_progress
from ct_sfm_ros.sensors import Calibration, Film, Frame, ImuSamples, PictureLog
from ct_sfm_ros.settings import Settings

_ATTEMPTS = 4
_LOGGED = Finding(
    "stabilised", "The footage is stabilised. The camera's log of that fits the images, and is used.", severity="note"
)
_LOGGED_DESPITE_MOUNT = replace(
    _LOGGED, fix="The given T_cam_imu holds only for an unturned picture.", severity="warning"
)
REFUTED_LOG = Finding(
    "picture_log", "The images do not bear out the camera's log of its stabilisation, so it is not used."
)


class Inspected(NamedTuple):
    inspector: RecordingInspector  # of the first camera and the IMU
    live: Replayed | EstimationError  # made with nearly its calibration
    cameras: RecordedCameras


def inspected(
    front: Tracked, given: Calibration, settings: Settings, progress: Progress = no_progress, asked: Names = frozenset()
) -> Inspected:
    """A camera's log of its stabilisation is tried first. It stands if the images then pass as those of a rigid rig."""
    if front.picture_log and settings.calibrate.stabiliser != "auto":
        front.steady_by(None)
    if (log := front.picture_log) is None:
        return _inspected(front, given, settings, progress, asked)
    with suppress(InputError, EstimationError):
        # The lever arm turns with the body, so the steadied IMU cannot show it.
        as_rigid = settings.updated({"calibrate.stabiliser": "none"})
        inspector, live, _ = found = _inspected(
            front, steadied_rig(given, log), as_rigid, progress, asked - {"lever_arm"}
        )
        if isinstance(live, Replayed) and not any(
            finding.is_doubt for finding in (*inspector.findings, *unshown(inspector))
        ):
            inspector.of_samples.append(_LOGGED if given.T_cam_imu is None else _LOGGED_DESPITE_MOUNT)
            return found
    front.steady_by(None)
    found = _inspected(front, given, settings, progress, asked)
    found.inspector.of_samples.append(REFUTED_LOG)
    return found


def _inspected(front: Tracked, given: Calibration, settings: Settings, progress: Progress, asked: Names) -> Inspected:
    """A right calibration takes one round."""
    cameras, last = RecordedCameras(given, settings, front.track_further, asked), None
    cameras.take_depth(front.depth)
    cameras.find_pairs(front.track(cameras.first))
    inspector = RecordingInspector(cameras.first, settings, asked)
    _check(front, inspector)
    for attempts_left in reversed(range(_ATTEMPTS + 3 * bool(cameras.further or cameras.depth))):
        if inspector.needs_tracking(front.tracked_with or given):
            front.track(inspector.calibration)
            _check(front, inspector)
        cameras.check(inspector, is_stabilised=bool(front.picture_log or inspector.calibration.stabiliser))
        try:
            with front.timed("estimate"):
                (frames, further), wheels = cameras.frames(inspector), inspector.usable(inspector.evidence.wheels)
                belief, ranges = inspector.belief.with_cameras(further), cameras.rangefinder
                live = replay(frames, inspector.imu, belief, settings, progress, wheels, ranges)
        except EstimationError as error:
            if attempts_left and (cameras.suspend_yardsticks() or cameras.resume_yardsticks()):
                continue
            if last is None and attempts_left and inspector.second_guess():
                continue
            return last or Inspected(inspector, error, cameras)  # if there is a last, its repair did harm
        if attempts_left and live.estimator.refutals >= SUSPECT and cameras.suspend_yardsticks():
            continue
        before = inspector.case
        with front.timed("calibrate"):
            inspector.audit_on(live)
            is_outdated = is_repair(live.calibration, inspector.calibration) or cameras.audit_on(live, inspector)
        if not is_outdated:
            return Inspected(inspector, live, cameras)
        last = Inspected(inspector.unsettled(before), live, cameras.copy())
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
    picture_log: PictureLog | None = None,
    more_films: Sequence[Film] = (),
) -> Calibrated:
    """Estimate mount and timing, given or not, and repair the rest, with standard deviations."""
    front = FrontEnd(frames, frame_count, imu, settings, mask, progress, picture_log=picture_log, more_films=more_films)
    return calibrate_tracked(front, given, settings, progress)


def calibrate_tracked(
    front: Tracked, given: Calibration, settings: Settings, progress: Progress = no_progress
) -> Calibrated:
    settings = settings.updated({"estimator.hold_calibration": False, "map.enabled": False})
    with front.explaining():
        inspector, _, cameras = inspected(front, given, settings, progress, MOUNT)
        result = measured(inspector)
    calibration = cameras.with_first(result.calibration)
    faults = [finding for finding in cameras.all_findings if finding.severity != "note"]
    changes = result.changes + texts(cameras.all_findings, "note")
    return replace(result, calibration=calibration, findings=front.findings + result.findings + faults, changes=changes)


def _check(front: Tracked, inspector: RecordingInspector) -> None:
    with front.timed("calibrate"):
        inspector.check(Evidence(front.tracks, front.imu, front.wheels, logged_ns=front.logged_ns))
