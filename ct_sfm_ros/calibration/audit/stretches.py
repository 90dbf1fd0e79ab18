"""A few seconds of a run, solved by themselves, and what they say of every number of the calibration."""

from collections.abc import Sequence
from copy import copy
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from ct_sfm_ros.arrays import Array
from ct_sfm_ros.bundle import weights
from ct_sfm_ros.bundle.aids import NO_AIDS, Aids
from ct_sfm_ros.bundle.bundle import Bundle
from ct_sfm_ros.bundle.full import bundle_over
from ct_sfm_ros.bundle.health import scale_jacobian
from ct_sfm_ros.bundle.priors import Belief, set_prior
from ct_sfm_ros.bundle.segment import Segment
from ct_sfm_ros.sensors import Calibration, ImuSamples, Tracks
from ct_sfm_ros.settings import Settings
from ct_sfm_ros.solver import levenberg, rig
from ct_sfm_ros.solver.linearisation import Linearisation
from ct_sfm_ros.solver.parameters import Parameters

SHORTEST_NS = 2 * 10**9
_USUAL_NS, MOST = 4 * 10**9, 6
_KEYFRAME_INTERVAL_S, _TRACK_KNOTS = 0.235, 120
_OUTLIER_LIMIT = 8.0  # wide, since a wrong lens shows first in the tracks that fit worst


@dataclass(frozen=True)
class Evidence:
    """The cost x'Hx - 2 pull'x of the calibration at x, with the trajectory and the landmarks at their best for it.

    x is the rig's vector, counted from the calibration that was asked about.
    """

    hessian: Array
    pull: Array

    def gain(self, x: Array) -> float:
        return float(x @ (2.0 * self.pull - self.hessian @ x))

    def silent_on(self, direction: Array, sigma: float = np.inf) -> "Evidence":
        """Return what is left if it may err along a direction, by some standard deviation or at will."""
        along = self.hessian @ direction
        share = along / max(direction @ along + sigma**-2, 1e-9)
        return Evidence(self.hessian - np.outer(share, along), self.pull - share * (direction @ self.pull))

    def __add__(self, other: "Evidence") -> "Evidence":
        return Evidence(self.hessian + other.hessian, self.pull + other.pull)

    def __sub__(self, other: "Evidence") -> "Evidence":
        return Evidence(self.hessian - other.hessian, self.pull - other.pull)

    def __truediv__(self, factor: float) -> "Evidence":
        return Evidence(self.hessian / factor, self.pull / factor)


class Stretch:
    def __init__(
        self,
        segment: Segment,
        span_ns: tuple[int, int],
        tracks: Sequence[Tracks],
        imu: ImuSamples,
        settings: Settings,
        aids: Aids = NO_AIDS,
        measures: bool = False,
    ) -> None:
        self.imu, self.is_solved = imu.between(*span_ns), False
        spline = segment.motion.spline.since(span_ns[0]).until(span_ns[1])
        motion = replace(segment.motion, spline=spline, calibration=segment.motion.calibration.cameras[0])
        motion = replace(motion, spline=motion.spline.on_knots(*_spacing_s(motion, self.imu, measures)))
        self.bundle = bundle_over(motion, [], tracks, imu, settings, aids, _KEYFRAME_INTERVAL_S / (1 + measures))
        # The band is as wide as a track has knots, and the work grows with its square.
        self.bundle.structure = self.bundle.structure.cut(_TRACK_KNOTS * motion.spline.rotation.spacing_ns)
        # Of the relative scale and the six biases: their variances given the calibration, and how they follow it
        self.variance, self.by_rig = np.full(7, 1e6), np.zeros((7, rig.SIZE))
        self._found: Evidence | None = None  # counted from the bundle's own calibration

    def copy(self) -> "Stretch":
        twin = copy(self)
        twin.bundle = replace(self.bundle)
        return twin

    def solve(self, calibration: Calibration, iterations: int) -> None:
        """Fit the trajectory and the landmarks to a calibration."""
        bundle = self.bundle
        if calibration is bundle.motion.calibration and self._found is not None:
            return
        bundle.motion = replace(bundle.motion, calibration=calibration)
        _believe(bundle, Belief(calibration, {}))
        if not self.is_solved:
            bundle.triangulate_all()
        self.is_solved, self._found = bool(np.isfinite(bundle.adjust(iterations, tolerance=1e-3).costs[-1])), None
        bundle.factor = None  # megabytes, of no further use

    def evidence(self, origin: Calibration, sigma: dict[str, float]) -> Evidence:
        """Return the evidence near the last solution. `sigma` keeps the system definite, and is taken out again."""
        calibration = self.bundle.motion.calibration
        self._found = found = self._found or self._linearise(Belief(calibration, sigma))
        return Evidence(found.hessian, found.pull + found.hessian @ rig.difference(calibration, origin))

    def _linearise(self, belief: Belief) -> Evidence:
        bundle, hessian, pull = replace(self.bundle), np.zeros((rig.SIZE, rig.SIZE)), np.zeros(rig.SIZE)
        bundle.reject(_OUTLIER_LIMIT)
        _believe(bundle, belief)
        linked = bundle.structure.select(bundle.structure.observations.counts > 1)
        if (step := Linearisation(*bundle.posed(linked)).step(levenberg.WARM)) is None:
            return Evidence(hessian, pull)
        sigma, layout = rig.sigmas(belief.calibration, belief.sigma), bundle.motion.layout
        free = np.flatnonzero(sigma)
        count, columns = len(free), np.concatenate([layout.rig[free], layout.bias[len(layout.bias) // 2]])
        picked = np.zeros((len(columns), layout.size))
        picked[np.arange(len(columns)), columns] = np.concatenate([1.0 / sigma[free], np.ones(6)])
        covariance = step.factor.covariance(np.insert(picked, count, scale_jacobian(bundle.motion), axis=0))
        information, shared = np.linalg.inv(covariance[:count, :count]), covariance[count:, :count]
        self.variance = np.abs((covariance[count:, count:] - shared @ information @ shared.T).diagonal())
        self.by_rig = shared @ information @ (np.eye(rig.SIZE)[free] / sigma[free, None])
        hessian[np.ix_(free, free)] = (information - np.eye(count)) / np.outer(sigma[free], sigma[free])
        pull[free] = information @ (picked[:count] @ step.motion) / sigma[free]
        return Evidence(hessian, pull)


def _spacing_s(live: Parameters, imu: ImuSamples, measures: bool) -> tuple[float, float]:
    """Return the knot spacings of rotation and position, for a stretch that tests a calibration or `measures` one.

    The live knots will do for a test. But on rough ground most of what shows the timing is a fast rocking, and a
    spline that loses a hundredth of it makes the readout a millisecond short.
    """
    spline, noise = live.spline, live.calibration.noise
    spacing_s = weights.finest_rotation_spacing_s(imu, noise) if measures else spline.rotation.spacing_s
    # A shake that the rotation follows and the position cannot would be put down to the accelerometer's gain.
    return spacing_s, min(spacing_s, spline.position.spacing_s)


def _believe(bundle: Bundle, belief: Belief) -> None:
    spline = bundle.motion.spline
    set_prior(bundle, belief, spline.origin_ns + 2 * spline.position.spacing_ns)


def moving_spans_ns(segment: Segment) -> list[tuple[int, int]]:
    """Return the times between rests. At rest there is only noise, which would pass for evidence."""
    spline = segment.motion.spline
    rests_ns = [(spline.origin_ns,) * 2, *sorted(segment.rests_ns), (spline.end_ns,) * 2]
    spans_ns = [
        (max(before[1], spline.origin_ns), min(after[0], spline.end_ns)) for before, after in pairwise(rests_ns)
    ]
    return [(start_ns, end_ns) for start_ns, end_ns in spans_ns if end_ns - start_ns >= SHORTEST_NS]


def cut_stretches(
    segments: Sequence[Segment],
    tracks: Sequence[Tracks],
    imu: ImuSamples,
    settings: Settings,
    aids: Aids,
    measures: bool,
) -> list[Stretch]:
    """Tile the motion. Of a long recording, keep the tile that turns most in each of a few sections."""
    tiles = []
    for segment in segments:
        for start_ns, end_ns in moving_spans_ns(segment):
            count = max(round((end_ns - start_ns) / _USUAL_NS), min((end_ns - start_ns) // SHORTEST_NS, 2))
            edges_ns = [start_ns + (end_ns - start_ns) * k // count for k in range(count + 1)]
            tiles += [(segment, span_ns) for span_ns in pairwise(edges_ns)]
    turning = np.array([np.linalg.norm(imu.between(*span_ns).gyro_rad_s.std(axis=0)) for _, span_ns in tiles])
    sections = np.array_split(np.arange(len(tiles)), min(MOST, len(tiles))) if tiles else []
    chosen = [tiles[rows[turning[rows].argmax()]] for rows in sections]
    return [Stretch(segment, span_ns, tracks, imu, settings, aids, measures) for segment, span_ns in chosen]
