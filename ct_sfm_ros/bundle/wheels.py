"""How far wheel odometry is believed."""

from dataclasses import replace

import numpy as np

from ct_sfm_ros.bundle.bundle import Bundle
from ct_sfm_ros.bundle.health import OUTLIER_LIMIT
from ct_sfm_ros.sensors import WheelSamples
from ct_sfm_ros.solver import rig
from ct_sfm_ros.solver.wheels import WheelTerm

# Readings are averaged over this long. Their errors last, so a faster stream should not count for more.
STEP_NS = 100_000_000
LONGEST_GAP_NS = 500_000_000  # or the stream has stopped
# Forward, sideways and upward speed in m/s, turn in rad/s, and climb in m/s: at rest, and for each m/s and rad/s.
_SIGMA = np.array([0.01, 0.02, 0.02, 0.02, 0.002])
_SIGMA_BY_MOTION = np.array([[0.02, 0.05, 0.05, 0.02, 0.015], [0.01, 0.02, 0.0, 0.1, 0.0]])
_INDOOR_M_S = 2.5  # a faster base is on a road, and roads do have slopes as small as an error of tilt
_LAG_S = 0.05  # drivers smooth their readings, which delays them
# The gains of speed and turn, then the mounting's pitch and yaw. A skid-steered base turns far less than it reads.
_PRIOR_SIGMA = np.array([0.03, 0.3, 0.03, 0.03])


def wheel_term(wheels: WheelSamples, start_ns: int, end_ns: int) -> WheelTerm:
    """Return the weighted readings of a span. Their steps are fixed in time, so that none counts in two spans."""
    near = wheels.between((start_ns // STEP_NS - 1) * STEP_NS, end_ns + 1)
    steps, first, counts = np.unique(near.t_ns // STEP_NS, return_index=True, return_counts=True)
    t_ns = steps * STEP_NS + np.add.reduceat(near.t_ns % STEP_NS, first) // counts
    twists = np.add.reduceat(near.twist, first) / counts[:, None]
    values, sigmas = np.zeros((len(t_ns), 5)), _SIGMA + np.abs(twists) @ _SIGMA_BY_MOTION
    values[:, ::3] = twists
    sigmas[1:, ::3] += np.abs(np.diff(twists, axis=0)) * _LAG_S * 1e9 / STEP_NS
    sigmas[np.abs(twists[:, 0]) > _INDOOR_M_S, 4] = np.inf
    return WheelTerm(t_ns, values, 1.0 / sigmas, wheels.T_base_imu)[(t_ns >= start_ns) & (t_ns <= end_ns)]


def take_wheels(bundle: Bundle, wheels: WheelSamples | None) -> None:
    """Give a bundle all the readings that there are for its span, those that came late too."""
    spline = bundle.motion.spline
    bundle.terms = {name: term for name, term in bundle.terms.items() if name != "wheels"}
    if wheels is not None:
        bundle.terms = {**bundle.terms, "wheels": wheel_term(wheels, spline.origin_ns, spline.end_ns)}
    free_wheel_errors(bundle)


def wheels_hold(bundle: Bundle) -> bool:
    """Tell whether readings reach the bundle's end, and agree with its speed there."""
    wheels = bundle.wheels
    newest = wheels and wheels[wheels.t_ns >= bundle.motion.spline.end_ns - LONGEST_GAP_NS]
    return newest is not None and bool((newest.speed_misses(bundle.motion) < OUTLIER_LIMIT).any())


def free_wheel_errors(bundle: Bundle) -> None:
    """Estimate the wheels' errors, once a bundle has both wheels and a prior to keep them in bounds."""
    if bundle.wheels is not None and bundle.prior is not None and bundle.held.rig[rig.WHEELS].all():
        information, held = np.zeros(len(bundle.prior.hessian)), bundle.held.rig.copy()
        information[-len(held) :][rig.WHEELS], held[rig.WHEELS] = _PRIOR_SIGMA**-2, False
        bundle.prior = replace(bundle.prior, hessian=bundle.prior.hessian + np.diag(information))
        bundle.held = replace(bundle.held, rig=held)
