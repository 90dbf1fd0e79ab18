"""A placed trajectory as a GPX 1.1 track."""

from datetime import datetime, timedelta, timezone
from pathlib import Path

import numpy as np

from ct_sfm_ros.files.atomic import replacing
from ct_sfm_ros.results import Placement

_EARLIEST_DATE_NS = 946_684_800 * 10**9  # the year 2000; a smaller stamp counts from a boot or from the video's start
_LONGEST_STEP_NS = 10**9
_DATUM_REMARKS = {  # GPX's own heights are above sea level
    "sea level": [],
    "the ellipsoid": ["<desc>Heights are above the WGS 84 ellipsoid, not above sea level.</desc>"],
    None: ["<desc>Heights are those of the fixes, which do not say whether they are above sea level.</desc>"],
}
_EPOCH = datetime.fromtimestamp(0, timezone.utc)


def write_gpx(path: Path, placement: Placement) -> None:
    """Write one point for each pose, and a new segment after each gap. Points have times if the stamps are dates."""
    import pymap3d

    t_ns = placement.poses.t_ns
    places = np.column_stack(pymap3d.enu2geodetic(*placement.poses.T_world_imu[:, :3, 3].T, *placement.origin))
    lines = [
        '<?xml version="1.0" encoding="UTF-8"?>',
        '<gpx version="1.1" creator="ct_sfm_ros" xmlns="http://www.topografix.com/GPX/1/1"><trk>',
        *_DATUM_REMARKS[placement.datum],
    ]
    for rows in np.split(np.arange(len(t_ns)), np.flatnonzero(np.diff(t_ns) > _LONGEST_STEP_NS) + 1):
        lines += ["<trkseg>", *(_point(int(t_ns[row]), *places[row]) for row in rows), "</trkseg>"]
    with replacing(path) as temporary:
        temporary.write_text("\n".join([*lines, "</trk></gpx>\n"]), encoding="utf-8")


def _point(t_ns: int, latitude_deg: float, longitude_deg: float, height_m: float) -> str:
    date = _EPOCH + timedelta(microseconds=t_ns // 1000)
    time = f"<time>{date:%Y-%m-%dT%H:%M:%S.%f}Z</time>" if t_ns > _EARLIEST_DATE_NS else ""
    return f'<trkpt lat="{latitude_deg:.9f}" lon="{longitude_deg:.9f}"><ele>{height_m:.3f}</ele>{time}</trkpt>'
