"""The findings as HTML, the gravest first. Those with a time are numbered, and have the camera's picture of it."""

import base64
from collections.abc import Callable, Iterable, Sequence
from html import escape
from typing import NamedTuple

import cv2
import numpy as np

from ct_sfm_ros.arrays import Array
from ct_sfm_ros.findings import Finding
from ct_sfm_ros.outputs.report.series import Series
from ct_sfm_ros.sensors import Frame, Tracks

FramesAt = Callable[[Iterable[int]], Iterable[Frame]]  # by the input's stamps

_MOST_PICTURES, _WIDTH_PX, _TAIL_FRAMES = 48, 560, 5
_INTO_NS = 500_000_000  # a span's very edge may show nothing amiss yet
_USED_RGB, _UNUSED_RGB = (61, 220, 151), (255, 150, 50)
_LISTS = {"doubts": "Doubt: ", "warnings": "", "notes": "Note: "}


class Shot(NamedTuple):
    label: str
    caption: str
    rgb: Array


def lists(findings: Sequence[Finding], timed: Sequence[Finding] = ()) -> str:
    def item(finding: Finding, prefix: str) -> str:
        number = f' data-number="{timed.index(finding) + 1}"' if finding in timed else ""
        return f"<li{number}>{prefix}{escape(str(finding))}</li>"

    return "".join(
        f'<ul id="{name}">{"".join(item(f, prefix) for f in findings if _list_of(f) == name)}</ul>'
        for name, prefix in _LISTS.items()
    )


def gallery(title: str, caption: str, shots: Iterable[Shot]) -> str:
    figures = "".join(
        f'<figure><img alt="The camera\'s picture" src="data:image/jpeg;base64,{_jpeg(shot.rgb)}">'
        f'<figcaption data-number="{escape(shot.label)}">{escape(shot.caption)}</figcaption></figure>'
        for shot in shots
    )
    heading = f"<h3>{escape(title)}</h3><p>{escape(caption)}</p>"
    return figures and f'<section class="card" id="pictures">{heading}<div>{figures}</div></section>'


def moments(series: Series, frames_at: FramesAt) -> str:
    found, timed = series.found, series.timed
    gravest = sorted(timed, key=lambda finding: [*_LISTS].index(_list_of(finding)))[:_MOST_PICTURES]
    rows = {finding: _frame_of(series, finding) for finding in timed if finding in gravest}
    stamps_ns = (found.frame_stamps_ns if found.input_stamps_ns is None else found.input_stamps_ns).tolist()
    pictures = (
        {frame.stamp_ns: small(frame) for frame in frames_at([stamps_ns[k] for k in rows.values()])} if rows else {}
    )
    shots = (
        _shot(series, each, k, pictures[stamps_ns[k]].copy()) for each, k in rows.items() if stamps_ns[k] in pictures
    )
    caption = "At each numbered finding. The solution rests on the green tracks, and not on the orange ones."
    return gallery("What the camera saw", caption, shots)


def small(frame: Frame) -> Array:
    height, width = frame.gray.shape
    scale = _WIDTH_PX / max(width, height)
    return cv2.resize(frame.rgb(), None, fx=scale, fy=scale, interpolation=cv2.INTER_AREA)


def _list_of(finding: Finding) -> str:
    return "doubts" if finding.is_doubt else "notes" if finding.severity == "note" else "warnings"


def _frame_of(series: Series, finding: Finding) -> int:
    start_ns, end_ns = series.spans_ns(finding)[0]
    return int(np.abs(series.frame_times_ns - start_ns - min((end_ns - start_ns) // 2, _INTO_NS)).argmin())


def _shot(series: Series, finding: Finding, k: int, rgb: Array) -> Shot:
    found, t_ns = series.found, series.frame_times_ns[k : k + 1]
    if recent := found.tracks[max(k - _TAIL_FRAMES, 0) : k + 1]:
        is_used = np.isin(recent[-1].ids, found.landmarks.ids) & series.is_tracked(t_ns)
        _draw(rgb, recent, is_used, rgb.shape[1] / found.calibration.camera.width)
    caption = f"At {series.seconds(t_ns)[0]:.1f} s, with {found.track_counts[k]} tracks. {finding.evidence}"
    return Shot(str(series.timed.index(finding) + 1), caption, rgb)


def _draw(rgb: Array, recent: Sequence[Tracks], is_used: Array, scale: float) -> None:
    """Mark the newest frame's features, each with its way through the earlier ones."""
    for track, used in zip(recent[-1].ids, is_used, strict=True):
        way_px = np.concatenate([frame.uv_px[frame.ids == track] for frame in recent])
        way_px, colour = ((way_px + 0.5) * scale).astype(np.int32), _USED_RGB if used else _UNUSED_RGB
        cv2.polylines(rgb, [way_px], False, colour, 1, cv2.LINE_AA)
        cv2.circle(rgb, way_px[-1].tolist(), 3, colour, -1, cv2.LINE_AA)


def _jpeg(rgb: Array) -> str:
    return base64.b64encode(cv2.imencode(".jpg", rgb[..., ::-1], [cv2.IMWRITE_JPEG_QUALITY, 80])[1].tobytes()).decode()
