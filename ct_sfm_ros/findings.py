"""What a run has to tell its user. The terminal, summary.json, the report and /diagnostics all show these."""

from collections.abc import Iterable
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

    def __str__(self) -> str:
        return f"{self.evidence} {self.fix}".strip()


def texts(findings: Iterable[Finding], *severities: Severity) -> list[str]:
    """Return the findings in words: all, or those of some severities."""
    return [str(finding) for finding in findings if not severities or finding.severity in severities]
