"""What is believed of a rig, and a repair of that."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace

from ct_sfm_ros.calibration.audit.solve import Audit
from ct_sfm_ros.calibration.audit.suspects import Names
from ct_sfm_ros.calibration.clocks.recent import RecentStep, RunningClock
from ct_sfm_ros.calibration.evidence import Evidence
from ct_sfm_ros.calibration.turns.gyro_fit import GyroFit
from ct_sfm_ros.calibration.turns.review import Review
from ct_sfm_ros.findings import Finding
from ct_sfm_ros.sensors import Calibration
from ct_sfm_ros.settings import Settings


@dataclass(frozen=True)
class Case:
    """All that the checks have concluded. They always go on from the repaired rig, whatever the estimator is given."""

    settings: Settings
    stated: Calibration  # what was given, on the repaired clock and axes
    rough: Calibration  # as the turns have left it; the audit starts here
    calibration: Calibration  # the best so far
    freed: Names  # numbers that are estimated whatever the evidence
    changed: Names = frozenset()  # what the turns have filled in or corrected
    fit: GyroFit | None = None  # None if the turns have shown nothing
    objection: Review | None = None  # why the turns do not let the calibration pass, or not yet
    has_passed: bool = False
    has_sound_axes: bool = False
    is_grounded: bool = False  # whether the rig is a ground vehicle, as far as is known
    is_guess: bool = False  # whether the estimator must find the mount for itself
    loose: Mapping[str, float] = field(default_factory=dict)  # what else it must find, with standard deviations
    lacks_scale: bool = False  # whether it must assume a size for the path
    audit: Audit | None = None
    rival: Calibration | None = None  # of an earlier audit's repair, which later ones start from and cannot question
    clock: RunningClock = RunningClock()  # of a stream's camera
    wheel_divisors: tuple[float | None, ...] = (None, None)  # of speed and turn; None until the motion has shown it

    def restated(self, change: Callable[[Calibration], Calibration]) -> "Case":
        """Return it on another clock or other axes, which have words of their own."""
        return replace(self, stated=change(self.stated), rough=change(self.rough), calibration=change(self.calibration))


@dataclass(frozen=True)
class Repair:
    sensor: str  # whose numbers or samples it concerns
    case: Case  # as it stands afterwards. Any changed number of the calibration is worded by `parameters`
    faults: Sequence[Finding] = ()  # of the samples; the inspector adds what it does about them
    remarks: Sequence[Finding] = ()  # on what no repair can mend
    evidence: Evidence | None = None  # a recording's samples, mended
    step: RecentStep | None = None  # since when a stream's stamps have been wrong, and by how much


Check = Callable[[Evidence, Case], Repair | None]
