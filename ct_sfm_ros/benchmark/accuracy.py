"""How close the recordings' trajectories come to the truth, and what the rolling-shutter model adds."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ct_sfm_ros.benchmark.bench import REFERENCE, SETTINGS, TRUTH, Bench, Run, written_poses
from ct_sfm_ros.benchmark.table import Table, Target, at_least, at_most
from ct_sfm_ros.errors import EstimationError
from ct_sfm_ros.pipeline.recording import estimate
from ct_sfm_ros.results import Poses, Reconstruction
from ct_sfm_ros.simulation.scoring import Score, score

# The better of OpenVINS and Spectacular AI on each recording: stored figures of their causal output.
BEST_PEER_ATE_M = {"euroc_mh01": 0.005, "handheld": 0.095, "handheld-1080p": 0.049, "rccar": 0.062, "flight": 0.078}
_LIVE_ATE_M = {name: ate_m for name, ate_m in BEST_PEER_ATE_M.items() if name != "euroc_mh01"}
_FINAL_ATE_M = {name: ate_m / 2 for name, ate_m in _LIVE_ATE_M.items()} | {"euroc_mh01": 0.005, "realsense_room": 0.15}
_MUST_NOT_RUN_AWAY = "realsense_dark"
_WALKING_M_S = 3.0
_MUST_NEED_READOUT = ("handheld", "rccar", "flight")
_CLEARLY_WORSE = 2.0
_NO_SCORE = Score(math.nan, math.nan, math.nan, math.nan)


def accuracy(bench: Bench) -> Iterator[Table]:
    columns = {"Recording": "", "ATE, m": ".4f", "Scale, %": "+.2f", "Tilt, °": ".2f", "Coverage, %": ".1f"}
    columns["Best peer, m"] = ".3f"
    final = Table("trajectory", "Accuracy of trajectory.tum", columns)
    live = Table("live", "Accuracy of live.tum", columns)
    for name in bench.recordings:
        run = bench.run(name)
        if isinstance(run, str):
            final.notes.append(run)
            final_score = live_score = _NO_SCORE
        elif run.truth is None:
            continue
        else:
            final_score, live_score = (_score(run.truth, poses) for poses in (written_poses(run.found), run.found.live))
            if run.truth_name == REFERENCE:
                final.notes.append(f"{name} has no ground truth. It is scored against another system's {REFERENCE}.")
        final.add(name, *_cells(final_score), BEST_PEER_ATE_M.get(name), target=_final_target(name, final_score))
        live.add(name, *_cells(live_score), BEST_PEER_ATE_M.get(name), target=_live_target(name, live_score))
    final.notes += bench.absent([*_FINAL_ATE_M, _MUST_NOT_RUN_AWAY])
    yield final
    if live.rows:
        yield live
    if bench.recordings:
        yield _tracking(bench)


def readout(bench: Bench) -> Iterator[Table]:
    columns = {"Recording": "", "Readout, ms": ".1f", "Live ATE, m": ".4f", "Live, at 0": ".4f"}
    columns |= {"Final ATE, m": ".4f", "Final, at 0": ".4f", "Ratio": ".1f"}
    table = Table("readout", "With the readout held at 0", columns, notes=bench.absent(_MUST_NEED_READOUT))
    for name, folder in bench.recordings.items():
        if not (folder / TRUTH).is_file():
            continue
        if isinstance(run := bench.run(name), str):
            table.notes.append(run)
        elif run.truth is not None and run.calibration.readout_s:
            live_m, final_m = _errors_m(run.truth, run.found)
            try:
                live_at_0_m, final_at_0_m = _errors_m(run.truth, _as_global_shutter(run))
            except EstimationError as error:
                live_at_0_m = final_at_0_m = math.inf
                table.notes.append(f"{name} with the readout at 0: {error}")
            ratio, readout_ms = final_at_0_m / final_m, 1e3 * (run.found.calibration.readout_s or 0.0)
            target = at_least(ratio, _CLEARLY_WORSE) if name in _MUST_NEED_READOUT else None
            table.add(name, readout_ms, live_m, live_at_0_m, final_m, final_at_0_m, ratio, target=target)
    yield table


def _as_global_shutter(run: Run) -> Reconstruction:
    """Estimate past the calibration check, which would restore the readout. The middle row's time serves best."""
    given = run.calibration
    middle_s = (given.time_offset_s or 0.0) + 0.5 * (given.readout_s or 0.0)
    return estimate(run.tracks, run.imu, replace(given, readout_s=0.0, time_offset_s=middle_s), SETTINGS)


def _tracking(bench: Bench) -> Table:
    columns = {"Recording": "", "Frames": "d", "Tracked, %": ".1f", "Segments": "d", "Top speed, m/s": ".1f"}
    columns |= {"Landmarks": "d", "Reprojection, px": ".2f", "Refinement, ms a frame": ".1f"}
    table = Table("tracking", "What was tracked", columns)
    for name in bench.recordings:
        if isinstance(run := bench.run(name), str):
            table.add(name, target=Target("a trajectory", False))
            continue
        found, trajectory = run.found, run.found.trajectory
        tracked = trajectory.covers(found.frame_times_ns)
        speed_m_s = float(np.linalg.norm(trajectory.velocity(written_poses(found).t_ns), axis=1).max())
        is_honest = bool(tracked.all()) or any("not tracked" in warning for warning in found.warnings)
        target = Target("gaps are announced", is_honest) & at_most(speed_m_s, _WALKING_M_S, "≤ {:g} m/s")
        table.add(
            *(name, len(tracked), 100 * float(tracked.mean()), len(trajectory.spans_ns), speed_m_s),
            *(len(found.landmarks), found.reprojection_rms_px, 1e3 * found.cpu_s["refine"] / len(tracked)),
            target=target if name == _MUST_NOT_RUN_AWAY else None,
        )
    return table


def _final_target(name: str, result: Score) -> Target | None:
    if name not in _FINAL_ATE_M:
        return None
    return (
        at_most(result.ate_m, _FINAL_ATE_M[name], "≤ {:g} m")
        & at_most(result.tilt_deg, 1.5, "≤ {:g}°")
        & at_least(100 * result.coverage, 95, "≥ {:g} %")
    )


def _live_target(name: str, result: Score) -> Target | None:
    if name not in _LIVE_ATE_M:
        return None
    return at_most(result.ate_m, _LIVE_ATE_M[name], "≤ {:g} m") & at_least(100 * result.coverage, 80, "≥ {:g} %")


def _cells(result: Score) -> tuple[float, ...]:
    return result.ate_m, 100 * result.scale_error, result.tilt_deg, 100 * result.coverage


def _errors_m(truth: Poses, found: Reconstruction) -> tuple[float, float]:
    return _score(truth, found.live).ate_m, _score(truth, written_poses(found)).ate_m


def _score(truth: Poses, poses: Poses) -> Score:
    try:
        return score(truth, poses)
    except ValueError:  # too few poses within the truth's span
        return replace(_NO_SCORE, coverage=0.0)
