"""Estimating as if live and auditing the calibration by turns, until the audit finds nothing more to repair."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace

from ct_sfm_ros.arrays import Array
from ct_sfm_ros.calibration.audit.suspects import MOUNT, Names
from ct_sfm_ros.calibration.evidence import Evidence
from ct_sfm_ros.calibration.measured import Calibrated, measured, unshown
from ct_sfm_ros.calibration.parameters import is_repair
from ct_sfm_ros.calibration.whole import RecordingInspector
from ct_sfm_ros.errors import EstimationError, InputError
from ct_sfm_ros.findings import Finding
from ct_sfm_ros.frontend.imu.steadied import steadied_rig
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


def inspected(
    front: Tracked, given: Calibration, settings: Settings, progress: Progress = no_progress, asked: Names = frozenset()
) -> tuple[RecordingInspector, Replayed | EstimationError]:
    """Return the inspector, and a live run made with nearly its calibration.

    A camera's log of its stabilisation is tried first. It stands if the images then pass as those of a rigid rig.
    """
    if front.picture_log and settings.calibrate.stabiliser != "auto":
        front.steady_by(None)
    if (log := front.picture_log) is None:
        return _inspected(front, given, settings, progress, asked)
    with suppress(InputError, EstimationError):
        # The lever arm turns with the body, so the steadied IMU cannot show it.
        as_rigid = settings.updated({"calibrate.stabiliser": "none"})
        inspector, live = _inspected(front, steadied_rig(given, log), as_rigid, progress, asked - {"lever_arm"})
        if isinstance(live, Replayed) and not any(
            finding.is_doubt for finding in (*inspector.findings, *unshown(inspector))
        ):
            inspector.of_samples.append(_LOGGED if given.T_cam_imu is None else _LOGGED_DESPITE_MOUNT)
            return inspector, live
    front.steady_by(None)
    inspector, live = _inspected(front, given, settings, progress, asked)
    inspector.of_samples.append(REFUTED_LOG)
    return inspector, live


def _inspected(
    front: Tracked, given: Calibration, settings: Settings, progress: Progress, asked: Names
) -> tuple[RecordingInspector, Replayed | EstimationError]:
    """A right calibration takes one round."""
    inspector, last = RecordingInspector(given, settings, asked), None
    _track_and_check(front, inspector)
    for attempts_left in reversed(range(_ATTEMPTS)):
        if inspector.needs_tracking(front.tracked_with or given):
            _track_and_check(front, inspector)
        try:
            with front.timed("estimate"):
                frames, wheels = inspector.evidence.frames, inspector.usable(inspector.evidence.wheels)
                live = replay(frames, inspector.imu, inspector.belief, settings, progress, wheels)
        except EstimationError as error:
            if last is None and attempts_left and inspector.second_guess():
                continue
            return last or (inspector, error)  # if there is a last, its repair did harm
        before = inspector.case
        with front.timed("calibrate"):
            inspector.audit_on(live)
        if not is_repair(live.calibration, inspector.calibration):
            return inspector, live
        last = inspector.unsettled(before), live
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
    front = FrontEnd(frames, frame_count, imu, settings, mask, progress, picture_log=picture_log)
    return calibrate_tracked(front, given, settings, progress)


def calibrate_tracked(
    front: Tracked, given: Calibration, settings: Settings, progress: Progress = no_progress
) -> Calibrated:
    settings = settings.updated({"estimator.hold_calibration": False, "map.enabled": False})
    with front.explaining():
        result = measured(inspected(front, given, settings, progress, MOUNT)[0])
    return replace(result, findings=front.findings + result.findings)


def _track_and_check(front: Tracked, inspector: RecordingInspector) -> None:
    tracks = front.track(inspector.calibration)
    with front.timed("calibrate"):
        inspector.check(Evidence(tracks, front.imu, front.wheels, logged_ns=front.logged_ns))
