"""The report's plots, as Plotly's JSON. Written directly, since importing Plotly's classes takes a second."""

import base64
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import cv2
import numpy as np

from ct_sfm_ros.arrays import Array
from ct_sfm_ros.files.grid import shades
from ct_sfm_ros.geometry.rotations import heading_alignment
from ct_sfm_ros.outputs.report.series import MAX_SAMPLES, Series
from ct_sfm_ros.results import Comparison, Grid, Placement
from ct_sfm_ros.spline.sew import spectrum

Json = dict[str, Any]

_BLUE, _ORANGE, _GREEN, _GREY = "#2563c9", "#e8702a", "#1f9d6b", "#a9b3c1"
_DOUBT, _WARNING = "#d93b3b", "#f0b030"
_AXES = (("x", _ORANGE), ("y", _GREEN), ("z", _BLUE))
_SPECTRUM_BANDS, _GRID_SIDE_PX = 300, 2000


@dataclass(frozen=True)
class Chart:
    id: str
    title: str
    caption: str
    traces: list[Json]
    layout: Json
    wide: bool = False
    spacing_m: float = 0.0  # of what is drawn, if distances can be measured on it


def truth_chart(series: Series, comparison: Comparison) -> Chart:
    t_s, truth_s = series.seconds(series.t_ns), series.seconds(comparison.truth.t_ns)
    true_m = [np.interp(t_s, truth_s, axis, np.nan, np.nan) for axis in comparison.truth.T_world_imu[:, :3, 3].T]
    error_m = np.linalg.norm(series.position_m - np.column_stack(true_m), axis=1)
    caption = (
        f"After a rigid alignment: ATE {comparison.ate_m:.4f} m, scale error {100 * comparison.scale_error:+.2f} %, "
        f"tilt {comparison.tilt_deg:.2f}°."
    )
    if comparison.live_ate_m is not None:
        caption += f" The live poses have an ATE of {comparison.live_ate_m:.4f} m."
    layout = _over_time(series, "position error (m)")
    layout["yaxis"]["rangemode"] = "tozero"
    return Chart("truth", "Error against ground truth", caption, [_line("error", t_s, error_m, _BLUE)], layout, True)


def grid_chart(series: Series, grid: Grid) -> Chart:
    step = max(grid.cells.shape) // _GRID_SIDE_PX + 1
    darkest = cv2.erode(shades(grid)[::-1], np.ones((step, step), np.uint8))  # so that no obstacle is lost
    picture = darkest[step // 2 :: step, step // 2 :: step]
    png = base64.b64encode(cv2.imencode(".png", picture)[1].tobytes()).decode() if picture.size else ""
    size_m, (x_m, y_m) = step * grid.cell_m, grid.origin_m
    cells = {"x0": x_m + size_m / 2, "y0": y_m + size_m / 2, "dx": size_m, "dy": size_m, "hoverinfo": "x+y"}
    traces = [
        {"type": "image", "source": f"data:image/png;base64,{png}", **cells},
        _line("path", series.position_m[:, 0], series.position_m[:, 1], _BLUE, hoverinfo="skip"),
    ]
    layout = {
        "xaxis": {"title": {"text": "x (m)"}, "constrain": "range", "showgrid": False},
        "yaxis": {"title": {"text": "y (m)"}, "constrain": "range", "showgrid": False, "autorange": True},
        "plot_bgcolor": "#cdcdcd",
    }
    caption = f"White is free ({grid.free_m2:,.1f} m²), black is occupied and grey is unknown."
    return Chart("grid", "Occupancy grid", caption, traces, layout, True, size_m)


def loop_charts(series: Series) -> list[Chart]:
    """Return the path from above before and after its loops were closed, if it has any."""
    mapped, trajectory = series.found.mapped, series.found.trajectory
    if mapped is None or not mapped.loops:
        return []
    t_ns, T = mapped.unclosed.t_ns, mapped.unclosed.T_world_imu
    before_m = (heading_alignment(series.T_world_imu[0], T[0]) @ T)[:, :3, 3]
    is_first = np.isin(t_ns[1:], [start_ns for start_ns, _ in trajectory.spans_ns])
    before_m = np.insert(before_m, np.flatnonzero(is_first) + 1, np.nan, axis=0)
    gap = np.full(3, np.nan)
    closed = [(trajectory.pose(t), place_m, gap) for t, place_m in mapped.loops if trajectory.covers(t)]
    loops_m = np.array([(T_now[:3, 3], *rest) for T_now, *rest in closed]).reshape(-1, 3)
    traces = [
        _line("before", before_m[:, 0], before_m[:, 1], _GREY),
        _line("after", series.position_m[:, 0], series.position_m[:, 1], _BLUE),
        _line("loops", loops_m[:, 0], loops_m[:, 1], _ORANGE) | {"mode": "lines+markers"},
    ]
    layout = {"xaxis": {"title": {"text": "x (m)"}}, "yaxis": {"title": {"text": "y (m)"}, "scaleanchor": "x"}}
    caption = f"From above. Each of the {len(mapped.loops)} joins where a return was recognised to the earlier place."
    return [Chart("loops", "Loops", caption, traces, layout)]


def earth_chart(placement: Placement) -> Chart:
    (east_m, north_m, _), path_m = placement.fixes_m.T, placement.poses.T_world_imu[:, :, 3]
    traces = [
        _line(name, east_m[rows], north_m[rows], colour, mode="markers", marker={"color": colour, "size": 5})
        for name, rows, colour in (("fixes", ~placement.is_jump, _GREY), ("rejected", placement.is_jump, _ORANGE))
        if rows.any()
    ]
    traces.append(_line("path", path_m[:, 0], path_m[:, 1], _BLUE))
    layout = {"xaxis": {"title": {"text": "east (m)"}}, "yaxis": {"title": {"text": "north (m)"}, "scaleanchor": "x"}}
    caption = "About latitude {:.6f}°, longitude {:.6f}°.".format(*placement.origin)
    return Chart("earth", "On the earth", caption, traces, layout, True)


def motion_chart(series: Series) -> Chart:
    t_s = series.seconds(series.t_ns)
    speed = np.linalg.norm(series.where_tracked(series.found.trajectory.velocity, series.t_ns), axis=1)
    height_m = series.position_m[:, 2] - series.position_m[0, 2]
    traces = [_line("speed", t_s, speed, _BLUE), _line("height", t_s, height_m, _ORANGE, yaxis="y2")]
    layout = _over_time(series, "speed (m/s)", "height (m)")
    return Chart("motion", "Speed and height", "Of the IMU. Height is above the first pose.", traces, layout)


def tracking_chart(series: Series, camera: int) -> Chart:
    t_s, tracks, landmarks, rms_px = (own := series.cameras[camera]).in_view()
    t_s = t_s + series.seconds(own.frame_times_ns[0])
    traces = [
        _line("tracks", t_s, tracks, _GREY),
        _line("landmarks", t_s, landmarks, _BLUE),
        _line("reprojection error", t_s, rms_px, _ORANGE, yaxis="y2"),
    ]
    layout = _over_time(series, "in view", "RMS (px)")
    layout["yaxis"]["rangemode"] = layout["yaxis2"]["rangemode"] = "tozero"
    caption = "Features followed in each frame, and those of them that the solution rests on."
    title = series.titled("Tracks and reprojection error", camera)
    return Chart(f"tracking{camera or ''}", title, caption, traces, layout)


def wheel_charts(series: Series) -> list[Chart]:
    if series.found.wheels is None:
        return []
    read, expected = series.wheels_against_spline(series.found.wheels)
    t_s, traces = series.seconds(read.t_ns), []
    for k, row in enumerate(("y", "y2")):
        for name, twist, colour in (("wheels", read.twist, _ORANGE), ("spline", expected, _BLUE)):
            traces.append(_line(name, t_s, twist[:, k], colour, 1.2, yaxis=row, legendgroup=name, showlegend=not k))
    for trace in traces[::2]:  # a line would hide a gap in the readings
        trace |= {"mode": "markers", "marker": {"color": _ORANGE, "size": 3}}
    caption = (
        "With the wheels' estimated errors taken out. Where the two part, the wheels slipped or the path is wrong."
    )
    layout = _over_time(series, "speed (m/s)", "turn (rad/s)")
    return [Chart("wheels", "Wheels against the spline", caption, traces, layout, True)]


def imu_charts(series: Series) -> list[Chart]:
    measured, predicted = series.imu_against_spline()
    t_s = series.seconds(measured.t_ns)
    charts = []
    for name, title, unit, seen, expected in (
        ("gyro", "Gyro", "rad/s", measured.gyro_rad_s, predicted.gyro_rad_s),
        ("accel", "Accelerometer", "m/s²", measured.accel_m_s2, predicted.accel_m_s2),
    ):
        traces = []
        for k, (axis, colour) in enumerate(_AXES):
            row = {"yaxis": f"y{k + 1}" if k else "y"}
            traces.append(_line("measured", t_s, seen[:, k], _GREY, 1.0, legendgroup="raw", showlegend=not k, **row))
            traces.append(_line(f"spline {axis}", t_s, expected[:, k], colour, 1.2, **row))
        residuals = (seen - expected)[np.isfinite(expected[:, 0])]
        rms = np.sqrt(np.sum(residuals**2) / max(residuals.size, 1))
        caption = f"The spline, with the biases added, differs from the samples by {rms:.3g} {unit} RMS."
        layout = _over_time(series, *(f"{axis} ({unit})" for axis, _ in _AXES))
        charts.append(Chart(name, f"{title} against the spline", caption, traces, layout))
    return charts


def spectrum_chart(series: Series) -> Chart:
    imu, traces, lines = series.imu, [], []
    rate_hz = 1e9 / np.median(np.diff(imu.t_ns)) if len(imu) > 1 else 1.0
    for name, spline, signal, spacing_s, colour in zip(
        ("gyro", "accelerometer"),
        ("rotation", "position"),
        (imu.gyro_rad_s, imu.accel_m_s2),
        series.found.trajectory.knot_spacing_s,
        (_BLUE, _ORANGE),
        strict=True,
    ):
        f_hz, power = spectrum(signal, rate_hz)
        edges = np.unique(np.geomspace(1, len(f_hz), _SPECTRUM_BANDS).round().astype(int))
        bands = [slice(*pair) for pair in pairwise(edges)]
        share = np.array([power[band].mean() for band in bands]) / max(power.sum(), 1e-30)
        traces.append(_line(name, np.array([f_hz[band].mean() for band in bands]), share, colour))
        limit = _line(f"{spline} knots, {1e3 * spacing_s:.0f} ms", np.full(2, 0.5 / spacing_s), np.arange(2), colour)
        limit["line"]["dash"] = "dot"
        lines.append(limit | {"yaxis": "y2", "hoverinfo": "name+x"})
    layout = {
        "xaxis": {"type": "log", "title": {"text": "frequency (Hz)"}, "dtick": 1},
        "yaxis": {"type": "log", "title": {"text": "share of the power"}, "exponentformat": "power"},
        "yaxis2": {"overlaying": "y", "visible": False, "range": [0, 1]},
    }
    caption = "A spline follows motion up to about its dotted line. The rest is weighted as noise."
    return Chart("spectrum", "Spectrum and knot spacings (SEW)", caption, traces + lines, layout)


def bias_chart(series: Series) -> Chart:
    biases, traces = series.found.biases, []
    held = np.r_[np.arange(len(biases.t_ns)), np.arange(len(biases.t_ns))[-1:]]  # the last holds to the end
    t_s = series.seconds(np.append(biases.t_ns, series.found.trajectory.end_ns)[: len(held)])
    for row, values in (("y", biases.gyro_rad_s), ("y2", biases.accel_m_s2)):
        for k, (axis, colour) in enumerate(_AXES):
            traces.append(_line(axis, t_s, values[held, k], colour, yaxis=row, legendgroup=axis, showlegend=row == "y"))
            traces[-1]["line"]["shape"] = "hv"
    layout = _over_time(series, "gyro (rad/s)", "accel. (m/s²)")
    return Chart("biases", "IMU biases", "As estimated. They should change slowly.", traces, layout)


def time_chart(series: Series) -> Chart:
    cpu_s, frames = series.found.cpu_s, len(series.frame_times_ns)
    bars = {
        "type": "bar",
        "orientation": "h",
        "y": list(cpu_s),
        "x": [round(float(seconds), 3) for seconds in cpu_s.values()],
        "text": [f"{1e3 * seconds / frames:.1f} ms a frame" for seconds in cpu_s.values()],
        "marker": {"color": _BLUE},
        "hoverinfo": "x",
        "textposition": "outside",
    }
    layout = {
        "xaxis": {"title": {"text": "CPU time (s)"}, "range": [0, 1.3 * max(cpu_s.values(), default=1.0)]},
        "yaxis": {"autorange": "reversed", "ticksuffix": "  "},
    }
    caption = f"{sum(cpu_s.values()):.1f} s of CPU for {series.duration_s:.1f} s of recording."
    return Chart("time", "Where the time went", caption, [bars], layout | {"bargap": 0.45})


def _line(name: str, x: Array, y: Array, colour: str, width: float = 1.6, **more: Any) -> Json:
    step = len(x) // (MAX_SAMPLES + 1000) + 1
    style = {"color": colour, "width": width}
    return {"type": "scatter", "mode": "lines", "name": name, "x": x[::step], "y": y[::step], "line": style, **more}


def _over_time(series: Series, *labels: str) -> Json:
    """Return a layout of rows that share the time axis, with the untracked stretches and the findings shaded."""
    end_s, rows = series.duration_s, len(labels)
    bottom = f"y{rows}" if rows > 1 else "y"
    layout: Json = {"xaxis": {"title": {"text": "time (s)"}, "range": [0, end_s], "anchor": bottom}}
    for k, label in enumerate(labels):
        domain = [(rows - 1 - k) / rows + (0.05 if k < rows - 1 else 0.0), (rows - k) / rows]
        layout[f"yaxis{k + 1}" if k else "yaxis"] = {"title": {"text": label, "standoff": 8}, "domain": domain}
    marks_s = [0.0, *series.seconds(np.ravel(series.found.trajectory.spans_ns)).tolist(), end_s]
    shade = {"type": "rect", "yref": "paper", "y0": 0, "y1": 1, "fillcolor": "#fde8e6", "line": {"width": 0}}
    layout["shapes"] = [
        shade | {"x0": a, "x1": b, "layer": "below"} for a, b in zip(marks_s[::2], marks_s[1::2], strict=True) if b > a
    ]
    layout["annotations"] = []
    for number, finding in enumerate(series.timed, 1):
        colour = _DOUBT if finding.is_doubt else _GREY if finding.severity == "note" else _WARNING
        style = {"fillcolor": colour, "opacity": 0.25, "line": {"width": 2, "color": colour}, "layer": "below"}
        for start_s, stop_s in series.seconds(np.array(series.spans_ns(finding))).tolist():
            layout["shapes"].append(shade | style | {"x0": start_s, "x1": stop_s, "name": f"finding {number}"})
            place = {"x": (start_s + stop_s) / 2, "yref": "paper", "y": 1, "yanchor": "top", "showarrow": False}
            layout["annotations"].append(
                place | {"text": str(number), "bgcolor": "#1c2430", "font": {"color": "white"}}
            )
    return layout
