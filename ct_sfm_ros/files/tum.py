"""TUM trajectories: a line of `t x y z qx qy qz qw` for each pose, with t in seconds."""

from decimal import Decimal
from pathlib import Path

import numpy as np

from ct_sfm_ros.errors import InputError
from ct_sfm_ros.files.atomic import replacing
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
    try:
        lines = Path(path).read_text(encoding="utf-8-sig", errors="replace").splitlines()
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Check the path.") from error
    stamps, rows = [], []
    for number, line in enumerate(lines, 1):
        if fields := line.partition("#")[0].replace(",", " ").split():
            try:
                t_ns, row = _parse(fields)
            except (ValueError, ArithmeticError):
                raise InputError(
                    f"{path}, line {number}: {line[:80]!r} is no pose. Write t x y z qx qy qz qw, with t in seconds."
                ) from None
            stamps.append(t_ns)
            rows.append(row)
    if not rows:
        return Poses(np.empty(0, np.int64), np.empty((0, 4, 4)))
    order = np.argsort(stamps, kind="stable")
    table = np.array(rows)[order]
    return Poses(np.array(stamps, np.int64)[order], rigid(from_xyzw(table[:, 3:]), table[:, :3]))


def format_seconds(t_ns: int) -> str:
    """Write a stamp exactly; a float would lose 200 ns at Unix time."""
    whole, rest = divmod(abs(t_ns), 10**9)
    return f"{'-' if t_ns < 0 else ''}{whole}.{rest:09d}"


def _parse(fields: list[str]) -> tuple[int, list[float]]:
    t, x, y, z, *xyzw = map(float, fields)
    if not (len(xyzw) == 4 and abs(t) < 9e9 and abs(x + y + z) < np.inf and 0.5 < sum(q * q for q in xyzw) < 2.0):
        raise ValueError
    return round(Decimal(fields[0]) * 10**9), [x, y, z, *xyzw]
