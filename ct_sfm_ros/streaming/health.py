"""What is wrong with a stream: each finding is logged once, and is shown for as long as it lasts."""

import math
import re
import time
import traceback
from collections.abc import Callable, Iterable
from dataclasses import replace
from pathlib import Path
from typing import TypeVar

from ct_sfm_ros.errors import InputError
from ct_sfm_ros.findings import Finding, Severity

Message = TypeVar("Message")
Content = TypeVar("Content")

STALL_S = 3.0  # without output, before a node that should have some says so
_NOTICE_S = 10.0  # how long a passing event is shown
_ORDER = ("error", "warning", "note")


class Health:
    def __init__(self, log: Callable[[Finding], None]) -> None:
        self._log = log
        self._shown: dict[str, tuple[Finding, float]] = {}  # by kind, with the time until which it is shown
        self._logged: set[str] = set()  # of the kinds that are held
        self._kept: dict[str, Finding] = {}
        self._refused: dict[str, Severity] = {}  # by kind: what is left of the error once a good message has come
        self._counts: dict[str, int] = {}
        self._rates: dict[str, tuple[float, int]] = {}
        self._grown_s: dict[str, float] = {}

    @property
    def findings(self) -> list[Finding]:
        """Those that hold now, the worst first."""
        shown = [finding for finding, until_s in self._shown.values() if time.monotonic() < until_s]
        return sorted([*shown, *self._kept.values()], key=lambda finding: _ORDER.index(finding.severity))

    def hold(self, kind: str, text: str | None, severity: Severity = "warning", is_logged: bool = True) -> None:
        """Set or, with no text, clear a lasting problem. One that another log line explains need not be logged."""
        if not text:
            self._shown.pop(kind, None)
            self._logged.discard(kind)
            return
        self._shown[kind] = Finding(kind, text, severity=severity), math.inf
        if is_logged and kind not in self._logged:
            self._logged.add(kind)
            self._log(self._shown[kind][0])

    def notice(self, findings: Iterable[Finding]) -> None:
        """Tell of passing events, such as a gap."""
        for finding in findings:
            self._log(finding)
            self._shown[finding.kind] = finding, time.monotonic() + _NOTICE_S

    def keep(self, findings: Iterable[Finding]) -> None:
        """Tell of events that are shown until `forget_kept`. One replaces another that differs only in its figures."""
        for finding in findings:
            self._log(finding)
            self._kept[finding.kind + re.sub(r"[\d.+-]", "", finding.evidence)] = finding

    def forget_kept(self) -> None:
        self._kept.clear()

    def sift(self, topic: str, read: Callable[[Message], Content], messages: Iterable[Message]) -> list[Content]:
        """Return what `read` makes of each message. One on which it fails, in any way, is left out and told of."""
        contents, is_good = [], False
        for message in messages:
            try:
                contents.append(read(message))
                is_good = True
            except Exception as error:
                self.refuse(topic, error, f"A message on {topic} was left out.")
                is_good = False
        if is_good and topic in self._refused:
            self.accept(topic)
        return contents

    def refuse(self, kind: str, error: Exception, outcome: str = "") -> None:
        """Show an error until `accept`, or for as long as a passing event. A run of them is logged once."""
        finding = Finding(kind, f"{outcome} {_cause(error)}".strip(), severity="error")
        before, until_s = self._shown.get(kind, (finding, 0.0))
        is_repeat = time.monotonic() < until_s
        if not is_repeat or (self._refused.get(kind) == "note" and finding != before):
            self._log(finding)
        self._shown[kind] = finding, time.monotonic() + _NOTICE_S
        self._refused[kind] = "warning" if is_repeat else "note"

    def accept(self, kind: str) -> None:
        """All is well again. What was refused stays in view a little longer: once, as a note; more, as a warning."""
        if (severity := self._refused.pop(kind, None)) is not None:
            finding, until_s = self._shown[kind]
            self._shown[kind] = replace(finding, severity=severity), until_s

    def say(self, text: str) -> None:
        self._log(Finding("progress", text, severity="note"))

    def count(self, kind: str, count: int, what: str, fix: str = "") -> None:
        """Show a count while it grows. It is logged when it leaves zero, and whenever it has grown tenfold."""
        finding = Finding(kind, f"{count} {what}", fix)
        if self.rate_hz(kind, count):
            self._shown[kind] = finding, time.monotonic() + _NOTICE_S
        if count > 0 and count >= 10 * self._counts.get(kind, 0):
            self._counts[kind] = count
            self._log(finding)

    def rate_hz(self, key: str, count: int) -> float:
        """Return how fast a count has grown since the last call."""
        now_s = time.monotonic()
        then_s, before = self._rates.get(key, (now_s - 1.0, 0))
        self._rates[key] = (now_s, count)
        return max(count - before, 0) / max(now_s - then_s, 1e-6)

    def is_stalled(self, key: str, is_expected: bool, rate_hz: float) -> bool:
        """Tell whether an output has been expected for `STALL_S`, and has had no rate."""
        now_s = time.monotonic()
        if rate_hz or not is_expected:
            self._grown_s[key] = now_s
        return now_s - self._grown_s.setdefault(key, now_s) > STALL_S - 0.5  # it is asked about once a second


def _cause(error: Exception) -> str:
    if isinstance(error, InputError):
        return str(error)
    place = traceback.extract_tb(error.__traceback__)[-1]
    return f"Unexpected {type(error).__name__} at {Path(place.filename).name}:{place.lineno}: {error}"
