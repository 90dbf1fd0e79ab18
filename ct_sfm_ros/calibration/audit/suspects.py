"""Which numbers of a calibration the evidence speaks against.

Every number has a tolerance, within which good calibrations lie, and a range, within which wrong ones do. An
explanation gives some numbers their range. Lens, gyro and mount can imitate each other, so explanations are compared
by how probable they make the evidence, which also charges each for the freedom that it takes. A number
that its file calls much less certain than the tolerance is loose: it always moves, with the file's sigma as its prior.
"""

from collections.abc import Collection, Sequence
from typing import NamedTuple

import numpy as np

from ct_sfm_ros.arrays import Array
from ct_sfm_ros.calibration.audit.stretches import Evidence
from ct_sfm_ros.sensors import GRAVITY_M_S2, Calibration, ImuSamples
from ct_sfm_ros.settings import Settings
from ct_sfm_ros.solver import rig

Names = frozenset[str]

_ODDS, _FOCAL_ODDS, _CLEARLY = 10.0, 2.0, 4.0  # twice the log of the odds against any one fault
_BENDS, _LARGE_FOCAL = 0.02, 0.006  # in focal lengths
_LOOSE = 3.0  # tolerances
_CONFIRMED = 0.3  # share of its gain that an explanation must keep on stretches that it was not fitted to
# Cross-talk and noise on an axis, in rad/s and m/s^2. Where the axis feels little else, they pass for any gain.
_STRAY = np.repeat([0.001, 0.015], 3)
# Unless the accelerometer feels this much on every axis, the gain of one is the scale of the world, and noise moves it.
_FELT_M_S2 = 0.8
_FELT_RAD_S = 0.04
_SMOOTHING_S = 0.25


class Suspect(NamedTuple):
    """Standard deviations are in the units of the rig's vector; those of focal length and centre, in focal lengths."""

    block: str  # of rig.COLUMNS
    tolerance: float
    range: float
    direction: tuple[float, ...] = ()  # within the block; all of it if none is given
    brings: tuple[str, ...] = ()  # what must be free to move with it
    odds: float = _ODDS


_AXES = {"x": (1.0, 0.0, 0.0), "y": (0.0, 1.0, 0.0), "z": (0.0, 0.0, 1.0)}
SUSPECTS = {
    "time_offset": Suspect("time_offset", 0.005, 0.005),
    "readout": Suspect("readout", 0.003, 0.003),
    "rotation": Suspect("rotation", 0.004, 0.04),
    "lever_arm": Suspect("lever_arm", 0.008, 0.15),
    "focal": Suspect("focal", 0.001, 0.05, (1.0, 1.0)),
    "aspect": Suspect("focal", 0.001, 0.02, (1.0, -1.0), ("focal",), 3 * _ODDS),
    "centre": Suspect("centre", 0.004, 0.08, (), ("rotation",)),
    "distortion": Suspect("distortion", 0.003, 0.1, (), ("focal",)),
    "gyro": Suspect("gyro_gain", 0.001, 0.1, (1.0, 1.0, 1.0)),
    **{f"gyro_{axis}": Suspect("gyro_gain", 0.002, 0.1, direction) for axis, direction in _AXES.items()},
    "accel": Suspect("accel_scale", 0.008, 0.1),
    **{
        f"accel_{axis}": Suspect("accel_gain", 0.005, 0.1, direction, (), 1.5 * _ODDS)
        for axis, direction in _AXES.items()
    },
    "accel_delay": Suspect("accel_delay_s", 0.001, 0.03),
}
_CHANNELS = [f"{sensor}_{axis}" for sensor in ("gyro", "accel") for axis in _AXES]
TIMING = frozenset({"time_offset", "readout"})  # always refined
LENS = frozenset({"focal", "aspect", "centre", "distortion"})
MOUNT = frozenset({"rotation", "lever_arm"})


class Felt(NamedTuple):
    variation: Array  # of each of the IMU's six channels, vibration left out
    gravity: Array  # how much of it each feels
    only_axis: Array | None  # if all turns are about one


class Estimate(NamedTuple):
    x: Array  # the rig's vector
    covariance: Array
    merit: float  # twice the log of the evidence's probability


class Case:
    """A calibration on trial, with the evidence of some stretches."""

    def __init__(self, calibration: Calibration, parts: Sequence[Evidence], felt: Felt) -> None:
        self._columns = {name: _columns(suspect, calibration) for name, suspect in SUSPECTS.items()}
        self._tolerance = {name: suspect.tolerance for name, suspect in SUSPECTS.items()}
        self.loose = loose(calibration)
        variation, steady, only_axis = felt
        if only_axis is not None:  # only vibration speaks of the lever arm along it, and that misleads
            height = np.zeros(rig.SIZE)
            height[rig.COLUMNS["lever_arm"]] = only_axis
            parts = [part.silent_on(height) for part in parts]
        for name, stray in zip(
            _CHANNELS, _STRAY / np.where(steady > 0.8 * GRAVITY_M_S2, steady, variation), strict=True
        ):
            self._tolerance[name] = min(self._tolerance[name] + stray, SUSPECTS[name].range)
        self._unfelt = set(_CHANNELS[3:] if variation[3:].min() < _FELT_M_S2 else ())
        # Errors of tracks are not independent. How much more the stretches disagree than they should shows by how much.
        whole = sum(parts[1:], parts[0])
        fits = [(part, *self.estimate(SUSPECTS, evidence=part)[:2]) for part in (*parts, whole)]
        gains, freedoms = np.array([(part.gain(x), np.sum(C * part.hessian)) for part, x, C in fits]).T
        self.dispersion = max((gains[:-1].sum() - gains[-1]) / max(freedoms[:-1].sum() - freedoms[-1], 1.0), 1.0)
        self.parts, self.whole = [part / self.dispersion for part in parts], whole / self.dispersion
        # Turns about one axis show the focal length only against the gyro's gain. What tells the two apart is how
        # the image bends, and a right lens on a real car seems 2 to 3 % out by that.
        both = (self._columns["focal"] + self._columns["gyro"])[:, 0]
        self._sure = self.whole if only_axis is None else self.whole.silent_on(both, _BENDS)
        self._near = _ODDS if only_axis is None else 2 * _ODDS

    def estimate(self, freed: Collection[str], tolerant: bool = False, evidence: Evidence | None = None) -> Estimate:
        """Give the freed numbers their range. The rest are held or, if `tolerant`, get their tolerance."""
        evidence = evidence or self.whole
        sigmas = {
            name: SUSPECTS[name].range if name in freed else self._tolerance[name] * tolerant for name in SUSPECTS
        }
        spread = np.hstack(
            [np.maximum(sigmas[name], self.loose.get(name, 0.0)) * self._columns[name] for name in sigmas]
        )
        information = np.eye(spread.shape[1]) + spread.T @ evidence.hessian @ spread
        covariance = spread @ np.linalg.solve(information, spread.T)
        x = covariance @ evidence.pull
        return Estimate(x, covariance, float(x @ evidence.pull - np.linalg.slogdet(information)[1]))

    def accuse(self, freed: Names) -> Names:
        """Return `freed`, with what else the evidence contradicts."""

        def merit(names: Names) -> float:
            return self.estimate(names, True).merit - sum(odds[name] for name in names - freed - _brought(names))

        odds, chosen = {name: suspect.odds for name, suspect in SUSPECTS.items()}, freed
        # Half a per cent of focal length can bend a path, so less evidence will do where the gyro is clearly not it.
        # Right lenses stay well clear of these odds; at the usual ones, such an error is almost never found.
        of_gyro = max(merit(freed | {name}) for name in ("gyro", *_CHANNELS[:3]))
        odds["focal"] = _FOCAL_ODDS if merit(freed | {"focal"}) > of_gyro + _CLEARLY else _ODDS
        while True:
            others = [chosen ^ {name} for name in SUSPECTS if name not in freed | self._unfelt]
            merits = {names | _brought(names): merit(names | _brought(names)) for names in (chosen, *others)}
            better = sorted((names for names in merits if merits[names] > merit(chosen)), key=lambda n: -merits[n])
            if (best := next((n for n in better if n < chosen or self._is_confirmed(n, chosen)), None)) is None:
                return chosen
            chosen = best

    def rival(self, accused: Names, freed: Names) -> Names | None:
        """Return what else may well be the truth: another sensor's fault in place of one, or one more."""

        def merit(names: Names) -> float:
            return self.estimate(names | _brought(names), True).merit

        others, best = [name for name in SUSPECTS if name not in accused | self._unfelt], merit(accused)
        least = {accused | {other}: best + SUSPECTS[other].odds for other in others}
        for name in accused - freed - _brought(accused):
            rest = accused - {name} - (_brought({name}) - freed)
            needed = max(best - self._near, merit(rest) + _CLEARLY)
            least |= {rest | {other}: needed for other in others if _sensor(other) != _sensor(name)}
        margins = {names | _brought(names): merit(names) - needed for names, needed in least.items()}
        return max((names for names in margins if margins[names] > 0), key=margins.__getitem__, default=None)

    def _is_confirmed(self, new: Names, old: Names) -> bool:
        """A large change of the focal length must not rest on how the image bends."""
        focal = self._columns["focal"][:, 0]
        is_large = abs((self.estimate(new).x - self.estimate(old).x) @ focal) > _LARGE_FOCAL * (focal @ focal)
        sure_gain = self.estimate(new, True, self._sure).merit - self.estimate(old, True, self._sure).merit
        return (sure_gain > _FOCAL_ODDS or not is_large) and self._predicts_better(new, old)

    def _predicts_better(self, new: Names, old: Names) -> bool:
        """Tell whether an explanation also wins on each stretch when it is fitted to the others."""

        def gain(fitted: Evidence, tested: Evidence) -> float:
            return tested.gain(self.estimate(new, True, fitted).x) - tested.gain(self.estimate(old, True, fitted).x)

        return sum(gain(self.whole - part, part) for part in self.parts) > _CONFIRMED * abs(
            gain(self.whole, self.whole)
        )


def wanted(given: Calibration, settings: Settings) -> Names:
    """Return what is estimated whatever the evidence, since it is absent or asked for."""
    lens = LENS if settings.calibrate.free_lens or not given.has_lens else ()
    accel = ("accel",) if settings.calibrate.free_accel_scale else ()
    return TIMING.union(lens, accel, MOUNT if given.T_cam_imu is None else ())


def loose(calibration: Calibration) -> dict[str, Array]:
    """Return the sigma in each direction of the suspects that the calibration itself is unsure of."""
    certainty, found = calibration.certainty, {}
    for block, name in {suspect.block: name for name, suspect in reversed(SUSPECTS.items())}.items():
        suspect = SUSPECTS[name]
        sigma = np.minimum(certainty.sigma.get(block, [suspect.range * (block in certainty.assumed)]), suspect.range)
        if sigma.max() > _LOOSE * suspect.tolerance:
            count = _columns(suspect, calibration).shape[1]
            found[name] = sigma.max(keepdims=True) if suspect.direction else np.resize(sigma, count)
    return found


def ranges(calibration: Calibration) -> dict[str, float]:
    """Return the range of each block, as a `Belief` takes it."""
    return {suspect.block: suspect.range * _unit(suspect, calibration) for suspect in reversed(SUSPECTS.values())}


def excitation(stretches: Sequence[ImuSamples]) -> Felt:
    covariances, means = [], []
    for imu in stretches:
        count = max(round((imu.t_ns[-1] - imu.t_ns[0]) * 1e-9 / _SMOOTHING_S), 1)
        blocks = np.array_split(np.hstack([imu.gyro_rad_s, imu.accel_m_s2]), min(count, len(imu)))
        covariances.append(np.cov([block.mean(axis=0) for block in blocks], rowvar=False, bias=True))
        means.append(np.abs([0.0, 0.0, 0.0, *imu.accel_m_s2.mean(axis=0)]))
    covariance = np.mean(covariances, axis=0)
    variances, axes = np.linalg.eigh(covariance[:3, :3])
    only_axis = axes[:, 2] if variances[:2].sum() < _FELT_RAD_S**2 else None
    return Felt(np.sqrt(covariance.diagonal()) + 1e-9, np.mean(means, axis=0), only_axis)


def _unit(suspect: Suspect, calibration: Calibration) -> float:
    if suspect.block == "readout":
        return float(calibration.readout_s != 0.0)  # a global shutter is certain
    return calibration.camera.fx if suspect.block in ("focal", "centre") else 1.0


def _columns(suspect: Suspect, calibration: Calibration) -> Array:
    """Return the directions (rig.SIZE, n) in which a suspect moves the rig's vector."""
    units = rig.sigmas(calibration, {suspect.block: _unit(suspect, calibration)})
    if not suspect.direction:
        return np.diag(units)[:, units > 0]
    units[rig.COLUMNS[suspect.block]] *= suspect.direction
    return units[:, None]


def _sensor(name: str) -> str:
    return "camera" if name in LENS | MOUNT else name.partition("_")[0]


def _brought(names: Collection[str]) -> Names:
    return frozenset(other for name in names for other in SUSPECTS[name].brings)
