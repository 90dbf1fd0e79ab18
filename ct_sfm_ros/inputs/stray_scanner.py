"""A folder of the iPhone app Stray Scanner. Its imu.csv is read as a table; its poses are not used."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import chain, islice
from pathlib import Path

import numpy as np

from ct_sfm_ros.arrays import Array
from ct_sfm_ros.errors import InputError
from ct_sfm_ros.files.limits import MAX_CALIBRATION_BYTES, MAX_LIST_LINES, MAX_TABLE_BYTES
from ct_sfm_ros.files.opening import open_text
from ct_sfm_ros.inputs.calibration.cameras import intrinsics_of, make_camera
from ct_sfm_ros.inputs.calibration.part import Part
from ct_sfm_ros.inputs.imu.cells import decimal_mark, is_number, to_floats
from ct_sfm_ros.inputs.imu.columns import find_clock
from ct_sfm_ros.inputs.imu.layout import HEAD_LINES, SEPARATORS, find_layout, read_lines, split
from ct_sfm_ros.inputs.loose_frames import seconds_to_ns
from ct_sfm_ros.inputs.stamps import typical_step
from ct_sfm_ros.inputs.stored import Contents, Footage
from ct_sfm_ros.inputs.video import open_video
from ct_sfm_ros.sensors import Frame


def add_stray_scanner(video: Path, contents: Contents) -> None:
    footage, matrix = open_video(video).footage, video.with_name("camera_matrix.csv")
    stamps_ns = _frame_stamps_ns(footage, video.with_name("odometry.csv"))

    def read(indices: Array) -> Iterator[Frame | None]:
        for index, frame in zip(indices, footage.read(indices), strict=True):
            yield frame and replace(frame, stamp_ns=int(stamps_ns[index]))

    contents.footage = replace(footage, stamps_ns=stamps_ns, read=read)
    try:
        camera = make_camera(str(matrix), "radtan", footage.size, intrinsics_of(_read_matrix(matrix)), ())
        contents.parts.append(Part(str(matrix), camera))
    except InputError as error:
        contents.lens_problem = str(error)


def odometry_times_ns(odometry: Path) -> Array:
    with open_text(odometry, MAX_TABLE_BYTES, MAX_LIST_LINES) as file:
        lines = read_lines(file, odometry)
        head = list(islice(lines, HEAD_LINES))
        layout = find_layout(head, odometry)
        column = clock.column if (clock := find_clock(layout.titles or ())) else 0
        rows = (split(line, layout.separator) for _, line in chain(head[layout.first_row :], lines))
        cells = [row[column] for row in rows if len(row) > max(column, 2) and any(map(is_number, row))]
    return seconds_to_ns(cells, odometry)


def _frame_stamps_ns(footage: Footage, odometry: Path) -> Array:
    """The video only counts its frames; their times, on the IMU's clock, are the rows of the odometry."""
    times_ns = odometry_times_ns(odometry)
    since_ns = footage.stamps_ns - footage.stamps_ns[0]
    places = np.rint(since_ns / (typical_step(since_ns) or 1.0)).astype(np.int64)
    spare = len(times_ns) - 1 - places[-1]
    if spare not in (0, 1) or (np.diff(times_ns) <= 0).any():
        raise InputError(
            f"{odometry} needs a rising time for each of the {places[-1] + 1} frames of {footage.origin}, and has "
            f"{len(times_ns)} rows. Export the recording again."
        )
    return times_ns[places + spare]  # the app puts its first frame before the video's start, which hides it


def _read_matrix(path: Path) -> Array:
    with open_text(path, MAX_CALIBRATION_BYTES) as file:
        lines = [line for _, line in read_lines(file, path)]
    for separator in SEPARATORS:
        rows = [[cell for cell in split(line, separator) if cell.strip()] for line in lines]
        cells = [cell for row in rows if len(row) == 3 and all(map(is_number, row)) for cell in row]
        matrix = to_floats(cells, decimal_mark(cells) or ".")
        if len(matrix) == 9 and matrix[6:].tolist() == [0.0, 0.0, 1.0]:
            return matrix
    raise InputError(f"{path} is no camera matrix: three rows of three, the last 0, 0, 1. Export it again.")
