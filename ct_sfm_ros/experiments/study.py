"""What an experiment works with: a folder, a size, and the solves that experiments in that folder share."""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from ct_sfm_ros import __version__
from ct_sfm_ros.experiments.journal import Journal, Record
from ct_sfm_ros.experiments.trials import Case, Method, solve_case
from ct_sfm_ros.inputs.recording import Recording
from ct_sfm_ros.results import Progress, no_progress
from ct_sfm_ros.settings import Settings

JOURNAL_NAME = "solves.jsonl"


@dataclass(frozen=True)
class Study:
    folder: Path
    count: int  # problems of each motion, or the most slices of each recording
    settings: Settings
    recordings: Sequence[Recording] = ()
    progress: Progress = no_progress

    def solve(self, cases: Sequence[Case], methods: Sequence[Method]) -> list[list[Record]]:
        """Return the record of every method, for each case."""
        return self.solve_each([(case, methods) for case in cases])

    def solve_each(self, work: Sequence[tuple[Case, Sequence[Method]]]) -> list[list[Record]]:
        """As `solve`, with methods of its own for each case. Only what the journal lacks is solved."""
        journal = Journal(self.folder / JOURNAL_NAME)
        keyed = [(case, {self._key(case, method): method for method in methods}) for case, methods in work]
        jobs = [
            partial(solve_case, case, missing, self.settings)
            for case, methods in keyed
            if (missing := {key: method for key, method in methods.items() if key not in journal.records})
        ]

        def show(done: int) -> None:
            self.progress("Solving", len(work) - len(jobs) + done, len(work))

        show(0)
        journal.complete(jobs, show)
        return [[journal.records[key] for key in methods] for _, methods in keyed]

    def _key(self, case: Case, method: Method) -> str:
        """Name a solve by all that decides its result."""
        recipe = repr((__version__, self.settings.solver, case.fingerprint, method))
        return f"{case.dataset}/{case.number}/{hashlib.sha256(recipe.encode()).hexdigest()[:16]}"
