"""How well a refined block is known."""

from dataclasses import replace

import numpy as np

from ct_sfm_ros.bundle.bundle import Bundle, state_jacobian, state_of
from ct_sfm_ros.bundle.doubt import misfits, with_unfollowed
from ct_sfm_ros.bundle.health import scale_jacobian
from ct_sfm_ros.live.reckoning import widened
from ct_sfm_ros.results import Doubt

_STEP_NS = 10**9
_HELD = np.array([0, 0, 0, 1, 1, 0, 1, 1, 1])  # a later block takes tilt and velocity as exact, beside its pin
_CORRELATED = 3.0  # errors beyond the noise are not independent from one half second to the next


def doubt_of(bundle: Bundle, earlier: Doubt) -> Doubt:
    """Return the covariance once a second and the scale's sigma, grown by the misfit, after those of earlier blocks."""
    motion, spline = bundle.motion, bundle.motion.spline
    if bundle.factor is None:
        return earlier
    length_ns = spline.end_ns - spline.origin_ns
    t_ns = spline.origin_ns + np.linspace(0, length_ns, length_ns // _STEP_NS + 2).astype(np.int64)
    rows = np.vstack([scale_jacobian(motion), *(state_jacobian(motion, int(each)) for each in t_ns)])
    half, misfit = bundle.factor.whiten(rows.T), misfits(bundle)
    growth = 1.0 + _CORRELATED * max(float(misfit.mean()) - 1.0, 0.0)
    parts = half[:, 1:].T.reshape(len(t_ns), 9, -1)
    states = [
        with_unfollowed(replace(state_of(motion, int(each)), covariance=growth * part @ part.T), bundle, is_solved=True)
        for each, part in zip(t_ns, parts, strict=True)
    ]
    if not (before := [state for state in earlier.states if state.t_ns < spline.origin_ns]):
        return Doubt(states, float(np.sqrt(growth * half[:, 0] @ half[:, 0])), misfit)
    pin, held = before[-1], np.diag(before[-1].covariance.diagonal() * _HELD)
    states = [replace(state, covariance=widened(state, pin).covariance + held) for state in states]
    return Doubt(before + states, earlier.scale_sigma, np.maximum(misfit, earlier.misfit))
