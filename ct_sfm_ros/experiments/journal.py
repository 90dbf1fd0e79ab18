"""Runs jobs on every core and keeps each result on disk, so that no work is done twice."""

import json
import multiprocessing
import os
import signal
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor, as_completed
from pathlib import Path
from typing import Any

from ct_sfm_ros.errors import InputError
from ct_sfm_ros.files.atomic import writing

FORMAT_VERSION = 1
Record = dict[str, Any]
Job = Callable[[], dict[str, Record]]  # picklable; returns records by key


class Journal:
    """A file with a line of JSON for each finished result."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self.records: dict[str, Record] = {}
        with writing(path):
            lines = path.read_bytes().splitlines() if path.exists() else []
        for line in lines:
            try:
                entry = json.loads(line)
                if entry["format_version"] > FORMAT_VERSION:
                    raise InputError(f"{path} is from a newer release. Upgrade ct_sfm_ros, or choose another --out.")
                self.records[entry["key"]] = entry["record"]
            except (ValueError, KeyError, TypeError):
                continue  # cut short by an interruption, so its job runs again

    def complete(self, jobs: Sequence[Job], on_done: Callable[[int], None]) -> None:
        """Run the jobs and store their records. `on_done` is told how many have finished."""
        for done, records in enumerate(_results(jobs), 1):
            entries = ({"format_version": FORMAT_VERSION, "key": k, "record": r} for k, r in records.items())
            with writing(self._path):
                self._path.parent.mkdir(parents=True, exist_ok=True)
                with self._path.open("a") as file:
                    # The line break comes first, to part this line from one that was cut short.
                    file.write("".join(f"\n{json.dumps(entry)}" for entry in entries))
            self.records.update(records)
            on_done(done)


def _results(jobs: Sequence[Job]) -> Iterator[dict[str, Record]]:
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    workers = min(cores, len(jobs) // 2)  # starting a worker costs about as much as a job
    if workers < 2:
        yield from (job() for job in jobs)
        return
    # Processes, not threads, so that each solve's CPU time is its own. A fork would copy the progress bar's locks.
    pool = ProcessPoolExecutor(workers, multiprocessing.get_context("spawn"), _start_worker)
    try:
        for future in as_completed([pool.submit(job) for job in jobs]):
            yield future.result()
    finally:
        pool.shutdown(cancel_futures=True)


def _start_worker() -> None:
    """Leave Ctrl-C to the parent, and do not outlive it."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)

    def exit_with_parent() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os._exit(1)

    threading.Thread(target=exit_with_parent, daemon=True).start()
