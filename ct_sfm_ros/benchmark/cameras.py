"""What further cameras gain and cost, on the recordings that have them."""

import time
from collections.abc import Iterator
from statistics import median

from ct_sfm_ros.benchmark.bench import SETTINGS, TRUTH, Bench, scored, written_poses
from ct_sfm_ros.benchmark.table import Table
from ct_sfm_ros.errors import EstimationError, InputError
from ct_sfm_ros.files.tum import read_tum
from ct_sfm_ros.inputs.recording import Recording, open_recording
from ct_sfm_ros.pipeline.recording import reconstruct
from ct_sfm_ros.pipeline.warmup import load_kernels
from ct_sfm_ros.results import Reconstruction


def cameras(bench: Bench, repeats: int = 3) -> Iterator[Table]:
    columns = {"Recording": "", "Cameras": "d", "First pose, s": ".2f", "Live ATE, m": ".4f", "ATE, m": ".4f"}
    table = Table("cameras", "All cameras beside the first alone", columns | {"CPU a frame time": ".2f"})
    load_kernels(lambda _: None)
    for name, folder in bench.recordings.items():
        try:
            recording = open_recording(folder, settings=SETTINGS)
            if not recording.more_films or not (folder / TRUTH).is_file():
                continue
            runs = [(_timed(recording, with_all=False), _timed(recording, with_all=True)) for _ in range(repeats)]
        except (InputError, EstimationError) as error:
            table.notes.append(f"{name} failed: {error}")
            continue
        truth, ratio = read_tum(folder / TRUTH), median(all_s / first_s for (_, first_s), (_, all_s) in runs)
        for (found, _), cost in zip(runs[0], (1.0, ratio), strict=True):
            errors_m = (scored(truth, poses).ate_m for poses in (found.live, written_poses(found)))
            table.add(name, len(found.cameras), 1e-9 * (found.live.t_ns[0] - found.frame_times_ns[0]), *errors_m, cost)
    yield table


def _timed(recording: Recording, with_all: bool) -> tuple[Reconstruction, float]:
    given, start_s = recording.calibration if with_all else recording.calibration.cameras[0], time.process_time()
    films = recording.more_films if with_all else ()
    found = reconstruct(recording.frames, recording.frame_count, recording.imu, given, SETTINGS, more_films=films)
    return found, (time.process_time() - start_s) / len(found.all_frame_times_ns)
