"""What an input holds and what is wrong with it, as plain data."""

from collections.abc import Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from ct_sfm_ros.arrays import Array
from ct_sfm_ros.calibration.clocks.coverage import check_coverage
from ct_sfm_ros.errors import InputError
from ct_sfm_ros.findings import Finding, texts
from ct_sfm_ros.frontend.resampler import resample
from ct_sfm_ros.inputs.calibration.part import Part
from ct_sfm_ros.inputs.check import CheckedInput, check_input
from ct_sfm_ros.inputs.imu.gravity import steady_level
from ct_sfm_ros.inputs.recording import missing_parts
from ct_sfm_ros.inputs.rig import Reel
from ct_sfm_ros.inputs.stamps import rate_hz
from ct_sfm_ros.inputs.stored import Footage, Signal
from ct_sfm_ros.sensors import Calibration
from ct_sfm_ros.settings.frontend import ResamplerSettings
from ct_sfm_ros.settings.inputs import InputSettings

FORMAT_VERSION = 1
_GAP_STEPS = 5  # a step this many times the usual one is worth a remark
_GAP_S = 0.1


def describe(
    path: Path,
    imu_files: Sequence[Path],
    calib_files: Sequence[Path],
    settings: InputSettings,
    cameras: Sequence[Path] = (),
) -> dict[str, Any]:
    """Describe a recording, or a lone log or calibration. InputError if nothing in it can be read."""
    found = check_input(path, imu_files, calib_files, settings, cameras=cameras)
    contents, footage = found.contents, found.contents.footage
    calibration = _calibration(found)
    if not (footage or contents.signals or contents.details or calibration):
        raise InputError("\n".join(contents.problems))
    repairs = [] if found.imu is None else resample(found.imu, ResamplerSettings())[1]
    findings = contents.findings + repairs + _check_timing(found)
    if found.calibration and not (found.calibration.has_lens or contents.lens_problem):
        evidence, fix = (
            f"{path} has no lens calibration, so a run estimates one.",
            "If you have one, give it with --calib.",
        )
        findings.append(Finding("no_lens", evidence, fix, "note"))
    return {
        "format_version": FORMAT_VERSION,
        "path": str(path),
        "kind": contents.kind,
        "images": footage and _images(footage),
        "signals": [_signal(signal) for signal in contents.signals],
        "imu": None if found.imu is None else _imu(found.imu.t_ns, found.imu.gyro_rad_s, found.imu.accel_m_s2),
        "calibration": calibration,
        "more_cameras": [
            _further(k, reel, found.calibration) for k, reel in enumerate(found.further, 1) if len(reel.order)
        ],
        **contents.details,
        "warnings": texts(findings, "warning", "error"),
        "notes": texts(findings, "note"),
        "problems": contents.problems + (missing_parts(found, path, needs_lens=True) if footage else []),
    }


def _images(footage: Footage) -> dict[str, Any]:
    size = dict(zip(("width", "height"), footage.size, strict=True))
    return {"source": footage.origin, "format": footage.format, **size, **_timing(footage.stamps_ns)}


def _further(number: int, reel: Reel, rig: Calibration | None) -> dict[str, Any]:
    assert rig is not None
    own = rig.cameras[number]
    T_cam_cam0 = own.T_cam_cam0
    if own.T_cam_imu is not None and rig.T_cam_imu is not None:
        T_cam_cam0 = own.T_cam_imu @ np.linalg.inv(rig.T_cam_imu)
    baseline_m = None if T_cam_cam0 is None else float(np.linalg.norm(T_cam_cam0[:3, 3]))
    calibration = {**_camera(own, own.has_lens), "baseline_m": baseline_m}
    return {"name": f"cam{number}", "images": _images(reel.footage), "calibration": calibration}


def _timing(t_ns: Array) -> dict[str, Any]:
    return {
        "count": len(t_ns),
        "rate_hz": rate_hz(t_ns),
        "start_ns": int(t_ns.min()),
        "duration_s": float(np.ptp(t_ns) / 1e9),
        "longest_step_s": float(np.diff(np.sort(t_ns)).max(initial=0) / 1e9),
    }


def _signal(signal: Signal) -> dict[str, Any]:
    stored = {"unit": signal.unit, "axes": signal.axes, "first": signal.xyz[0].tolist()}
    return {"sensor": signal.sensor, "source": signal.origin, **_timing(signal.t_ns), **stored}


def _imu(t_ns: Array, gyro_rad_s: Array, accel_m_s2: Array) -> dict[str, Any]:
    fastest_rad_s = float(np.linalg.norm(gyro_rad_s, axis=1).max())
    return {**_timing(t_ns), "gravity_m_s2": steady_level(t_ns, accel_m_s2)[0], "fastest_turn_rad_s": fastest_rad_s}


def _calibration(found: CheckedInput) -> dict[str, Any] | None:
    stated = found.stated
    values = _camera(found.calibration or stated, stated.camera is not None)
    values["noise"] = stated.noise and asdict(stated.noise)
    return values if any(value is not None for value in values.values()) else None


def _camera(known: Calibration | Part, has_lens: bool) -> dict[str, Any]:
    return {
        "camera": asdict(known.camera) if known.camera and has_lens else None,
        "T_cam_imu": None if known.T_cam_imu is None else known.T_cam_imu.tolist(),
        "time_offset_s": known.time_offset_s,
        "readout_s": known.readout_s,
    }


def _check_timing(found: CheckedInput) -> list[Finding]:
    """Point out what a run reports only once it gets there."""
    footage, imu, findings = found.contents.footage, found.imu, []
    stamps_ns = None if footage is None or found.frame_order is None else footage.stamps_ns[found.frame_order]
    steps_s = np.diff(imu.t_ns) / 1e9 if imu is not None else np.empty(0)
    if imu is not None and (gaps := int((steps_s > max(_GAP_S, _GAP_STEPS / rate_hz(imu.t_ns))).sum())):
        longest = f"the longest lasts {steps_s.max():.3f} s, {steps_s[: steps_s.argmax()].sum():.1f} s in"
        findings.append(Finding("imu_gap", f"The IMU log has {gaps} gaps; {longest}."))
    if imu is None or stamps_ns is None:
        return findings
    offset_s = found.calibration.time_offset_s if found.calibration else None
    offset_ns = round(1e9 * (offset_s or 0.0))
    if int(stamps_ns[0]) + offset_ns > imu.t_ns[-1] or int(stamps_ns[-1]) + offset_ns < imu.t_ns[0]:
        starts = f"The images start at {stamps_ns[0] / 1e9:.3f} s and the IMU at {imu.t_ns[0] / 1e9:.3f} s"
        fix = "A run aligns them by the rotation; input.time_offset_s gives the offset."
        findings.append(Finding("clocks", f"{starts}, on different clocks.", fix))
    return findings + check_coverage(imu, stamps_ns, offset_s)
