"""A recording of any supported kind, checked and ready to run."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ct_sfm_ros.arrays import Array
from ct_sfm_ros.io.calibration import load_calibration
from ct_sfm_ros.io.images import decode_compressed
from ct_sfm_ros.io.mask import load_mask
from ct_sfm_ros.io.video import open_video
from ct_sfm_ros.sensors import Calibration, Frame, ImuSamples
from ct_sfm_ros.settings import Settings


@dataclass(frozen=True)
class Recording:
    frames: Callable[[], Iterator[Frame]]
    stamps_ns: Array
    imu: ImuSamples
    calibration: Calibration
    mask: Array | None
    warnings: list[str]
    source: dict[str, Any]

    @property
    def frame_count(self) -> int:
        return len(self.stamps_ns)


def open_recording(
    path: str | Path,
    imu_files: Sequence[str | Path] = (),
    calib_files: Sequence[str | Path] = (),
    settings: Settings = Settings(),
    start_s: float | None = None,
    duration_s: float | None = None,
) -> Recording:
    path = Path(path)
    if (path / "mav0").is_dir():
        rows = np.loadtxt(path / "mav0/cam0/data.csv", str, delimiter=",")
        stamps_ns = rows[:, 0].astype(np.int64)

        def read(indices: Array) -> Iterator[Frame | None]:
            for i in indices:
                yield decode_compressed("", (path / "mav0/cam0/data" / rows[i, 1]).read_bytes(), int(stamps_ns[i]))

        table = np.loadtxt(imu_files[0] if imu_files else path / "mav0/imu0/data.csv", str, delimiter=",")
        t_ns = table[:, 0].astype(np.int64)
    else:
        video = open_video(path / "video.mp4")
        stamps_ns, read = video.stamps_ns, video.read
        table = np.loadtxt(imu_files[0] if imu_files else path / "imu.csv", str, delimiter=",", skiprows=1)
        t_ns = np.round(table[:, 0].astype(float) * 1e9).astype(np.int64)
    imu = ImuSamples(t_ns, table[:, 1:4].astype(float), table[:, 4:7].astype(float))
    found = [*path.glob("mav0/*0/sensor.yaml"), *path.glob("*.yaml")]
    warnings: list[str] = []
    calibration = load_calibration(calib_files or found, None, warnings, settings.input)
    since_s = (stamps_ns - stamps_ns[0]) * 1e-9 - (start_s or 0.0)
    chosen = np.flatnonzero((since_s >= 0) & (since_s < (duration_s or np.inf)))
    mask = load_mask(settings.input.mask, calibration.camera) if settings.input.mask else None
    source = {
        "format_version": 1,
        "path": str(path.resolve()),
        "imu_files": [str(Path(file).resolve()) for file in imu_files],
        "calib_files": [str(Path(file).resolve()) for file in calib_files],
        "settings": asdict(settings.input),
        "start_s": start_s,
        "duration_s": duration_s,
    }
    return Recording(lambda: filter(None, read(chosen)), stamps_ns[chosen], imu, calibration, mask, warnings, source)


def reopen(source: dict[str, Any], new_path: str | Path | None = None) -> Recording:
    settings = Settings().updated({f"input.{key}": value for key, value in source["settings"].items()})
    files = source["imu_files"], source["calib_files"]
    return open_recording(new_path or source["path"], *files, settings, source["start_s"], source["duration_s"])
