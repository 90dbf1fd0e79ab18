"""TUM trajectories: a line of `t x y z qx qy qz qw` for each pose, with t in seconds."""

import math
from array import array
from collections.abc import Iterator
from decimal import Decimal
from pathlib import Path

import numpy as np

from ct_sfm_ros.errors import InputError
from ct_sfm_ros.files.atomic import replacing
from ct_sfm_ros.files.limits import MAX_DISTANCE_M, MAX_POSES, MAX_POSES_BYTES
from ct_sfm_ros.files.opening import open_text
from ct_sfm_ros.geometry.rotations import from_xyzw, rigid, to_xyzw
from ct_sfm_ros.results import Poses

_HEADER = "# ct_sfm_ros poses, format version 1: t x y z qx qy qz qw\n"
_POSE = " {:.6f} {:.6f} {:.6f} {:.9f} {:.9f} {:.9f} {:.9f}\n"


def write_tum(path: Path | str, poses: Poses) -> None:
    T = poses.T_world_imu
    rows = np.column_stack([T[:, :3, 3], to_xyzw(T[:, :3, :3])]).tolist() if len(T) else []
    with replacing(path) as temporary, temporary.open("w") as file:
        file.write(_HEADER)
        for t_ns, row in zip(poses.t_ns.tolist(), rows, strict=True):
            file.write(format_seconds(t_ns) + _POSE.format(*row))


def read_tum(path: Path | str) -> Poses:
    """Read poses, sorted by time. Stamps keep every digit."""
    stamps, rows = array("q"), array("d")
    for number, line in enumerate(_lines(Path(path)), 1):
        if fields := line.partition("#")[0].replace(",", " ").split(maxsplit=8):
            try:
                t_ns, row = _parse(fields)
            except (ValueError, ArithmeticError):
                shown = line[:80].rstrip()
                raise InputError(
                    f"{path}, line {number}: {shown!r} is no pose. Write t x y z qx qy qz qw, with t in seconds."
                ) from None
            stamps.append(t_ns)
            rows.extend(row)
    if not rows:
        return Poses(np.empty(0, np.int64), np.empty((0, 4, 4)))
    order = np.argsort(stamps, kind="stable")
    table = np.reshape(rows, (-1, 7))[order]
    return Poses(np.array(stamps, np.int64)[order], rigid(from_xyzw(table[:, 3:]), table[:, :3]))


def _lines(path: Path) -> Iterator[str]:
    if not path.is_file() or path.stat().st_size:
        with open_text(path, MAX_POSES_BYTES, MAX_POSES) as text:
            yield from text


def format_seconds(t_ns: int) -> str:
    """Write a stamp exactly; a float would lose 200 ns at Unix time."""
    whole, rest = divmod(abs(t_ns), 10**9)
    return f"{'-' if t_ns < 0 else ''}{whole}.{rest:09d}"


def _parse(fields: list[str]) -> tuple[int, list[float]]:
    t, x, y, z, qx, qy, qz, qw = map(float, fields)
    if not (abs(t) < 9e9 and math.hypot(x, y, z) < MAX_DISTANCE_M and 0.7 < math.hypot(qx, qy, qz, qw) < 1.42):
        raise ValueError
    return round(Decimal(fields[0]) * 10**9), [x, y, z, qx, qy, qz, qw]
