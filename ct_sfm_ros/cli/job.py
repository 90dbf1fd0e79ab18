"""What `run` and `demo` both do: reconstruct a recording, write the results and sum them up."""

from dataclasses import replace
from pathlib import Path

from ct_sfm_ros.cli import common
from ct_sfm_ros.estimation.offline import reconstruct
from ct_sfm_ros.estimation.results import Reconstruction
from ct_sfm_ros.io.recording import Recording
from ct_sfm_ros.io.results import summarize, write_results
from ct_sfm_ros.settings import Settings


def run_job(
    recording: Recording, path: Path, out: Path, settings: Settings, *, refine: bool, dense: bool
) -> Reconstruction:
    common.ensure_compiled()
    with common.progress_bar() as progress:
        found = reconstruct(
            recording.frames,
            recording.frame_count,
            recording.imu,
            recording.calibration,
            settings,
            mask=recording.mask,
            refine=refine,
            progress=progress,
        )
    found = replace(found, warnings=list(dict.fromkeys([*recording.warnings, *found.warnings])))
    write_results(out, found, recording.source)
    summary = summarize(found)
    common.print_warnings(found.warnings)
    common.print_rows([("Tracked", f"{summary['frames_tracked']} of {summary['frames']} frames"), ("Results", out)])
    return found
