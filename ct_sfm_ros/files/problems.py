"""Tracks-only problems: an .npz file with feature tracks, IMU samples and a pinhole camera.

Camera and IMU share one frame and one clock. Times are in seconds.

    imu_t (n,), gyro (n, 3), accel (n, 3)
    frame_t (m,)     the first row of each frame
    obs (k, 4)       frame, track, u, v
    K (3, 3), rows, cols, readout, gravity
    format_version   optional; 1
"""

import math
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from ct_sfm_ros.arrays import Array
from ct_sfm_ros.errors import InputError
from ct_sfm_ros.files.atomic import replacing
from ct_sfm_ros.files.limits import MAX_IMAGE_SIDE_PX, MAX_PROBLEM_BYTES
from ct_sfm_ros.geometry.camera import Camera
from ct_sfm_ros.npz import read_npz, version_of
from ct_sfm_ros.sensors import Calibration, ImuNoise, ImuSamples, Tracks

FORMAT_VERSION = 1
IMU_SIGMA = 0.01  # of one sample of either sensor, as in the paper; the format states no noise

_SHAPES = {
    "imu_t": (-1,),
    "gyro": (-1, 3),
    "accel": (-1, 3),
    "frame_t": (-1,),
    "obs": (-1, 4),
    "K": (3, 3),
    **dict.fromkeys(("rows", "cols", "readout", "gravity"), ()),
}


def problem_noise(rate_hz: float) -> ImuNoise:
    """Return the noise densities that a problem's IMU is taken to have."""
    density = IMU_SIGMA / math.sqrt(rate_hz)
    return ImuNoise(gyro_density=density, gyro_walk=1e-6, accel_density=density, accel_walk=1e-6)


def read_problem(path: Path | str) -> tuple[list[Tracks], ImuSamples, Calibration]:
    """Return the frames that have observations, the IMU samples and the complete calibration."""
    try:
        arrays = _load(Path(path))
        imu = _imu(arrays)
        calibration = _calibration(arrays, rate_hz=1.0 / float(np.median(np.diff(arrays["imu_t"]))))
        tracks = _tracks(arrays)
        if sum(imu.t_ns[0] <= frame.stamp_ns <= imu.t_ns[-1] for frame in tracks) < 2:
            raise InputError(
                f"fewer than two frames with observations lie within imu_t ({arrays['imu_t'][0]:g} to "
                f"{arrays['imu_t'][-1]:g} s). Give frame_t and imu_t in seconds on one clock."
            )
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    return tracks, imu, calibration


def write_problem(path: Path | str, tracks: Sequence[Tracks], imu: ImuSamples, calibration: Calibration) -> None:
    """Write what `read_problem` reads. The rig must be one that the format can hold."""
    camera = calibration.camera
    is_pinhole = camera.model == "radtan" and not any(camera.distortion)
    is_one_frame = calibration.T_cam_imu is not None and np.allclose(calibration.T_cam_imu, np.eye(4))
    if not (is_pinhole and is_one_frame and calibration.is_complete):
        raise ValueError("a problem file holds only a fully calibrated pinhole camera in the IMU's own frame")
    observations = [np.column_stack([np.full(len(frame), k), frame.ids, frame.uv_px]) for k, frame in enumerate(tracks)]
    with replacing(Path(path)) as temporary, temporary.open("wb") as file:
        np.savez_compressed(
            file,
            format_version=FORMAT_VERSION,
            imu_t=imu.t_ns / 1e9,
            gyro=imu.gyro_rad_s,
            accel=imu.accel_m_s2 / calibration.accel_scale,
            frame_t=np.array([calibration.first_row_ns(frame.stamp_ns) for frame in tracks]) / 1e9,
            obs=np.concatenate(observations),
            K=np.array([[camera.fx, 0.0, camera.cx], [0.0, camera.fy, camera.cy], [0.0, 0.0, 1.0]]),
            rows=camera.height,
            cols=camera.width,
            readout=np.array(calibration.readout_s),
            gravity=calibration.gravity_m_s2,
        )


def _load(path: Path) -> dict[str, Array]:
    if not path.is_file():
        raise InputError("there is no such file. Name a tracks-only problem (.npz); `ct-sfm run` takes recordings.")
    try:
        arrays = read_npz(path, (*_SHAPES, "format_version"), MAX_PROBLEM_BYTES)
        version = version_of(arrays) if "format_version" in arrays else FORMAT_VERSION
        if others := [key for key, values in arrays.items() if values.dtype.kind not in "biuf"]:
            raise ValueError(f"{others[0]} holds {arrays[others[0]].dtype}")
    except ValueError as error:
        raise InputError(f"not a readable .npz file of numbers ({error}). Write it with numpy.savez.") from None
    if version > FORMAT_VERSION:
        raise InputError(f"its format is {version}, and this release reads {FORMAT_VERSION}. Upgrade ct_sfm_ros.")
    if missing := [key for key in _SHAPES if key not in arrays]:
        raise InputError(f"it lacks {', '.join(missing)}. A problem holds {', '.join(_SHAPES)}.")
    for key, shape in _SHAPES.items():
        found = arrays[key].shape
        if len(found) != len(shape) or any(want not in (-1, size) for want, size in zip(shape, found, strict=True)):
            wanted = str(shape).replace("-1", "n") if shape else "one number"
            raise InputError(f"{key} has the shape {found}. Store it as {wanted}.")
        if bad := np.count_nonzero(~(np.abs(arrays[key]) < 1e30)):
            raise InputError(f"{key} has {bad} values that are not finite, or are absurd. Remove or correct them.")
    return {key: np.asarray(values, float) for key, values in arrays.items()}


def _times_ns(arrays: dict[str, Array], key: str) -> Array:
    t_s = arrays[key]
    if len(t_s) < 2:
        raise InputError(f"{key} has {len(t_s)} times. Give at least two.")
    if np.abs(t_s).max() > 9e9:
        raise InputError(f"{key} reaches {np.abs(t_s).max():g}, which is no time in seconds. Convert it to seconds.")
    t_ns = np.round(t_s * 1e9).astype(np.int64)
    if len(backwards := np.flatnonzero(np.diff(t_ns) <= 0)):
        row = backwards[0] + 1
        raise InputError(f"{key}[{row}] is {t_s[row]:g} after {t_s[row - 1]:g}. Sort the times and drop repeats.")
    return t_ns


def _imu(arrays: dict[str, Array]) -> ImuSamples:
    t_ns, gyro, accel = _times_ns(arrays, "imu_t"), arrays["gyro"], arrays["accel"]
    if not len(t_ns) == len(gyro) == len(accel):
        raise InputError(f"imu_t, gyro and accel have {len(t_ns)}, {len(gyro)} and {len(accel)} rows. Make them equal.")
    if (step_s := np.median(np.diff(t_ns)) * 1e-9) > 0.1:
        raise InputError(f"imu_t advances by {step_s:g} a sample. Give it in seconds, at 10 Hz or more.")
    return ImuSamples(t_ns, np.ascontiguousarray(gyro), np.ascontiguousarray(accel))


def _calibration(arrays: dict[str, Array], rate_hz: float) -> Calibration:
    K = arrays["K"]
    rows, cols, readout_s, gravity = (float(arrays[key]) for key in ("rows", "cols", "readout", "gravity"))
    fx, fy, cx, cy = (float(K[index]) for index in ((0, 0), (1, 1), (0, 2), (1, 2)))
    if min(fx, fy) <= 0 or not np.allclose(K.ravel(), [fx, 0, cx, 0, fy, cy, 0, 0, 1]):
        raise InputError(f"K is {K.tolist()}. Give [[fx, 0, cx], [0, fy, cy], [0, 0, 1]] with fx and fy above 0.")
    if not (0 < cx < cols and 0 < cy < rows):
        raise InputError(
            f"K's centre ({cx:g}, {cy:g}) is outside {cols:g} cols by {rows:g} rows. Correct the size or K."
        )
    if max(rows, cols) > MAX_IMAGE_SIDE_PX:
        raise InputError(f"the image has {cols:g} cols by {rows:g} rows. Give at most {MAX_IMAGE_SIDE_PX} of each.")
    if abs(readout_s) > 0.2:
        raise InputError(f"readout is {readout_s:g}, longer than any shutter's. Give it in seconds.")
    if not 0.5 < (force := np.median(np.linalg.norm(arrays["accel"], axis=1))) / max(gravity, 1e-9) < 3.0:
        raise InputError(
            f"gravity is {gravity:g} but |accel| is about {force:.2f}. Give both in m/s²; keep gravity in."
        )
    if abs(gravity - 1.0) < 0.05:
        raise InputError(f"gravity is {gravity:g}, so the unit is probably g. Give gravity and accel in m/s².")
    camera = Camera("radtan", round(cols), round(rows), fx, fy, cx, cy)
    return Calibration(camera, np.eye(4), 0.0, readout_s, problem_noise(rate_hz), gravity_m_s2=gravity)


def _tracks(arrays: dict[str, Array]) -> list[Tracks]:
    stamps_ns, obs = _times_ns(arrays, "frame_t"), arrays["obs"]
    size = np.array([arrays["cols"], arrays["rows"]])
    faults = {
        f"names none of the {len(stamps_ns)} frames": ~np.isin(obs[:, 0], np.arange(len(stamps_ns))),
        "has a track id that is no 32-bit whole number": (obs[:, 1] % 1 != 0) | (obs[:, 1] < 0) | (obs[:, 1] >= 2**32),
        "lies outside the image": np.any(np.abs(obs[:, 2:] / size - 0.5) > 0.55, axis=1),
    }
    for fault, rows in faults.items():
        if rows.any():
            raise InputError(f"the row {obs[rows][0].tolist()} of obs {fault}. Give rows of frame, track, u, v.")
    obs = obs[np.lexsort((obs[:, 1], obs[:, 0]))]
    if len(repeats := obs[1:][np.all(obs[1:, :2] == obs[:-1, :2], axis=1)]):
        raise InputError(f"obs has track {repeats[0, 1]:.0f} twice in frame {repeats[0, 0]:.0f}. Keep one of them.")
    frames, starts = np.unique(obs[:, 0].astype(int), return_index=True)
    return [
        Tracks(int(stamps_ns[frame]), rows[:, 1].astype(np.uint32), rows[:, 2:].astype(np.float32))
        for frame, rows in zip(frames, np.split(obs, starts[1:]), strict=False)
    ]
