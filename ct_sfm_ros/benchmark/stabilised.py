"""Whether the verdict on stabilised footage can be believed, with the video's own log and with another walk's."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ct_sfm_ros.benchmark.bench import Bench, simulated
from ct_sfm_ros.benchmark.honesty import outcome_of
from ct_sfm_ros.benchmark.table import Table
from ct_sfm_ros.sensors import Calibration
from ct_sfm_ros.simulation import motions, stabilisers
from ct_sfm_ros.simulation.faults import Take
from ct_sfm_ros.simulation.simulator import Simulation

_MOTIONS = (motions.walk, motions.orbit, motions.walk, motions.free, motions.car)
_FIRST_SEED = 1000  # thresholds are set on lower ones
_SCALE_ERROR = 0.08
_OTHER_SEED = 1000 * len(_MOTIONS)  # the same kind of motion


def stabilised(bench: Bench, seeds: int = 50, seconds: float = 8.0) -> Iterator[Table]:
    columns = dict.fromkeys(("Runs", "Refused", "Trusted", "Trusted, scale over 8 % out"), "d")
    table = Table("stabilised", f"Stabilised runs of {seconds:g} s", {"IMU log": ""} | columns)
    for name, shift in (("its own", 0), ("another run's", _OTHER_SEED)):
        runs = []
        for seed in range(_FIRST_SEED, _FIRST_SEED + seeds):
            simulation, imu = stabilised_run(seed, seconds), stabilised_run(seed + shift, seconds).imu
            runs.append(outcome_of(simulation, Take(simulation.tracks, imu, _given(simulation, seed))))
        trusted = [run for run in runs if run.is_trusted]
        wrong = sum(not abs(run.scale_error) <= _SCALE_ERROR for run in trusted)
        table.add(name, len(runs), sum(int(np.isnan(run.error_m)) for run in runs), len(trusted), wrong)
    table.notes.append("Every other run has no calibration. Every seventh stabiliser is optical, the rest electronic.")
    yield table


def stabilised_run(seed: int, seconds: float) -> Simulation:
    rng, motion = np.random.default_rng([seed, 8]), _MOTIONS[seed % len(_MOTIONS)](seed, seconds)
    if seed % 7 == 6:
        picture = stabilisers.optical(motion, reach_deg=rng.uniform(0.2, 0.7))
    else:
        picture = stabilisers.electronic(motion, rng.uniform(0.2, 0.7), rng.uniform(4.0, 10.0))
    return replace(simulated(motion, seed), picture=picture, features=80, range_m=(2.0, 15.0))


def _given(simulation: Simulation, seed: int) -> Calibration:
    true = simulation.calibration
    return Calibration(replace(true.camera, distortion=()), has_lens=False) if seed % 2 else true
