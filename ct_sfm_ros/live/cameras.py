"""How each of several cameras fares: whether it sends, sees, and agrees with the others."""

from collections import Counter, defaultdict, deque
from collections.abc import Collection, Mapping
from dataclasses import replace
from functools import partial

from ct_sfm_ros.bundle.instants import new_views
from ct_sfm_ros.bundle.keyframes import ENOUGH_TRACKS
from ct_sfm_ros.findings import Finding
from ct_sfm_ros.sensors import Tracks

SILENT = "camera_silent"
_GAP_NS, _COVERED_NS = 10**9, 5 * 10**9
_VOTES, _AGAINST = 6, 5
_FIRST_PAUSE_NS = 4 * 10**9  # it doubles, since a lorry that fills the view goes by and a wrong camera stays


class CameraWatch:
    """Times are stamps of the first camera's clock, and so are the spans of the findings."""

    def __init__(self) -> None:
        self.standing: Counter[int] = Counter()  # how many more keyframes each has agreed in than not
        self._votes: dict[int, deque[bool]] = defaultdict(partial(deque, maxlen=_VOTES))
        self._paused: dict[int, tuple[int, int]] = {}  # until when, and for how long
        self._sent_ns: dict[int, int] = {}
        self._saw_ns: dict[int, int] = {}

    def admitted(self, frame: Tracks, unknown: Collection[int]) -> Tracks:
        """Return the frame with nothing seen by cameras that are paused, or not known well enough."""
        if not (paused := {*unknown, *(k for k, (until_ns, _) in self._paused.items() if frame.stamp_ns < until_ns)}):
            return frame
        lead, *others = (view[:0] if view.camera in paused else view for view in frame.views)
        return replace(lead, others=tuple(others))

    def note(self, frame: Tracks, first_ns: int, unknown: Collection[int]) -> list[Finding]:
        """Name a camera that has just fallen silent, sees again, or has never seen."""
        findings = []
        for view in new_views(frame):
            k, self._sent_ns[view.camera] = view.camera, view.stamp_ns
            if len(view) >= ENOUGH_TRACKS:
                since_ns, self._saw_ns[k] = self._saw_ns.get(k, view.stamp_ns), view.stamp_ns
                if view.stamp_ns - since_ns > _GAP_NS and any(t > since_ns for j, t in self._saw_ns.items() if j != k):
                    span = f"{(since_ns - first_ns) * 1e-9:.1f} to {(view.stamp_ns - first_ns) * 1e-9:.1f} s"
                    evidence = f"cam{k} showed nothing from {span}, and the other cameras went on."
                    findings.append(Finding("camera_gap", evidence, "", "note", (since_ns, view.stamp_ns)))
            elif k not in self._saw_ns and self._saw_ns and view.stamp_ns - first_ns > _COVERED_NS:
                self._saw_ns[k] = view.stamp_ns
                findings.append(Finding("camera_blind", f"cam{k} has shown nothing so far.", "Is its lens covered?"))
        self._sent_ns = {k: sent_ns for k, sent_ns in self._sent_ns.items() if k not in unknown}
        for k in [k for k, sent_ns in self._sent_ns.items() if frame.stamp_ns - sent_ns > _GAP_NS]:
            evidence = f"cam{k} has sent nothing since {(self._sent_ns.pop(k) - first_ns) * 1e-9:.1f} s."
            fix = "The other cameras go on. If it was not switched off, check its driver and its tracker."
            findings.append(Finding(SILENT, evidence, fix))
        return findings

    def judge(self, agreement: Mapping[int, bool], stamp_ns: int) -> list[int]:
        """Take a keyframe's outcome. Pause and return the cameras that keep disagreeing where another agrees."""
        refuted = []
        for k, agrees in agreement.items():
            if any(theirs for j, theirs in agreement.items() if j != k):
                self._votes[k].append(agrees)
                self.standing[k] += 1 if agrees else -1
            if self._votes[k].count(False) >= _AGAINST:
                pause_ns = 2 * self._paused[k][1] if k in self._paused else _FIRST_PAUSE_NS
                self._paused[k] = stamp_ns + pause_ns, pause_ns
                refuted.append(k)
                del self._votes[k]
        return refuted
