"""`failed/`: what a run had made when it failed. The results beside it stay as they were."""

import os
import traceback
from collections.abc import Callable
from contextlib import suppress
from dataclasses import asdict, replace
from pathlib import Path
from types import TracebackType

import numpy as np

from ct_sfm_ros.errors import EstimationError, InputError, is_interrupt, is_out_of_memory
from ct_sfm_ros.files.atomic import claimed, replacing_together
from ct_sfm_ros.findings import Finding, merged, texts
from ct_sfm_ros.inputs.recording import Recording
from ct_sfm_ros.outputs.folder import FILES, write_files, write_summary
from ct_sfm_ros.outputs.report.failure import write_failure_report
from ct_sfm_ros.outputs.report.page import write_report
from ct_sfm_ros.outputs.saved import read_summary
from ct_sfm_ros.results import Reconstruction
from ct_sfm_ros.verdict.grade import Verdict

_KIND = "unfinished"
_STOPPED = "The run is still going on, or was killed, as happens when memory runs out."
_NO_MEMORY = "The run ran out of memory. Free some, take a part with --start and --duration, or set map.enabled=false."


class Failed:
    """Watches a run. Since a killed process writes nothing, each step's result is put there before the next begins."""

    def __init__(self, out: Path, given_map: "str | os.PathLike[str] | None", say: Callable[[str], None]) -> None:
        self.recording: Recording | None = None
        self.made: Callable[[], Reconstruction] | None = None  # on demand, since a long run is too large to hold twice
        self._out, self._folder, self._say = out, out / "failed", say
        holds_given_map = given_map is not None and Path(given_map).resolve().is_relative_to(self._folder.resolve())
        self._is_ours = not holds_given_map and _is_of_a_failed_run(self._folder)
        self._is_written = False

    def keep(self, made: Callable[[], Reconstruction]) -> None:
        self.made = made
        self._write(_STOPPED, with_report=False)

    def __enter__(self) -> "Failed":
        return self

    def __exit__(self, kind: object, error: BaseException | None, trace: TracebackType | None) -> None:
        if error is None:
            self._remove()
            return
        lacks_memory = is_out_of_memory(error)
        if lacks_memory:
            traceback.clear_frames(trace)  # they hold what the step had taken
        if self.recording is not None:
            for warning in self.recording.warnings:  # they may well explain the failure
                self._say(f"Warning: {warning}")
            if self.made is not None or not is_interrupt(error):
                self._save(_NO_MEMORY if lacks_memory else _in_words(error))
        if (self._out / "summary.json").exists():
            self._say(f"The results in {self._out} are those of an earlier run.")
        if lacks_memory:
            raise EstimationError(_NO_MEMORY) from error

    def _save(self, reason: str) -> None:
        for with_report in (False, True):  # the report needs more memory and disk, and may be what has failed
            with suppress(Exception):
                self._write(reason, with_report)
        if self._is_written:
            what = "The report of this run is" if self.made is None else "What this run had made by then is"
            self._say(f"{what} in {self._folder}.")

    def _write(self, reason: str, with_report: bool) -> None:
        if not self._is_ours or (recording := self.recording) is None:
            return
        found = None if self.made is None else self.made()
        source, report = Path(recording.source["path"]), "report.html"
        is_unchecked = found is None or not np.isfinite(found.scale_sigma)
        failure = Finding(_KIND, f"The run did not finish. {reason}", severity="error", is_doubt=is_unchecked)
        findings = [failure, *merged(recording.findings, found.findings if found else ())]
        with claimed(self._folder), replacing_together(self._folder, FILES) as scratch:
            if found is None:
                write_summary(scratch, _summary(reason, findings) | {"source": recording.source})
                write_failure_report(scratch / report, source, reason, findings[1:], recording if with_report else None)
            else:
                write_files(scratch, found := replace(found, findings=findings), recording.source)
                if with_report:
                    write_report(scratch / report, found, source, found.dense, frames_at=recording.frames_at)
        self._is_written = True

    def _remove(self) -> None:
        if self._is_ours and self._folder.exists():
            with claimed(self._folder), replacing_together(self._folder, FILES):
                pass
            with suppress(OSError):  # the user has put something there
                self._folder.rmdir()


def _is_of_a_failed_run(folder: Path) -> bool:
    """A folder of that name may be the user's own."""
    try:
        if not os.path.lexists(folder) or not any(path.exists() for path in folder.glob("[!.]*")):
            return folder.is_dir() or not os.path.lexists(folder)
        return any(finding["kind"] == _KIND for finding in read_summary(folder)["findings"])
    except (InputError, OSError, KeyError, TypeError):
        return False


def _in_words(error: BaseException) -> str:
    if is_interrupt(error):
        return "It was interrupted."
    return str(error) if isinstance(error, InputError | EstimationError) else f"It met a bug: {error!r}."


def _summary(reason: str, findings: list[Finding]) -> dict[str, object]:
    return {
        "verdict": asdict(Verdict("poor", "No trajectory", reason)),
        "trusted": False,
        "warnings": texts(findings, "warning", "error"),
        "notes": texts(findings, "note"),
        "findings": [asdict(finding) for finding in findings],
    }
