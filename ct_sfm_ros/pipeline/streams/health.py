"""What is wrong with a stream: each finding is logged once, and is shown for as long as it lasts."""

import math
import time
from collections.abc import Callable, Iterable

from ct_sfm_ros.findings import Finding, Severity

_NOTICE_S = 10.0  # how long a passing event is shown


class Health:
    def __init__(self, log: Callable[[Finding], None]) -> None:
        self._log = log
        self._shown: dict[str, tuple[Finding, float]] = {}  # by kind, with the time until which it is shown
        self._kept: dict[str, Finding] = {}
        self._counts: dict[str, int] = {}
        self._rates: dict[str, tuple[float, int]] = {}

    @property
    def findings(self) -> list[Finding]:
        """Those that hold now, the worst first."""
        shown = [finding for finding, until_s in self._shown.values() if time.monotonic() < until_s]
        return sorted(
            [*shown, *self._kept.values()], key=lambda finding: ("error", "warning", "note").index(finding.severity)
        )

    def hold(self, kind: str, text: str | None, severity: Severity = "warning") -> None:
        """Set or, with no text, clear a lasting problem."""
        known = self._shown.pop(kind, None)
        if text:
            self._shown[kind] = Finding(kind, text, severity=severity), math.inf
            if known is None:
                self._log(self._shown[kind][0])

    def notice(self, findings: Iterable[Finding]) -> None:
        """Tell of passing events, such as repairs."""
        for finding in findings:
            self._log(finding)
            self._shown[finding.kind] = finding, time.monotonic() + _NOTICE_S

    def keep(self, findings: Iterable[Finding]) -> None:
        """Tell of events that are shown until `forget_kept`."""
        for finding in findings:
            self._log(finding)
            self._kept[finding.kind] = finding

    def forget_kept(self) -> None:
        self._kept.clear()

    def say(self, text: str) -> None:
        self._log(Finding("progress", text, severity="note"))

    def count(self, kind: str, count: int, what: str, fix: str = "") -> None:
        """Tell of a count when it leaves zero, and whenever it has grown tenfold."""
        if count > 0 and count >= 10 * self._counts.get(kind, 0):
            self._counts[kind] = count
            self.notice([Finding(kind, f"{count} {what}", fix)])

    def rate_hz(self, key: str, count: int) -> float:
        """Return how fast a count has grown since the last call."""
        now_s = time.monotonic()
        then_s, before = self._rates.get(key, (now_s - 1.0, 0))
        self._rates[key] = (now_s, count)
        return max(count - before, 0) / (now_s - then_s)
