"""Assembles report.html. Every text goes through `escape`, so that a name stays a name whatever it contains."""

import base64
import json
from collections.abc import Iterable
from html import escape
from importlib.util import find_spec
from pathlib import Path
from string import Template
from typing import Any

import numpy as np

from ct_sfm_ros import __version__
from ct_sfm_ros.arrays import Array
from ct_sfm_ros.errors import InputError
from ct_sfm_ros.files.atomic import replacing
from ct_sfm_ros.geometry.rotations import invert, log
from ct_sfm_ros.outputs.report import charts, findings
from ct_sfm_ros.outputs.report.scene import scene
from ct_sfm_ros.outputs.report.series import Series
from ct_sfm_ros.results import Cloud, Comparison, Reconstruction
from ct_sfm_ros.verdict.grade import headline, is_bridged, judge

Rows = list[tuple[str, str]]


def write_report(
    path: Path,
    found: Reconstruction,
    source: Path,
    dense: Cloud | None = None,
    comparison: Comparison | None = None,
    frames_at: findings.FramesAt | None = None,
) -> None:
    """Write the page for the run of the input `source`."""
    series, verdict = Series(found), judge(found, comparison)
    view, scene_note = scene(series, dense or found.landmarks, comparison)
    plots = [
        *([] if comparison is None else [charts.truth_chart(series, comparison)]),
        *([] if found.placement is None else [charts.earth_chart(found.placement)]),
        *([] if found.grid is None else [charts.grid_chart(series, found.grid)]),
        *charts.loop_charts(series),
        charts.motion_chart(series),
        *(charts.tracking_chart(series, camera) for camera in series.cameras),
        *charts.wheel_charts(series),
        *charts.imu_charts(series),
        charts.spectrum_chart(series),
        charts.bias_chart(series),
        charts.time_chart(series),
    ]
    drawn = [{"id": p.id, "traces": p.traces, "layout": p.layout, "spacing": p.spacing_m} for p in plots]
    data = {"scene": view, "charts": drawn, "scaleSigma": min(found.scale_sigma, 1.0)}
    texts = {
        "name": source.name,
        "source": str(source),
        "version": __version__,
        "grade": verdict.grade,
        "headline": headline(found, verdict),
        "reason": verdict.reason,
        "scene_note": scene_note,
    }
    parts = {key: escape(text) for key, text in texts.items()} | {
        "findings": findings.lists(found.findings, series.timed),
        "pictures": "" if frames_at is None else findings.moments(series, frames_at),
        "key_figures": _each("<div><dt>{}</dt><dd>{}</dd></div>", _key_figures(series, dense, comparison)),
        "cards": "".join(map(_chart_card, plots)) + "".join(_calibration_card(series, k) for k in series.cameras),
        "data": _as_json(data),
        "style": _asset("page.css"),
        "script": _asset("ruler.js") + _asset("page.js"),
    }
    around_plotly = (Template(half).substitute(parts) for half in _asset("page.html").split("$plotly"))
    with replacing(path) as temporary:  # a file name need not be valid Unicode
        temporary.write_bytes(_plotly_script().join(half.encode(errors="replace") for half in around_plotly))


def _key_figures(series: Series, dense: Cloud | None, comparison: Comparison | None) -> Rows:
    found, t_ns = series.found, series.even_times_ns
    bridged = is_bridged(found, t_ns).mean()
    figures = [
        ("Duration", f"{series.duration_s:.1f} s"),
        ("Path length", f"{series.length_m:.1f} m"),
        ("Time tracked", f"{np.floor(100 * series.is_tracked(t_ns).mean()):.0f} %"),
        *[("Time bridged", f"{np.ceil(100 * bridged):.0f} %")] * bool(bridged),
        *[("Cameras", str(len(series.cameras)))] * bool(found.further),
        ("Landmarks", f"{len(found.landmarks):,}") if dense is None else ("Dense points", f"{len(dense):,}"),
        *([] if found.mesh is None else [("Triangles", f"{len(found.mesh.triangles):,}")]),
        ("Reprojection RMS", f"{found.reprojection_rms_px:.2f} px"),
    ]
    return figures if comparison is None else [*figures, ("Error (ATE)", f"{100 * comparison.ate_m:.1f} cm")]


def _chart_card(chart: charts.Chart) -> str:
    card, plot = "card wide" if chart.wide else "card", "plot tall" if "yaxis3" in chart.layout else "plot"
    template = '<section class="{}"><h3>{}</h3><p>{}</p><div class="{}" id="{}"></div>'
    ruler = f'<p id="{chart.id}-ruler" class="ruler" role="status"></p>' if chart.spacing_m else ""
    return _each(template, [(card, chart.title, chart.caption, plot, chart.id)]) + f"{ruler}</section>"


def _calibration_card(series: Series, number: int) -> str:
    calibration, title = series.cameras[number].found.calibration, series.titled("Calibration", number)
    camera, T_imu_cam = calibration.camera, invert(np.asarray(calibration.T_cam_imu))
    rows = [
        ("Camera", f"{camera.width} × {camera.height}, {camera.model}"),
        ("fx, fy, cx, cy", _listed((camera.fx, camera.fy, camera.cx, camera.cy), ".1f") + " px"),
        ("Distortion", _listed(camera.distortion, ".4g") or "none"),
        ("Readout", f"{1e3 * (calibration.readout_s or 0.0):.2f} ms"),
        ("Time offset, IMU − camera", f"{1e3 * (calibration.time_offset_s or 0.0):.2f} ms"),
        ("Clock drift", f"{1e6 * calibration.clock_drift:.0f} ppm"),
        ("Camera's position on the IMU", _listed(1e3 * T_imu_cam[:3, 3], ".1f") + " mm"),
        ("Camera's rotation vector", _listed(np.degrees(log(T_imu_cam[:3, :3])), ".2f") + "°"),
        *[("Accelerometer scale", f"{calibration.accel_scale:.4f}")] * (not number),
    ]
    table = _each("<tr><th>{}</th><td>{}</td></tr>", rows)
    return f'<section class="card"><h3>{title}</h3><p>As in camchain.yaml.</p><table>{table}</table></section>'


def _each(template: str, rows: Iterable[tuple[str, ...]]) -> str:
    return "".join(template.format(*map(escape, row)) for row in rows)


def _listed(values: Iterable[float], style: str) -> str:
    return ", ".join(format(value, style) for value in values)


def _as_json(data: dict[str, Any]) -> str:
    """Pack arrays as base64, and a time axis that many curves share only once."""
    known: dict[bytes, int] = {}

    def pack(values: Array) -> dict[str, Any]:
        values = values.astype({"uint8": "u1", "uint16": "<u2"}.get(values.dtype.name, "<f4"))
        raw = values.tobytes()
        text = {} if raw in known else {"base64": base64.b64encode(raw).decode()}
        return {"array": known.setdefault(raw, len(known)), "type": values.dtype.name, **text}

    return json.dumps(data, default=pack, allow_nan=False).replace("<", "\\u003c")


def _asset(name: str) -> str:
    return Path(__file__).with_name(name).read_text(encoding="utf-8")


def _plotly_script() -> bytes:
    """Read the library out of the plotly package, without importing it."""
    spec = find_spec("plotly")
    path = Path(spec.origin if spec and spec.origin else "plotly").with_name("package_data") / "plotly.min.js"
    if spec is None or not path.is_file():
        raise InputError("The report needs Plotly, which is not installed. Run `pip install plotly`.")
    return path.read_bytes()
