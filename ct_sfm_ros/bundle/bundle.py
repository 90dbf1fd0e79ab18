"""A stretch of trajectory with its measurements: what the window, refinement and calibration all adjust."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from ct_sfm_ros.arrays import Array
from ct_sfm_ros.bundle import depth, weights
from ct_sfm_ros.bundle.aids import Aids
from ct_sfm_ros.bundle.structure import Structure
from ct_sfm_ros.results import Cloud, Sightings, State
from ct_sfm_ros.solver import levenberg, rig
from ct_sfm_ros.solver.equations import Factor
from ct_sfm_ros.solver.linearisation import Evaluation
from ct_sfm_ros.solver.marginalisation import marginalise
from ct_sfm_ros.solver.parameters import Parameters
from ct_sfm_ros.solver.prior import Prior
from ct_sfm_ros.solver.problem import Held, ImageModel, Problem, Term, WeightedImu, between
from ct_sfm_ros.solver.stabiliser import Steadiness

_REST_SPEED_M_S = 0.0015  # any looser, and a creeping path would pay for itself by letting depths absorb pixel noise
_BEHIND = 4.0  # standard deviations below zero at which an inverse depth marks a moving point


@dataclass
class Bundle:
    motion: Parameters  # without landmarks, which `structure` holds
    structure: Structure
    imu: WeightedImu
    image: ImageModel
    held: Held = Held()
    prior: Prior | None = None
    rests_ns: list[tuple[int, int]] = field(default_factory=list)
    typical_inverse_depth: float = depth.USUAL_INVERSE_DEPTH
    error_px: Array = field(default_factory=lambda: np.empty(0))  # of each observation, as last measured
    factor: Factor | None = None  # of the last solve
    terms: Mapping[str, Term] = field(default_factory=dict)  # by sensor; replaced, never changed, as copies share it
    aids: Aids = field(default_factory=dict)

    def take(self, aids: Aids) -> None:
        """Take all the readings that there are for the span, those that came late too."""
        spline, others = self.motion.spline, {name: term for name, term in self.terms.items() if name not in self.aids}
        self.aids = dict(aids)
        self.terms = others | {name: aid.term(spline.origin_ns, spline.end_ns) for name, aid in aids.items()}
        self.free_aids()

    def free_aids(self) -> None:
        """Estimate each aid's errors, once there is a prior to keep them in bounds."""
        for name, aid in self.aids.items():
            if self.prior is not None and self.held.rig[columns := rig.COLUMNS[name]].all():
                information, held = np.zeros(len(self.prior.hessian)), self.held.rig.copy()
                information[-len(held) :][columns], held[columns] = aid.prior_sigma**-2, False
                self.prior = replace(self.prior, hessian=self.prior.hessian + np.diag(information))
                self.held = replace(self.held, rig=held)

    def posed(self, structure: Structure) -> tuple[Problem, Parameters]:
        """Return the least-squares problem with some of the landmarks, and its starting point."""
        position = self.motion.spline.position
        resting = np.zeros((len(position) - 1, 1))
        peaks_ns = position.times_ns - position.spacing_ns
        for start_ns, end_ns in self.rests_ns:
            resting[(peaks_ns[:-1] >= start_ns) & (peaks_ns[1:] <= end_ns)] = 1.0
        problem = Problem(
            self.imu,
            structure.observations,
            self.image,
            self.held,
            self.prior,
            weights.walk_information(self.motion.biases, self.motion.calibration),
            resting / (_REST_SPEED_M_S * position.spacing_s) ** 2,
            depth.depth_prior(structure, self.typical_inverse_depth),
            (*self.terms.values(), *Steadiness.of(self.motion)),
        )
        return problem, self.motion.with_landmarks(structure.values)

    def marginalise(self, leaving: Structure, cut_ns: int) -> None:
        """Turn some landmarks, and all that was measured before a time, into the prior."""
        self.prior, self.motion = marginalise(*self.posed(leaving), cut_ns)
        self.imu = self.imu.between(cut_ns, self.motion.spline.end_ns + 1)
        self.rests_ns = [rest for rest in self.rests_ns if rest[1] > cut_ns]
        self.terms = {name: between(term, self.motion.calibration, cut_ns, np.inf) for name, term in self.terms.items()}

    def triangulate_all(self) -> None:
        for _ in range(2):  # the first round finds the scene's typical depth, which the second assumes
            self.triangulate(np.ones(len(self.structure), bool))

    def triangulate(self, chosen: Array) -> None:
        """Find the depths of the chosen landmarks from the trajectory as it stands."""
        spline, calibration = self.motion.spline, self.motion.calibration
        typical = self.typical_inverse_depth
        self.structure = depth.triangulate(self.structure, spline, calibration, self.image.sigma_px, typical, chosen)
        self.typical_inverse_depth = depth.typical_inverse_depth(self.structure, typical)

    def measure(self) -> None:
        """Find the reprojection errors without moving anything."""
        problem, parameters = self.posed(self.structure)
        self.error_px = Evaluation(
            Problem(problem.imu.between(0, 0), problem.observations, self.exact_image), parameters
        ).error_px

    @property
    def exact_image(self) -> ImageModel:
        return replace(self.image, projection=self.image.projection.replace("hybrid", "newton"))

    def adjust(self, iterations: int, damping: float = levenberg.WARM, tolerance: float = 1e-6) -> levenberg.Result:
        counts = self.structure.observations.counts
        linked = counts > 1
        result = levenberg.minimise(*self.posed(self.structure.select(linked)), iterations, damping, tolerance)
        found = result.parameters
        self.motion, self.factor = found.without_landmarks(), result.factor()
        self.structure = self.structure.with_estimates(found.landmarks, result.linearisation.depth_information, linked)
        self.error_px = np.full(counts.sum(), np.nan)
        self.error_px[np.repeat(linked, counts)] = result.error_px
        return result

    def reject(self, limit: float) -> Array:
        """Drop observations that err by over `limit` times the noise, and landmarks that mostly do so or lie
        behind the camera. Return the ids of the tracks that cannot be trusted any longer."""
        seen, landmarks = self.structure.observations, self.structure.landmarks
        wrong, owner = self.error_px > limit * self.image.sigma_px, seen.landmark_of_row
        behind = landmarks["value"][:, 0] * np.sqrt(landmarks["information"]) < -_BEHIND
        failed = behind | (2 * np.bincount(owner, wrong, len(landmarks)) >= np.maximum(seen.counts - 1, 1))
        kept = ~(wrong | failed[owner])
        if not kept.all():
            self.structure, self.error_px = self.structure.keep_rows(kept), self.error_px[kept]
        return landmarks["id"][failed | wrong[seen.first[1:] - 1]]

    def cloud(self, chosen: Array | None = None) -> Cloud:
        structure = self.structure if chosen is None else self.structure.select(chosen)
        return depth.cloud_of(structure, self.motion.spline, self.motion.calibration)

    def sightings(self, rows: Array | None = None) -> Sightings:
        seen = self.structure.observations
        linked = np.repeat(seen.counts > 1, seen.counts)
        rows = linked if rows is None else rows & linked
        ids = self.structure.landmarks["id"][seen.landmark_of_row[rows]]
        stamp_ns, uv_px, camera = seen.at(rows)
        error_px = self.error_px[rows].astype(np.float32)
        return Sightings(stamp_ns, ids, uv_px.astype(np.float32), error_px, camera.astype(np.uint8))

    def state_at(self, t_ns: int) -> State:
        """Return the state at a time, with its covariance as the last solve knew it."""
        state = state_of(self.motion, t_ns)
        if self.factor is None:
            return state
        return replace(state, covariance=self.factor.covariance(state_jacobian(self.motion, t_ns)))


def state_of(motion: Parameters, t_ns: int) -> State:
    """Return the state at a time, with a covariance that claims nothing."""
    now, bias, calibration = motion.spline.at(t_ns), motion.bias_at(t_ns), motion.calibration
    rates = (now.velocity_world_m_s, now.angular_rate_imu_rad_s)
    return State(
        int(t_ns),
        now.T_world_imu,
        *rates,
        bias[:3],
        bias[3:],
        np.eye(9),
        calibration.accel_scale,
        calibration.gravity_m_s2,
    )


def state_jacobian(motion: Parameters, t_ns: int, rotation: str = "rotation") -> Array:
    """Return how position, rotation and velocity follow the parameters, with each spline taken as linear."""
    layout, axes = motion.layout, np.arange(3)
    jacobian = np.zeros((9, layout.size))
    first, share, _ = motion.cubic[rotation].shares(t_ns)
    jacobian[3 + axes, layout.knots[rotation][first : first + 4]] = share[:, None]
    first, share, rate = motion.spline.position.shares(t_ns)
    jacobian[axes, layout.position[first : first + 4]] = share[:, None]
    jacobian[6 + axes, layout.position[first : first + 4]] = rate[:, None]
    return jacobian
