"""Wheels and fixes that an input holds, and that nobody asked for."""

import re
from collections.abc import Collection
from pathlib import Path

import numpy as np

from ct_sfm_ros.findings import Finding
from ct_sfm_ros.inputs.find import list_tables
from ct_sfm_ros.inputs.gopro.gps import read_gps
from ct_sfm_ros.inputs.stored import Contents
from ct_sfm_ros.inputs.vehicle.fixes import NAV_SAT_FIX
from ct_sfm_ros.inputs.vehicle.wheels import WHEEL_TYPES

_PAYLOADS = 20  # of a GoPro's, which are looked into for a fix


def unused_wheels(path: Path, contents: Contents) -> list[Finding]:
    names = "wheel" if contents.kind == "Stray Scanner folder" else "wheel|odom"  # its odometry.csv is the phone's
    return _note("wheel odometry", "--wheels", _sources(path, contents, names, WHEEL_TYPES))


def unused_fixes(path: Path, contents: Contents) -> list[Finding]:
    sources, (payloads, origin_s) = (
        _sources(path, contents, "gnss|gps|location|fixes", [NAV_SAT_FIX]),
        contents.telemetry,
    )
    own = read_gps(payloads[:: len(payloads) // _PAYLOADS + 1], origin_s)
    if own is not None and np.isfinite(own.geodetic[:, 0]).any():
        sources.append("auto")
    return _note("GNSS fixes", "--gnss", sources)


def _sources(path: Path, contents: Contents, names: str, types: Collection[str]) -> list[str]:
    topics = contents.details.get("topics", {})
    held = [
        name for name, topic in topics.items() if topic["type"] in types and topic["messages"] and "cmd" not in name
    ]
    return held + [str(file) for file in list_tables(path) if re.search(names, file.stem, re.IGNORECASE)]


def _note(noun: str, flag: str, sources: list[str]) -> list[Finding]:
    fix = f"To use that, add {' or '.join(f'{flag} {source}' for source in sources[:4])}."
    return [Finding("unused", f"Held by the input, but not used: {noun}.", fix, "note")] if sources else []
