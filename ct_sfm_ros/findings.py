"""What a run has to tell its user. The terminal, summary.json, the report and /diagnostics all show these."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Literal

Severity = Literal["note", "warning", "error"]  # done unasked and no fault; worked around; stops the output


@dataclass(frozen=True)
class Finding:
    kind: str  # a word or two for programs, such as imu_gap
    evidence: str  # the cause, with the measured value
    fix: str = ""
    severity: Severity = "warning"
    span_ns: tuple[int, int] | None = None  # on the IMU's clock; None if it concerns the whole run
    is_doubt: bool = False  # whether it keeps the trajectory from being trusted
    outdates: str = ""  # a kind of finding, which was made before this one was known

    def __str__(self) -> str:
        return f"{self.evidence} {self.fix}".strip()


def gist(message: str) -> str:
    """Return a message without its figures, which change from one telling to the next."""
    return re.sub(r"[\d.]", "", message)


def merged(earlier: Iterable[Finding], later: Sequence[Finding]) -> list[Finding]:
    """Join the findings of two steps, with no repeats and none that the later step has outdated."""
    outdated = {finding.outdates for finding in later}
    return list(dict.fromkeys([*(finding for finding in earlier if finding.kind not in outdated), *later]))


def texts(findings: Iterable[Finding], *severities: Severity) -> list[str]:
    """Return the findings in words: all, or those of some severities."""
    return [str(finding) for finding in findings if not severities or finding.severity in severities]
