"""Whether the published covariance is the size of the real error."""

from collections.abc import Iterator, Sequence

import numpy as np

from ct_sfm_ros.arrays import Array
from ct_sfm_ros.benchmark.bench import SETTINGS, Bench, simulated
from ct_sfm_ros.benchmark.table import Table
from ct_sfm_ros.errors import EstimationError
from ct_sfm_ros.geometry import rotations
from ct_sfm_ros.pipeline.live import LivePipeline
from ct_sfm_ros.results import State
from ct_sfm_ros.simulation import motions
from ct_sfm_ros.simulation.simulator import Simulation

_MOTIONS = (motions.walk, motions.free, motions.car)
_QUANTITIES = ("Position, mm", "Rotation, mrad", "Velocity, mm/s")  # in the covariance's order
_CHI_SQUARED_95 = 7.815  # of three degrees of freedom


def consistency(bench: Bench, seeds: int = 18, seconds: float = 15.0) -> Iterator[Table]:
    columns = {"What": "", "RMS error": ".1f", "RMS published": ".1f", "In the 95 % ellipsoid, %": ".1f"}
    columns |= {"NEES, worst run": ".2f", "NEES": ".2f"}
    table = Table("consistency", f"The published covariance, over {seeds} runs of {seconds:g} s", columns)
    runs = []
    for seed in range(seeds):
        simulation = simulated(_MOTIONS[seed % len(_MOTIONS)](seed, seconds), seed)
        if states := _live_states(simulation):
            runs.append((state_errors(states, simulation), np.array([state.covariance for state in states])))
        else:
            table.notes.append(f"The run with seed {seed} gave no pose, and is left out.")
    if not runs:
        raise EstimationError("No simulated run gave a pose.")
    errors, covariances = map(np.concatenate, zip(*runs, strict=True))
    for k, name in enumerate(_QUANTITIES):
        axes = slice(3 * k, 3 * k + 3)
        squares = [normalised_squares(error[:, axes], covariance[:, axes, axes]) for error, covariance in runs]
        nees, inside = float(np.concatenate(squares).mean() / 3), np.mean(np.concatenate(squares) < _CHI_SQUARED_95)
        real = np.sqrt(np.mean(np.sum(errors[:, axes] ** 2, axis=1)))
        published = np.sqrt(np.mean(np.trace(covariances[:, axes, axes], axis1=1, axis2=2)))
        cells = 1e3 * real, 1e3 * published, 100 * inside, max(run.mean() for run in squares) / 3, nees
        table.add(name, *map(float, cells))
    yield table


def state_errors(states: Sequence[State], simulation: Simulation) -> Array:
    """Return the errors (n, 9) in the covariance's terms: in the estimate's world, which the first state pins."""
    t_ns, T = np.array([state.t_ns for state in states]), np.array([state.T_world_imu for state in states])
    true_T = simulation.pose(t_ns)
    T_world_true = rotations.heading_alignment(T[0], true_T[0])
    true_T, true_velocity = T_world_true @ true_T, simulation.velocity(t_ns) @ T_world_true[:3, :3].T
    turn = rotations.log(true_T[:, :3, :3] @ T[:, :3, :3].transpose(0, 2, 1))
    velocity = np.array([state.velocity_world_m_s for state in states])
    return np.hstack([true_T[:, :3, 3] - T[:, :3, 3], turn, true_velocity - velocity])


def normalised_squares(errors: Array, covariances: Array) -> Array:
    return np.sum(errors * np.linalg.solve(covariances, errors[:, :, None])[:, :, 0], axis=1)


def _live_states(simulation: Simulation) -> list[State]:
    estimator, states = LivePipeline(simulation.calibration, SETTINGS), []
    for tracks, imu in simulation.chunks():
        estimator.add_imu(imu)
        for frame in tracks:
            estimator.add_tracks(frame)
        states += estimator.update()
    return states
