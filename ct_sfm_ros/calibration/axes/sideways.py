"""Pixels that were turned by a quarter, so that the shutter rolls across the columns."""

from dataclasses import replace

import numpy as np

from ct_sfm_ros.calibration.turns.gyro_fit import GyroFit, fit_gyro
from ct_sfm_ros.calibration.turns.gyro_log import GyroLog
from ct_sfm_ros.calibration.turns.rig import READOUT
from ct_sfm_ros.findings import Finding
from ct_sfm_ros.sensors import Calibration, ImuSamples

_LEAST_READOUT_S = 0.006
_SIGNIFICANT = 4.0  # standard deviations
_PAIRS = 50


def sideways_readout(fit: GyroFit, imu: ImuSamples, given: Calibration) -> list[Finding]:
    """Return a warning if the columns show more of a readout than the rows."""
    camera, down_s = given.camera, abs(fit.rig.readout_s)
    if down_s > 2.0 * _LEAST_READOUT_S and camera.width > camera.height:
        return []
    pairs = fit.pairs[fit.lively]
    pairs = pairs[:: len(pairs) // _PAIRS + 1]
    columns = np.nan_to_num(camera.project(pairs.bearings)[:, 0].reshape(pairs.rows.shape)) / camera.width
    across = fit_gyro(replace(pairs, rows=columns), GyroLog(imu), replace(fit.rig, readout_s=0.0), given.noise)
    if across is None:
        return []
    readout_s = across.rig.readout_s
    if abs(readout_s) < max(_LEAST_READOUT_S, down_s) + _SIGNIFICANT * across.sigma[READOUT]:
        return []
    evidence = (
        f"The shutter rolls sideways, as in a portrait video whose pixels were turned: the readout takes "
        f"{1e3 * abs(readout_s):.0f} ms from {'left to right' if readout_s > 0 else 'right to left'}, and "
        f"{1e3 * down_s:.0f} ms over the rows. Only a readout by rows is corrected for, so accuracy suffers."
    )
    turn = "clockwise" if readout_s > 0 else "anticlockwise"
    fix = f"Use the camera's original file, or turn the images and the lens 90 degrees {turn}."
    return [Finding("portrait", evidence, fix, is_doubt=True)]
