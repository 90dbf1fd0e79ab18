"""Whether `trusted` and `scale_sigma` can be believed, over simulations with random faults of random size."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from ct_sfm_ros.benchmark.bench import SETTINGS, Bench, scored, simulated, written_poses
from ct_sfm_ros.benchmark.table import Table
from ct_sfm_ros.errors import EstimationError, InputError
from ct_sfm_ros.geometry.camera import Camera
from ct_sfm_ros.pipeline.front import Tracked
from ct_sfm_ros.pipeline.recording import solve
from ct_sfm_ros.simulation import motions
from ct_sfm_ros.simulation.faults import FAULTS, Take
from ct_sfm_ros.simulation.simulator import Simulation
from ct_sfm_ros.verdict.grade import is_trusted

_MOTIONS = (motions.walk, motions.orbit, motions.free, motions.walk, motions.car)
_PINHOLE = Camera("radtan", 640, 480, 440.0, 439.0, 324.0, 236.0, (-0.2, 0.05, 0.0, 0.0))
_FIRST_SEED = 2000  # thresholds are set on lower ones
_FAULTS_A_MOTION, _SECOND_FAULT = 4, 0.2
_GAIN_SIGMA = 0.002, 0.005  # of a clean gyro and accelerometer


@dataclass(frozen=True)
class Outcome:
    error_m: float = np.nan  # if the input was refused
    is_trusted: bool = False
    scale_error_in_sigmas: float = np.nan
    scale_error: float = np.nan


def honesty(bench: Bench, seeds: int = 60, seconds: float = 14.0) -> Iterator[Table]:
    by_fault: dict[str, list[tuple[Outcome, Outcome]]] = {}
    for seed in range(_FIRST_SEED, _FIRST_SEED + seeds):
        simulation, take = clean_take(seed, seconds)
        clean = outcome_of(simulation, take)
        by_fault.setdefault("clean", []).append((clean, clean))
        for name, faulty in faulty_takes(take, seed):
            by_fault.setdefault(name, []).append((outcome_of(simulation, faulty), clean))
    counts: tuple[str, ...] = ("Runs", "Refused", "Near clean", "Trusted", "Trusted and wrong")
    counts += ("Of those, beyond 2.5 sigma", "Scale within 2 sigma, of the trusted")
    table = Table(
        "honesty", f"The verdict, on {seeds} motions of {seconds:g} s", {"Fault": ""} | dict.fromkeys(counts, "d")
    )
    by_fault["all faults"] = [run for name, runs in by_fault.items() if name != "clean" for run in runs]
    for name, runs in by_fault.items():
        error_m, clean_m = np.array([(run.error_m, clean.error_m) for run, clean in runs]).T
        trusted, near = np.array([run.is_trusted for run, _ in runs]), error_m <= 3.0 * clean_m + 0.03
        sigmas, wrong = np.abs([run.scale_error_in_sigmas for run, _ in runs]), error_m > 3.0 * clean_m + 0.03
        misleading = trusted & wrong
        marks = np.isnan(error_m), near, trusted, misleading, misleading & (sigmas > 2.5), trusted & (sigmas < 2.0)
        table.add(name, len(runs), *(int(mark.sum()) for mark in marks))
    table.notes.append("Near clean: the ATE is at most three times that of the same motion with no fault, plus 0.03 m.")
    yield table


def clean_take(seed: int, seconds: float) -> tuple[Simulation, Take]:
    """Return a vibrating rig with a right calibration, and an IMU whose gains are as a factory leaves them."""
    rng = np.random.default_rng([seed, 4])
    simulation = replace(
        simulated(motions.shaken(_MOTIONS[seed % len(_MOTIONS)](seed, seconds), seed), seed), features=80
    )
    if seed % 2:
        simulation = replace(simulation, calibration=replace(simulation.calibration, camera=_PINHOLE))
    gyro, accel = 1.0 + np.array(_GAIN_SIGMA)[:, None] * rng.standard_normal((2, 3))
    imu = simulation.imu
    imu = replace(imu, gyro_rad_s=gyro * imu.gyro_rad_s, accel_m_s2=accel * imu.accel_m_s2)
    return simulation, Take(simulation.tracks, imu, simulation.calibration, lambda t: simulation.pose(t)[:, :3, :3])


def faulty_takes(take: Take, seed: int) -> Iterator[tuple[str, Take]]:
    """Take the kinds of fault in turn. Some get a second one on top."""
    for k in range(_FAULTS_A_MOTION):
        rng, fault = np.random.default_rng([seed, 5, k]), FAULTS[(_FAULTS_A_MOTION * seed + k) % len(FAULTS)]
        second = FAULTS[rng.integers(len(FAULTS))]
        if rng.random() < _SECOND_FAULT and second is not fault:
            yield "two at once", second(fault(take, rng), rng)
        else:
            yield fault.__name__, fault(take, rng)


def outcome_of(simulation: Simulation, take: Take) -> Outcome:
    try:
        found = solve(Tracked(take.tracks, take.imu, SETTINGS), take.calibration, SETTINGS)
    except (InputError, EstimationError):
        return Outcome()
    score = scored(simulation.truth, written_poses(found))
    return Outcome(score.ate_m, is_trusted(found), score.scale_error / found.scale_sigma, score.scale_error)
