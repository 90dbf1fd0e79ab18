"""The wall time of `ct-sfm run --no-refine` on large videos, where decoding runs beside the rest."""

import shutil
import tempfile
import time
from collections.abc import Iterator
from dataclasses import replace
from fractions import Fraction
from itertools import islice
from pathlib import Path
from typing import Any

import av
import cv2
import numpy as np

from ct_sfm_ros.arrays import Array
from ct_sfm_ros.benchmark.bench import Bench
from ct_sfm_ros.benchmark.speed import timed_run
from ct_sfm_ros.benchmark.table import Table
from ct_sfm_ros.geometry import rotations
from ct_sfm_ros.outputs.camchain import save_camchain
from ct_sfm_ros.simulation.clip import courtyard_clip
from ct_sfm_ros.simulation.motions import Motion

_FULL_HD = "handheld-1080p"
_REPEATS = 3
_SIZE, _RATE_HZ, _BITS_S = (3840, 2160), 60, 100_000_000  # as a GoPro records
_CLIP_S, _CYCLE_S = 30, 2  # the motion repeats, so only one cycle has to be encoded


def wall(bench: Bench) -> Iterator[Table]:
    columns = {"Recording": "", "Ours, s": ".2f", "Compared with": "", "That, s": ".2f", "Ratio": ".2f"}
    table = Table("wall", "Wall time with --no-refine", columns)
    if folder := bench.recordings.get(_FULL_HD):
        ours, earlier = [], []
        for _ in range(_REPEATS):  # by turns, and the least of each, so that a first compile does not count
            ours.append(timed_run(folder, "--no-refine").process.wall_s)
            if bench.earlier:
                earlier.append(timed_run(folder, "--no-refine", python=bench.earlier_python).process.wall_s)
        earlier_s = min(earlier, default=np.nan)
        table.add(_FULL_HD, min(ours), "the earlier release", earlier_s, min(ours) / earlier_s)
    if bench.recordings and "libx265" in av.codecs_available:
        clip = Path(tempfile.gettempdir(), f"ct_sfm_ros-4k-{_CLIP_S}s")
        if not clip.is_dir():
            shutil.move(_write_large_clip(Path(tempfile.mkdtemp())), clip)
        ours_s, decoding_s = timed_run(clip, "--no-refine").process.wall_s, _decoding_s(clip / "video.mp4")
        table.add(f"4K HEVC, {_CLIP_S:g} s at {_RATE_HZ} Hz", ours_s, "decoding alone", decoding_s, ours_s / decoding_s)
        table.notes.append(f"The 4K clip is kept in {clip}, since it is slow to encode.")
    yield table


def _decoding_s(path: Path) -> float:
    start_s = time.monotonic()
    with av.open(str(path)) as container:
        container.streams.video[0].thread_type = "AUTO"  # on every core
        sum(1 for _ in container.decode(video=0))
    return time.monotonic() - start_s


def _write_large_clip(folder: Path) -> Path:
    """Write a rendered swing, enlarged and given a sensor's grain, on which the encoder spends its bits."""
    clip = courtyard_clip(_CLIP_S)
    walk = clip.simulation.motion

    def T_world_cam(t_s: Array) -> Array:
        phase = 2 * np.pi * t_s / _CYCLE_S
        nod = rotations.exp(0.08 * np.sin(phase[:, None] * (2, 1, 3) + (0, 1, 2)))
        return walk.T_world_cam(4.0 + 0.4 * np.sin(phase)) @ rotations.rigid(nod, np.zeros(3))

    simulation = replace(clip.simulation, motion=Motion(walk.duration_s, T_world_cam), frame_rate_hz=_RATE_HZ)
    imu, rig = simulation.imu, simulation.calibration
    save_camchain(folder / "camchain.yaml", replace(rig, camera=rig.camera.resized(*_SIZE)))
    table = np.column_stack([imu.t_ns / 1e9, imu.gyro_rad_s, imu.accel_m_s2])
    np.savetxt(folder / "imu.csv", table, "%.6f", ",", header="t,gx,gy,gz,ax,ay,az", comments="")
    grain = np.random.default_rng(0).integers(0, 8, (_SIZE[1] + 64, _SIZE[0]), np.uint8)
    planes, packets = np.full((_SIZE[1] * 3 // 2, _SIZE[0]), 128, np.uint8), []
    with av.open(str(folder / "video.mp4"), "w") as container:
        options = {"preset": "ultrafast", "x265-params": "bframes=0:log-level=error"}
        stream: Any = container.add_stream("libx265", rate=_RATE_HZ, options=options)
        (stream.width, stream.height), stream.bit_rate = _SIZE, _BITS_S
        for index, frame in enumerate(islice(replace(clip, simulation=simulation).frames(), _CYCLE_S * _RATE_HZ)):
            planes[: _SIZE[1]] = cv2.add(cv2.resize(frame.gray, _SIZE), grain[37 * index % 64 :][: _SIZE[1]])
            packets += stream.encode(av.VideoFrame.from_ndarray(planes, format="yuv420p"))
        packets += stream.encode()
        for index in range(_CLIP_S * _RATE_HZ):
            packet = av.Packet(bytes(source := packets[index % len(packets)]))
            packet.stream, packet.is_keyframe, packet.time_base = stream, source.is_keyframe, Fraction(1, _RATE_HZ)
            packet.pts = packet.dts = index
            packet.duration = 1
            container.mux(packet)
    return folder
