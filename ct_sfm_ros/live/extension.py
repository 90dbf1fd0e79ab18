"""Growing a spline to a later time, from the IMU."""

import numpy as np

from ct_sfm_ros.live.dead_reckoning import dead_reckon
from ct_sfm_ros.results import State
from ct_sfm_ros.sensors import ImuSamples
from ct_sfm_ros.solver.linearisation import Linearisation
from ct_sfm_ros.solver.parameters import Parameters
from ct_sfm_ros.solver.problem import Held, Problem, WeightedImu
from ct_sfm_ros.solver.stabiliser import with_picture_continued
from ct_sfm_ros.spline.spline import Spline

_DAMPING = 1e-12


def extend(motion: Parameters, state: State, imu: ImuSamples, weighted: WeightedImu, end_ns: int) -> Parameters:
    """Return the motion with control points and biases up to `end_ns`. `state` is near its present end."""
    old, biases = motion.spline, motion.biases
    new_ns = [
        knots.start_ns + knots.spacing_ns * (np.arange(len(knots), knots.points_to_reach(end_ns)) - 1)
        for knots in (old.rotation, old.position)
    ]
    times_ns = np.sort(np.concatenate([*new_ns, [end_ns]]))
    T = dead_reckon(state, imu.between(state.t_ns - 10**8, end_ns + 1), times_ns)[0]
    R = np.concatenate([old.rotation.points, T[times_ns.searchsorted(new_ns[0]), :3, :3]])
    p = np.concatenate([old.position.points, T[times_ns.searchsorted(new_ns[1]), :3, 3]])
    spline = Spline(old.kind, old.origin_ns, old.rotation.with_points(R), old.position.with_points(p), end_ns)
    added = np.repeat(biases.points[-1:], max(biases.segment(end_ns) + 1 - len(biases), 0), axis=0)
    biases = biases.with_points(np.concatenate([biases.points, added]))

    # Control points do not lie on the curve. One step on the IMU alone puts them right before any image is judged.
    tail = Parameters(
        spline.since(state.t_ns - old.position.spacing_ns), biases.sliced(len(biases) - 1), motion.calibration
    )
    samples = weighted.between(tail.spline.origin_ns, end_ns + 1)
    step = Linearisation(Problem(samples, held=Held(slice(3), slice(3), slice(None))), tail, dense=True).step(_DAMPING)
    if step is not None:
        tail = tail.moved(step.motion, step.landmarks)
        R[-len(tail.spline.rotation) :], p[-len(tail.spline.position) :] = (
            tail.spline.rotation.points,
            tail.spline.position.points,
        )
    return Parameters(with_picture_continued(spline.with_points(R, p), motion), biases, motion.calibration)
