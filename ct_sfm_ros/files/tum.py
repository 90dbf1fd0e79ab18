"""TUM trajectories: a line of `t x y z qx qy qz qw` for each pose, with t in seconds."""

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
    stamps, numbers, values = [], array("q"), array("d")
    for number, line in enumerate(_lines(Path(path)), 1):
        if fields := line.partition("#")[0].replace(",", " ").split(maxsplit=8):
            try:
                values.fromlist([*map(float, fields)])
            except ValueError:
                raise _no_pose(path, number, line) from None
            if len(fields) != 8:
                raise _no_pose(path, number, line)
            stamps.append(fields[0])
            numbers.append(number)
    if not stamps:
        return Poses(np.empty(0, np.int64), np.empty((0, 4, 4)))
    table = np.reshape(values, (-1, 8))
    in_range = (np.abs(table) < (9e9, *[MAX_DISTANCE_M] * 3, *[2.0] * 4)).all(axis=1)
    squares = np.square(table[:, 4:].clip(-2.0, 2.0)).sum(axis=1)
    if not (is_pose := in_range & (squares > 0.5) & (squares < 2.0)).all():
        row = int(is_pose.argmin())
        raise _no_pose(path, numbers[row], " ".join(f"{value:g}" for value in table[row]))
    t_ns = np.array([round(Decimal(stamp) * 10**9) for stamp in stamps], np.int64)
    order = np.argsort(t_ns, kind="stable")
    return Poses(t_ns[order], rigid(from_xyzw(table[order, 4:]), table[order, 1:4]))


def _no_pose(path: Path | str, number: int, line: str) -> InputError:
    shown = line[:80].rstrip()
    return InputError(f"{path}, line {number}: {shown!r} is no pose. Write t x y z qx qy qz qw, with t in seconds.")


def _lines(path: Path) -> Iterator[str]:
    if not path.is_file() or path.stat().st_size:
        with open_text(path, MAX_POSES_BYTES, MAX_POSES) as text:
            yield from text


def format_seconds(t_ns: int) -> str:
    """Write a stamp exactly; a float would lose 200 ns at Unix time."""
    whole, rest = divmod(abs(t_ns), 10**9)
    return f"{'-' if t_ns < 0 else ''}{whole}.{rest:09d}"
