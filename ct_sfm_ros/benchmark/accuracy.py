"""How close the recordings' trajectories come to the truth, and what the rolling-shutter model adds."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ct_sfm_ros.benchmark.bench import SETTINGS, Bench, Run, scored, written_poses
from ct_sfm_ros.benchmark.table import Table
from ct_sfm_ros.errors import EstimationError
from ct_sfm_ros.pipeline.front import Tracked
from ct_sfm_ros.pipeline.recording import solve
from ct_sfm_ros.results import Poses, Reconstruction


def accuracy(bench: Bench) -> Iterator[Table]:
    columns = {"Recording": "", "ATE, m": ".4f", "Scale, %": "+.2f", "Tilt, °": ".2f", "Coverage, %": ".1f"}
    final = Table("trajectory", "Accuracy of trajectory.tum", columns)
    live = Table("live", "Accuracy of the causal live poses", columns)
    columns = {"Recording": "", "Frames": "d", "Tracked, %": ".1f", "Segments": "d", "Top speed, m/s": ".1f"}
    columns |= {"Landmarks": "d", "Reprojection, px": ".2f", "Refinement, ms a frame": ".1f"}
    tracking = Table("tracking", "What was tracked", columns)
    for name, run in bench.runs(tracking):
        found, trajectory = run.found, run.found.trajectory
        tracked, written = trajectory.covers(found.frame_times_ns), written_poses(found)
        speed_m_s = float(np.linalg.norm(trajectory.velocity(written.t_ns), axis=1).max())
        tracking.add(
            *(name, len(tracked), 100 * float(tracked.mean()), len(trajectory.spans_ns), speed_m_s),
            *(len(found.landmarks), found.reprojection_rms_px, 1e3 * found.cpu_s["refine"] / len(tracked)),
        )
        if run.truth is not None:
            for table, result in ((final, scored(run.truth, written)), (live, scored(run.truth, run.live))):
                table.add(name, result.ate_m, 100 * result.scale_error, result.tilt_deg, 100 * result.coverage)
    yield from (table for table in (final, live) if table.rows)
    yield tracking


def readout(bench: Bench) -> Iterator[Table]:
    columns = {"Recording": "", "Readout, ms": ".1f", "Live ATE, m": ".4f", "Live, at 0": ".4f"}
    columns |= {"Final ATE, m": ".4f", "Final, at 0": ".4f", "Ratio": ".1f"}
    table = Table("readout", "With the readout held at 0", columns)
    for name, run in bench.runs(table, with_truth=True):
        if run.truth is not None and run.recording.calibration.readout_s:
            live_m, final_m = _errors_m(run.truth, run.found)
            try:
                live_at_0_m, final_at_0_m = _errors_m(run.truth, _as_global_shutter(run))
            except EstimationError as error:
                live_at_0_m = final_at_0_m = math.inf
                table.notes.append(f"{name} with the readout at 0: {error}")
            readout_ms = 1e3 * (run.found.calibration.readout_s or 0.0)
            table.add(name, readout_ms, live_m, live_at_0_m, final_m, final_at_0_m, final_at_0_m / final_m)
    yield table


def _as_global_shutter(run: Run) -> Reconstruction:
    """Hold the calibration, or the checks would restore the readout. The middle row's time serves best."""
    given = run.calibration
    middle_s = (given.time_offset_s or 0.0) + 0.5 * (given.readout_s or 0.0)
    held = SETTINGS.updated({"estimator.hold_calibration": True, "calibrate.repair": False})
    return solve(Tracked(run.tracks, run.imu, held), replace(given, readout_s=0.0, time_offset_s=middle_s), held)


def _errors_m(truth: Poses, found: Reconstruction) -> tuple[float, float]:
    return scored(truth, found.live).ate_m, scored(truth, written_poses(found)).ate_m
