"""What is believed of the further cameras of a rig, in a recording or a stream."""

from dataclasses import dataclass, replace

import numpy as np

from ct_sfm_ros.bundle.priors import Belief
from ct_sfm_ros.calibration.cameras.clock import Restamping
from ct_sfm_ros.calibration.cameras.yardstick import Yardstick
from ct_sfm_ros.calibration.inspector import Inspector
from ct_sfm_ros.calibration.parameters import NOT_USED, USED
from ct_sfm_ros.findings import Finding
from ct_sfm_ros.results import Reconstruction, Seen
from ct_sfm_ros.sensors import Calibration, Certainty
from ct_sfm_ros.settings import Settings
from ct_sfm_ros.solver import kinds
from ct_sfm_ros.stereo.checks import beside, explain
from ct_sfm_ros.stereo.matching import Matches
from ct_sfm_ros.stereo.pair import Pair

_ROUGH = {"rotation": 0.01, "lever_arm": 0.15}  # of a mounting that only the turns have shown
_APART = {"time_offset": 0.005, "rotation": 0.003, "lever_arm": 0.01}  # between two that were calibrated apart
_OUT_OF_ORDER_NS = 20_000_000
_LENS = slice(9, None)  # of a camera's columns


@dataclass
class Further:
    """All on the camera's own clock."""

    given: Calibration
    calibration: Calibration  # the best so far
    is_used: bool = False
    anchor: Calibration | None = None  # its partner as it was when the two were matched, if one trigger fires both
    clock: Restamping = Restamping()
    yardstick: Yardstick = Yardstick()  # its baseline

    @property
    def is_placed_exactly(self) -> bool:
        """Whether its mounting is given, and not merely what an earlier run made of the motion."""
        certainty = self.given.certainty
        return self.calibration is self.given and "lever_arm" not in {*certainty.sigma, *certainty.assumed}

    @property
    def has_baseline(self) -> bool:
        """Whether it gives the scale."""
        return self.is_used and self.anchor is not None


class Cameras:
    def __init__(self, given: Calibration, settings: Settings) -> None:
        self.first, *others = given.cameras  # as given, unless a pair has shown that to be another camera's
        self.further = {k: Further(own, own) for k, own in enumerate(others, 1)}
        self.findings: list[Finding] = []
        self._settings = settings

    def of(self, k: int, first: Calibration) -> Calibration:
        """Return a camera's calibration, where the first one's is this."""
        if k == 0:
            return first
        own = self.further[k]
        if own.anchor is None or own.calibration.partner is None:
            return own.calibration
        return _following(own.calibration, own.anchor, self.of(own.calibration.partner, first))

    def for_estimator(self, first: Calibration) -> tuple[Calibration, ...]:
        """Return them all on the first one's clock, with stand-ins for what is not known."""
        found = []
        for k, own in self.further.items():
            belief = Belief.provisional(best := self.of(k, first))
            calibration = replace(
                belief.calibration, has_lens=own.is_used and not (belief.is_blind or own.yardstick.is_suspended)
            )
            if best.time_offset_s is None:  # most drivers stamp all their cameras from one clock
                calibration = replace(calibration, time_offset_s=first.time_offset_s)
            if own.anchor is None:
                calibration = _unsure(calibration, {name: belief.sigma[name] for name in ("time_offset", "readout")})
            wanted = Restamping.between(calibration, first)
            if abs(wanted.shift_ns - own.clock.shift_ns) > _OUT_OF_ORDER_NS * bool(wanted.shift_ns) or wanted.rate:
                own.clock = wanted
            found.append(own.clock.of(calibration))
        return tuple(found)

    def partner_for(self, k: int, first: Calibration) -> tuple[int, Pair] | None:
        """Return the first camera that should overlap with this one."""
        for j in range(k):
            is_free = j == 0 or (self.further[j].is_used and self.further[j].calibration.partner is None)
            if is_free and (pair := Pair.of(self.of(j, first), self.further[k].calibration)) and pair.overlaps:
                return j, pair
        return None

    def lag_ns(self, k: int, j: int) -> int:
        """Return what must be added to a camera's stamps to have another's, as far as both are given."""
        own_s, other_s = ((self.further[n].given if n else self.first).time_offset_s for n in (k, j))
        return 0 if own_s is None or other_s is None else round(1e9 * (own_s - other_s))

    def pair_as_given(self, k: int, j: int, matches: Matches) -> bool:
        """Check two cameras that one trigger fires against their matches. If they fit, the second follows the first."""
        own, partner = self.further[k], self.of(j, self.first)
        if (found := explain(matches, partner, own.calibration)) is None:
            return False
        if found.evidence:
            may_repair = self._settings.calibrate.repair
            evidence = found.evidence.format(first=f"cam{j}", second=f"cam{k}")
            fix = f"{USED if may_repair else NOT_USED} {found.fix}"
            self.findings.append(Finding("stereo", evidence, fix, is_doubt=not may_repair))
            if not may_repair:
                return False
        if j:
            self.further[j].calibration = found.first
        else:
            self.first = found.first
        # What a file says of the camera alone is no measure of how well it is known against its partner.
        certainty = found.second.certainty if found.evidence else Certainty()
        own.calibration, own.anchor = replace(found.second, partner=j, certainty=certainty), found.first
        return True

    def pair_as_found(self, k: int, j: int, matches: Matches, first: Calibration) -> None:
        """Let two cameras share their points. They were calibrated apart, so the pose between them stays free."""
        own, partner = self.further[k], self.of(j, first)
        if (found := explain(matches, partner, own.calibration)) and found.first is partner:
            own.calibration = _unsure(replace(found.second, partner=j), _APART)

    def take_up(self, k: int, inspector: Inspector) -> None:
        """Use a camera as its own inspector has it."""
        own, belief = self.further[k], inspector.belief
        calibration = replace(belief.calibration, T_cam_cam0=None)
        own.calibration, own.is_used = _unsure(calibration, _ROUGH if "lever_arm" in belief.sigma else {}), True

    def leave_out(self, k: int, evidence: str) -> None:
        self.further[k].is_used = False
        self.findings.append(Finding("camera_unused", f"cam{k} is left out. {evidence}"))

    def with_first(self, first: Calibration) -> Calibration:
        """Return the whole rig."""
        return replace(first, more_cameras=tuple(self.of(k, first) for k in self.further)) if self.further else first

    def as_estimated(self, rig: Calibration) -> Calibration:
        """Take the estimator's rig, and return it with each camera on its own clock. Those not in use are as given."""
        found = {k: self.further[k].clock.back.of(own) for k, own in enumerate(rig.more_cameras, 1) if own.has_lens}
        further = tuple(found[k] if own.is_used and k in found else own.given for k, own in self.further.items())
        return replace(rig, more_cameras=further) if further else rig

    def on_own_clocks(self, found: Reconstruction) -> Reconstruction:
        """Return a run with the further cameras' stamps and calibrations as their inputs have them."""
        seen = {}
        for k, each in found.further.items():
            if self.further[k].is_used and found.calibration.more_cameras[k - 1].has_lens:
                back = self.further[k].clock.back
                sightings = replace(each.sightings, stamp_ns=back(each.sightings.stamp_ns))
                seen[k] = Seen(sightings, back(each.frame_stamps_ns), each.track_counts)
        return replace(found, calibration=self.as_estimated(found.calibration), further=seen)


def named(k: int, findings: list[Finding]) -> list[Finding]:
    """Return a camera's own findings as those of the rig. None is a doubt, since the other cameras check it."""
    return [replace(f, evidence=f"cam{k}: {f.evidence}", is_doubt=False, outdates="") for f in findings]


def _unsure(calibration: Calibration, sigma: dict[str, float]) -> Calibration:
    known = calibration.certainty
    widths = kinds.CAMERA.widths
    wider = {name: (max([value, *known.sigma.get(name, ())]),) * widths[name] for name, value in sigma.items()}
    return replace(calibration, certainty=known | Certainty(wider))


def _following(own: Calibration, was: Calibration, now: Calibration) -> Calibration:
    """Return a camera of a pair after its partner has been repaired: the two fitted each other, so both were wrong."""
    pair = Pair.between(was, own)
    lens = own.camera
    if now.camera != was.camera:
        lens = now.camera
        if own.camera != was.camera and own.camera.model == was.camera.model == now.camera.model:
            step = np.concatenate([np.zeros(_LENS.start), np.subtract(now.camera.lens, was.camera.lens)])
            lens = kinds.CAMERA.moved(own, step).camera
    lag_s = 0.0 if own.time_offset_s is None or was.time_offset_s is None else own.time_offset_s - was.time_offset_s
    is_alike = own.readout_s is None or was.readout_s in (None, own.readout_s)
    return replace(
        beside(now, own, pair.T_first_second),
        camera=lens,
        time_offset_s=None if now.time_offset_s is None else now.time_offset_s + lag_s,
        readout_s=now.readout_s if is_alike else own.readout_s,
        clock_drift=now.clock_drift,
        drift_origin_ns=now.drift_origin_ns - round(1e9 * lag_s),
    )
