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
from ct_sfm_ros.results import Reconstruction
from ct_sfm_ros.sensors import Frame, Tracks

FramesAt = Callable[[Iterable[int], int], Iterable[Frame]]  # by the input's stamps, and the camera

_MOST_PICTURES, _WIDTH_PX, _TAIL_FRAMES = 48, 560, 5
_NEAR_FRAMES, _SAME_PX = 15, 4.0  # a pair's match shifts a sighting off its track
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
    gravest = sorted(series.timed, key=lambda finding: [*_LISTS].index(_list_of(finding)))
    chosen = gravest[: _MOST_PICTURES // len(series.cameras)]
    shots = [shot for camera in series.cameras if chosen for shot in _shots(series, camera, chosen, frames_at)]
    caption = "At each numbered finding. The solution rests on the green tracks, and not on the orange ones."
    return gallery("What the camera saw", caption, sorted(shots, key=lambda shot: int(shot.label)))


def small(frame: Frame) -> Array:
    height, width = frame.gray.shape
    scale = _WIDTH_PX / max(width, height)
    return cv2.resize(frame.rgb(), None, fx=scale, fy=scale, interpolation=cv2.INTER_AREA)


def _list_of(finding: Finding) -> str:
    return "doubts" if finding.is_doubt else "notes" if finding.severity == "note" else "warnings"


def _shots(series: Series, camera: int, chosen: Sequence[Finding], frames_at: FramesAt) -> list[Shot]:
    own, spans_ns = series.cameras[camera], [series.spans_ns(finding)[0] for finding in chosen]
    rows = [int(np.abs(own.frame_times_ns - a - min((b - a) // 2, _INTO_NS)).argmin()) for a, b in spans_ns]
    stamps_ns = (own.found.frame_stamps_ns if own.found.input_stamps_ns is None else own.found.input_stamps_ns)[rows]
    pictures = {frame.stamp_ns: small(frame) for frame in frames_at(stamps_ns.tolist(), camera)}
    return [
        _shot(series, camera, finding, k, pictures[stamp_ns].copy())
        for finding, k, stamp_ns in zip(chosen, rows, stamps_ns.tolist(), strict=True)
        if stamp_ns in pictures
    ]


def _shot(series: Series, camera: int, finding: Finding, k: int, rgb: Array) -> Shot:
    own = series.cameras[camera]
    found, t_ns = own.found, own.frame_times_ns[k : k + 1]
    if recent := found.tracks[max(k - _TAIL_FRAMES, 0) : k + 1]:
        is_used = np.isin(recent[-1].ids, _used_near(found, k)) & own.is_tracked(t_ns)
        _draw(rgb, recent, is_used, rgb.shape[1] / found.calibration.camera.width)
    when = series.titled(f"At {series.seconds(t_ns)[0]:.1f} s", camera)
    caption = f"{when}, with {found.track_counts[k]} tracks. {finding.evidence}"
    return Shot(str(series.timed.index(finding) + 1), caption, rgb)


def _used_near(found: Reconstruction, k: int) -> list[int]:
    """Return the ids of the tracks that have a sighting near a frame. A further camera's landmarks have other ids."""
    around, used = slice(max(k - _NEAR_FRAMES, 0), k + _NEAR_FRAMES), []
    for frame, stamp_ns in zip(found.tracks[around], found.frame_stamps_ns[around], strict=True):
        if len(sighted_px := found.sightings.uv_px[found.sightings.stamp_ns == stamp_ns]):
            distances_px = np.linalg.norm(frame.uv_px[:, None] - sighted_px, axis=2)
            used += frame.ids[distances_px.min(axis=1) < _SAME_PX].tolist()
    return used


def _draw(rgb: Array, recent: Sequence[Tracks], is_used: Array, scale: float) -> None:
    """Mark the newest frame's features, each with its way through the earlier ones."""
    for track, used in zip(recent[-1].ids, is_used, strict=True):
        way_px = np.concatenate([frame.uv_px[frame.ids == track] for frame in recent])
        way_px, colour = ((way_px + 0.5) * scale).astype(np.int32), _USED_RGB if used else _UNUSED_RGB
        cv2.polylines(rgb, [way_px], False, colour, 1, cv2.LINE_AA)
        cv2.circle(rgb, way_px[-1].tolist(), 3, colour, -1, cv2.LINE_AA)


def _jpeg(rgb: Array) -> str:
    return base64.b64encode(cv2.imencode(".jpg", rgb[..., ::-1], [cv2.IMWRITE_JPEG_QUALITY, 80])[1].tobytes()).decode()
