"""What a run reaches with no calibration at all, and whether `calibrate` knows its own errors."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ct_sfm_ros.benchmark.bench import SETTINGS, Bench, Run, scored, written_poses
from ct_sfm_ros.benchmark.table import Table
from ct_sfm_ros.errors import EstimationError, InputError
from ct_sfm_ros.pipeline.calibrating import calibrate_tracked
from ct_sfm_ros.pipeline.front import Tracked
from ct_sfm_ros.pipeline.recording import reconstruct
from ct_sfm_ros.sensors import Calibration
from ct_sfm_ros.solver import rig

_LONGEST_NS = 61 * 10**9
_BLOCKS = {"time_offset": "Offset", "readout": "Readout", "rotation": "Rotation", "lever_arm": "Lever arm"}


def calibration(bench: Bench) -> Iterator[Table]:
    columns = {"Recording": "", "ATE, m": ".4f", "Focal length, % out": ".2f", "CPU over a plain run's": ".1f"}
    blind = Table("no-calibration", "With no calibration at all", columns)
    columns = {"Recording": ""} | dict.fromkeys(_BLOCKS.values(), ".1f")
    sigmas = Table("sigmas", "Largest error of `calibrate`, given the lens, in its own standard deviations", columns)
    for name, run in bench.runs(blind, with_truth=True):
        if np.ptp(run.recording.stamps_ns) < _LONGEST_NS:
            try:
                sigmas.add(name, *_errors_in_sigmas(run))
                blind.add(name, *_without_calibration(run))
            except (InputError, EstimationError) as error:
                blind.notes.append(f"{name} failed: {error}")
    yield from (blind, sigmas)


def _without_calibration(run: Run) -> tuple[float, float, float]:
    assert run.truth is not None
    recording, camera = run.recording, run.recording.calibration.camera
    blank = Calibration(camera, has_lens=False)
    found = reconstruct(recording.frames, recording.frame_count, recording.imu, blank, SETTINGS, mask=recording.mask)
    cost = sum(found.cpu_s.values()) / sum(run.found.cpu_s.values())
    return scored(run.truth, written_poses(found)).ate_m, 100 * (found.calibration.camera.fx / camera.fx - 1.0), cost


def _errors_in_sigmas(run: Run) -> Iterator[float]:
    """The recording's own calibration is the truth; a global shutter's states no timing, which is then zero."""
    true = run.recording.calibration
    lens_only = replace(true, T_cam_imu=None, time_offset_s=None, readout_s=None)
    found = calibrate_tracked(Tracked(run.tracks, run.recording.imu, SETTINGS), lens_only, SETTINGS)
    errors = np.abs(rig.difference(found.calibration, true))
    return (float((errors[rig.COLUMNS[block]] / found.sigma.get(block, np.nan)).max()) for block in _BLOCKS)
