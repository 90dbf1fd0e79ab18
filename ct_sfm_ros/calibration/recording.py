"""A recording's calibration as it is checked: first against the turns of the gyro, then by the audit."""

from dataclasses import dataclass, field, replace

from ct_sfm_ros.arrays import Array
from ct_sfm_ros.bundle.priors import Belief, held_belief
from ct_sfm_ros.calibration import repairs
from ct_sfm_ros.calibration.audit.suspects import LENS, MOUNT, TIMING, Names, ranges, wanted
from ct_sfm_ros.calibration.changes import describe_changes, describe_corrections
from ct_sfm_ros.calibration.lens import models as lens_models
from ct_sfm_ros.calibration.reconcile import Reconciled, reconcile
from ct_sfm_ros.calibration.rescue import NO_LENS, REFUTED, rescue
from ct_sfm_ros.calibration.turns import diagnosis
from ct_sfm_ros.calibration.turns.gyro_fit import GyroFit
from ct_sfm_ros.calibration.turns.heading import settle_heading
from ct_sfm_ros.calibration.turns.pairs import choose_pairs
from ct_sfm_ros.calibration.turns.review import Outcome, Review, amend, unchecked
from ct_sfm_ros.errors import EstimationError, InputError
from ct_sfm_ros.findings import Finding
from ct_sfm_ros.sensors import Calibration, ImuSamples, Tracks
from ct_sfm_ros.settings import Settings

_WRONG_HEADING_DEG = 30.0


@dataclass(frozen=True)
class Checked:
    streams: Reconciled
    stated: Calibration  # what was given, on the reconciled clock and axes
    rough: Calibration  # complete, as the turns showed it
    calibration: Calibration  # the best so far
    freed: Names  # numbers that are estimated whatever the evidence
    changed: set[str] = field(default_factory=set)  # what the turns filled in or corrected
    doubts: list[Finding] = field(default_factory=list)
    fit: GyroFit | None = None  # None if the turns showed nothing
    accused: Names = frozenset()  # what the last audit freed
    is_guess: bool = False  # whether the estimator must find the mount for itself, though one is given

    @property
    def tracks(self) -> list[Tracks]:
        return self.streams.tracks

    @property
    def imu(self) -> ImuSamples:
        return self.calibration.recorrected(self.streams.imu, self.streams.calibration)

    def belief(self, settings: Settings) -> Belief:
        if self.is_guess and self.calibration is self.rough:
            return Belief(self.calibration, {name: ranges(self.calibration)[name] for name in TIMING | MOUNT})
        is_rough = self.stated.T_cam_imu is None and self.calibration is self.rough
        return held_belief(self.calibration, settings) or Belief.usual(self.calibration, is_rough)

    @property
    def findings(self) -> list[Finding]:
        span_ns = (self.tracks[0].stamp_ns, self.tracks[-1].stamp_ns) if self.tracks else (0, 0)
        changes = describe_changes(self.stated, self.calibration, self.changed, span_ns)
        return [
            *self.streams.findings,
            *changes,
            *repairs.describe_repairs(self.stated, self.calibration),
            *self.doubts,
        ]

    def needs_tracking(self, tracked_with: Calibration) -> bool:
        """With a lens that is far out, or none, the tracker drops good features and lets bad ones pass."""
        apart = lens_models.difference(self.calibration.camera, tracked_with.camera)
        return apart > lens_models.FAR or not tracked_with.has_lens


def check(
    tracks: list[Tracks],
    imu: ImuSamples,
    given: Calibration,
    settings: Settings,
    logged_ns: Array | None = None,
    earlier: Checked | None = None,
) -> Checked:
    """Complete and correct a calibration as far as the turns can, or refuse it.

    `imu` is resampled, and `logged_ns` are its stamps before that. An `earlier` check hands on its lens.
    """
    imu, freed, trial = given.corrected(imu), wanted(given, settings), given
    if earlier is not None:
        trial = replace(given, camera=earlier.calibration.camera, has_lens=True)
        freed |= (earlier.freed | earlier.accused) & (LENS | {"rotation"})
    elif not given.has_lens:
        if (found := rescue(choose_pairs(tracks), imu, given, Review(Outcome.NO_LENS))) is None:
            raise EstimationError(NO_LENS)
        trial, freed = found[0], freed | found[1]
    streams = reconcile(tracks, imu, trial, settings, logged_ns)
    if streams.seen.outcome in REFUTED and (found := rescue(choose_pairs(tracks), imu, trial, streams.seen)):
        rescued = reconcile(tracks, found[0].recorrected(imu, trial), found[0], settings, logged_ns)
        if rescued.seen.outcome not in REFUTED:
            if not settings.calibrate.repair:
                raise InputError(" ".join(map(str, repairs.describe_repairs(trial, found[0], applied=False))))
            streams, freed = rescued, freed | found[1]
    stated = replace(streams.calibration, camera=given.camera, has_lens=given.has_lens, gyro_gain=given.gyro_gain)
    return _completed(streams, stated, freed, settings)


def second_guess(checked: Checked, settings: Settings) -> Checked | None:
    """Return what to try when the turns have let a calibration pass, and yet no path fits it.

    That is another lens if the turns prefer one, and else a lever arm that is left to the estimator.
    """
    if checked.fit is None or checked.is_guess or not settings.calibrate.repair:
        return None
    found = rescue(choose_pairs(checked.tracks), checked.imu, checked.calibration, Review(Outcome.DOUBTFUL))
    if found is not None and not checked.freed >= LENS:
        return replace(checked, rough=found[0], calibration=found[0], freed=checked.freed | found[1])
    return replace(checked, is_guess=True)


def _completed(streams: Reconciled, stated: Calibration, freed: Names, settings: Settings) -> Checked:
    trial = streams.calibration
    if held_belief(trial, settings):
        return Checked(streams, stated, trial, trial, frozenset())
    seen = _with_heading(streams.seen, streams.imu, trial)
    if fallback := unchecked(trial, seen):
        return Checked(streams, stated, fallback[0], fallback[0], freed, doubts=fallback[1])
    if seen.outcome is not Outcome.FITS or seen.fit is None:
        raise EstimationError(seen.message)
    first_ns = streams.tracks[0].stamp_ns
    amended, doubts = amend(trial, seen.fit, first_ns), []
    if not settings.calibrate.repair:
        span_ns = first_ns, streams.tracks[-1].stamp_ns
        doubts = describe_corrections(trial, amended.calibration, amended.changed, span_ns, applied=False)
        streams = replace(streams, findings=[replace(f, is_doubt=f.severity != "note") for f in streams.findings])
        amended = amend(trial, seen.fit, first_ns, only_absent=True)
    rough, freed = amended.calibration, freed | (amended.changed & {"rotation"})
    return Checked(streams, stated, rough, rough, freed, amended.changed, doubts, seen.fit)


def _with_heading(seen: Review, imu: ImuSamples, given: Calibration) -> Review:
    """Raise InputError if recording and calibration cannot both be right. Complete a fit to turns about one axis."""
    if seen.outcome in (Outcome.CONTRADICTED, Outcome.DISAGREES):
        raise InputError(seen.message)
    if seen.outcome is not Outcome.FITS or seen.fit is None or seen.fit.weakest_turn[0] < diagnosis.UNSHOWN_DEG:
        return seen
    settled = settle_heading(seen.fit, imu)
    if given.T_cam_imu is None:
        if settled is None:
            raise EstimationError(diagnosis.one_axis(seen.fit))
        return replace(seen, fit=settled)
    if settled and diagnosis.angle_deg(settled.rig.R_cam_imu, given.T_cam_imu[:3, :3]) > _WRONG_HEADING_DEG:
        raise InputError(diagnosis.wrong_heading(settled, given.T_cam_imu[:3, :3]))
    return seen
